"""Turn a user's present set-up into a search space and a baseline."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bfo_tune._curves import bernstein, fit
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve, describe
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Length, Schedule

# The top of the range, over the user's peak. The range spans four decades, so it is centred on it.
_HEADROOM = 100
# A curve that is this near to the user's rates, as a fraction of their peak, is their schedule.
_SAME = 0.01
# A full run is at least four times the shortest trial, which needs two updates to decay at all.
_FEWEST_STEPS, _SHORTEST_TRIAL = 8, 2


def plan(host: Any, budget: float, shape: str, given: Any) -> tuple[Any, dict[str, Any], str]:
    """Return the space, the baseline, and a sentence on any way that differs from the set-up.

    The `host` describes what its trainer would do if it were run now:
        steps: The number of updates.
        optimizer, scheduler: As they are before the first update.
        advance(step): Steps the schedulers as after that update. None if they adapt to the run.
        arguments: The present value of each other argument that is searched.
    """
    if (steps := host.steps) < _FEWEST_STEPS:
        raise ValueError(f"A run of {steps} updates is too short to shorten. It needs 8 or more.")
    # A sixteenth of the run, or less if the budget would not pay for eight such trials.
    shortest = max(int(steps * min(1 / 16, budget / 8)), _SHORTEST_TRIAL)
    schedule, curve, miss = _schedule(host, shape, given.get("lr"))
    space = {"lr": schedule, "steps": Length(shortest, steps), **given}
    if not isinstance(space["steps"], Length) or space["steps"].high != steps:
        raise ValueError(f'space["steps"] must be Length(shortest, {steps}), like the full run.')
    gap = f"up to {miss:.0%} of the peak from yours" if host.advance else "where yours adapts"
    changes = [f"a curve ({describe(curve)}) {gap}"] if miss > _SAME or not host.advance else []
    baseline: dict[str, Any] = {"lr": curve}
    for name, own in host.arguments.items():
        if isinstance(variable := given[name], Choice):
            baseline[name] = own if own in variable.options else variable.options[0]
        else:
            baseline[name] = feasible.on_grid(variable, own or 0)
        if baseline[name] != own:
            changes.append(f"{name}={baseline[name]!r} in place of {own!r}")
    note = f"The baseline only stands in for your set-up, with {' and '.join(changes)}."
    return space, baseline, note if changes else ""


def _rates(host: Any) -> bernstein.Array:
    """Return the rates of a run without training, as an array (steps, parameter groups).

    Each group's rates are divided by its initial ratio to the highest group, which comes first. So
    the columns are equal if one curve can describe them all.
    """
    groups, rows = host.optimizer.param_groups, []
    initial = np.array([float(group.get("initial_lr", group["lr"])) for group in groups])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Schedulers warn if the optimizer makes no step.
        for step in range(host.steps):
            rows.append([float(group["lr"]) for group in groups])
            if host.advance:
                host.advance(step)
    if not initial.any() or not np.any(rows):
        raise ValueError("The learning rate is 0, but the range to search is placed around it.")
    order = [group for group in np.argsort(-initial) if initial[group]]
    return np.asarray(np.array(rows)[:, order] * (initial.max() / initial[order]))


def _schedule(host: Any, shape: str, given: Any) -> tuple[Schedule, Curve, float]:
    """Return the schedule to search, its curve nearest to the user's rates, and how far that is."""
    steps, own = host.steps, getattr(host.scheduler, "curve", None)
    times = np.arange(steps) / steps  # Other schedulers are read at the start of each step.
    table = own(times)[:, None] if own else _rates(host)
    rates = table[:, 0].copy()
    peak, rise = own.peak if own else float(rates.max()), int(rates.argmax())
    flat = max(int(np.argmax(rates[rise:] < rates[rise])) - 1, 0)  # A constant rate has no hold.
    warmup, hold = (own.warmup, own.hold) if own else (rise / steps, flat / steps)
    if not (given or own) and rise == steps - 1:
        raise ValueError(f"The warm-up (warmup_steps) takes all {steps} updates. Shorten it.")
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
            misses[inside] = float(np.abs(inside(times)[:, None] - table).max() / peak)
    best = min(misses, key=lambda curve: max(misses[curve], _SAME))
    return schedule if given or best.hold else replace(schedule, hold=0.0), best, misses[best]
