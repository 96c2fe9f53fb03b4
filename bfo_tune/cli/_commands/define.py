"""`init` and `edit`: defining a search, and changing that definition."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from bfo_tune import _checks, engine
from bfo_tune._formats import search as search_format
from bfo_tune._trials import METHODS, History, Settings, Trial, feasible
from bfo_tune._trials.record import ADDED, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.cli import _arguments, _console, _describe, _search_file, _variables
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._variables import FORMS
from bfo_tune.engine import confirmation
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule, Variable, checked_space


def declare(commands: Any) -> None:
    parser = _arguments.command(commands, init)
    parser.epilog = str(parser.epilog).format(shapes=", ".join(SHAPES), **FORMS)
    parser.usage = "%(prog)s FILE --mode {max,min} --schedule NAME LOW HIGH SHAPE [...]"
    parser.add_argument(
        "--mode", choices=("max", "min"), help="required: max if high scores are good, min if low"
    )
    _declare_definition(parser)
    seed = _arguments.whole(0, 2**63)
    parser.add_argument("--seed", type=seed, help="the same seed repeats a search")
    parser.add_argument(
        "--method", choices=METHODS, default="auto", help="paper is the algorithm as published"
    )

    parser = _arguments.command(commands, edit)
    parser.usage = "%(prog)s FILE [--schedule NAME LOW HIGH] [--choice NAME OPTION] [...]"
    _declare_definition(parser)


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
    space = _variables.space(args.variables)
    baseline, fits = _variables.baseline(space, args.baseline)
    with _errors_naming_options():
        settings = Settings(args.seed, None, args.method, args.budget, args.confirm)
        history = History(checked_space(space), args.mode, settings, (), baseline)
        engine.check(history)
    with _search_file.fresh(args.file):
        search_format.save(history, args.file)
    _console.say(
        f"Started {args.file}. {_describe.direction(history)} It varies:",
        *_describe.space(history),
        "" if args.budget is None else _describe.spending(history),
        "" if baseline is None else "Your baseline is the first run.",
        *fits,
        "Next, get a sheet of runs from bfo-tune ask.",
    )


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
    if not (args.variables or args.baseline) and args.budget is None and args.confirm is None:
        raise ValueError("Say what to change. See bfo-tune edit --help.")
    with _search_file.locked(args.file) as before:
        after, fits = _edited(before, args)
        _check_results(before, after)
        search_format.save(after, args.file)
    heading = f"Changed {args.file}, and kept every result. It now varies:"
    _console.say(heading, *_describe.space(after), _describe.spending(after), *fits)
    _console.note(*_consequences(before, after))


def _declare_definition(parser: ArgumentParser) -> None:
    """Add what defines a search: its variables, budget, baseline and confirming runs."""
    for kind in FORMS:
        parser.add_argument(f"--{kind}", nargs="+", action=_Variable, help=SUPPRESS)
    parser.set_defaults(variables=[])
    parser.add_argument(
        "--budget", type=_budget, metavar="RUNS", help="the most to spend, in full runs"
    )
    parser.add_argument(
        "--baseline",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="what you use today, once for each setting: a value, or a schedule's set-points",
    )
    parser.add_argument(
        "--confirm",
        type=_arguments.whole(0, _checks.MAX_BATCH),
        metavar="N",
        help="after the budget, N fresh runs of the best settings and N of the baseline",
    )


def _budget(text: str) -> float:
    try:
        return cells.real(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


class _Variable(Action):
    """Collects variables of every kind in one list: their order is that of the sheet's columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.variables = [*namespace.variables, (self.dest, values)]


@contextmanager
def _errors_naming_options() -> Iterator[None]:
    """Reword the library's errors for a command line: "budget=0" becomes "--budget 0"."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r'\b(budget|baseline|confirm|method)=(?:"(\w+)"| )?', r"--\1 \2", str(error))
        raise ValueError(text.replace("a Length or a Size to the space", "a --length")) from None


def _edited(before: History, args: Namespace) -> tuple[History, list[str]]:
    space, old = _variables.edited(before.space, args.variables), before.settings
    baseline, fits = _variables.baseline(space, args.baseline)
    if baseline is not None and before.baseline is not None and before.trials:
        raise ValueError("This search is compared with another baseline already, which is kept.")
    budget = old.budget if args.budget is None else args.budget
    confirm = old.confirm if args.confirm is None else args.confirm
    with _errors_naming_options():
        settings = replace(old, budget=budget, confirm=confirm)
        after = replace(
            before, space=space, settings=settings, baseline=baseline or before.baseline
        )
        engine.check(after)
    if _outdates_verdict(before, after):
        kept = (replace(t, stage=ADDED) if t.stage in CONFIRMING else t for t in after.trials)
        after = replace(after, trials=tuple(kept))
    return after, fits


def _outdates_verdict(before: History, after: History) -> bool:
    """Whether the confirming runs compared settings that are no longer the search's or the user's.

    The engine cannot see that, as it knows no earlier space. It does notice a new full length.
    """
    runs = [trial for stage in CONFIRMING for trial in confirmation.runs(after, stage)]
    return after.baseline != before.baseline or any(
        not feasible.contains(new, run.params[name]) or _moves(name, before.space[name], new, run)
        for name, new in after.space.items()
        if new != before.space[name]
        for run in runs
    )


def _check_results(before: History, after: History) -> None:
    """Refuse an edit that excludes the baseline, loses a result, or alters an unscored run."""
    baseline, waiting = after.baseline or {}, _describe.pending(before)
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
        if moved := [trial.id for trial in waiting if _moves(name, old, variable, trial)]:
            raise ValueError(
                f"That would round the set-points of {name} differently in "
                f"{_console.trials(moved)}. Score or cancel them first."
            )


def _moves(name: str, old: Variable, new: Variable, trial: Trial) -> bool:
    """Whether a schedule's step would round a trial's set-points differently after the edit."""
    if not any(isinstance(variable, Schedule) and variable.step for variable in (old, new)):
        return False
    shown = columns.columns({name: old}, _arguments.MAX_POINTS)
    edited = [replace(column, variable=new) for column in shown]
    return columns.texts(shown, trial) != columns.texts(edited, trial)


def _consequences(before: History, after: History) -> list[str]:
    notes = []
    outside = [t for t in after.trials if not after.in_space(t) and before.in_space(t)]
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
    still_counted = confirmation.runs(after, CONFIRM_CHOICE)
    if confirmation.runs(before, CONFIRM_CHOICE) and (raised or not still_counted):
        cause = "Searching on" if still_counted else "This change"
        notes.append(f"{cause} sets the verdict aside. New confirming runs will follow.")
    return notes
