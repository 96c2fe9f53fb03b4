"""From losses to targets. Neither the scale nor the offset of the losses has any effect."""

from collections.abc import Callable

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine import overflow

# A diverged trial is this much worse than the worst finite one.
_DIVERGED = 0.3
# Rounding keeps the last digits of rescaled losses from reaching the fit.
_DECIMALS = 6


def gaps(losses: Array, keys: Array | None = None) -> Array:
    """How far each loss is above the best of its fidelity, in any unit; infinite if it diverged.

    `keys` holds a number for each loss's fidelity. By default they all have the same fidelity.
    """
    if keys is None:
        keys = np.zeros(len(losses))
    losses = overflow.shrunk(losses)
    result = np.full(len(losses), np.inf)
    for key in np.unique(keys):
        rows = np.isfinite(losses) & (keys == key)
        result[rows] = losses[rows] - losses[rows].min(initial=np.inf)
    return result


def inverse(
    keys: Callable[[Array], Array], x: Array, y: Array, losses: Array
) -> Callable[[Array, float], float | None]:
    """Return a function from a point and a target to a loss, or to None at an unseen fidelity.

    It interpolates between the trials at `x` that have the point's fidelity, as `keys` gives it.
    """

    def loss(point: Array, target: float) -> float | None:
        rows = np.isfinite(losses) & (keys(x) == keys(point))
        if not rows.any():
            return None
        order = np.argsort(losses[rows])
        targets = np.maximum.accumulate(y[rows][order])  # Interpolation needs them to rise.
        return float(np.interp(target, targets, losses[rows][order]))

    return loss


def squash(gaps: Array, usual: Mask, ceiling: float) -> Array:
    """Keep small gaps and compress large ones. The unit is the median of the `usual` gaps."""
    finite = np.isfinite(gaps)
    sample = gaps[usual & finite & (gaps > 0)]
    largest = gaps[finite].max(initial=0.0) or 1.0
    unit = np.median(sample) if len(sample) else largest
    y = np.zeros(len(gaps))
    y[finite] = ceiling * (gaps[finite] / (gaps[finite] + ceiling * unit))
    y[~finite] = max(y.max() + _DIVERGED, 1.0)
    return np.round(y, _DECIMALS)


def standardise(gaps: Array) -> Array:
    """Zero mean and unit variance. A diverged trial ties with the worst finite one."""
    worst = gaps[np.isfinite(gaps)].max(initial=0.0) or 1.0
    y = np.minimum(gaps, worst) / worst
    return np.asarray(np.round((y - y.mean()) / (y.std() or 1.0), _DECIMALS))
