"""Each kind of parameter as columns of numbers: to and from values, random draws, local moves.

Every axis has these methods. The last four return feasible rows, so no other code checks shapes.
    encode   values as rows
    decode   one row as a value
    draw     rows at random
    place    rows at given fractions of the range
    nearest  any rows, brought into the space
    move     random neighbours of rows, each at about its own distance `scale`
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np

from bfo_tune._curves.bernstein import Array, at_order, basis, evaluate
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.engine.encoding.role_axis import FLOOR_SHARE, RoleAxis
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Float, Int, Schedule, Size, Space

# Where in their ranges a searched warm-up and hold start.
_USUAL_SHARES = np.array([0.3, 0.5])
# A curve's peak is the largest of its values at these times.
_EVEN_TIMES = tuple(k / 40 for k in range(41))
# A curve is the usual one if its coefficients, scaled to [0, 1], are this near to the usual ones.
_USUAL_TOLERANCE = 0.01
# This is added to a warm-up's share, so that a curve without one needs no special case.
_TINY_WARMUP = 1e-12
# Relative differences below this are put down to rounding.
_ROUNDING = 1e-9

# A move changes a curve's profile in about this many directions.
_MOVED_DIRECTIONS = 2.5
# It changes the largest coefficient with this probability, and its log by this many times its size.
_SCALING_PROBABILITY = 0.6
_SCALING_REACH = 2
# A moved profile is divided by its maximum, which is taken to be at least this.
_LEAST_MAXIMUM = 1e-3
# The probabilities that a move changes a warm-up or a hold, and that it draws an option anew.
_PHASE_PROBABILITY = 0.5
_OPTION_PROBABILITY = 0.4


@dataclass(frozen=True)
class CurveAxis:
    """A schedule, as its coefficients at the current order, and then its warm-up and its hold."""

    variable: Schedule
    order: int

    @property
    def width(self) -> int:
        return self.order + 3

    @property
    def low(self) -> float:
        """The value that stretching a curve leaves in place."""
        return self.variable.low

    @property
    def extent(self) -> feasible.Extent:
        return feasible.extent(self.variable)

    @property
    def decades(self) -> float:
        """How many decades the largest coefficient may span: 0 if it is not searched."""
        top = self.extent.top
        least = self.extent.least_top
        return math.log10(top / least) if self.variable.log and top else 0

    def encode(self, curves: Sequence[Curve]) -> Array:
        c = np.empty((len(curves), self.width))
        for rows, written in by_order(curves):
            c[rows, : self.order + 1] = at_order(written, self.order)
        c[:, -2:] = np.reshape([(curve.warmup, curve.hold) for curve in curves], (-1, 2))
        return c

    def decode(self, row: Array) -> Curve:
        *coefficients, warmup, hold = row.tolist()
        return Curve(coefficients, warmup=warmup, hold=hold)

    def coefficients(self, x: Array) -> Array:
        return x[:, : self.order + 1]

    def mean(self, x: Array) -> Array:
        """Each whole curve's mean, (curves, 1)."""
        mean = self.coefficients(x).mean(axis=1, keepdims=True)
        warmup = x[:, -2:-1]
        hold = x[:, -1:]
        return np.asarray((warmup / 2 + hold) * x[:, :1] + (1 - warmup - hold) * mean)

    def values(self, x: Array, t: Array) -> Array:
        """Each whole curve at the times `t`, (curves, times)."""
        if not x[:, -2:].any():  # All curves then share one basis, which is much quicker.
            return np.asarray(self.coefficients(x) @ _basis(self.order, tuple(t.tolist())))
        warmup = x[:, -2:-1]
        start = x[:, -2:-1] + x[:, -1:]
        u = np.maximum(t - start, 0.0) / (1 - start)
        ramp = np.minimum(t / (warmup + _TINY_WARMUP), 1)
        return evaluate(self.coefficients(x).T[:, :, None], u) * ramp

    def peak(self, x: Array) -> Array:
        """Each curve's highest value, (curves, 1)."""
        values = self.coefficients(x) @ _basis(self.order, _EVEN_TIMES)
        return np.asarray(values.max(axis=1, keepdims=True))

    def is_usual(self, curve: Curve) -> bool:
        """Whether a curve's polynomial is the shape's usual one, at any scale and offset."""
        own = self.coefficients(self.encode([curve]))[0]
        usual = at_order(_usual_profile(self.variable), self.order)[0]
        range_fraction = self.fraction(own.max(keepdims=True)) if self.decades else np.ones(1)
        pinned = self.coefficients(self.place(range_fraction))[0]
        if not np.ptp(own) > 0:
            return False
        misses = (np.abs(_unit_range(own) - _unit_range(c)).max() for c in (usual, pinned))
        return any(miss <= _USUAL_TOLERANCE for miss in misses)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        c = feasible.random_coefficients(self.variable, rng, count, self.order)
        return np.hstack([c, feasible.random_shares(self.variable, rng, count)])

    def place(self, fraction: Array) -> Array:
        """The shape's usual curve, at these fractions of the largest coefficient's range."""
        largest = self.extent.at_fraction(fraction, self.variable.log)
        c = feasible.compose(self.variable, largest, _usual_profile(self.variable))
        c = feasible.arrange(self.variable, at_order(c, self.order))
        least, most = np.array(self.variable._shares())
        return np.hstack([c, np.tile(least + _USUAL_SHARES * (most - least), (len(c), 1))])

    def nearest(self, x: Array) -> Array:
        return self._joined(feasible.arrange(self.variable, self.coefficients(x)), x)

    def fraction(self, largest: Array) -> Array:
        """Where these values lie in the largest coefficient's range, on its log scale."""
        return np.asarray(1 + np.log10(self.positive(largest) / self.extent.top) / self.decades)

    def positive(self, values: Array) -> Array:
        """Raise values to a floor far below any searched one, so that they have a logarithm."""
        return np.maximum(values, FLOOR_SHARE * (self.extent.least_top or self.variable.high))

    def unit(self, values: Array) -> Array:
        """Where these values lie between `low` and `high`."""
        return (values - self.variable.low) / (self.variable.high - self.variable.low)

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        c = self.coefficients(x)
        largest, profiles = feasible.decompose(self.variable, c)
        # Smooth changes follow the ridge of good curves. Independent ones only roughen the curve.
        bends = _bends(self.order)
        chosen = rng.random((len(c), len(bends))) < _MOVED_DIRECTIONS / len(bends)
        if not (SHAPES[self.variable.shape].fixed and self.variable.log):
            profiles += scale[:, None] * ((chosen * rng.standard_normal(chosen.shape)) @ bends)
        if self.variable.log:
            maxima = np.maximum(profiles.max(axis=1), _LEAST_MAXIMUM)
            profiles /= maxima[:, None]
            log_factors = _SCALING_REACH * scale * rng.standard_normal(len(c))
            log_factors *= rng.random(len(c)) < _SCALING_PROBABILITY
            largest = largest * maxima * np.exp(log_factors)
            largest = np.clip(largest, self.extent.least_top, self.extent.top)
        c = feasible.compose(self.variable, largest, np.maximum(profiles, 0.0))
        phases = x[:, -2:]
        room = np.ptp(self.variable._shares(), axis=0)
        if room.any():
            steps = rng.standard_normal(phases.shape)
            steps *= rng.random(phases.shape) < _PHASE_PROBABILITY
            phases = phases + scale[:, None] * room * steps
        return self._joined(c, phases)

    def _joined(self, c: Array, x: Array) -> Array:
        """Coefficients `c` with the warm-up and hold that end the rows of `x`, in their ranges."""
        return np.hstack([c, np.clip(x[:, -2:], *self.variable._shares())])


@dataclass(frozen=True)
class NumberAxis:
    """A float or an integer, as a fraction of its range on its own scale."""

    variable: Float | Int
    width = 1

    def encode(self, values: Sequence[float] | Array) -> Array:
        low = self._scaled(self.variable.low)
        high = self._scaled(self.variable.high)
        return np.asarray((self._scaled(values) - low) / (high - low))[:, None]

    def decode(self, row: Array) -> float:
        # The ends are returned as they are, since exp(log(x)) is not always x.
        if row[0] <= 0:
            value = self.variable.low
        elif row[0] >= 1:
            value = self.variable.high
        else:
            value = float(self._values(row)[0])
        return feasible.on_grid(self.variable, value)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.place(rng.random(count))

    def place(self, fraction: Array) -> Array:
        fraction = np.clip(fraction, 0.0, 1.0)
        low = self.variable.low
        step = self.variable.step
        if step is None:
            return fraction[:, None]
        steps = np.round((self._values(fraction) - low) / step)
        return self.encode(low + step * np.minimum(steps, float(feasible.grid_size(self.variable))))

    def nearest(self, x: Array) -> Array:
        return self.place(x[:, 0])

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        step = (self.variable.step or 0) / (self.variable.high - self.variable.low)
        return self.place(x[:, 0] + np.maximum(scale, step) * rng.standard_normal(len(x)))

    def _scaled(self, values: Any) -> Array:
        values = np.asarray(values, dtype=float)
        return np.asarray(np.log(values) if self.variable.log else values)

    def _values(self, fraction: Array) -> Array:
        low = self._scaled(self.variable.low)
        high = self._scaled(self.variable.high)
        scaled = low + fraction * (high - low)
        return np.exp(scaled) if self.variable.log else scaled


@dataclass(frozen=True)
class ChoiceAxis:
    """A choice or a size, as the index of its option."""

    variable: Choice | Size
    width = 1

    def encode(self, values: Sequence[Any]) -> Array:
        return np.array([self.variable._index(value) for value in values], dtype=float)[:, None]

    def decode(self, row: Array) -> Any:
        return self.variable.options[int(row[0])]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.place(rng.random(count))

    def place(self, fraction: Array) -> Array:
        options = len(self.variable.options)
        return np.clip(np.floor(fraction * options), 0, options - 1)[:, None]

    def nearest(self, x: Array) -> Array:
        return x

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        return np.where(rng.random(x.shape) < _OPTION_PROBABILITY, self.draw(rng, len(x)), x)


Axis: TypeAlias = CurveAxis | NumberAxis | ChoiceAxis | RoleAxis
# An axis whose points can be multiplied by a factor.
Scalable: TypeAlias = CurveAxis | RoleAxis


def has_usual_curves(space: Space, params: Mapping[str, Any]) -> bool:
    """Whether the space has schedules, and each has its shape's usual curve in these params."""
    axes = {n: CurveAxis(v, v.max_order) for n, v in space.items() if isinstance(v, Schedule)}
    return bool(axes) and all(axis.is_usual(params[name]) for name, axis in axes.items())


def by_order(curves: Sequence[Curve]) -> list[tuple[list[int], Array]]:
    """Group curves that are written at one order: their positions and their coefficients."""
    groups: dict[int, list[int]] = {}
    for row, curve in enumerate(curves):
        groups.setdefault(len(curve.coefficients), []).append(row)
    return [(rows, np.array([curves[i].coefficients for i in rows])) for rows in groups.values()]


@lru_cache(maxsize=1024)
def _usual_profile(schedule: Schedule) -> Array:
    """The shape's usual profile, or its mirror image if a pinned end would flatten it."""
    guess = SHAPES[schedule.shape].guess(schedule.order)
    limits = feasible.extent(schedule)
    both = np.array([guess, guess[::-1]])
    usual, mirrored = feasible.compose(schedule, np.full(2, limits.top), both).max(axis=1)
    is_flattened = usual < mirrored - _ROUNDING * (limits.top - limits.bottom)
    return both[1:] if is_flattened else both[:1]


def _unit_range(c: Array) -> Array:
    """Shift and scale one curve's coefficients to lie between 0 and 1."""
    return np.asarray((c - c.min()) / (np.ptp(c) or 1))


@cache
def _basis(order: int, times: tuple[float, ...]) -> Array:
    return basis(order, np.array(times))


@cache
def _bends(order: int) -> Array:
    """Directions in which to change a profile: single coefficients, and slow waves."""
    t = np.linspace(0.0, 1.0, order + 1)
    waves = [np.ones_like(t), t, 1 - t, np.sin(np.pi * t), np.sin(2 * np.pi * t)]
    first_half = np.clip(2 - 4 * t, 0, 1)
    second_half = np.clip(4 * t - 2, 0, 1)
    return np.vstack([np.eye(order + 1), *waves, first_half, second_half])
