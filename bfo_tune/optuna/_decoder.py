"""What a stored height and profile mean. Studies depend on it, so no result here may change.

It repeats the rearrangements in `shapes` on purpose: those may be improved, and these may not.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.space import Schedule


@lru_cache(maxsize=1024)
def limits(schedule: Schedule) -> tuple[float, float, float]:
    """Return the lowest coefficient, the least height and the greatest height."""
    ends = (schedule.low, schedule.high)
    lowest, highest = (_feasible(schedule, np.full(schedule.max_order + 1, x)) for x in ends)
    top = float(highest.max())
    least = float(lowest.max()) or top * 10.0**-4
    return float(lowest.min()), least if schedule.log else top, top


def coefficients(schedule: Schedule, height: float | None, profile: Sequence[float]) -> Array:
    """Return the feasible coefficients that a height and a profile stand for."""
    bottom, _, top = limits(schedule)
    room = (top if height is None else height) - bottom
    return _feasible(schedule, bottom + room * np.array(profile, dtype=float))


def split(schedule: Schedule, c: Array) -> list[float]:
    """Return the height and then the profile of feasible coefficients, within their bounds."""
    bottom, least, top = limits(schedule)
    height = float(np.clip(c.max(), least, top))
    return [height, *np.clip((c - bottom) / (height - bottom or 1.0), 0.0, 1.0).tolist()]


def _feasible(schedule: Schedule, c: Array) -> Array:
    shape, start, end = schedule.shape, schedule.start, schedule.end
    c = np.clip(c, schedule.low, schedule.high)
    c[0], c[-1] = c[0] if start is None else start, c[-1] if end is None else end
    sign = -1 if shape in ("increasing", "valley", "concave") else 1
    c = sign * c
    if shape in ("decreasing", "increasing"):
        c = c if start is None else np.minimum(c, c[0])
        c = np.sort(c if end is None else np.maximum(c, c[-1]))[::-1]
    elif shape in ("unimodal", "valley"):
        rise, fall = np.split(c, [c.argmax() + 1])
        rise = rise if start is None else np.maximum(rise, c[0])
        c = np.append(
            np.sort(rise), np.sort(fall if end is None else np.maximum(fall, c[-1]))[::-1]
        )
    elif shape in ("convex", "concave"):
        c[1:-1] = c[0] + np.cumsum(np.sort(np.diff(c))[:-1])
    elif shape != "free":
        raise ValueError(f"Optuna's stored params have no form for the shape {shape!r}.")
    return np.clip(sign * c, schedule.low, schedule.high)
