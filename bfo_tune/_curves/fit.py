"""The least-squares fit of a function by coefficients that obey a shape and a range."""

from collections.abc import Callable

import numpy as np

from bfo_tune import _checks
from bfo_tune._curves.bernstein import Array, basis
from bfo_tune.shapes import SHAPES, Shape

# Each phase of a curve is fitted at this many points.
_POINTS = 512
# A small ridge keeps high orders solvable, where very different coefficients give nearly one curve.
_RIDGE = 1e-6
# The miss of a fit is measured at these times. They crowd towards the ends, where a short warm-up
# or cool-down would otherwise hide. The ends themselves are left out, since a function such as
# 1 / sqrt(t) is not defined there.
_NEAR_AN_END = np.geomspace(1e-6, 1 / _POINTS, 32)
_CHECKED_MIDPOINTS = 4 * _POINTS
# The solver may take this many iterations for each inequality.
_ITERATIONS = 100

Function = Callable[[float], float]
Bounds = tuple[float | None, float | None]


def fit(
    function: Function, order: int, shape: Shape, bounds: Bounds, shares: tuple[float, float]
) -> Array:
    """Return the feasible coefficients nearest to `function` in L2, after a warm-up and a hold."""
    if not callable(function):
        raise TypeError(f"function must be callable with t in [0, 1], got {function!r:.80}.")
    t, weight, columns = _quadrature(order, *shares)
    target = _sample(function, t)
    low, high = bounds
    # A function that is nowhere negative gets a curve that is not either.
    if low is None and target.min() >= 0 and (high is None or high > 0):
        low = 0.0
    lower = -np.inf if low is None else _checks.finite("low", low)
    upper = np.inf if high is None else _checks.finite("high", high)
    if low is not None and high is not None:
        _checks.ordered(lower, upper)

    scale = np.abs([target, np.clip(target, lower, upper)]).max() or 1.0
    return nearest((weight * columns).T, weight * target, shape, lower, upper, scale)


def nearest(
    design: Array, wanted: Array, shape: Shape, lower: float, upper: float, scale: float = 1.0
) -> Array:
    """Return the feasible coefficients c, of about the size `scale`, with design @ c nearest."""
    order = design.shape[1] - 1
    if shape.fixed:  # Only the two ends are free.
        if order < shape.least_order:
            raise ValueError(f"This shape needs order={shape.least_order} or more, got {order}.")
        ends = np.column_stack([shape.guess(order), 1 - shape.guess(order)])
        return ends @ nearest(design @ ends, wanted, SHAPES["decreasing"], lower, upper, scale)
    eye = np.eye(order + 1)
    design = np.vstack([design, _RIDGE * eye])
    wanted = np.append(wanted / scale, np.zeros(order + 1))
    options: list[Array] = []
    for inequalities in shape.inequalities(order):
        # The rows hold the shape, the lower bound and the upper bound: rows @ c >= least.
        rows = np.vstack([inequalities, eye, -eye])
        counts = [len(inequalities), order + 1, order + 1]
        least = np.repeat([0.0, lower / scale, -upper / scale], counts)
        bounded = np.isfinite(least)
        c = _solve(design, wanted, rows[bounded], least[bounded]) * scale
        options.append(np.clip(shape.arrange(c[None], False, False)[0], lower, upper))
    return min(options, key=lambda c: float(np.linalg.norm(design @ c / scale - wanted)))


def largest_miss(function: Function, fitted: Callable[[Array], Array]) -> tuple[float, float]:
    """Return the largest distance between the two as a share of the peak, and the t it is at."""
    t = np.concatenate([_NEAR_AN_END, _midpoints(_CHECKED_MIDPOINTS), 1 - _NEAR_AN_END])
    target = _sample(function, t)
    values = fitted(t)
    distance = np.abs(values - target)
    peak = np.abs(target).max() or np.abs(values).max() or 1.0
    return float(distance.max() / peak), float(t[distance.argmax()])


def _quadrature(order: int, warmup: float, hold: float) -> tuple[Array, Array, Array]:
    """Return points t, the square roots of their weights, and each coefficient's curve at them.

    Every phase gets its own points, so that a short decay is fitted as finely as a long one.
    """
    u = _midpoints(_POINTS)
    first = np.eye(order + 1)[:, :1]
    phases = [
        (0.0, warmup, first * u),
        (warmup, hold, first * np.ones_like(u)),
        (warmup + hold, 1 - warmup - hold, basis(order, u)),
    ]
    phases = [phase for phase in phases if phase[1] > 0]
    return (
        np.concatenate([start + share * u for start, share, _ in phases]),
        np.repeat([np.sqrt(share) for _, share, _ in phases], _POINTS),
        np.hstack([columns for _, _, columns in phases]),
    )


def _midpoints(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def _sample(function: Function, t: Array) -> Array:
    return np.array([_checks.finite(f"function({x})", function(x)) for x in t.tolist()])


def _solve(design: Array, wanted: Array, rows: Array, least: Array) -> Array:
    """Minimise |design @ c - wanted| subject to rows @ c >= least, through the dual problem."""
    # SciPy is imported here, so that workers that only evaluate curves never load it.
    from scipy.optimize import nnls

    q, r = np.linalg.qr(design)
    z = q.T @ wanted
    if len(rows):
        # With z = r @ c this is a projection: Lawson and Hanson's problem LDP.
        normals = np.linalg.solve(r.T, rows.T)
        system = np.vstack([normals, least - z @ normals])
        system /= np.linalg.norm(normals, axis=0)
        goal = np.eye(len(system))[-1]
        multipliers, _ = nnls(system, goal, maxiter=_ITERATIONS * len(rows))
        residual = system @ multipliers - goal
        z = z - residual[:-1] / residual[-1]
    return np.asarray(np.linalg.solve(r, z), dtype=float)
