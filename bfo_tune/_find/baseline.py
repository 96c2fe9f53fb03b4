"""Turn a user's present set-up into a search space and a baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bfo_tune._curves import bernstein, fit
from bfo_tune._curves.bernstein import Array
from bfo_tune._defaults import HEADROOM, shortest_length
from bfo_tune._find.groups import Group, dry_run
from bfo_tune._find.host import Setup
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve, describe
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Length, Schedule, Space
from bfo_tune.torch import BernsteinLR

# A curve that is this near to the user's rates, as a fraction of their peak, is their schedule.
_SAME = 0.01
# The order of the polynomial that is fitted to the user's rates.
_FITTED_ORDER = 5
# A full run is at least four times as long as the shortest possible trial.
_FEWEST_STEPS = 8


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


@dataclass(frozen=True)
class _OwnSchedule:
    """The user's own schedule.

    Attributes:
        rates: The rate of the highest parameter group at each update.
        curve: The curve that gives these rates, if the scheduler is a `BernsteinLR`.
    """

    rates: Array
    curve: Curve | None

    @property
    def times(self) -> Array:
        return _starts(len(self.rates))

    @property
    def peak(self) -> float:
        return self.curve.peak if self.curve else float(self.rates.max())

    def phases(self) -> tuple[float, float]:
        """Return the shares of the run that the warm-up and the hold at the peak take."""
        if self.curve:
            return self.curve.warmup, self.curve.hold
        peak_step = int(self.rates.argmax())
        # This is 0 if the rate never falls, so a constant rate has no hold.
        steps_to_fall = int(np.argmax(self.rates[peak_step:] < self.rates[peak_step]))
        held_steps = max(steps_to_fall - 1, 0)
        return peak_step / len(self.rates), held_steps / len(self.rates)

    def gap_to(self, curve: Curve) -> float:
        """Return the largest difference from a curve, as a share of the peak."""
        return float(np.abs(curve(self.times) - self.rates).max() / self.peak)


def plan(setup: Setup, scheduler: Any, budget: float, shape: str, given: Space) -> Plan:
    """Plan the search of a set-up with this scheduler. The user's space is `given`."""
    steps = setup.steps
    if steps < _FEWEST_STEPS:
        raise ValueError(
            f"A run of {steps} updates is too short to shorten. It needs {_FEWEST_STEPS} or more."
        )
    own, groups = _read_scheduler(setup, scheduler)
    schedule, curve = _schedule_and_baseline(own, shape, given.get("lr"))
    shortest = shortest_length(steps, budget)
    space = {"lr": schedule, "steps": Length(shortest, steps), **given}
    if not isinstance(space["steps"], Length) or space["steps"].high != steps:
        raise ValueError(f'space["steps"] must be Length(shortest, {steps}), like the full run.')

    baseline: dict[str, Any] = {"lr": curve}
    for name, value in setup.arguments.items():
        baseline[name] = _nearest_value(given[name], value)
    return Plan(space, baseline, _note(setup, baseline, own.gap_to(curve)), groups)


def _read_scheduler(setup: Setup, scheduler: Any) -> tuple[_OwnSchedule, list[Group]]:
    if isinstance(scheduler, BernsteinLR):
        rates = scheduler.curve(_starts(setup.steps))
        groups = [Group([factor], {}) for factor in scheduler._factors()]
        return _OwnSchedule(rates, scheduler.curve), groups
    rates, groups = dry_run(setup.optimizer, setup.steps, setup.advance)
    return _OwnSchedule(rates, None), groups


def _starts(steps: int) -> Array:
    """Return the start of each update as a fraction of the run. Other schedulers are read there."""
    return np.arange(steps) / steps


def _schedule_and_baseline(own: _OwnSchedule, shape: str, given: Any) -> tuple[Schedule, Curve]:
    """Return the schedule to search, and the curve in it that is nearest to the user's rates."""
    if given:
        if not isinstance(given, Schedule) or given.low < 0:
            raise TypeError(f'space["lr"] must be a Schedule with low >= 0, got {given!r:.80}.')
        return given, _nearest_curve(own, given)

    steps = len(own.rates)
    if not own.curve and own.rates.argmax() == steps - 1:
        raise ValueError(
            f"The warm-up (warmup_steps) takes all {steps} updates. Shorten it. If your own "
            "scheduler has already run, build a new one."
        )
    warmup, hold = own.phases()
    schedule = Schedule(0.0, HEADROOM * own.peak, shape, warmup=warmup, hold=(0.0, hold))
    curve = _nearest_curve(own, schedule)
    if not curve.hold:  # A hold widens the space, so it is searched only if the baseline needs it.
        schedule = replace(schedule, hold=0.0)
    return schedule, curve


def _nearest_curve(own: _OwnSchedule, schedule: Schedule) -> Curve:
    """Return the best of the usual decays and a least-squares fit, each moved into the space."""

    def own_rate(times: Any) -> Any:
        return np.interp(times, own.times, own.rates)

    own_warmup, own_hold = own.phases()
    usual = [Curve.linear(own.peak), Curve.cosine(own.peak)]
    if own.curve:
        usual.insert(0, own.curve)
    candidates = []
    for wanted_hold in (0.0, own_hold):
        warmup, hold = np.clip([own_warmup, wanted_hold], *schedule._shares())
        shape = SHAPES[schedule.shape]
        fitted = fit.fit(own_rate, _FITTED_ORDER, shape, (0.0, own.peak), (warmup, hold))
        for curve in (*usual, Curve(fitted)):
            candidates.append(Curve(_moved_into(schedule, curve), warmup=warmup, hold=hold))
    # All that are near enough tie, and then the first wins, which is the simplest.
    return min(candidates, key=lambda curve: max(own.gap_to(curve), _SAME))


def _moved_into(schedule: Schedule, curve: Curve) -> Array:
    """Return a curve's coefficients at an order, and in a shape, that the schedule allows."""
    order = min(max(curve.order, schedule.order), schedule.max_order)
    rows = bernstein.at_order(np.array([curve.coefficients]), order)
    return np.asarray(feasible.arrange(schedule, rows)[0])


def _nearest_value(variable: Any, own: Any) -> Any:
    """Return the value of a searched argument that stands for the user's own."""
    if isinstance(variable, Choice):
        return own if own in variable.options else variable.options[0]
    return feasible.on_grid(variable, own or 0)


def _note(setup: Setup, baseline: dict[str, Any], gap: float) -> str:
    """Say how the baseline differs from the user's set-up. The text is empty if it does not."""
    curve = f"a curve ({describe(baseline['lr'])})"
    changes = []
    if setup.advance is None:
        changes.append(f"{curve} where yours adapts")
    elif gap > _SAME:
        changes.append(f"{curve} up to {gap:.0%} of the peak from yours")
    for name, own in setup.arguments.items():
        if baseline[name] != own:
            changes.append(f"{name}={baseline[name]!r} in place of {own!r}")
    if not changes:
        return ""
    return f"The baseline only stands in for your set-up, with {' and '.join(changes)}."
