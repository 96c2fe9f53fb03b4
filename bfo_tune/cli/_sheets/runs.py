"""Reading a returned sheet as trials: those that the search asked for, or earlier runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from bfo_tune._trials import ADDED, BASELINE, CONFIRMING, GIVEN, History, Trial, classify
from bfo_tune.cli._sheets import cells, columns, files, layout, settings
from bfo_tune.cli._sheets.cells import CANCELLED, RUINED, Row
from bfo_tune.cli._sheets.columns import SCORE, TRIAL
from bfo_tune.space import Space

_MOST_FAULTS = 10
# With other settings, a run no longer stands for the baseline or confirms anything.
_IF_CHANGED: dict[str | None, str] = {BASELINE: GIVEN, **dict.fromkeys(CONFIRMING, ADDED)}
_EDITED = (
    "Some settings are not those that were asked for. If the runs were made as the sheet says, "
    "add --as-run. Otherwise, is this another search's sheet, or were its columns sorted apart? "
    f"If the runs were made as asked, keep only the columns {TRIAL} and {SCORE}."
)


@dataclass(frozen=True)
class Entry:
    """A trial as it will be recorded, where the user said so ("line 3"), and its curves' misses."""

    place: str
    trial: Trial
    misses: Sequence[settings.Miss] = ()


class Sheet(ABC):
    """A sheet of scores. The file is read at once, so that a slow pipe does not hold the lock.

    Attributes:
        faults: Why the sheet must be refused.
        notes: What was skipped or not checked.
        as_run: Whether a row may change the settings that were asked for.
        layout: The table that is being read.
        settings: Reads the settings in that table's rows.
    """

    needs_trial: bool

    def __init__(self, space: Space, source: str, as_run: bool = False) -> None:
        wanted = f"the headings {SCORE!r} and {', '.join(space):.200}"
        if self.needs_trial:
            wanted = f"both the headings {TRIAL!r} and {SCORE!r}"
        try:
            sheet = files.Reader(source, layout.Headings(space, self.needs_trial).count, wanted)
        except ValueError as error:
            refuse([str(error)], source)
        self._tables, self.notes, self.as_run = sheet.tables, sheet.notes, as_run
        self.faults: list[str] = []

    @abstractmethod
    def check_header(self, space: Space) -> None:
        """Raise a ValueError if the table's columns do not suit the search."""

    @abstractmethod
    def entry(self, history: History, row: Row) -> Entry | None:
        """Return the trial that a row stands for, if any, or raise a ValueError."""

    def entries(self, history: History) -> list[Entry]:
        """Read every row, but stop once there are more faults than a message lists."""
        headings, entries = layout.Headings(history.space, self.needs_trial), []
        curves: dict[object, settings.Fitted] = {}
        for table in self._tables:
            try:
                self.layout = layout.SheetLayout(headings, table)
                self.check_header(history.space)
            except ValueError as error:
                self.faults.append(f"{table.header.place}: {error}")
                continue
            self.settings = settings.SettingsReader(history.space, self.layout, curves)
            for row in self.layout.runs(self.notes):
                try:
                    if entry := self.entry(history, row):
                        entries.append(entry)
                except ValueError as error:
                    self.faults.append(f"{row.place}: {error}")
                    if len(self.faults) > _MOST_FAULTS or isinstance(error, cells.LimitError):
                        return entries
        return entries


class AskedRuns(Sheet):
    """A sheet of runs that the search asked for."""

    needs_trial = True

    def check_header(self, space: Space) -> None:
        names, present = f"{', '.join(space):.200}", list(self.layout.settings.values())
        foreign = self.layout.foreign_set_points()
        # Beside the search's own columns, unknown ones are taken for somebody's notes.
        suspects = [] if any(column.part is not None for column in present) else foreign
        if suspects := suspects or ([] if present else self._unknown_settings()):
            raise ValueError(
                f"The column {suspects[0]!r:.60} is no setting of this search, which varies "
                f"{names}. Is this another search's sheet? "
                f"If not, keep only the columns {TRIAL} and {SCORE}."
            )
        if not present:
            checked = f"only its trial numbers were checked, not {names}"
            self.notes.append(f"The sheet shows no settings, so {checked}.")
        elif missing := columns.missing(space, present):
            self.notes.append(f"Not checked, for lack of a column: {', '.join(missing):.400}.")
        if foreign:
            listed = f"{', '.join(foreign):.400}"
            self.notes.append(f"Not checked, as no setting of this search: {listed}.")

    def entry(self, history: History, row: Row) -> Entry | None:
        number, score = row[self.layout.trial], row[self.layout.score]
        if not score and not self.layout.names_trial(row):  # The row is somebody's remark.
            return None
        asked = trial_named(history, number)
        entry = Entry(row.place, scored(asked, score, self.layout.mark)) if score else None
        # A cancelled run does not count, so it may show any settings.
        if entry is None or entry.trial.state != "cancelled":
            if not self.as_run:
                self._check_settings(row, asked)
            elif entry is not None:
                entry = self._as_it_was_run(row, entry.trial)
        self.layout.check_spill(row)
        return entry

    def _unknown_settings(self) -> list[str]:
        """The headings of columns of numbers between the trial and the score, where settings go."""
        layout, table = self.layout, self.layout.table
        return [
            heading
            for index, heading in table.header.cells.items()
            if layout.trial < index < layout.score and table.rows
            if all(cells.readings(row[index]) for row in table.rows)
        ]

    def _check_settings(self, row: Row, asked: Trial) -> None:
        if wrong := self.settings.differences(row, asked):
            cells.check_readable(row[wrong[0]])
            if _EDITED not in self.faults:
                self.faults.insert(0, _EDITED)
            column = self.layout.settings[wrong[0]]
            more = f" ({len(wrong) - 1} more differ)" if wrong[1:] else ""
            raise ValueError(
                f"{column.heading} is {row[wrong[0]]!r:.40}, but trial {asked.id} has "
                f"{columns.texts([column], asked)[0]:.40}{more}."
            )

    def _as_it_was_run(self, row: Row, told: Trial) -> Entry:
        params, misses = self.settings.params(row, told)
        stage = told.stage if params == told.params else _IF_CHANGED.get(told.stage, told.stage)
        return Entry(row.place, replace(told, params=params, stage=stage), misses)


class EarlierRuns(Sheet):
    """A sheet of runs that the search did not ask for."""

    needs_trial = False

    def check_header(self, space: Space) -> None:
        named = {column.name for column in self.layout.settings.values()}
        if lacking := [x for name, x in columns.headings(space).items() if name not in named]:
            raise ValueError(
                f"No column holds {', '.join(lacking):.200}. A run needs every setting, under the "
                "headings that bfo-tune ask writes."
            )
        if odd := self.layout.foreign_set_points():
            self.notes.append(f"Ignored, as no setting of this search: {', '.join(odd):.400}.")

    def entry(self, history: History, row: Row) -> Entry | None:
        self.layout.check_spill(row)
        if not (score := row[self.layout.score]):
            if any(row[index] for index in self.layout.settings):
                self.notes.append(f"Skipped {row.place}, which has no score.")
            return None
        told = scored(Trial(-1, {}, stage=ADDED), score, self.layout.mark)
        if told.state == "cancelled":
            self.notes.append(f"Skipped {row.place}, which is cancelled.")
            return None
        params, misses = self.settings.params(row)
        asked = None
        with suppress(ValueError):  # The number may be missing, or be from another search.
            asked = trial_named(history, row[self.layout.trial])
        if asked and asked.stage != ADDED and not self.settings.differences(row, asked):
            raise ValueError(
                f"This is the search's own trial {asked.id}, so use bfo-tune tell. If it is a "
                "replicate, remove its trial number."
            )
        return Entry(row.place, replace(told, params=params), misses)


def trial_named(history: History, text: str) -> Trial:
    """The trial with the number in `text`."""
    if not text:
        raise ValueError(
            "The score has no trial number. If the row is a summary, label it with a word such "
            "as mean. For a run that was not asked for, use bfo-tune add."
        )
    cells.check_readable(text)
    numbers = cells.readings(text).values()
    ids = {int(x) for x in numbers if x == int(x) and 0 <= x < len(history.trials)}
    if len(ids) > 1:
        raise ValueError(f"{text!r} could be trial {min(ids)} or {max(ids)}. Write digits alone.")
    if ids:
        return history.trials[ids.pop()]
    known = f"trials 0 to {len(history.trials) - 1}" if history.trials else "no trials yet"
    raise ValueError(f"There is no trial {text.strip()!r:.40}. This search has {known}.")


def scored(trial: Trial, text: str, mark: str | None = ".") -> Trial:
    """The trial with the score in a cell. `mark` is the decimal mark, if it is known."""
    if cells.readings(text):
        return classify(trial, "finished", float(cells.number(text, mark)))
    word = cells.key(text).removesuffix(".")
    if word in (RUINED, "diverged"):
        return classify(trial, "finished", math.nan)
    if word in (CANCELLED, "canceled"):
        return classify(trial, "withdrawn")
    cells.check_readable(text)
    raise ValueError(
        f"The score {text!r:.40} is not a number. Write a number alone, {RUINED} (the settings "
        f"spoilt the run), {CANCELLED} (it does not count), or nothing yet."
    )


def refuse(faults: Sequence[str], sheet: str | None = None) -> None:
    """Raise one error that lists the first faults, if there are any."""
    if faults:
        source = f" from {'the pipe' if sheet == '-' else sheet}" if sheet else ""
        listed = [*faults[:_MOST_FAULTS], "... and more."] if faults[_MOST_FAULTS:] else faults
        raise ValueError("\n  ".join([f"Nothing was recorded{source}:", *listed]))
