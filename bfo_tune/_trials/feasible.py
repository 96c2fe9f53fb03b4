"""The values that a variable allows: making them, and checking those that users bring.

A schedule's curves are written as their largest coefficient and a profile: coefficient v is
bottom + (largest - bottom) * profile[v], with the profile in [0, 1]. Any such pair gives a feasible
curve, and a feasible curve's own pair gives it back.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._curves.bernstein import Array, at_order, least_order
from bfo_tune.curve import Curve, as_curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Size, Space, Variable

# If a schedule's range begins at 0, its largest coefficient is searched over this many decades.
_DECADES_ABOVE_ZERO = 4
# Relative differences below this are put down to rounding.
_ROUNDING = 1e-9
# A curve is checked for negative values at this many steps.
_CHECKED_STEPS = 64
# A curve that misses the range by less than this share of its size is moved inside: a cosine that
# ends at 0 is a fair start for a search with low=1e-4.
_NEAR_MISS = 0.02


@dataclass(frozen=True)
class Extent:
    """Where a schedule's coefficients can lie once its shape and pinned ends are applied.

    The largest coefficient of a curve lies between `least_top` and `top`.
    """

    bottom: float
    top: float
    least_top: float

    def at_fraction(self, fraction: Array, log: bool) -> Array:
        """Map [0, 1] onto the values from `least_top` to `top`."""
        if log and self.least_top > 0:
            spread = self.least_top * (self.top / self.least_top) ** fraction
        else:
            spread = self.least_top + (self.top - self.least_top) * fraction
        return np.clip(spread, self.least_top, self.top)


@lru_cache(maxsize=1024)
def extent(schedule: Schedule) -> Extent:
    """Return the schedule's extent. With `log=False` the largest coefficient is always the top."""
    size = schedule.max_order + 1
    lowest, highest = arrange(schedule, np.repeat([[schedule.low], [schedule.high]], size, axis=1))
    bottom = float(lowest.min())
    top = float(highest.max())
    least = float(lowest.max()) or top * 10.0**-_DECADES_ABOVE_ZERO
    return Extent(bottom, top, least if schedule.log else top)


def arrange(schedule: Schedule, c: Array) -> Array:
    """Make rows of any coefficients feasible. Feasible rows stay as they are."""
    c = np.clip(c, schedule.low, schedule.high)
    if schedule.start is not None:
        c[:, 0] = schedule.start
    if schedule.end is not None or SHAPES[schedule.shape].fixed:
        c[:, -1] = schedule.low if schedule.end is None else schedule.end
    c = SHAPES[schedule.shape].arrange(c, schedule.start is not None, schedule.end is not None)
    return np.clip(c, schedule.low, schedule.high)


def compose(schedule: Schedule, largest: Array, profiles: Array) -> Array:
    """Return feasible coefficients, (curves, order + 1), for `largest` (curves,) and profiles."""
    bottom = extent(schedule).bottom
    return arrange(schedule, bottom + (largest[:, None] - bottom) * profiles)


def decompose(schedule: Schedule, c: Array) -> tuple[Array, Array]:
    """The inverse of `compose`. Both results are clipped to their bounds."""
    limits = extent(schedule)
    largest = np.clip(c.max(axis=1), limits.least_top, limits.top)
    room = largest[:, None] - limits.bottom
    return largest, np.clip((c - limits.bottom) / np.where(room > 0, room, 1.0), 0.0, 1.0)


def random_coefficients(
    schedule: Schedule, rng: np.random.Generator, count: int, order: int
) -> Array:
    """Draw feasible curves, with largest coefficients spread evenly on the schedule's scale."""
    largest = extent(schedule).at_fraction(rng.random(count), schedule.log)
    return compose(schedule, largest, rng.random((count, order + 1)))


def random_shares(schedule: Schedule, rng: np.random.Generator, count: int) -> Array:
    """Draw a warm-up and a hold for each of `count` curves, (curves, 2)."""
    return rng.uniform(*schedule._shares(), (count, 2))


def grid_size(variable: Schedule | Float | Int) -> int:
    """How many whole steps fit between the ends of a variable that has a step."""
    assert variable.step is not None
    return math.floor((variable.high - variable.low) / variable.step + _ROUNDING)


def on_grid(variable: Float | Int, value: float) -> float:
    """The allowed value nearest to `value`: an int for an Int, and 0.3 rather than 3 * 0.1."""
    if variable.step is not None:
        steps = min(max(round((value - variable.low) / variable.step), 0), grid_size(variable))
        if isinstance(variable, Int):
            return variable.low + steps * variable.step
        value = float(Decimal(repr(variable.low)) + steps * Decimal(repr(variable.step)))
    return min(max(float(value), variable.low), variable.high)


def on_step(schedule: Schedule, value: float) -> float:
    """The nearest of low, low + step, ... A warm-up may lie below low, and starts at exactly 0."""
    if not schedule.step or (value == 0 and not schedule.low <= 0 <= schedule.high):
        return value
    steps = round((value - schedule.low) / schedule.step)
    if value <= schedule.high:
        steps = min(steps, grid_size(schedule))
    rounded = float(Decimal(repr(schedule.low)) + steps * Decimal(repr(schedule.step)))
    return max(rounded, 0.0) if value > 0 and schedule.low >= 0 else rounded


def usable(variable: Variable, value: Any) -> Any:
    """Check the value of a trial that has run. The model can use it even outside the range."""
    if isinstance(variable, Choice | Size):
        return variable.options[variable._index(value)]
    if isinstance(variable, Schedule):
        value = as_curve(value)
        if least_order(np.array(value.coefficients), variable.max_order) > variable.max_order:
            raise ValueError(
                f"The curve has order {value.order}, above max_order={variable.max_order}. "
                "Raise max_order, or approximate the curve with Curve.fit."
            )
        if variable.log and min(value.steps(_CHECKED_STEPS)) < 0:
            raise ValueError(f"{value!r} goes below zero, which needs log=False.")
        return value
    number = _checks.finite("The value", value)
    if isinstance(variable, Length):
        if not number.is_integer() or number < 1:
            raise ValueError(f"A length is a whole number from 1 up, got {number:g}.")
        return int(number)
    if variable.log and number <= 0:
        raise ValueError(f"{number} is not above zero, which log=True needs.")
    if isinstance(variable, Int):
        if not number.is_integer():
            raise ValueError(f"{number} is not a whole number.")
        return int(value)
    return number


def allowed(variable: Variable, value: Any) -> Any:
    """Check the value of a trial that is still to run: it has to lie in the space."""
    value = usable(variable, value)
    if isinstance(variable, Schedule):
        if not _has_shares(variable, value):
            raise ValueError(
                f"{value!r} has warmup={value.warmup} and hold={value.hold}, but the schedule has "
                f"warmup={variable.warmup} and hold={variable.hold}. Change one of them."
            )
        warmup, hold = np.clip([value.warmup, value.hold], *variable._shares())
        return Curve(_allowed_coefficients(variable, value), warmup=warmup, hold=hold)
    if not contains(variable, value):
        raise ValueError(f"{value} is not a value of {variable}. Change one of them.")
    return value if isinstance(variable, Choice | Length | Size) else on_grid(variable, value)


def contains(variable: Variable, value: Any) -> bool:
    """Whether a usable value is one that the search could propose, to rounding."""
    if isinstance(variable, Choice | Size):
        return True
    if isinstance(variable, Length):
        return bool(variable.low <= value <= variable.high)
    if isinstance(variable, Schedule):
        c = at_order(np.array([value.coefficients]), variable.max_order)
        return _has_shares(variable, value) and _is_feasible(variable, c)
    return math.isclose(on_grid(variable, value), value, rel_tol=_ROUNDING)


def checked_params(space: Space, params: Mapping[str, Any], *, has_run: bool) -> dict[str, Any]:
    """Check the params of a trial: all of them if it has run, any of them if it is still to run."""
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict of values by name, got {params!r:.80}.")
    if unknown := [name for name in params if name not in space]:
        raise ValueError(f"Unknown parameters {unknown}. The space has {list(space)}.")
    missing = [name for name in space if name not in params]
    if has_run and missing:
        raise ValueError(f"The params lack {missing}. A result needs every parameter's value.")
    check = usable if has_run else allowed
    checked = {}
    for name, variable in space.items():
        if name in params:
            with _checks.explained(f"Parameter {name!r}:"):
                checked[name] = check(variable, params[name])
    return checked


def _is_feasible(schedule: Schedule, c: Array) -> bool:
    return bool(np.abs(arrange(schedule, c) - c).max() <= _ROUNDING * np.abs(c).max())


def _has_shares(schedule: Schedule, curve: Curve) -> bool:
    ranges = zip(*schedule._shares(), (curve.warmup, curve.hold), strict=True)
    return all(low - _ROUNDING <= share <= high + _ROUNDING for low, high, share in ranges)


def _allowed_coefficients(schedule: Schedule, curve: Curve) -> Array:
    """Return feasible coefficients for a user's curve, or say why the schedule has none."""
    given = np.array([curve.coefficients])
    # Elevation draws the coefficients towards the curve, so a higher order may be feasible.
    first = min(max(curve.order, schedule.order), schedule.max_order)
    forms = [at_order(given, order) for order in range(first, schedule.max_order + 1)]
    width = schedule.high - schedule.low
    for c in sorted(forms, key=lambda c: not _is_feasible(schedule, c)):
        moved = arrange(schedule, c)
        size = min(width, np.abs(c).max())
        is_near = np.abs(moved - c).max() <= _NEAR_MISS * size
        if (is_near and SHAPES[schedule.shape].holds(c[0])) or _is_feasible(schedule, c):
            return np.asarray(moved[0])
    raise ValueError(_why_infeasible(schedule, curve, forms[-1][0]))


def _why_infeasible(schedule: Schedule, curve: Curve, c: Array) -> str:
    """Say what is wrong with a curve, whose coefficients at the highest order are `c`."""
    shape = SHAPES[schedule.shape]
    if not shape.holds(c):
        fault = f"does not have the shape {schedule.shape!r}"
    elif c.min() < schedule.low or c.max() > schedule.high:
        fault = f"has coefficients outside the range [{schedule.low}, {schedule.high}]"
    elif shape.fixed:
        end = schedule.low if schedule.end is None else schedule.end
        return f"{curve!r} does not end at {end}, as the schedule does. Pass end={end}."
    else:
        return (
            f"{curve!r} misses the pinned ends (start={schedule.start}, end={schedule.end}). "
            "Set its first and last coefficients to them, or drop the pins."
        )
    shares = f", warmup={curve.warmup}, hold={curve.hold}" if curve.warmup or curve.hold else ""
    return (
        f"{curve!r} {fault}. Change the schedule, or take the nearest curve: Curve.fit(curve, "
        f"{schedule.order}, {schedule.shape!r}, low={schedule.low}, high={schedule.high}{shares})."
    )
