"""From losses to targets. Neither the scale nor the offset of the losses has any effect."""

import numpy as np
from numpy.typing import NDArray

from bfo_tune._bernstein import Array

# A diverged trial is this much worse than the worst finite one.
_DIVERGED = 0.3
# Rounding keeps the last digits of rescaled losses from reaching the fit.
_DECIMALS = 6


def gaps(losses: Array) -> Array:
    """How far each loss is above the best, in no particular unit; infinite if it diverged."""
    finite = np.isfinite(losses)
    result = np.full(len(losses), np.inf)
    # Scaled down so that sums and slopes of even the largest floats stay finite.
    result[finite] = losses[finite] / 4096 - losses[finite].min(initial=np.inf) / 4096
    return result


def squash(gaps: Array, typical: NDArray[np.bool_], ceiling: float) -> Array:
    """Keep small gaps and compress large ones. The unit is the median of the `typical` gaps."""
    finite = np.isfinite(gaps)
    sample = gaps[typical & finite & (gaps > 0)]
    unit = np.median(sample) if len(sample) else gaps[finite].max() or 1.0
    y = np.zeros(len(gaps))
    y[finite] = ceiling * (gaps[finite] / (gaps[finite] + ceiling * unit))
    y[~finite] = max(y.max() + _DIVERGED, 1.0)
    return np.round(y, _DECIMALS)


def standardise(gaps: Array) -> Array:
    """Zero mean and unit variance. A diverged trial ties with the worst finite one."""
    worst = gaps[np.isfinite(gaps)].max(initial=0.0) or 1.0
    y = np.minimum(gaps, worst) / worst
    return np.asarray(np.round((y - y.mean()) / (y.std() or 1.0), _DECIMALS))
