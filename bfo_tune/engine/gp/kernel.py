"""The Matérn-5/2 kernel, with one lengthscale for each group of feature columns."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from bfo_tune._curves.bernstein import Array


@dataclass(frozen=True)
class Group:
    """Features, (points, columns), that share a lengthscale, and the median of its prior."""

    z: Array
    lengthscale: float


@dataclass(frozen=True)
class Term:
    """One kernel of a sum: the positions of the groups that it compares, and its variance."""

    groups: list[int]
    variance: float


def squared_distances(a: Array, b: Array) -> Array:
    """Squared Euclidean distances between the rows of `a` and those of `b`."""
    return np.asarray(cdist(a, b, "sqeuclidean"))


def matern(squared: Array) -> Array:
    """The correlation at these squared, scaled distances."""
    r = np.sqrt(5 * squared)
    # This is (1 + r + r^2 / 3) exp(-r). Temporary arrays would cost more than the arithmetic.
    total = squared * (5 / 3)
    total += r
    total += 1
    total *= np.exp(np.negative(r, out=r), out=r)
    return total


def matern_with_slope(squared: Array) -> tuple[Array, Array]:
    """The correlation, and its derivative by the squared distance."""
    r = np.sqrt(5 * squared)
    decay = np.exp(-r)
    linear = (1 + r) * decay
    return linear + (5 / 3) * squared * decay, (-5 / 6) * linear
