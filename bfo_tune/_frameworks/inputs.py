"""Checks on the curves, lengths, rates, optimizers and models that the adapters are given."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune.curve import Curve, CurveLike, as_curve

# The format version of a scheduler's saved state. Version 1 has no warm-up and no hold.
STATE_VERSION = 2
# Beyond this a float no longer holds step + 0.5.
_MAX_STEPS = 2**52
# The relative error that a few roundings leave in a float64 and in a float32.
DOUBLE, SINGLE = 1e-14, 3e-7
# A parameter group has one of these settings if its optimizer does not step at the group's rate.
_OWN_RATE = {
    "relative_step": "sets its own learning rate. Pass relative_step=False and any lr.",
    "etas": "reads its learning rate at the first update only. Use another optimizer.",
    "warmup_steps": "multiplies its learning rate by a warm-up of its own. Set warmup_steps to 0.",
    # L-BFGS with a line search, schedule-free optimizers, and Prodigy or D-Adaptation.
    **dict.fromkeys(("line_search_fn", "weight_lr_power", "growth_rate"), "sets its own rate."),
}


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


def check_version(state: dict[str, Any]) -> None:
    """Refuse a scheduler's saved state if it is in an unknown format."""
    codec.check_version(state.get("version", 1), STATE_VERSION, "This saved schedule")


def warn(message: str, depth: int = 1) -> None:
    """Warn, and point at the code that is `depth` calls above the adapter's."""
    warnings.warn(message, UserWarning, stacklevel=2 + depth)


def is_a(item: Any, *names: str) -> bool:
    """`isinstance` by class name, for classes that are optional or live in two packages."""
    return any(kind.__name__ in names for kind in type(item).__mro__)


def unwrapped(optimizer: Any) -> Any:
    """Return the optimizer inside the wrappers of Accelerate or Lightning."""
    return unwrapped(optimizer.optimizer) if hasattr(optimizer, "optimizer") else optimizer


def check_optimizer(optimizer: Any, strict: bool) -> None:
    """Refuse an optimizer that would not follow a curve. Unless `strict`, warn of most instead."""
    for key, fault in _OWN_RATE.items():
        if any(group.get(key) for group in optimizer.param_groups):
            name = type(unwrapped(optimizer)).__name__
            message = f"BernsteinLR cannot make updates follow a curve, because {name} {fault}"
            if strict or key == "relative_step":
                raise ValueError(message)
            return warn(message, depth=2)


def diverged(model: Any) -> bool:
    """Whether a weight is NaN or overflows, which a metric such as accuracy does not show."""
    return not all(w.float().norm().isfinite() for w in model.parameters() if w.requires_grad)


def origin_of(
    rate: float, constants: Iterable[float], current: Iterable[float], tolerance: float
) -> Literal["constant", "current", "unclear"]:
    """Tell whether a new group's rate is a constant, or was derived from a current rate.

    An optimizer does not record that, but the number shows it: people write factors with few
    digits, while a curve's values have many. So 0.000498046875 is a tenth of the current rate
    0.00498046875, and 0.0005 is a constant. The explanation with fewer digits is chosen.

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
