"""Recording scores, from a sheet or the command line. One fault, and nothing is recorded."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import classify
from bfo_tune._trials.set_points import shortest
from bfo_tune.cli import _console, _describe
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._sheets import cells, files, layout, settings
from bfo_tune.cli._sheets.cells import CANCELLED, RUINED, Row
from bfo_tune.cli._sheets.columns import SCORE, TRIAL
from bfo_tune.space import Space

_MOST_FAULTS, _MOST_LINES = 10, 30
# A score draws a warning if it lies this many times the others' spread beyond them.
_FAR = 8


@dataclass(frozen=True)
class Entry:
    """A trial as it will be recorded, and where the user said so, such as "line 3"."""

    place: str
    trial: Trial


class Sheet(ABC):
    """A sheet of scores. The file is read at once, so that a slow pipe does not hold the lock.

    Attributes:
        faults: Why the sheet must be refused.
        notes: What was skipped or not checked.
        layout: The table that is being read.
        settings: Reads the settings in that table's rows.
    """

    needs_trial: bool

    def __init__(self, space: Space, source: str) -> None:
        wanted = f"the headings {SCORE!r} and {', '.join(space):.200}"
        if self.needs_trial:
            wanted = f"both the headings {TRIAL!r} and {SCORE!r}"
        try:
            sheet = files.Reader(source, layout.Headings(space, self.needs_trial).count, wanted)
        except ValueError as error:
            refuse([str(error)], source)
        self._tables, self.notes = sheet.tables, sheet.notes
        self.faults: list[str] = []

    @abstractmethod
    def check_header(self, space: Space) -> None:
        """Raise a ValueError if the table's columns do not suit the search."""

    @abstractmethod
    def trial(self, history: History, row: Row) -> Trial | None:
        """Return the trial that a row stands for, if any, or raise a ValueError."""

    def entries(self, history: History) -> list[Entry]:
        """Read every row, but stop once there are more faults than a message lists."""
        headings, entries = layout.Headings(history.space, self.needs_trial), []
        curves: dict[object, settings.Fitted] = {}
        for table in self._tables:
            try:
                self.layout = layout.find(headings, table)
                self.check_header(history.space)
            except ValueError as error:
                self.faults.append(f"{table.header.place}: {error}")
                continue
            self.settings = settings.Reader(history.space, self.layout, curves)
            for row in self.layout.runs(self.notes):
                try:
                    if trial := self.trial(history, row):
                        entries.append(Entry(row.place, trial))
                except ValueError as error:
                    self.faults.append(f"{row.place}: {error}")
                    if len(self.faults) > _MOST_FAULTS or isinstance(error, cells.LimitError):
                        return entries
        return entries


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


def save(path: Path, before: History, entries: Sequence[Entry]) -> tuple[History, list[Trial]]:
    """Save the history with the entries in it. Return it, and the new or changed trials."""
    known, told = len(before.trials), {entry.trial.id: entry.trial for entry in entries}
    changed = {k: t for k, t in sorted(told.items()) if k >= known or differ(before.trials[k], t)}
    trials = {**dict(enumerate(before.trials)), **changed}
    after = replace(before, trials=tuple(trials.values()))
    if changed:
        search_format.save(after, path)
    return after, list(changed.values())


def announce(before: History, after: History, changed: list[Trial]) -> None:
    """Say what was recorded, and how the search now stands."""
    old = {t.id: f"(was {outcome(t)})" for t in before.trials if t.state != "pending"}
    table = _console.table([[f"trial {t.id}", outcome(t), old.get(t.id, "")] for t in changed])
    heading = "Recorded:" if changed else "Nothing new to record."
    _console.say(heading, *_console.at_most(_MOST_LINES, table), *_describe.progress(after))
    _console.note(*_outliers(after, {trial.id for trial in changed}))


def pass_on(notes: Sequence[str]) -> None:
    """Print what was skipped or not checked, each note once."""
    _console.note(*_console.at_most(_MOST_LINES, list(dict.fromkeys(notes))))


def differ(a: Trial, b: Trial) -> bool:
    """Whether two records of a trial have different scores or settings."""
    return outcome(a) != outcome(b) or a.params != b.params


def _outliers(history: History, new: set[int]) -> Iterator[str]:
    """Warn of `new` scores that look mistyped, such as 77 among others of about 7."""
    by_level: dict[object, list[tuple[float, int]]] = {}
    for t in history.trials:
        if t.state == "complete" and t.value is not None:
            by_level.setdefault(history.fidelity.key(t.params), []).append((t.value, t.id))
    for scores in (sorted(scores) for scores in by_level.values() if len(scores) >= 5):
        for (value, number), others in ((scores[0], scores[1:]), (scores[-1], scores[:-1])):
            low, high = others[0][0], others[-1][0]
            if max(low - value, value - high) > _FAR * (high - low) > 0 and number in new:
                yield (
                    f"Trial {number}'s score, {shortest(value)}, is far from the others "
                    f"({shortest(low)} to {shortest(high)}). If it is mistyped, correct it with "
                    "bfo-tune tell and --overwrite."
                )
