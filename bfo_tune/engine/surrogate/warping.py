"""From losses to targets. Neither the scale nor the offset of the losses has any effect."""

from collections.abc import Callable

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask

# A diverged trial is this much worse than the worst finite one.
_DIVERGED = 0.3
# Rounding keeps the last digits of rescaled losses from reaching the fit.
_DECIMALS = 6


def gaps(losses: Array, lengths: Array | None = None) -> Array:
    """How far each loss is above the best of its length, in any unit; infinite if it diverged."""
    lengths = np.zeros(len(losses)) if lengths is None else lengths
    result = np.full(len(losses), np.inf)
    for length in np.unique(lengths):
        rows = np.isfinite(losses) & (lengths == length)
        # Scaled down so that sums and slopes of even the largest floats stay finite.
        result[rows] = losses[rows] / 4096 - losses[rows].min(initial=np.inf) / 4096
    return result


def inverse(
    lengths: Callable[[Array], Array], x: Array, y: Array, losses: Array
) -> Callable[[Array, float], float | None]:
    """Return a function from a point and a target to a loss, or to None at an unseen length.

    It interpolates between the trials at `x` that have the point's length.
    """

    def loss(point: Array, target: float) -> float | None:
        rows = np.isfinite(losses) & (lengths(x) == lengths(point))
        if not rows.any():
            return None
        order = np.argsort(losses[rows])
        return float(np.interp(target, np.maximum.accumulate(y[rows][order]), losses[rows][order]))

    return loss


def squash(gaps: Array, usual: Mask, ceiling: float) -> Array:
    """Keep small gaps and compress large ones. The unit is the median of the `usual` gaps."""
    finite = np.isfinite(gaps)
    sample = gaps[usual & finite & (gaps > 0)]
    unit = np.median(sample) if len(sample) else gaps[finite].max(initial=0.0) or 1.0
    y = np.zeros(len(gaps))
    y[finite] = ceiling * (gaps[finite] / (gaps[finite] + ceiling * unit))
    y[~finite] = max(y.max() + _DIVERGED, 1.0)
    return np.round(y, _DECIMALS)


def standardise(gaps: Array) -> Array:
    """Zero mean and unit variance. A diverged trial ties with the worst finite one."""
    worst = gaps[np.isfinite(gaps)].max(initial=0.0) or 1.0
    y = np.minimum(gaps, worst) / worst
    return np.asarray(np.round((y - y.mean()) / (y.std() or 1.0), _DECIMALS))
