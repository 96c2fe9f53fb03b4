"""`tell`, `cancel` and `add`: recording runs. If any run is faulty, none is recorded."""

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
from bfo_tune.cli._sheets.runs import AskedRuns, EarlierRuns, Entry, refuse
from bfo_tune.cli._sheets.scores import scored, trial_named
from bfo_tune.curve import Curve

# A list of notes or of recorded runs shows at most this many lines.
_MOST_LINES = 30
# A score draws a warning if it lies this many times the others' spread beyond them.
_FAR = 8
# With fewer scores at a fidelity than this, their spread says too little for such a warning.
_LEAST_SCORES = 5
# Fits differ a little between machines, so curves are compared to this many digits.
_CURVE_DIGITS = 6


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
    has_one_source = (args.sheet is not None) != bool(args.trial)
    if not has_one_source or len(args.trial) != len(args.score):
        raise ValueError("Give either a sheet, or --trial and --score together.")
    if args.as_run and args.sheet is None:
        raise ValueError("--as-run needs a sheet that holds the settings.")
    # The search is read first, so that swapping the two files gives "this is no saved search".
    space = _search_file.load(args.file, one_score=True).space
    sheet = AskedRuns(args.as_run)
    if args.sheet is not None:
        sheet.read(args.sheet, space)
    with _search_file.locked(args.file) as before:
        entries = sheet.entries(before)
        for number, score in zip(args.trial, args.score, strict=True):
            entries.append(_from_options(before, number, score))
        conflicts = _conflicts(before, entries, args.overwrite)
        refuse([*sheet.faults, *conflicts], args.sheet)
        after, changed = _save(args.file, before, entries)
    if not entries:
        _console.note("The sheet has no scores in it. Was it saved after they were typed?")
    _console.say(*(line for entry in changed for line in _other_settings(before, entry)))
    _announce(before, after, changed, sheet.notes)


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
            f"Trial {trial.id} is recorded as {outcome(trial)}. To withdraw that on purpose, use "
            f"bfo-tune tell with --trial {trial.id} --score {cells.CANCELLED} --overwrite."
            for trial in named
            if trial.value is not None
        ]
        refuse(faults)
        trials = _describe.pending(before) if args.pending else named
        entries = [Entry("", classify(trial, "withdrawn")) for trial in trials]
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
    space = _search_file.load(args.file, one_score=True).space
    sheet = EarlierRuns()
    sheet.read(args.sheet, space)
    with _search_file.locked(args.file) as before:
        found = sheet.entries(before)
        refuse(sheet.faults, args.sheet)
        new = found if args.again else _not_yet_added(before, found)
        check_room(len(before.trials) + len(new))
        entries = [
            replace(entry, trial=replace(entry.trial, id=number))
            for number, entry in enumerate(new, start=len(before.trials))
        ]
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
        identity = _identity(entry.trial)
        if held[identity]:
            held[identity] -= 1
        else:
            new.append(entry)
    return new


def _identity(trial: Trial) -> Hashable:
    """Return a run's score and settings in a form that is equal for equal runs."""
    return outcome(trial), *map(_setting_identity, trial.params.values())


def _setting_identity(value: object) -> Hashable:
    if not isinstance(value, Curve):
        return repr(value)
    scale = max(map(abs, value.coefficients)) or 1.0
    shape = tuple(round(coefficient / scale, _CURVE_DIGITS) for coefficient in value.coefficients)
    return f"{scale:.{_CURVE_DIGITS}g}", shape, value.warmup, value.hold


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
        old = history.trials[entry.trial.id]
        new = outcome(entry.trial)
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
    trials = dict(enumerate(before.trials))
    told = {entry.trial.id: entry for entry in entries}
    changed = [
        entry
        for number, entry in sorted(told.items())
        if number not in trials or _differ(trials[number], entry.trial)
    ]
    trials |= {entry.trial.id: entry.trial for entry in changed}
    after = replace(before, trials=tuple(trials.values()))
    if changed:
        search_format.save(after, path)
    return after, changed


def _other_settings(before: History, entry: Entry) -> Iterator[str]:
    """Describe a run that was made with other settings than those that were asked for."""
    made = entry.trial
    asked = before.trials[made.id]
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
    old = {
        trial.id: f"(was {outcome(trial)})" for trial in before.trials if trial.state != "pending"
    }
    new = {entry.trial.id: outcome(entry.trial) for entry in changed}
    rows = [[f"trial {number}", score, old.get(number, "")] for number, score in new.items()]
    table = _console.table(rows)
    heading = "Recorded:" if changed else "Nothing new to record."
    _console.say(heading, *_at_most(table), *_describe.progress(after))
    _console.note(*_outliers(after, set(new)))


def _at_most(lines: list[str]) -> list[str]:
    """The first lines of a list, and how many are left out."""
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"... and {more} more."] if more > 0 else lines


def _differ(one: Trial, other: Trial) -> bool:
    """Whether two records of a trial have different scores or settings."""
    return outcome(one) != outcome(other) or one.params != other.params


def _outliers(history: History, new: set[int]) -> Iterator[str]:
    """Warn of `new` scores that look mistyped, such as 77 among others of about 7."""
    for scores in _scores_by_fidelity(history):
        if len(scores) < _LEAST_SCORES:
            continue
        ordered = sorted(scores, key=lambda number: scores[number])
        for number in (ordered[0], ordered[-1]):
            score = scores[number]
            others = [scores[other] for other in ordered if other != number]
            low, high = others[0], others[-1]
            distance = max(low - score, score - high)
            if number in new and low < high and distance > _FAR * (high - low):
                yield (
                    f"Trial {number}'s score, {shortest(score)}, is far from the others "
                    f"({shortest(low)} to {shortest(high)}). If it is mistyped, correct it with "
                    "bfo-tune tell and --overwrite."
                )


def _scores_by_fidelity(history: History) -> list[dict[int, float]]:
    """Return the scores at each fidelity, by their trials' numbers."""
    groups: dict[object, dict[int, float]] = {}
    for trial in history.trials:
        if trial.state == "complete" and trial.value is not None:
            fidelity = history.fidelity_space.key(trial.params)
            groups.setdefault(fidelity, {})[trial.id] = trial.value
    return list(groups.values())
