"""The times at which a curve is drawn, so that its corners are exact however short a phase is."""

from collections.abc import Iterable

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.curve import Curve

# Denser near the ends, where a decay to almost nothing bends sharply on a log axis.
_POLYNOMIAL = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
# A warm-up is a straight line, which a log axis bends.
_WARMUP = np.concatenate([[0.0], np.geomspace(1e-6, 0.05, 8), np.linspace(0.1, 1, 10)])


def corners(curve: Curve) -> Array:
    """The times at which the warm-up and the hold end."""
    return np.array([curve.warmup, curve.warmup + curve.hold])


def times(curve: Curve) -> Array:
    """Rising times from 0 to 1, for drawing one curve."""
    start = curve.warmup + curve.hold
    decay = np.minimum(start + (1 - start) * _POLYNOMIAL, 1)
    return np.unique(np.concatenate([curve.warmup * _WARMUP, decay]))


def shared_times(curves: Iterable[Curve]) -> Array:
    """Rising times from 0 to 1 that include the corners of all these curves."""
    ends = np.array([corners(curve) for curve in curves])
    return np.unique(np.concatenate([_POLYNOMIAL, ends[:, 0].max() * _WARMUP, ends.ravel()]))


def trace(curve: Curve) -> Array:
    """The points of a curve's line, (points, 2)."""
    t = times(curve)
    return np.column_stack([t, curve(t)])
