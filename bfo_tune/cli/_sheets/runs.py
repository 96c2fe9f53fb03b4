"""Reading a returned sheet as trials: those that the search asked for, or earlier runs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bfo_tune._trials import ADDED, BASELINE, CONFIRMING, GIVEN, History, Trial
from bfo_tune.cli._sheets import cells, columns, tables
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.cli._sheets.columns import SCORE, TRIAL, Listed
from bfo_tune.cli._sheets.csv_file import SAVE_AS_UTF8
from bfo_tune.cli._sheets.headings import Headings
from bfo_tune.cli._sheets.layout import SheetLayout
from bfo_tune.cli._sheets.limits import LimitError
from bfo_tune.cli._sheets.scores import scored, trial_named
from bfo_tune.cli._sheets.settings import Fitted, Miss, SettingsReader, encoding_advice
from bfo_tune.space import Space

# An error lists at most this many faults.
_MOST_FAULTS = 10
# With other settings, a run no longer stands for the baseline or confirms anything.
_STAGE_IF_CHANGED: dict[str | None, str] = {BASELINE: GIVEN, **dict.fromkeys(CONFIRMING, ADDED)}
# An earlier run has this id until it is added to the search.
_NO_ID = -1
_EDITED = (
    "Some settings are not those that were asked for. If the runs were made as the sheet says, "
    "add --as-run. Otherwise, is this another search's sheet, or were its columns sorted apart? "
    f"If the runs were made as asked, keep only the columns {TRIAL} and {SCORE}."
)


@dataclass(frozen=True)
class Entry:
    """A trial as it will be recorded.

    Attributes:
        place: Where the user gave it, such as "line 3". It is empty for the command line.
        trial: The trial.
        misses: How far each fitted curve is from the set-points that were given.
    """

    place: str
    trial: Trial
    misses: Sequence[Miss] = ()


class Sheet(ABC):
    """A sheet of scores. Call `read`, and then `entries`.

    Attributes:
        faults: Why the sheet must be refused.
        notes: What was skipped or not checked.
        as_run: Whether a row may change the settings that were asked for.
        layout: The table that is being read.
        settings: Reads the settings in that table's rows.
    """

    needs_trial: bool
    layout: SheetLayout
    settings: SettingsReader

    def __init__(self, as_run: bool = False) -> None:
        self.as_run = as_run
        self.faults: list[str] = []
        self.notes: list[str] = []
        self._tables: list[tables.Table] = []

    def read(self, source: str, space: Space) -> None:
        """Read a file. Do so before locking the search, or a slow pipe would hold the lock."""
        if self.needs_trial:
            wanted = f"both the headings {TRIAL!r} and {SCORE!r}"
        else:
            wanted = f"the headings {SCORE!r} and {', '.join(space):.200}"
        headings = Headings(space, self.needs_trial)
        try:
            self._tables = tables.read(source, headings.count, wanted, self.notes)
        except ValueError as error:
            refuse([str(error)], source)

    @abstractmethod
    def check_header(self, space: Space) -> None:
        """Raise a ValueError if the table's columns do not suit the search."""

    @abstractmethod
    def entry(self, history: History, row: Row) -> Entry | None:
        """Return the trial that a row stands for, if any, or raise a ValueError."""

    def entries(self, history: History) -> list[Entry]:
        """Read every row, but stop once there are more faults than a message lists."""
        headings = Headings(history.space, self.needs_trial)
        entries = []
        curves: dict[object, Fitted] = {}
        for table in self._tables:
            try:
                self.layout = SheetLayout.of(table, headings)
                self.check_header(history.space)
            except ValueError as error:
                self.faults.append(f"{table.header.place}: {error}")
                continue
            self.settings = SettingsReader(history.space, self.layout, curves)
            for row in self.layout.runs(self.notes):
                try:
                    if entry := self.entry(history, row):
                        entries.append(entry)
                except ValueError as error:
                    self.faults.append(f"{row.place}: {error}")
                    if len(self.faults) > _MOST_FAULTS or isinstance(error, LimitError):
                        return entries
        return entries

    def misread_headings(self, lacking: Sequence[str]) -> list[str]:
        """Return the unknown headings that may be the `lacking` ones, in the wrong code page."""
        if all(heading.isascii() for heading in lacking):
            return []
        return list(filter(self.layout.may_be_misread, self.layout.unknown_headings()))


class AskedRuns(Sheet):
    """A sheet of runs that the search asked for."""

    needs_trial = True

    def check_header(self, space: Space) -> None:
        present = list(self.layout.settings.values())
        missing = columns.missing(space, present)
        misread = self.misread_headings(missing)
        if misread:
            message = f"The heading {misread[0]!r:.60} names no setting. {SAVE_AS_UTF8}"
            if self.as_run:  # A changed setting in that column would be lost.
                raise ValueError(message)
            self.notes.append(message)
        names = f"{', '.join(space):.200}"
        suspects = [heading for heading in self._foreign_settings() if heading not in misread]
        if suspects:
            raise ValueError(
                f"The column {suspects[0]!r:.60} is no setting of this search, which varies "
                f"{names}. Is this another search's sheet? "
                f"If not, keep only the columns {TRIAL} and {SCORE}."
            )
        if not present:
            checked = f"only its trial numbers were checked, not {names}"
            self.notes.append(f"The sheet shows no settings, so {checked}.")
        elif missing:
            self.notes.append(f"Not checked, for lack of a column: {', '.join(missing):.400}.")
        if foreign := self.layout.foreign_set_points():
            listed = f"{', '.join(foreign):.400}"
            self.notes.append(f"Not checked, as no setting of this search: {listed}.")

    def entry(self, history: History, row: Row) -> Entry | None:
        score = row[self.layout.score]
        if not score and not self.layout.names_trial(row):  # The row is somebody's remark.
            return None
        asked = trial_named(history, row[self.layout.trial])
        entry = Entry(row.place, scored(asked, score, self.layout.mark)) if score else None
        # A cancelled run does not count, so it may show any settings.
        if entry is None or entry.trial.state != "cancelled":
            if not self.as_run:
                self._check_settings(row, asked)
            elif entry is not None:
                entry = self._as_it_was_run(row, entry.trial)
        self.layout.check_spill(row)
        return entry

    def _foreign_settings(self) -> list[str]:
        """Return the headings that suggest that this is the sheet of another search."""
        layout = self.layout
        # Beside the search's own columns of the same kind, unknown ones are somebody's notes.
        if any(column.part is not None for column in layout.settings.values()):
            return []
        set_points = layout.foreign_set_points()
        rows = layout.table.rows
        if set_points or layout.settings or not rows:
            return set_points
        # Settings stand between the trial and the score, so a column of numbers there may be one.
        return [
            heading
            for index, heading in layout.table.header.cells.items()
            if layout.trial < index < layout.score
            and all(cells.readings(row[index]) for row in rows)
        ]

    def _check_settings(self, row: Row, asked: Trial) -> None:
        """Refuse a row whose settings are not those of its trial."""
        wrong = []
        for index in self.settings.differences(row, asked):
            if self._is_misread_option(row, index, asked):
                self.notes.append(f"Not checked: {row[index]!r:.40} is no option. {SAVE_AS_UTF8}")
            else:
                wrong.append(index)
        if not wrong:
            return
        column = self.layout.settings[wrong[0]]
        cell = row[wrong[0]]
        cells.check_readable(cell)
        if _EDITED not in self.faults:
            self.faults.insert(0, _EDITED)
        (expected,) = columns.texts([column], asked)
        more = f" ({len(wrong) - 1} more differ)" if len(wrong) > 1 else ""
        raise ValueError(
            f"{column.heading} is {cell!r:.40}, but trial {asked.id} has {expected:.40}{more}."
            + encoding_advice(column, cell)
        )

    def _is_misread_option(self, row: Row, index: int, asked: Trial) -> bool:
        """Whether a cell that names no option may be the trial's own, in the wrong code page."""
        column = self.layout.settings[index]
        return (
            isinstance(column.variable, Listed)
            and self.layout.may_be_misread(row[index])
            and not str(asked.params[column.name]).isascii()
            and columns.option(column.variable, row[index]) is None
        )

    def _as_it_was_run(self, row: Row, told: Trial) -> Entry:
        params, misses = self.settings.params(row, told)
        stage = told.stage
        if params != told.params:
            stage = _STAGE_IF_CHANGED.get(stage, stage)
        return Entry(row.place, replace(told, params=params, stage=stage), misses)


class EarlierRuns(Sheet):
    """A sheet of runs that the search did not ask for."""

    needs_trial = False

    def check_header(self, space: Space) -> None:
        named = {column.name for column in self.layout.settings.values()}
        lacking = [
            heading for name, heading in columns.headings(space).items() if name not in named
        ]
        if lacking:
            advice = f" {SAVE_AS_UTF8}" if self.misread_headings(lacking) else ""
            raise ValueError(
                f"No column holds {', '.join(lacking):.200}. A run needs every setting, under the "
                f"headings that bfo-tune ask writes.{advice}"
            )
        if foreign := self.layout.foreign_set_points():
            self.notes.append(f"Ignored, as no setting of this search: {', '.join(foreign):.400}.")

    def entry(self, history: History, row: Row) -> Entry | None:
        self.layout.check_spill(row)
        score = row[self.layout.score]
        if not score:
            if any(row[index] for index in self.layout.settings):
                self.notes.append(f"Skipped {row.place}, which has no score.")
            return None
        told = scored(Trial(_NO_ID, {}, stage=ADDED), score, self.layout.mark)
        if told.state == "cancelled":
            self.notes.append(f"Skipped {row.place}, which is cancelled.")
            return None
        params, misses = self.settings.params(row)
        self._refuse_own_trial(history, row)
        return Entry(row.place, replace(told, params=params), misses)

    def _refuse_own_trial(self, history: History, row: Row) -> None:
        """Refuse a row that has the number and the settings of a run that the search asked for."""
        try:
            asked = trial_named(history, row[self.layout.trial])
        except ValueError:  # The number is missing, or is from another search.
            return
        if asked.stage != ADDED and not self.settings.differences(row, asked):
            raise ValueError(
                f"This is the search's own trial {asked.id}, so use bfo-tune tell. If it is a "
                "replicate, remove its trial number."
            )


def refuse(faults: Sequence[str], sheet: str | None = None) -> None:
    """Raise one error that lists the first faults, if there are any."""
    if not faults:
        return
    name = "the pipe" if sheet == "-" else sheet
    source = f" from {name}" if name else ""
    lines = [f"Nothing was recorded{source}:", *faults[:_MOST_FAULTS]]
    if len(faults) > _MOST_FAULTS:
        lines.append("... and more.")
    raise ValueError("\n  ".join(lines))
