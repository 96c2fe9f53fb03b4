"""Reading scores, and recording all of them or none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import classify
from bfo_tune.cli import _cells, _settings
from bfo_tune.cli._columns import SCORE, TRIAL, shortest
from bfo_tune.cli._settings import Setting
from bfo_tune.cli._table import Row, Table

RUINED, CANCELLED = "ruined", "cancelled"
MOST_FAULTS = 10
_EDITED = (
    "Some settings are not those that were asked for. Is this another search's sheet, or were its "
    "columns sorted apart? Mark a run that was made with other settings as cancelled. If the runs "
    f"and their scores are right, keep only the columns {TRIAL} and {SCORE}."
)


class _Edited(ValueError):
    """A row's settings are not its trial's."""


@dataclass(frozen=True)
class Entry:
    """A trial as it will be recorded, and where the user said so, such as "line 3: "."""

    where: str
    trial: Trial


def outcome(trial: Trial) -> str:
    """A trial's score, or the word that stands in its place."""
    if trial.state == "complete" and trial.value is not None:
        return shortest(trial.value)
    return RUINED if trial.state == "diverged" else trial.state


def trial_named(history: History, text: str) -> Trial:
    """The trial with the number in `text`."""
    if not text:
        raise ValueError("The score has no trial number.")
    numbers = _cells.readings(text).values()
    ids = {int(x) for x in numbers if x == int(x) and 0 <= x < len(history.trials)}
    if len(ids) > 1:
        raise ValueError(f"{text!r} could be trial {min(ids)} or {max(ids)}. Write digits alone.")
    if ids:
        return history.trials[ids.pop()]
    known = f"trials 0 to {len(history.trials) - 1}" if history.trials else "no trials yet"
    raise ValueError(f"There is no trial {text.strip()!r:.40}. This search has {known}.")


def scored(trial: Trial, text: str, mark: str | None = ".") -> Trial:
    """The trial with the score in `text`. `mark` is the decimal mark, if it is known."""
    word = _cells.key(text).removesuffix(".")
    if word in (RUINED, "diverged"):
        return classify(trial, "finished", math.nan)
    if word in (CANCELLED, "canceled"):
        return classify(trial, "withdrawn")
    if not _cells.readings(text):
        raise ValueError(
            f"The score {text!r:.40} is not a number. Write a number alone, {RUINED} (the settings "
            f"spoilt the run), {CANCELLED} (it does not count), or nothing yet."
        )
    return classify(trial, "finished", float(_cells.number(text, mark)))


def from_sheet(history: History, tables: Sequence[Table]) -> tuple[list[Entry], list[str], bool]:
    """Return a sheet's entries, its faults, and whether it had any settings to check."""
    entries, faults, checked, edited = [], [], False, False
    for table in tables:
        settings = _settings.find(history.space, table)
        checked |= bool(settings)
        try:
            trial, score = _layout(history, table, settings)
        except ValueError as error:
            faults.append(f"line {table.header.line}: {error}")
            continue
        mark = _decimal_mark(table, settings, score)
        for row in table.rows:
            if _is_remark(table, row, trial, score):
                continue
            try:
                asked = trial_named(history, row[trial])
                told = scored(asked, row[score], mark) if row[score] else asked
                # A run made with other settings is cancelled, so its row may show them.
                withdrawn = told.state == "cancelled"
                _check_row(table, row, score, [] if withdrawn else settings, asked)
                if row[score]:
                    entries.append(Entry(f"line {row.line}: ", told))
            except ValueError as error:
                faults.append(f"line {row.line}: {error}")
                edited |= isinstance(error, _Edited)
    return entries, [_EDITED] * edited + faults, checked


def conflicts(history: History, entries: Sequence[Entry], overwrite: bool) -> list[str]:
    """The entries that contradict each other or, without `overwrite`, the record."""
    first: dict[int, Entry] = {}
    faults = []
    for entry in entries:
        old, new = history.trials[entry.trial.id], outcome(entry.trial)
        twin = first.setdefault(old.id, entry)
        if outcome(twin.trial) != new:
            place = f" on {twin.where.removesuffix(': ')}" if twin.where else ""
            faults.append(
                f"{entry.where}Trial {old.id} is {new} here but {outcome(twin.trial)}{place}. "
                "Keep one of them."
            )
        elif old.state != "pending" and outcome(old) != new and not overwrite:
            faults.append(
                f"{entry.where}Trial {old.id} is recorded as {outcome(old)}, not {new}. "
                "To replace that on purpose, use bfo-tune tell with --overwrite."
            )
    return faults


def refuse(faults: Sequence[str], source: str) -> None:
    """Raise one error that lists the faults, if there are any."""
    if faults:
        more = [f"... and {len(faults) - MOST_FAULTS} more."] * (len(faults) > MOST_FAULTS)
        raise ValueError(
            "\n  ".join([f"Nothing was recorded{source}:", *faults[:MOST_FAULTS], *more])
        )


def recorded(history: History, entries: Sequence[Entry]) -> tuple[History, list[Trial]]:
    """Return the history with the entries in it, and the trials that they changed."""
    told = {entry.trial.id: entry.trial for entry in entries}
    changed = {t.id: t for t in told.values() if outcome(t) != outcome(history.trials[t.id])}
    after = replace(history, trials=tuple(changed.get(t.id, t) for t in history.trials))
    return after, [changed[number] for number in sorted(changed)]


def _layout(history: History, table: Table, settings: list[Setting]) -> tuple[int, int]:
    """The places of the trial and the score column."""
    keys = [_cells.key(heading) for heading in table.header.cells]
    for key in (TRIAL, SCORE):
        if keys.count(key) != 1:
            raise ValueError(f"{keys.count(key)} columns are headed {key!r}. Keep one.")
    trial, score = keys.index(TRIAL), keys.index(SCORE)
    if foreign := _settings.strangers(table, settings, trial, score):
        raise ValueError(
            f"The column {foreign[0]!r:.60} is no setting of this search, which varies "
            f"{', '.join(history.space):.200}. Is this another search's sheet? "
            f"If not, keep only the columns {TRIAL} and {SCORE}."
        )
    return trial, score


def _is_remark(table: Table, row: Row, trial: int, score: int) -> bool:
    """A note with neither a trial nor a score in it, or a row of units under the header."""
    # A row typed with another separator lands in one cell, which starts with its trial number.
    if row[trial][:1].isdigit() or _cells.readings(row[trial]):
        return False
    units = row is table.rows[0] and not any(map(_cells.readings, row.cells))
    return not row[score] or (units and _cells.key(row[score]) not in (RUINED, CANCELLED))


def _check_row(table: Table, row: Row, score: int, settings: list[Setting], asked: Trial) -> None:
    if wrong := [setting for setting in settings if not setting.agrees(row, asked)]:
        column = wrong[0].column
        raise _Edited(
            f"{column.heading} is {row[wrong[0].index]!r:.40}, but trial {asked.id} has "
            f"{column.text(asked):.40}"
            + f" ({len(wrong) - 1} more differ)" * (len(wrong) > 1)
            + "."
        )
    beside = row[score + 1]
    spilt = not table.header[score + 1] or len(row.cells) > len(table.header.cells)
    if spilt and _cells.readings(beside):
        raise ValueError(
            f"The number {beside} stands to the right of the score. Move or remove it; "
            "if it is the score's decimals, write them after a point."
        )


def _decimal_mark(table: Table, settings: list[Setting], score: int) -> str | None:
    """The decimal mark that the sheet's own numbers show, unless they show both."""
    marks = set()
    for row in table.rows:
        for index in (score, *(setting.index for setting in settings)):
            found = _cells.readings(row[index])
            marks |= {*found} if len(found) == 1 else set()
        for setting in settings:
            # Such a setting has no thousands, so its mark is decimal even in 1,250.
            variable = setting.column.variable
            if max(abs(getattr(variable, end, 1000)) for end in ("low", "high")) < 1000:
                marks |= {mark for mark in ".," if mark in row[setting.index]}
    if not marks and table.separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None
