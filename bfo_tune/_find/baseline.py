"""Turn a user's present set-up into a search space and a baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bfo_tune._curves import bernstein, fit
from bfo_tune._curves.bernstein import Array
from bfo_tune._find.groups import Group, dry_run
from bfo_tune._find.host import Setup
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve, describe
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Length, Schedule, Space
from bfo_tune.torch import BernsteinLR

# The top of the range, over the user's peak. The range spans four decades, so it is centred on it.
_HEADROOM = 100
# A curve that is this near to the user's rates, as a fraction of their peak, is their schedule.
_SAME = 0.01
# A full run is at least four times the shortest trial, which needs two updates to decay at all.
_FEWEST_STEPS, _SHORTEST_TRIAL = 8, 2


@dataclass(frozen=True)
class Plan:
    """What to search.

    Attributes:
        space: The curve, the length and any other arguments.
        baseline: The params that are nearest to the user's set-up.
        note: A sentence on any way in which they differ from it.
        groups: What the user's scheduler does besides setting the rate, which all trials keep.
    """

    space: Space
    baseline: dict[str, Any]
    note: str
    groups: list[Group]


def plan(setup: Setup, scheduler: Any, budget: float, shape: str, given: Space) -> Plan:
    """Plan the search of a set-up with this scheduler. The user's space is `given`."""
    if (steps := setup.steps) < _FEWEST_STEPS:
        raise ValueError(f"A run of {steps} updates is too short to shorten. It needs 8 or more.")
    # A sixteenth of the run, or less if the budget would not pay for eight such trials.
    shortest = max(int(steps * min(1 / 16, budget / 8)), _SHORTEST_TRIAL)
    own_curve, rates, groups = _read_scheduler(setup, scheduler)
    schedule, curve, miss = _schedule(own_curve, rates, shape, given.get("lr"))
    space = {"lr": schedule, "steps": Length(shortest, steps), **given}
    if not isinstance(space["steps"], Length) or space["steps"].high != steps:
        raise ValueError(f'space["steps"] must be Length(shortest, {steps}), like the full run.')
    gap = f"up to {miss:.0%} of the peak from yours" if setup.advance else "where yours adapts"
    changes = [f"a curve ({describe(curve)}) {gap}"] if miss > _SAME or not setup.advance else []
    baseline: dict[str, Any] = {"lr": curve}
    for name, own in setup.arguments.items():
        variable: Any = given[name]
        if isinstance(variable, Choice):
            baseline[name] = own if own in variable.options else variable.options[0]
        else:
            baseline[name] = feasible.on_grid(variable, own or 0)
        if baseline[name] != own:
            changes.append(f"{name}={baseline[name]!r} in place of {own!r}")
    note = f"The baseline only stands in for your set-up, with {' and '.join(changes)}."
    return Plan(space, baseline, note if changes else "", groups)


def _read_scheduler(setup: Setup, scheduler: Any) -> tuple[Curve | None, Array, list[Group]]:
    """Return the scheduler's curve if it has one, its rate at each update, and its groups."""
    if isinstance(scheduler, BernsteinLR):
        groups = [Group([factor], {}) for factor in scheduler._factors()]
        return scheduler.curve, scheduler.curve(_starts(setup.steps)), groups
    return None, *dry_run(setup.optimizer, setup.steps, setup.advance)


def _starts(steps: int) -> Array:
    """Return the start of each update as a fraction of the run. Other schedulers are read there."""
    return np.arange(steps) / steps


def _schedule(
    own: Curve | None, rates: Array, shape: str, given: Any
) -> tuple[Schedule, Curve, float]:
    """Return the schedule to search, its curve nearest to the user's rates, and how far that is."""
    steps, times = len(rates), _starts(len(rates))
    peak, rise = own.peak if own else float(rates.max()), int(rates.argmax())
    flat = max(int(np.argmax(rates[rise:] < rates[rise])) - 1, 0)  # A constant rate has no hold.
    warmup, hold = (own.warmup, own.hold) if own else (rise / steps, flat / steps)
    if not (given or own) and rise == steps - 1:
        raise ValueError(
            f"The warm-up (warmup_steps) takes all {steps} updates. Shorten it. If your own "
            "scheduler has already run, build a new one."
        )
    schedule = given or Schedule(0.0, _HEADROOM * peak, shape, warmup=warmup, hold=(0.0, hold))
    if not isinstance(schedule, Schedule) or schedule.low < 0:
        raise TypeError(f'space["lr"] must be a Schedule with low >= 0, got {given!r:.80}.')

    # The candidates are the usual decays from the user's peak and a least-squares fit, each moved
    # into the space. A hold widens the space, so it is used only where it gives a nearer curve.
    misses, form = {}, SHAPES[schedule.shape]
    for wanted in (0.0, hold):
        up, held = np.clip([warmup, wanted], *schedule._shares())
        fitted = fit.fit(lambda t: np.interp(t, times, rates), 5, form, (0.0, peak), (up, held))
        for curve in filter(None, (own, Curve.linear(peak), Curve.cosine(peak), Curve(fitted))):
            order = min(max(curve.order, schedule.order), schedule.max_order)
            row = bernstein.at_order(np.array([curve.coefficients]), order)
            inside = Curve(feasible.arrange(schedule, row)[0], warmup=up, hold=held)
            misses[inside] = float(np.abs(inside(times) - rates).max() / peak)
    best = min(misses, key=lambda curve: max(misses[curve], _SAME))
    return schedule if given or best.hold else replace(schedule, hold=0.0), best, misses[best]
