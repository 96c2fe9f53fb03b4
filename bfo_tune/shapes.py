"""Shapes: conditions on Bernstein coefficients that the curve then inherits (Theorems 1 and 2).

To add a shape, add an entry to `SHAPES`. Arrays of coefficients are (curves, order + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bfo_tune._curves.bernstein import Array, at_order

__all__: list[str] = []

Arrange = Callable[[Array, bool, bool], Array]

# The polynomial of order 5, flat at both ends, that is nearest to (1 + cos(pi t)) / 2 in the
# maximum norm. It misses by 1e-4, and has the order that a search starts with.
COSINE = (1.0, 1.0, 0.7558, 0.2442, 0.0, 0.0)
# An inequality may be missed by this share of the largest coefficient, which allows for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Shape:
    """One family of curves.

    Attributes:
        inequalities: Given the order, matrices A such that coefficients c have the shape if
            A @ c >= 0 for any one of them.
        arrange: Maps (coefficients, keep the first, keep the last) to coefficients that have the
            shape, also after clipping to a range. Those that have it already stay as they are.
        guess: Given the order, the usual member of the family, from 0 to 1. Searches start there.
        fixed: Whether every member is the usual one, stretched between its two ends.
        least_order: The lowest order that can hold the usual member.
    """

    inequalities: Callable[[int], list[Array]]
    arrange: Arrange
    guess: Callable[[int], Array]
    fixed: bool = False
    least_order: int = 1

    def holds(self, c: Array) -> bool:
        """Whether one curve's coefficients have this shape, to rounding."""
        slack = _ROUNDING * np.abs(c).max()
        if self.fixed:
            c = at_order(c, max(len(c) - 1, self.least_order))
        return any(np.all(a @ c >= -slack) for a in self.inequalities(len(c) - 1))


def _differences(order: int, times: int = 1) -> Array:
    """The matrix that maps coefficients to their first differences, or to higher ones."""
    return np.diff(np.eye(order + 1), times, axis=0)


def _rise_then_fall(order: int) -> list[Array]:
    """The inequalities of a unimodal curve: one matrix for each place that its peak may have."""
    steps = np.arange(order)[:, None]
    return [np.where(steps < peak, 1, -1) * _differences(order) for peak in range(order + 1)]


def _sort_down(c: Array, keep_first: bool, keep_last: bool) -> Array:
    if keep_first:
        c = np.minimum(c, c[:, :1])
    if keep_last:
        c = np.maximum(c, c[:, -1:])
    return np.sort(c)[:, ::-1]


def _sort_around_peak(c: Array, keep_first: bool, keep_last: bool) -> Array:
    """Sort the coefficients up to the largest one, and down after it."""
    before = np.arange(c.shape[1]) <= c.argmax(axis=1)[:, None]
    rise = np.maximum(c, c[:, :1]) if keep_first else c
    fall = np.maximum(c, c[:, -1:]) if keep_last else c
    # Infinity fills the other side's places, and sorting leaves it in them.
    rise = np.where(before, rise, np.inf)
    fall = np.where(before, np.inf, fall)
    return np.where(before, np.sort(rise), np.sort(fall)[:, ::-1])


def _sort_slopes(c: Array, keep_first: bool, keep_last: bool) -> Array:
    """Make the coefficients convex. The sum of the slopes is unchanged, so both ends stay."""
    inner = c[:, :1] + np.cumsum(np.sort(np.diff(c))[:, :-1], axis=1)
    return np.hstack([c[:, :1], inner, c[:, 1:][:, -1:]])


def _upside_down(arrange: Arrange) -> Arrange:
    return lambda c, keep_first, keep_last: -arrange(-c, keep_first, keep_last)


def _decay(order: int) -> Array:
    return np.linspace(1.0, 0.0, order + 1)


def _warm_up_and_decay(order: int) -> Array:
    return np.append(0.0, _decay(order - 1))


def _fixed(*coefficients: float) -> Shape:
    """The decays that have one profile, given by coefficients that fall from 1 to 0."""

    def profile(order: int) -> Array:
        return at_order(np.array(coefficients), order)

    def arrange(c: Array, keep_first: bool, keep_last: bool) -> Array:
        end = c[:, -1:]
        shares = profile(c.shape[1] - 1)
        return np.asarray(np.maximum(c[:, :1], end) * shares + end * (1 - shares))

    def inequalities(order: int) -> list[Array]:
        # The coefficients equal the profile stretched between their ends, and the start is higher.
        eye = np.eye(order + 1)
        shares = profile(order)
        misfit = eye - np.outer(shares, eye[0]) - np.outer(1 - shares, eye[-1])
        return [np.vstack([misfit, -misfit, eye[0] - eye[-1]])]

    return Shape(inequalities, arrange, profile, fixed=True, least_order=len(coefficients) - 1)


SHAPES: dict[str, Shape] = {
    "decreasing": Shape(lambda n: [-_differences(n)], _sort_down, _decay),
    "increasing": Shape(
        lambda n: [_differences(n)], _upside_down(_sort_down), lambda n: 1 - _decay(n)
    ),
    "unimodal": Shape(_rise_then_fall, _sort_around_peak, _warm_up_and_decay),
    "valley": Shape(
        lambda n: [-a for a in _rise_then_fall(n)],
        _upside_down(_sort_around_peak),
        lambda n: 1 - _warm_up_and_decay(n),
    ),
    "convex": Shape(lambda n: [_differences(n, 2)], _sort_slopes, _decay),
    "concave": Shape(lambda n: [-_differences(n, 2)], _upside_down(_sort_slopes), _decay),
    "free": Shape(lambda n: [np.empty((0, n + 1))], lambda c, keep_first, keep_last: c, _decay),
    "linear": _fixed(1.0, 0.0),
    "cosine": _fixed(*COSINE),
}


def shape_named(name: str) -> Shape:
    """Look a shape up, or say which ones exist."""
    if not isinstance(name, str) or name not in SHAPES:
        raise ValueError(f"Unknown shape {name!r}. Use one of: {', '.join(SHAPES)}.")
    return SHAPES[name]
