"""From the set-points of a run to the curve that the model learns from.

Times are shares of the polynomial's part of the run, which follows any warm-up and hold. They are
sorted, and run from 0 to 1.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from bfo_tune._curves.bernstein import Array, basis
from bfo_tune._curves.fit import nearest
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES, Shape
from bfo_tune.space import Schedule

# A fit is good enough once it misses no set-point by more than this share of their spread.
CLOSE = 0.02
# A plainer curve is preferred unless it misses by this many times as much as the closest.
_PLAINER = 1.25
# Straight ramps between the set-points count this much, which keeps the curve from swinging there.
_RAMP_WEIGHT, _RAMP_POINTS = 0.005, 41
_END_WEIGHT = 100.0
# Printed times are rounded, so one this near to the end of a warm-up or hold is taken to be at it.
_SAME_TIME = 1e-6

# A shape, bounds on the coefficients, and an order.
Family = tuple[Shape, tuple[float, float], int]


def body(times: Array, values: Array, warmup: float, hold: float) -> tuple[Array, Array]:
    """Return the polynomial's set-points, given a whole run's. Those of a hold count as one."""
    kept, start = times >= warmup - _SAME_TIME, warmup + hold
    shifted = np.where(times <= start + _SAME_TIME, 0.0, (times - start) / (1 - start))[kept]
    distinct, which = np.unique(np.where(times[kept] == 1, 1.0, shifted), return_inverse=True)
    return distinct, np.bincount(which, values[kept]) / np.bincount(which)


def fit(schedule: Schedule, times: Array, values: Array, prefer_range: bool) -> Curve:
    """Return the plainest curve through the set-points of a run that was made.

    It has the schedule's shape if the set-points have it. Unless `prefer_range` is true, the
    schedule's range plays no part, so the same set-points give the same curve after an edit.
    """
    least, most, spread = float(values.min()), float(values.max()), float(np.ptp(values))
    # The coefficients of a curve with a peak lie beyond its values.
    boxes = [(least, most), (max(least - spread, 0.0 if least >= 0 else -np.inf), most + spread)]
    if prefer_range:
        boxes[0] = min(least, schedule.low), max(most, schedule.high)
    shape = SHAPES[schedule.shape]
    shapes = [shape] * shape.holds(values[[0, -1]])
    if not shapes or not shape.holds(np.interp(np.linspace(0, 1, len(times)), times, values)):
        shapes.append(SHAPES["free"])
    return _plainest(times, values, product(shapes, boxes, (schedule.order, schedule.max_order)))


def fit_inside(schedule: Schedule, times: Array, values: Array, orders: Iterable[int]) -> Curve:
    """Return the plainest curve of the schedule, at one of `orders`, through set-points in it."""
    box = (schedule.low, schedule.high)
    return _plainest(times, values, product([SHAPES[schedule.shape]], [box], orders))


def _plainest(times: Array, values: Array, families: Iterable[Family]) -> Curve:
    """The first family's fit that is close, or else the first that is nearly the closest."""
    tried = []
    for shape, box, order in families:
        c = _through(times, values, shape, box, order)
        miss = float(np.abs(c @ basis(order, times) - values).max())
        if not np.ptp(values) or miss <= CLOSE * np.ptp(values):
            return Curve(c)
        tried.append((miss, c))
    closest = min(miss for miss, _ in tried)
    return Curve(next(c for miss, c in tried if miss <= _PLAINER * closest))


def _through(
    times: Array, values: Array, shape: Shape, box: tuple[float, float], order: int
) -> Array:
    """The least-squares coefficients that start and end exactly as the set-points do."""
    least, spread = values.min(), np.ptp(values)
    if not spread:
        return np.full(order + 1, least)
    at = np.append(times, np.linspace(0, 1, _RAMP_POINTS))
    weights = np.repeat([1.0, _RAMP_WEIGHT], [len(times), _RAMP_POINTS])
    weights[[0, len(times) - 1]] = _END_WEIGHT
    # The basis sums to 1, so shifting and scaling the values does the same to the coefficients.
    wanted = weights * (np.interp(at, times, values) - least) / spread
    lower, upper = ((bound - least) / spread for bound in box)
    c = least + spread * nearest((weights * basis(order, at)).T, wanted, shape, lower, upper)
    c[[0, -1]] = values[[0, -1]]
    return np.asarray(np.clip(shape.arrange(c[None], True, True)[0], *box))
