"""Tell whether a rate is a constant, or was derived from a rate that a scheduler had set.

An optimizer does not record where a new parameter group's rate came from, but the number shows
it. People write factors with few digits, while a curve's values have many. So 0.000498046875 is
a tenth of the current rate 0.00498046875, and 0.0005 is a constant. The reading that needs fewer
digits wins.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal

# A few roundings of a float64 and of a float32.
DOUBLE, SINGLE = 1e-14, 3e-7


def origin_of(
    rate: float, constants: Iterable[float], current: Iterable[float], tolerance: float
) -> Literal["constant", "current", "unclear"]:
    """Return which kind of number `rate` is the simplest multiple of.

    Args:
        rate: The new group's rate, above zero.
        constants: The rates that the optimizer was given.
        current: The rates of its groups now.
        tolerance: The relative error that rounding may have left in these numbers.
    """
    as_constant = min(_digits(rate, tolerance), _factor_digits(rate, constants, tolerance))
    as_current = _factor_digits(rate, current, tolerance)
    if as_constant == as_current:
        return "unclear"
    return "constant" if as_constant < as_current else "current"


def _factor_digits(rate: float, sources: Iterable[float], tolerance: float) -> float:
    """The fewest digits in a factor, or a divisor above 1, that turns any source into `rate`."""
    fewest = math.inf
    for source in (source for source in sources if source > 0):
        divisor = _digits(source / rate, tolerance) if source > rate else math.inf
        fewest = min(fewest, _digits(rate / source, tolerance), divisor)
    return fewest


def _digits(number: float, tolerance: float) -> float:
    """The significant digits of `number`, or infinity if so many could match by chance."""
    for digits in range(1, int(-0.6 * math.log10(tolerance)) + 1):
        if math.isclose(float(f"{number:.{digits}g}"), number, rel_tol=tolerance):
            return digits
    return math.inf
