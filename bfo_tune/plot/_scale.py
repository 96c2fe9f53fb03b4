"""An axis of values that outliers cannot flatten."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bfo_tune._bernstein import Array

Mask: TypeAlias = NDArray[np.bool_]

# A value is off the scale when it is this many times as far from the best as the median one is.
_FENCE = 12
# Matplotlib overflows when it lays out axes near the largest floats.
_LARGEST = 1e100


def drawable(values: Iterable[float]) -> Array:
    """The values, within the range that matplotlib can lay out."""
    return np.clip(list(values), -_LARGEST, _LARGEST)


def is_log(values: Array, sign: float) -> bool:
    """Whether these are losses that fall by decades."""
    typical = np.quantile(values, 0.75, method="lower")
    return bool(sign > 0 and values.min() > 1 / _LARGEST and typical > 20 * values.min())


def within_reach(values: Array, sign: float, log: bool) -> Mask:
    """Which values, in the order of their trials, are near enough to the best to be shown."""
    losses = np.log(values) if log else sign * values
    gaps = losses - losses.min()
    if not gaps.any():
        return np.ones(len(gaps), dtype=bool)
    median = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    # However close the late results crowd, the descent after the first few trials stays in view.
    return np.asarray(gaps <= max((2 if log else _FENCE) * median, gaps[:3].min()))


def limits(values: Array, log: bool, below: float, above: float) -> Array:
    """The ends of an axis that leave these shares of it free below and above the values."""
    low, high = np.log([values.min(), values.max()]) if log else (values.min(), values.max())
    if high - low <= 1e-12 * abs(high):
        low, high = low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(high) or 1)
    height = (high - low) / (1 - below - above)
    ends = np.array([low - below * height, high + above * height])
    return np.exp(ends) if log else ends
