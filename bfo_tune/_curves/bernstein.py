"""The Bernstein basis. Coefficients lie along the last axis; leading axes are a batch."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

# A lower order holds a polynomial if it drops at most this share of the largest coefficient.
_ROUNDING = 1e-9


def basis(order: int, t: Array) -> Array:
    """Return b[v, i] = C(order, v) t[i]^v (1 - t[i])^(order - v), as in equation 1."""
    return np.array([comb(order, v) * t**v * (1 - t) ** (order - v) for v in range(order + 1)])


def evaluate(c: Sequence[float] | Array, t: Array) -> Array:
    """Return the polynomial at `t` by Horner's rule. Here the coefficients come first: `c[v]`."""
    order = len(c) - 1
    rest = 1 - t
    total = c[0] * np.ones_like(t)
    power = np.ones_like(t)
    for v in range(1, order + 1):
        power = power * t
        total = total * rest + comb(order, v) * power * c[v]
    return np.asarray(total)


def elevate(c: Array) -> Array:
    """Return the coefficients of the same polynomials, one order higher (Lemma 4)."""
    left = c[..., :-1]
    right = c[..., 1:]
    weight = np.arange(1, c.shape[-1]) / c.shape[-1]
    # Rounding may step outside the two neighbours, which would break a shape or a range.
    between = right + weight * (left - right)
    between = np.clip(between, np.minimum(left, right), np.maximum(left, right))
    return np.concatenate([c[..., :1], between, c[..., -1:]], axis=-1)


def at_order(c: Array, order: int) -> Array:
    """Rewrite polynomials at `order`: exactly if they fit there, else by least squares."""
    while c.shape[-1] <= order:
        c = elevate(c)
    return c if c.shape[-1] == order + 1 else c @ _reduction(c.shape[-1] - 1, order)


def least_order(c: Array, floor: int) -> int:
    """Return the lowest order, from `floor` up, that holds all these polynomials to rounding."""
    written = c.shape[-1] - 1
    tolerance = _ROUNDING * np.abs(c).max(axis=-1, keepdims=True)
    for order in range(floor, written):
        if np.all(np.abs(c @ _residual(written, order)) <= tolerance):
            return order
    return max(written, floor)


@lru_cache(maxsize=256)
def _reduction(written: int, order: int) -> Array:
    """The matrix that maps coefficients to their least-squares fit at a lower `order`."""
    return np.asarray(np.linalg.pinv(at_order(np.eye(order + 1), written)))


@lru_cache(maxsize=256)
def _residual(written: int, order: int) -> Array:
    """The matrix that maps coefficients to what a reduction to `order` would drop."""
    span, _ = np.linalg.qr(at_order(np.eye(order + 1), written).T)
    return np.asarray(np.eye(written + 1) - span @ span.T)
