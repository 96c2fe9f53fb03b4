"""A schedule as the set-points that a person follows: their times, and how they are rounded.

The command's sheets, its JSON and the report all lay set-points out from here. Times are fractions
of the run.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from bfo_tune._trials.feasible import on_step
from bfo_tune.curve import Curve
from bfo_tune.space import Float, Int, Length, Schedule

POINTS = 11
# A setting is printed to a thousandth of its range or better; on a log scale, of its value.
_DIGITS = 3
# A pinned end may add this many decimal places to those, so that it is printed exactly.
_PIN_PLACES = 6
# The end of a phase is rounded to these places, for a schedule and for one curve.
_SCHEDULE_PLACES = 6
_CURVE_PLACES = 12


def has_searched_phases(schedule: Schedule) -> bool:
    """Whether the warm-up or the hold differs from run to run."""
    return isinstance(schedule.warmup, tuple) or isinstance(schedule.hold, tuple)


def times(
    schedules: Iterable[Schedule],
    points: int = POINTS,
    curves: Iterable[Curve] = (),
    places: int | None = None,
) -> list[float]:
    """Return evenly spaced times, rounded to `places`, and those at which a warm-up or hold ends.

    Even spacing alone could miss a short warm-up. Where the phases are searched, a schedule has no
    such times of its own, so pass the `curves` that are to be shown.
    """
    even = (k / (points - 1) for k in range(points))
    found = {time if places is None else round(time, places) for time in even}
    for schedule in schedules:
        if not has_searched_phases(schedule):
            warmup, hold = schedule._shares()[0]
            found |= {round(end, _SCHEDULE_PLACES) for end in (warmup, warmup + hold)}
    for curve in curves:
        found |= {round(end, _CURVE_PLACES) for end in (curve.warmup, curve.warmup + curve.hold)}
    return sorted(found)


def values(schedule: Schedule, curve: Curve, at: Sequence[float]) -> list[float]:
    """Return a curve's set-points. They are exact unless the schedule has a step."""
    return [on_step(schedule, value) for value in curve(np.array(at)).tolist()]


def printed(variable: Schedule | Float, value: float) -> str:
    """Return a set-point or a number, rounded without moving a pinned end or leaving the range."""
    if variable.step:
        return shortest(on_step(variable, value) if isinstance(variable, Schedule) else value)
    places = _DIGITS - math.floor(math.log10(scale(variable, value)))
    most_places = places + _PIN_PLACES
    pins = (variable.start, variable.end) if isinstance(variable, Schedule) else ()
    for pin in filter(None, pins):
        pin_places = -int(Decimal(shortest(pin)).as_tuple().exponent)
        places = max(places, min(pin_places, most_places))
    rounded = round(value, max(places, 0))
    if variable.low <= value <= variable.high:
        rounded = min(max(rounded, variable.low), variable.high)
    return shortest(rounded)


def scale(variable: Schedule | Float | Int | Length, value: float) -> float:
    """Return what a difference is measured against: the range or, on a log scale, the value."""
    width = variable.high - variable.low
    return min(width, abs(value)) if getattr(variable, "log", False) and value else width


def shortest(number: float) -> str:
    """Return a number's shortest exact text: 7 rather than 7.0, and never -0."""
    return repr(number + 0.0).removesuffix(".0")
