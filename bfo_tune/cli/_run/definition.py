"""The search that the options of `run` ask for: a new one, or the one in its file."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from bfo_tune._defaults import HEADROOM, shortest_length
from bfo_tune._text import listing
from bfo_tune._trials import FidelitySpace, History, Settings, feasible
from bfo_tune._trials.script import Script
from bfo_tune.cli import _console, _definition, _variables
from bfo_tune.cli._run.session import has_results, without_unfinished
from bfo_tune.cli._run.template import Template, as_argument
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Space

# The share of a run that {lr.warmup_steps} gives under --lr.
_WARMUP = 0.03
# The budget in full runs, where a length or a size makes most runs cheap.
_BUDGET = 3.0


class _OtherSearch(ValueError):
    """The file holds another search than the one that is asked for."""


def resolve(args: Namespace, stored: History | None) -> tuple[History, Template, list[str]]:
    """Return the search to run, its command, and remarks for the user."""
    if stored is None:
        return _resolve(args, None)
    unfinished = [trial.id for trial in stored.trials if trial.state == "pending"]
    stored = without_unfinished(stored)
    try:
        history, template, remarks = _resolve(args, stored)
    except _OtherSearch:
        if stored.script is None or has_results(stored):
            raise
        # No run has worked yet, so the user is free to correct anything.
        kept = None if _defines_space(args) else replace(stored, trials=(), script=None)
        history, template, remarks = _resolve(args, kept)
        return history, template, [f"{args.file} had no result, so it starts anew.", *remarks]
    if unfinished:
        remarks.append(f"Cancelled {_console.trials(unfinished)}, which had no result.")
    return history, template, remarks


def _defines_space(args: Namespace) -> bool:
    return bool(args.variables or args.lr or args.steps)


def _resolve(args: Namespace, stored: History | None) -> tuple[History, Template, list[str]]:
    defines_space = _defines_space(args)
    if stored is None and not defines_space:
        raise ValueError("Say what to search, such as: --lr 3e-4 --steps 2000.")
    space = _space(args, stored) if stored is None or defines_space else stored.space
    template = Template(args.command, space)
    baseline, remarks = _baseline(args, space)
    if stored is None:
        old = History({}, args.mode or "min", Settings(args.seed, None, args.method or "auto"))
    else:
        _check_same_search(args, stored, space, baseline)
        old = stored
    if old.settings.budget is None and args.budget is None:
        old = replace(old, settings=replace(old.settings, budget=_default_budget(space)))
    history = _definition.applied(old, space, baseline, args)

    script = Script.of(args.command, args.metric, template.peak_only)
    if history.script is not None:
        _check_same_script(args, history.script, script)
    if history.settings.confirm and not template.uses_seed:
        remarks.append(
            "The command has no {seed}. If the script fixes its seed, the confirming runs will all "
            "be the same, and give no verdict."
        )
    return replace(history, script=script), template, remarks


def _space(args: Namespace, stored: History | None) -> Space:
    """Return the parameters of --lr and --steps, unless an option replaces them, and the others."""
    given = [(kind, _on_a_log_scale(kind, words)) for kind, words in args.variables]
    names = [words[0] for _, words in given]
    definitions: list[_variables.Definition] = []
    if args.lr and "lr" not in names:
        top = f"{HEADROOM * args.lr:.12g}"
        definitions.append(("schedule", ["lr", "0", top, "linear", f"warmup={_WARMUP}", "log"]))
    if args.steps and not any(kind == "length" for kind, _ in given):
        shortest = _shortest(args, stored)
        definitions.append(("length", ["steps", str(shortest), str(args.steps)]))
    return _variables.space([*definitions, *given])


def _on_a_log_scale(kind: str, words: list[str]) -> list[str]:
    """Make a schedule that is never negative a learning rate. A later word "linear" undoes it."""
    if kind != "schedule" or len(words) < 4 or words[1].strip().startswith("-"):
        return words
    return [*words[:4], "log", *words[4:]]


def _shortest(args: Namespace, stored: History | None) -> int:
    """Return the shortest length. It depends on the first budget, so a resumed search keeps it."""
    known = stored.space.get("steps") if stored else None
    if isinstance(known, Length) and known.high == args.steps:
        return known.low
    # With smaller models to try, a small budget needs no shorter runs than usual.
    has_size = any(kind == "size" for kind, _ in args.variables)
    budget = args.budget if args.budget and args.budget > 0 and not has_size else _BUDGET
    return shortest_length(args.steps, budget)


def _default_budget(space: Space) -> float:
    if not FidelitySpace(space).variables:
        raise ValueError("Without --steps or --size, every run is a full one. Give their --budget.")
    return _BUDGET


def _baseline(args: Namespace, space: Space) -> tuple[dict[str, Any] | None, list[str]]:
    """Return the baseline of --lr and --baseline, with stand-ins for what both leave out."""
    params, remarks = _variables.baseline_values(space, args.baseline)
    if not args.lr:
        return _variables.whole_baseline(space, params), remarks
    params.setdefault("lr", _at_rate(space["lr"], args.lr))
    stand_ins = {
        name: _middle(variable)
        for name, variable in space.items()
        if name not in params and isinstance(variable, Float | Int | Choice)
    }
    if stand_ins and not args.confirm:  # A verdict has to be about the user's true set-up.
        params |= stand_ins
        values = listing([f"{name} = {as_argument(x)}" for name, x in stand_ins.items()])
        remarks.append(f"The baseline has {values}. Give your own with --baseline NAME VALUE.")
    return _variables.whole_baseline(space, params), remarks


def _at_rate(variable: Any, rate: float) -> Any:
    """Return the value of the parameter lr that stands for the user's present rate."""
    if not isinstance(variable, Schedule):
        return rate
    warmup, hold = np.clip([_WARMUP, 0.0], *variable._shares())
    decay = Curve.cosine if variable.shape == "cosine" else Curve.linear
    end = variable.low if variable.end is None else variable.end
    return decay(rate, end=min(end, rate), warmup=warmup, hold=hold)


def _middle(variable: Float | Int | Choice) -> Any:
    if isinstance(variable, Choice):
        return variable.options[0]
    low, high = variable.low, variable.high
    middle = math.sqrt(low * high) if variable.log else (low + high) / 2
    return feasible.on_grid(variable, float(f"{middle:.3g}"))


def _check_same_search(
    args: Namespace, stored: History, space: Space, baseline: dict[str, Any] | None
) -> None:
    """Refuse options that describe another search than the one in the file."""
    names = dict.fromkeys([*space, *stored.space])
    changed = [name for name in names if space.get(name) != stored.space.get(name)]
    if baseline not in (None, stored.baseline) and stored.baseline is not None:
        changed.append("the baseline")
    held = {"mode": stored.mode, "seed": stored.settings.seed, "method": stored.settings.method}
    changed += [f"--{name}" for name, x in held.items() if getattr(args, name) not in (None, x)]
    if changed:
        raise _OtherSearch(
            f"{args.file} holds a search that differs in {listing(changed)}, and is kept. Name "
            "another file for a new search. To go on with this one, leave out the options that "
            "define it; bfo-tune edit changes its ranges."
        )


def _check_same_script(args: Namespace, stored: Script, script: Script) -> None:
    if stored.metric != script.metric:
        other = f"the metric {stored.metric!r}"
    elif stored.digest != script.digest:
        other = "another command, which the first line of each trial's log shows"
    else:
        return
    raise _OtherSearch(
        f"The results in {args.file} are of {other}. They would not compare with new ones, so "
        "name another file for a new search."
    )
