"""`tell`, `cancel` and `add`: recording runs. One fault, and nothing is recorded."""

from argparse import Namespace
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bfo_tune._formats import search as search_format
from bfo_tune._text import count
from bfo_tune._trials import ADDED, History, Trial, check_room, classify
from bfo_tune._trials.set_points import shortest
from bfo_tune.cli import _console, _describe, _search_file
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.runs import AskedRuns, EarlierRuns, Entry, refuse, scored, trial_named
from bfo_tune.curve import Curve

_MOST_LINES = 30
# A score draws a warning if it lies this many times the others' spread beyond them.
_FAR = 8


def tell(args: Namespace) -> None:
    """Record the scores in a sheet.

    a score is one of:
      a number     7, 7.5 or 7,5
      ruined       the settings spoilt the run: it counts as worse than any score
                   (--score takes nan and inf for this too)
      cancelled    the run was not made, or an accident spoilt it: it does not count
      (blank)      the run still waits for its score

    If any row is wrong, nothing is recorded. Telling a sheet twice is harmless.

    examples:
      bfo-tune tell fibre.json round1.xlsx
      bfo-tune tell fibre.json round1.xlsx --as-run                some settings were changed
      bfo-tune tell fibre.json --trial 3 --score 7
      bfo-tune tell fibre.json --trial 3 --score 8 --overwrite     correct a score
    """
    if (args.sheet is None) == (not args.trial) or len(args.trial) != len(args.score):
        raise ValueError("Give either a sheet, or --trial and --score together.")
    if args.as_run and args.sheet is None:
        raise ValueError("--as-run needs a sheet that holds the settings.")
    # The search is read first, so that swapping the two files gives "this is no saved search".
    space = _search_file.load(args.file, one_score=True).space
    sheet = None if args.sheet is None else AskedRuns(space, args.sheet, args.as_run)
    with _search_file.locked(args.file) as before:
        entries = sheet.entries(before) if sheet else []
        for number, score in zip(args.trial, args.score, strict=True):
            entries.append(_from_options(before, number, score))
        conflicts = _conflicts(before, entries, args.overwrite)
        refuse([*(sheet.faults if sheet else []), *conflicts], args.sheet)
        after, changed = _save(args.file, before, entries)
    if not entries:
        _console.note("The sheet has no scores in it. Was it saved after they were typed?")
    _console.say(*(line for entry in changed for line in _other_settings(before, entry)))
    _announce(before, after, changed, sheet.notes if sheet else [])


def cancel(args: Namespace) -> None:
    """Withdraw unscored runs that will not be made.

    example:
      bfo-tune cancel fibre.json 4 5
    """
    if bool(args.trials) == args.pending:
        raise ValueError("Give either the numbers of the trials to cancel, or --pending for all.")
    with _search_file.locked(args.file) as before:
        named = [trial_named(before, text) for text in args.trials]
        faults = [
            f"Trial {t.id} is recorded as {outcome(t)}. To withdraw that on purpose, use "
            f"bfo-tune tell with --trial {t.id} --score {cells.CANCELLED} --overwrite."
            for t in named
            if t.value is not None
        ]
        refuse(faults)
        entries = [Entry("", classify(t, "withdrawn")) for t in named or _describe.pending(before)]
        after, changed = _save(args.file, before, entries)
    _announce(before, after, changed, [])


def add(args: Namespace) -> None:
    """Add earlier runs and replicates, from a sheet of settings and scores.

    The sheet has a column for each setting and one headed score, and needs no trial numbers.
    A schedule has set-points from "flow at 0%" to "flow at 100%", or one column "flow" for
    runs at a constant value. Added runs cost no budget, and may lie outside the ranges.

    Equal rows in one sheet are replicates. Rows that were added before are skipped, so
    adding a sheet twice is harmless.

    example:
      bfo-tune add fibre.json last-year.xlsx
    """
    sheet = EarlierRuns(_search_file.load(args.file, one_score=True).space, args.sheet)
    with _search_file.locked(args.file) as before:
        found = sheet.entries(before)
        refuse(sheet.faults, args.sheet)
        new = found if args.again else _not_yet_added(before, found)
        check_room(len(before.trials) + len(new))
        numbered = enumerate(new, start=len(before.trials))
        entries = [replace(entry, trial=replace(entry.trial, id=k)) for k, entry in numbered]
        after, added = _save(args.file, before, entries)
    if not found:
        _console.note("The sheet has no scored run in it.")
    elif len(new) < len(found):
        _console.note(
            f"Skipped {count(len(found) - len(new), 'row')} with the settings and score of a run "
            "added before. For new replicates, put them in a sheet of their own and use --again."
        )
    if misses := [(miss, entry.place) for entry in new for miss in entry.misses]:
        miss, place = max(misses, key=lambda pair: pair[0].share)
        _console.say(f"The worst fit is that of {place}. {miss}")
    if outside := [entry.trial.id for entry in added if not after.in_space(entry.trial)]:
        named = _console.trials(outside)
        _console.say(f"Outside the ranges or shapes, but still learnt from: {named:.300}.")
    _announce(before, after, added, sheet.notes)


def _not_yet_added(history: History, entries: Sequence[Entry]) -> list[Entry]:
    """Pair each row off with an equal run that was added before, and return the rows left over."""
    held = Counter(_identity(trial) for trial in history.trials if trial.stage == ADDED)
    new = []
    for entry in entries:
        held[identity := _identity(entry.trial)] -= 1
        if held[identity] < 0:
            new.append(entry)
    return new


def _identity(trial: Trial) -> Hashable:
    """A run's score and settings. Curves are rounded, as fits differ a little between machines."""

    def setting(value: object) -> Hashable:
        if isinstance(value, Curve):
            scale = max(map(abs, value.coefficients)) or 1.0
            shape = tuple(round(c / scale, 6) for c in value.coefficients)
            return f"{scale:.6g}", shape, value.warmup, value.hold
        return repr(value)

    return outcome(trial), *map(setting, trial.params.values())


def _from_options(history: History, number: str, score: str) -> Entry:
    """Read --trial and --score. Here NaN and infinity mean that the run diverged.

    In a sheet they are refused, because programs also write NaN for a cell that was left empty.
    """
    trial = trial_named(history, number)
    if score.strip().lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return Entry("", classify(trial, "finished", float(score)))
    return Entry("", scored(trial, score))


def _conflicts(history: History, entries: Sequence[Entry], overwrite: bool) -> Iterator[str]:
    """Name the entries that contradict each other or, without `overwrite`, the record."""
    first: dict[int, Entry] = {}
    for entry in entries:
        old, new = history.trials[entry.trial.id], outcome(entry.trial)
        twin = first.setdefault(old.id, entry)
        start = f"{entry.place}: Trial {old.id}" if entry.place else f"Trial {old.id}"
        if _differ(twin.trial, entry.trial):
            other = "other settings" if outcome(twin.trial) == new else outcome(twin.trial)
            place = f" on {twin.place}" if twin.place else ""
            yield f"{start} is {new} here but {other}{place}. Keep one of them."
        elif old.state != "pending" and _differ(old, entry.trial) and not overwrite:
            how = "with other settings" if outcome(old) == new else f"as {outcome(old)}, not {new}"
            advice = "To replace that on purpose, use bfo-tune tell with --overwrite."
            yield f"{start} is recorded {how}. {advice}"


def _save(path: Path, before: History, entries: Sequence[Entry]) -> tuple[History, list[Entry]]:
    """Save the history with the entries in it. Return it, and the entries that changed it."""
    trials, told = dict(enumerate(before.trials)), {entry.trial.id: entry for entry in entries}
    changed = [e for k, e in sorted(told.items()) if k not in trials or _differ(trials[k], e.trial)]
    trials |= {entry.trial.id: entry.trial for entry in changed}
    after = replace(before, trials=tuple(trials.values()))
    if changed:
        search_format.save(after, path)
    return after, changed


def _other_settings(before: History, entry: Entry) -> Iterator[str]:
    """Describe a run that was made with other settings than those that were asked for."""
    made, asked = entry.trial, before.trials[entry.trial.id]
    if made.params != asked.params:
        names = [name for name, value in made.params.items() if value != asked.params[name]]
        yield f"Trial {made.id} was run with another {', '.join(names)}."
        yield from (f"  {miss}" for miss in entry.misses)
        if made.stage != asked.stage:
            yield f"  It no longer counts as the run that was asked for ({asked.stage})."
        if not before.in_space(made):
            yield "  The search learns from it, though it lies outside its ranges or shapes."


def _announce(before: History, after: History, changed: list[Entry], notes: list[str]) -> None:
    """Say what was skipped or not checked, what was recorded, and how the search now stands."""
    _console.note(*_at_most(list(dict.fromkeys(notes))))
    old = {t.id: f"(was {outcome(t)})" for t in before.trials if t.state != "pending"}
    new = {entry.trial.id: outcome(entry.trial) for entry in changed}
    table = _console.table([[f"trial {k}", score, old.get(k, "")] for k, score in new.items()])
    heading = "Recorded:" if changed else "Nothing new to record."
    _console.say(heading, *_at_most(table), *_describe.progress(after))
    _console.note(*_outliers(after, set(new)))


def _at_most(lines: list[str]) -> list[str]:
    """The first lines of a list, and how many are left out."""
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"... and {more} more."] if more > 0 else lines


def _differ(a: Trial, b: Trial) -> bool:
    """Whether two records of a trial have different scores or settings."""
    return outcome(a) != outcome(b) or a.params != b.params


def _outliers(history: History, new: set[int]) -> Iterator[str]:
    """Warn of `new` scores that look mistyped, such as 77 among others of about 7."""
    by_fidelity: dict[object, list[tuple[float, int]]] = {}
    for t in history.trials:
        if t.state == "complete" and t.value is not None:
            by_fidelity.setdefault(history.fidelity_space.key(t.params), []).append((t.value, t.id))
    for scores in (sorted(scores) for scores in by_fidelity.values() if len(scores) >= 5):
        for (value, number), others in ((scores[0], scores[1:]), (scores[-1], scores[:-1])):
            low, high = others[0][0], others[-1][0]
            if max(low - value, value - high) > _FAR * (high - low) > 0 and number in new:
                yield (
                    f"Trial {number}'s score, {shortest(value)}, is far from the others "
                    f"({shortest(low)} to {shortest(high)}). If it is mistyped, correct it with "
                    "bfo-tune tell and --overwrite."
                )
