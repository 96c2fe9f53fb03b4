"""Fitting the curve that the model learns from to the set-points of a run.

A curve's *body* is its polynomial part, which follows any warm-up and hold. Unless a function says
otherwise, times are fractions of the body, sorted from 0 to 1. A fit tries families of curves in
turn, the simplest first.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from bfo_tune._curves.bernstein import Array, basis
from bfo_tune._curves.fit import nearest
from bfo_tune._trials import BASELINE, CONFIRMING, Trial, set_points
from bfo_tune.cli._sheets import columns
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES, Shape
from bfo_tune.space import Schedule, Space

# A fit is good enough once it misses no set-point by more than this share of their spread.
CLOSE = 0.02
# If no fit is that close, a simpler one may miss by this many times as much as the closest.
_SIMPLER = 1.25
# Points on straight lines between the set-points get a small weight, to keep the curve near them.
_RAMP_WEIGHT = 0.005
_RAMP_POINTS = 41
# The first and last set-points get a large weight, because the curve must pass through them.
_END_WEIGHT = 100.0
# Printed times are rounded, so one this near to the end of a warm-up or hold is taken to be at it.
_SAME_TIME = 1e-6
# Rounding the set-points and fitting them again is repeated at most this often.
_MOST_ROUNDS = 20

# A box bounds the coefficients. A family of curves is a shape, a box and an order.
Box = tuple[float, float]
Family = tuple[Shape, Box, int]


def with_steps(space: Space, trial: Trial, points: int) -> Trial:
    """Refit a new trial's curves to their set-points, where a schedule's step rounds those."""
    if trial.stage in (BASELINE, *CONFIRMING):  # These must repeat given params exactly.
        return trial
    curves = {
        name: _settled(variable, trial.params[name], points)
        for name, variable in space.items()
        if isinstance(variable, Schedule) and variable.step
    }
    return replace(trial, params={**trial.params, **curves})


def body(times: Array, values: Array, warmup: float, hold: float) -> tuple[Array, Array]:
    """Convert a whole run's set-points to the body's. Those in a hold are averaged into one."""
    start = warmup + hold
    after_warmup = times >= warmup - _SAME_TIME
    times = times[after_warmup]
    values = values[after_warmup]
    body_times = np.where(times <= start + _SAME_TIME, 0.0, (times - start) / (1 - start))
    body_times[times == 1] = 1.0
    distinct, group = np.unique(body_times, return_inverse=True)
    return distinct, np.bincount(group, values) / np.bincount(group)


def as_run(schedule: Schedule, times: Array, values: Array, prefer_range: bool) -> Curve:
    """Return the simplest curve through the set-points of a run that was made.

    It has the schedule's shape if the set-points have it. Unless `prefer_range` is true, the
    schedule's range plays no part, so the same set-points give the same curve after an edit.
    """
    least = float(values.min())
    most = float(values.max())
    spread = most - least
    tight = (least, most)
    if prefer_range:
        tight = (min(least, schedule.low), max(most, schedule.high))
    # The coefficients of a curve that turns lie beyond its values. They keep the values' sign.
    floor = 0.0 if least >= 0 else -np.inf
    wide = (max(least - spread, floor), most + spread)
    shapes = _possible_shapes(SHAPES[schedule.shape], times, values)
    orders = (schedule.order, schedule.max_order)
    return _simplest(times, values, product(shapes, [tight, wide], orders))


def inside(schedule: Schedule, times: Array, values: Array, orders: Iterable[int]) -> Curve:
    """Return the simplest fit that has the schedule's shape and range, and one of `orders`."""
    box = (schedule.low, schedule.high)
    return _simplest(times, values, product([SHAPES[schedule.shape]], [box], orders))


def _possible_shapes(own: Shape, times: Array, values: Array) -> list[Shape]:
    """Return the shapes to try for a schedule of the shape `own`, the strictest first."""
    # Only a fit can show whether set-points have a fixed shape. If not, they may still fall.
    general = SHAPES["decreasing"] if own.fixed else own
    if not general.holds(values[[0, -1]]):
        return [SHAPES["free"]]
    shapes = [own, general] if own.fixed else [own]
    evenly_spaced = np.interp(np.linspace(0, 1, len(times)), times, values)
    if not general.holds(evenly_spaced):
        shapes.append(SHAPES["free"])
    return shapes


def _simplest(times: Array, values: Array, families: Iterable[Family]) -> Curve:
    """Return the first fit that is close, or else the first that is nearly as good as the best."""
    spread = np.ptp(values)
    tried = []
    for shape, box, order in families:
        coefficients = _through(times, values, shape, box, order)
        miss = float(np.abs(coefficients @ basis(order, times) - values).max())
        if not spread or miss <= CLOSE * spread:
            return Curve(coefficients)
        tried.append((miss, coefficients))
    allowed = _SIMPLER * min(miss for miss, _ in tried)
    return Curve(next(coefficients for miss, coefficients in tried if miss <= allowed))


def _through(times: Array, values: Array, shape: Shape, box: Box, order: int) -> Array:
    """The least-squares coefficients that start and end exactly as the set-points do."""
    least = values.min()
    spread = np.ptp(values)
    if not spread:
        return np.full(order + 1, least)
    at = np.append(times, np.linspace(0, 1, _RAMP_POINTS))
    weights = np.repeat([1.0, _RAMP_WEIGHT], [len(times), _RAMP_POINTS])
    weights[[0, len(times) - 1]] = _END_WEIGHT
    # The basis sums to 1, so shifting and scaling the values does the same to the coefficients.
    wanted = weights * (np.interp(at, times, values) - least) / spread
    lower, upper = ((bound - least) / spread for bound in box)
    design = (weights * basis(order, at)).T
    coefficients = least + spread * nearest(design, wanted, shape, lower, upper)
    coefficients[[0, -1]] = values[[0, -1]]
    start_pinned = end_pinned = True
    arranged = shape.arrange(coefficients[None], start_pinned, end_pinned)[0]
    return np.asarray(np.clip(arranged, *box))


def _settled(schedule: Schedule, curve: Curve, points: int) -> Curve:
    """Round and fit in turn, until the fitted curve rounds to the set-points that it was fitted to.

    Only the curve is stored, so this is what lets a sheet be printed again and checked.
    """
    shown = columns.columns({"x": schedule}, points)
    times = np.array([column.time(curve.warmup) for column in shown if not column.is_share])
    earlier = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        values = np.array(set_points.values(schedule, curve, times.tolist()))
        if np.array_equal(values, earlier):
            break
        polynomial = body(times, values, curve.warmup, curve.hold)
        fitted = inside(schedule, *polynomial, [curve.order])
        curve = Curve(fitted.coefficients, warmup=curve.warmup, hold=curve.hold)
        earlier = values
    return curve
