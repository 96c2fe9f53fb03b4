"""The best per-step rates of an exact problem, by gradient."""

import numpy as np
from scipy.optimize import minimize

from ..problem import Array
from .exact import ExactProblem


def descend(problem: ExactProblem, start: Array) -> Array:
    """The decreasing rates at the local minimum nearest to `start`.

    The variables are the drops in log rate from step to step, which turns the shape into bounds.
    """

    def decode(drops: Array) -> Array:
        return np.maximum(problem.high * np.exp(-np.cumsum(drops)), problem.low)

    def objective(scaled: Array) -> tuple[float, Array]:
        rates = decode(scaled * unit)
        value = problem.value(rates)
        if not value < 1e100:
            return 1e3, np.zeros_like(scaled)
        by_log_rate = problem.gradient(rates) * rates * (rates > problem.low) / value
        return float(np.log(value)), -np.cumsum(by_log_rate[::-1])[::-1] * unit

    # A drop moves every later rate, so early drops need smaller units.
    unit = 0.1 / np.sqrt(np.arange(problem.steps, 0, -1))
    drops = -np.diff(np.log(start), prepend=np.log(problem.high))
    result = minimize(
        objective,
        np.maximum(drops, 0) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * problem.steps,
        options={"maxiter": 3000, "ftol": 1e-13, "gtol": 1e-9, "maxcor": 30},
    )
    return decode(result.x * unit)


def solve(problem: ExactProblem) -> Array:
    """The best of the descents from three decays, each at its best peak."""
    if problem.shape != "decreasing":
        raise ValueError(f"Only decreasing optima are computed, not {problem.shape!r} ones.")
    left = 1 - (np.arange(problem.steps) + 0.5) / problem.steps
    peaks = np.geomspace(problem.low, problem.high, 41)
    starts = [
        min((problem.low + (h - problem.low) * decay for h in peaks), key=problem.value)
        for decay in (left, left**2, np.minimum(1, 5 * left))
    ]
    return min((descend(problem, start) for start in starts), key=problem.value)
