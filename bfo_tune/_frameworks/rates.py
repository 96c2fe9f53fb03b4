"""What every framework's scheduler checks before it follows a curve."""

from __future__ import annotations

from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune.curve import Curve, CurveLike, as_curve

# Beyond this a float no longer holds step + 0.5.
_MAX_STEPS = 2**52


def checked_curve(value: CurveLike) -> Curve:
    """Return a curve of learning rates, given in any form that `Curve.parse` reads."""
    curve = as_curve(value)
    # A coefficient may be negative where the curve is not.
    lowest = Curve(curve.coefficients)(np.linspace(0, 1, 1001)).min()
    if lowest < 0:
        raise ValueError(
            f"A learning rate cannot be negative, but {curve!r} falls to {lowest:.3g}. "
            "Search it with low=0 or more."
        )
    return curve


def checked_steps(total_steps: int) -> int:
    """Return the length of a run."""
    return _checks.whole("total_steps", total_steps, 1, _MAX_STEPS)


def format_version(curve: Curve) -> int:
    """Return the version in which a scheduler saves itself: 2 only if the curve needs it."""
    return 2 if curve.warmup or curve.hold else 1


def check_version(state: dict[str, Any]) -> None:
    """Refuse a scheduler's saved state if it is in an unknown format."""
    codec.check_version(state.get("version", 1), 2, "This saved schedule")
