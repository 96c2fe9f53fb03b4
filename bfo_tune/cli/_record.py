"""Recording results: all that a command was given, or none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial
from bfo_tune.cli import _console, _standing
from bfo_tune.cli._scores import outcome

MOST_FAULTS = 10
MOST_ROWS = 30


@dataclass(frozen=True)
class Entry:
    """A trial as it will be recorded, and where the user said so, such as "line 3"."""

    place: str
    trial: Trial


def conflicts(history: History, entries: Sequence[Entry], overwrite: bool) -> list[str]:
    """The entries that contradict each other or, without `overwrite`, the record."""
    first: dict[int, Entry] = {}
    faults = []
    for entry in entries:
        old, new = history.trials[entry.trial.id], outcome(entry.trial)
        twin = first.setdefault(old.id, entry)
        start = f"{entry.place}: " * bool(entry.place) + f"Trial {old.id}"
        if _differ(twin.trial, entry.trial):
            other = "other settings" if outcome(twin.trial) == new else outcome(twin.trial)
            place = f" on {twin.place}" if twin.place else ""
            faults.append(f"{start} is {new} here but {other}{place}. Keep one of them.")
        elif old.state != "pending" and _differ(old, entry.trial) and not overwrite:
            how = "with other settings" if outcome(old) == new else f"as {outcome(old)}, not {new}"
            faults.append(
                f"{start} is recorded {how}. "
                "To replace that on purpose, use bfo-tune tell with --overwrite."
            )
    return faults


def refuse(faults: Sequence[str], sheet: str | None = None) -> None:
    """Raise one error that lists the first faults, if there are any."""
    if faults:
        source = f" from {'the pipe' if sheet == '-' else sheet}" if sheet else ""
        more = ["... and more."] * (len(faults) > MOST_FAULTS)
        raise ValueError(
            "\n  ".join([f"Nothing was recorded{source}:", *faults[:MOST_FAULTS], *more])
        )


def save(path: Path, before: History, entries: Sequence[Entry]) -> tuple[History, list[Trial]]:
    """Save the history with the entries in it. Return it, and the new or changed trials."""
    known, told = len(before.trials), {entry.trial.id: entry.trial for entry in entries}
    changed = {k: t for k, t in sorted(told.items()) if k >= known or _differ(before.trials[k], t)}
    trials = {**dict(enumerate(before.trials)), **changed}
    after = replace(before, trials=tuple(trials.values()))
    if changed:
        search_format.save(after, path)
    return after, list(changed.values())


def announce(before: History, after: History, changed: list[Trial]) -> None:
    """Say what was recorded, and how the search now stands."""
    rows = []
    for trial in changed[:MOST_ROWS]:
        old = before.trials[trial.id] if trial.id < len(before.trials) else None
        was = "" if old is None or old.state == "pending" else f"(was {outcome(old)})"
        rows.append([f"trial {trial.id}", outcome(trial), was])
    more = [f"  ... and {len(changed) - MOST_ROWS} more."] * (len(changed) > MOST_ROWS)
    heading = "Recorded:" if changed else "Nothing new to record."
    _console.say(heading, *_console.table(rows), *more, *_standing.standing(after))
    for warning in _standing.surprises(after, changed):
        _console.note(warning)


def remark(notes: Sequence[str]) -> None:
    """Pass on what was skipped or not checked, each note once."""
    distinct = list(dict.fromkeys(notes))
    more = [f"... and {len(distinct) - MOST_ROWS} more such notes."] * (len(distinct) > MOST_ROWS)
    for note in (*distinct[:MOST_ROWS], *more):
        _console.note(note)


def _differ(a: Trial, b: Trial) -> bool:
    return outcome(a) != outcome(b) or a.params != b.params
