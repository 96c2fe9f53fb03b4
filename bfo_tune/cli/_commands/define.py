"""`init` and `edit`: defining a search, and changing that definition."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Settings, Trial, feasible
from bfo_tune._trials.record import ADDED, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.cli import _console, _definition, _describe, _search_file, _variables
from bfo_tune.cli._sheets import columns
from bfo_tune.engine import confirmation
from bfo_tune.space import Schedule, Space, Variable


def init(args: Namespace) -> None:
    r"""Start a search in a new file.

    what can vary (repeat an option for more of a kind):
      {schedule}
          a setting that changes during a run. SHAPE is one of
          {shapes}
          (unimodal rises, then falls; linear and cosine fall to LOW, and only their
          peak is searched). start= and end= pin its first and last value, and step=
          rounds its set-points. With warmup= it first rises from 0, and with hold= it
          then stays level. S is a share of the run (10%) or a range (0..20%).
      {float}
          a number that stays the same during a run
      {int}
          a whole number
      {choice}
          one of several things
      {length}
          how long a run takes. Short runs follow the whole schedule faster, and cost less.
      {size}
          the size of a model, with each option's parameter count. Small ones cost less.
      Add the word log only where a range spans powers of ten, such as 0.001 to 1.

    examples:
      bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
      bfo-tune init oven.json --mode min --schedule "heat (C)" 20 250 unimodal start=20 \
          --float salt 0 2 step=0.1 --int folds 1 6 --choice flour wheat rye
      bfo-tune init pump.json --mode max --schedule flow 10 100 increasing step=5 \
          --length minutes 10 60 --budget 8 --baseline flow 20 80 --confirm 3
    """
    if args.mode is None:
        raise ValueError(
            "Say which scores are good: --mode max if high ones are, --mode min if low ones are."
        )
    settings = Settings(seed=args.seed, n_startup_trials=None, method=args.method or "auto")
    blank = History({}, args.mode, settings)
    history, fit_notes = _defined(blank, _variables.space(args.variables), args)
    with _search_file.fresh(args.file):
        search_format.save(history, args.file)
    lines = [f"Started {args.file}. {_describe.direction(history)} It varies:"]
    lines += _describe.space(history)
    if args.budget is not None:
        lines.append(_describe.spending(history))
    if history.baseline is not None:
        lines.append("Your baseline is the first run.")
    _console.say(*lines, *fit_notes, "Next, get a sheet of runs from bfo-tune ask.")


def edit(args: Namespace) -> None:
    """Change a range, add an option or raise the budget, keeping every result.

    Name a setting as in bfo-tune init, with its new range. What you leave out stays as it
    is, and the options that you name are added. The word linear undoes log; write it
    twice for a schedule whose shape is linear.

    examples:
      bfo-tune edit fibre.json --schedule flow 10 150
      bfo-tune edit oven.json --float salt 0.5 1.5 step=0.05 --choice flour spelt
      bfo-tune edit pump.json --budget 12
    """
    names_a_setting = args.variables or args.baseline or args.role
    if not names_a_setting and args.budget is None and args.confirm is None:
        raise ValueError("Say what to change. See bfo-tune edit --help.")
    with _search_file.locked(args.file) as before:
        space = _variables.edited(before.space, args.variables)
        after, fit_notes = _defined(before, space, args)
        if _outdates_verdict(before, after):
            after = _without_verdict(after)
        _check_results(before, after)
        search_format.save(after, args.file)
    heading = f"Changed {args.file}, and kept every result. It now varies:"
    _console.say(heading, *_describe.space(after), _describe.spending(after), *fit_notes)
    _console.note(*_consequences(before, after))


def _defined(old: History, space: Space, args: Namespace) -> tuple[History, list[str]]:
    """Apply a space and the options to a search. Also return a line on each fitted curve."""
    values, fit_notes = _variables.baseline_values(space, args.baseline)
    baseline = _variables.whole_baseline(space, values)
    if baseline is not None and old.baseline is not None and old.trials:
        raise ValueError("This search is compared with another baseline already, which is kept.")
    return _definition.applied(old, space, baseline, args), fit_notes


def _outdates_verdict(before: History, after: History) -> bool:
    """Whether the confirming runs compared settings that are no longer the search's or the user's.

    The engine cannot see that, as it knows no earlier space. It does notice a new full length.
    """
    if after.baseline != before.baseline:
        return True
    runs = [trial for stage in CONFIRMING for trial in confirmation.runs(after, stage)]
    for name, old, new in _changed_variables(before, after):
        for run in runs:
            if not feasible.contains(new, run.params[name]) or _rounds_differently(
                name, old, new, run
            ):
                return True
    return False


def _without_verdict(history: History) -> History:
    """Turn the confirming runs into added results, from which the search still learns."""
    trials = []
    for trial in history.trials:
        trials.append(replace(trial, stage=ADDED) if trial.stage in CONFIRMING else trial)
    return replace(history, trials=tuple(trials))


def _changed_variables(before: History, after: History) -> Iterator[tuple[str, Variable, Variable]]:
    """Yield the name, the old form and the new form of each variable that the edit changes."""
    for name, new in after.space.items():
        old = before.space[name]
        if new != old:
            yield name, old, new


def _check_results(before: History, after: History) -> None:
    """Refuse an edit that excludes the baseline, loses a result, or alters an unscored run."""
    baseline = after.baseline or {}
    waiting = _describe.pending(before)
    for name, old, new in _changed_variables(before, after):
        if name in baseline and not feasible.contains(new, baseline[name]):
            raise ValueError(f"The baseline's {name} would lie outside that. Keep it inside.")
        for trial in after.trials:
            try:
                feasible.usable(new, trial.params[name])
            except ValueError as error:
                raise ValueError(f"Trial {trial.id}'s {name} would be lost: {error}") from None
        moved = [trial.id for trial in waiting if _rounds_differently(name, old, new, trial)]
        if moved:
            raise ValueError(
                f"That would round the set-points of {name} differently in "
                f"{_console.trials(moved)}. Score or cancel them first."
            )


def _rounds_differently(name: str, old: Variable, new: Variable, trial: Trial) -> bool:
    """Whether a schedule's step would round a trial's set-points differently after the edit."""
    if not any(isinstance(variable, Schedule) and variable.step for variable in (old, new)):
        return False
    shown = columns.columns({name: old}, columns.MAX_POINTS)
    edited = [replace(column, variable=new) for column in shown]
    return columns.texts(shown, trial) != columns.texts(edited, trial)


def _consequences(before: History, after: History) -> list[str]:
    """Return notes on the trials that the edit leaves outside the space, and on the verdict."""
    notes = []
    outside = [
        trial for trial in after.trials if before.in_space(trial) and not after.in_space(trial)
    ]
    scored = [trial.id for trial in outside if trial.value is not None]
    if scored:
        notes.append(
            f"Now outside the ranges: {_console.trials(scored)}. The search still learns from "
            "such runs, but recommends one inside if it has any."
        )
    waiting = [trial.id for trial in outside if trial.state == "pending"]
    if waiting:
        notes.append(
            f"Outside the ranges and still unscored: {_console.trials(waiting)}. "
            "Use bfo-tune cancel for any that will not be made."
        )
    has_more_budget = (after.settings.budget or 0) > (before.settings.budget or 0)
    still_counted = confirmation.runs(after, CONFIRM_CHOICE)
    if confirmation.runs(before, CONFIRM_CHOICE) and (has_more_budget or not still_counted):
        cause = "Searching on" if still_counted else "This change"
        notes.append(f"{cause} sets the verdict aside. New confirming runs will follow.")
    return notes
