"""Check the curve and the run length that a scheduler is given."""

import numpy as np

from bfo_tune import _checks
from bfo_tune.curve import Curve, CurveLike, as_curve

# Beyond this many steps, a float no longer holds step + 0.5.
_MAX_STEPS = 2**52
# A curve is checked for negative values at this many evenly spread times.
_CHECKED_TIMES = 1001


def checked_curve(value: CurveLike) -> Curve:
    """Return a curve of learning rates, given in any form that `Curve.parse` reads."""
    curve = as_curve(value)
    # The values are checked, because a coefficient may be negative where the curve is not.
    polynomial = Curve(curve.coefficients)
    lowest = polynomial(np.linspace(0, 1, _CHECKED_TIMES)).min()
    if lowest < 0:
        raise ValueError(
            f"A learning rate cannot be negative, but {curve!r} falls to {lowest:.3g}. "
            "Search it with low=0 or more."
        )
    return curve


def checked_steps(total_steps: int) -> int:
    """Return the length of a run."""
    return _checks.whole("total_steps", total_steps, 1, _MAX_STEPS)
