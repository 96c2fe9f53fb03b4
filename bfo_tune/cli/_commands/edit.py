"""Change a range, add an option or raise the budget, keeping every result."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial, feasible
from bfo_tune._trials.history import check_comparable
from bfo_tune._trials.record import CONFIRM_CHOICE, CONFIRMING
from bfo_tune.cli import _baseline, _console, _options, _standing, _store, _variables
from bfo_tune.cli._sheets import columns
from bfo_tune.engine import confirmation
from bfo_tune.space import Schedule, Variable

EXAMPLES = """\
Name a setting as in bfo-tune init, with its new range. What you leave out stays as it
is, and the options that you name are added. The word linear undoes log.

examples:
  bfo-tune edit fibre.json --schedule flow 10 150
  bfo-tune edit oven.json --float salt 0.5 1.5 step=0.05 --choice flour spelt
  bfo-tune edit pump.json --budget 12"""


def options(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--schedule NAME LOW HIGH] [--choice NAME OPTION] [...]"
    _options.file(parser)
    _options.definition(parser)


def run(args: Namespace) -> None:
    if not (args.variables or args.baseline) and args.budget is None and args.confirm is None:
        raise ValueError("Say what to change. See bfo-tune edit --help.")
    with _store.locked(args.file):
        before = _store.load(args.file)
        after, fits = _edited(before, args)
        _check_results(before, after)
        search_format.save(after, args.file)
    _console.say(
        f"Changed {args.file}, and kept every result. It now varies:",
        *_standing.definition(after),
        _standing.spending(after),
        *fits,
    )
    for note in _consequences(before, after):
        _console.note(note)


def _edited(before: History, args: Namespace) -> tuple[History, list[str]]:
    space, old = _variables.edited(before.space, args.variables), before.settings
    baseline, fits = _baseline.read(space, args.baseline)
    has_compared = before.baseline is not None or any(t.stage in CONFIRMING for t in before.trials)
    if baseline is not None and has_compared and before.trials:
        raise ValueError("This search is compared with another baseline already, which is kept.")
    budget = old.budget if args.budget is None else args.budget
    confirm = old.confirm if args.confirm is None else args.confirm
    with _console.as_options():
        settings = old.with_budget(budget, confirm)
        after = replace(
            before, space=space, settings=settings, baseline=baseline or before.baseline
        )
        check_comparable(after)
    return after, fits


def _check_results(before: History, after: History) -> None:
    """Refuse an edit that the baseline, a result or a sheet on the bench would not survive."""
    baseline, waiting = after.baseline or {}, _standing.pending(before)
    for name, variable in after.space.items():
        old = before.space[name]
        if variable == old:
            continue
        if name in baseline and not feasible.contains(variable, baseline[name]):
            raise ValueError(f"The baseline's {name} would lie outside that. Keep it inside.")
        for trial in after.trials:
            try:
                feasible.usable(variable, trial.params[name])
            except ValueError as error:
                raise ValueError(f"Trial {trial.id}'s {name} would be lost: {error}") from None
        stepped = any(isinstance(x, Schedule) and x.step for x in (old, variable))
        if stepped and (moved := [t.id for t in waiting if _moves(name, old, variable, t)]):
            raise ValueError(
                f"That would round the set-points of {name} differently in "
                f"{_console.trials(moved)}. Score or cancel them first."
            )


def _moves(name: str, old: Variable, new: Variable, trial: Trial) -> bool:
    """Whether a trial's set-points would be printed differently."""
    shown = columns.columns({name: old}, _options.MAX_POINTS)
    edited = [replace(column, variable=new) for column in shown]
    return columns.texts(shown, trial) != columns.texts(edited, trial)


def _consequences(before: History, after: History) -> list[str]:
    notes = []
    outside = [
        trial
        for trial in after.trials
        if after.space != before.space and not after.in_space(trial) and before.in_space(trial)
    ]
    if scored := [trial.id for trial in outside if trial.value is not None]:
        notes.append(
            f"Now outside the ranges: {_console.trials(scored)}. The search still learns from "
            "such runs, but recommends one inside if it has any."
        )
    if waiting := [trial.id for trial in outside if trial.state == "pending"]:
        notes.append(
            f"Outside the ranges and still unscored: {_console.trials(waiting)}. "
            "Use bfo-tune cancel for any that will not be made."
        )
    raised = (after.settings.budget or 0) > (before.settings.budget or 0)
    if raised and confirmation.runs(after, CONFIRM_CHOICE):
        notes.append("Searching on sets the verdict aside. New confirming runs will follow.")
    return notes
