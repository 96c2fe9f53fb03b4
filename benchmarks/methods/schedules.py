"""The schedules that people tune with Optuna, each as a function of a trial and the problem."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from scipy.interpolate import BPoly

from ..problem import Problem, Rates

COEFFICIENTS = 6  # bfo-tune starts with as many.
Schedules = Callable[[Any, Problem], Any]


def decay(trial: Any, problem: Problem) -> Rates:
    """A linear decay after the problem's own warm-up."""
    return problem.decay(problem.peaks.suggest(trial))


def held_decay(trial: Any, problem: Problem) -> Rates:
    """The same with a searched hold and exponent."""
    return problem.decay(problem.peaks.suggest(trial), _hold(trial), _exponent(trial))


def _hold(trial: Any) -> float:
    return trial.suggest_float("hold", 0, 0.95)


def _exponent(trial: Any) -> float:
    return trial.suggest_float("exponent", 0.25, 4, log=True)


def _scaled(profile: Callable[[Any, np.ndarray, str], np.ndarray]) -> Schedules:
    """Stretch a profile in [0, 1] from the bottom of the range to a log-uniform peak."""

    @wraps(profile)
    def suggest(trial: Any, problem: Problem) -> Rates:
        t = (np.arange(problem.steps) + 0.5) / problem.steps
        peak = problem.peaks.suggest(trial)
        rates = problem.low + (peak - problem.low) * profile(trial, t, problem.shape)
        return Rates(lambda at: np.interp(at, t, rates))

    return suggest


def _warm_up(trial: Any, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor of a warm-up of up to half of the run, and the share of the rest that is left."""
    # Searching the square root puts half of the range below an eighth of the run.
    share = max(0.5 * trial.suggest_float("warm_up", 0, 1) ** 2, 1e-9)
    return np.minimum(t / share, 1), 1 - np.maximum(t - share, 0) / (1 - share)


@_scaled
def cosine(trial: Any, t: np.ndarray, shape: str) -> np.ndarray:
    rise, left = _warm_up(trial, t)
    return rise * (1 - np.cos(np.pi * left)) / 2


@_scaled
def linear(trial: Any, t: np.ndarray, shape: str) -> np.ndarray:
    """Told that the best schedule only falls, as we are, this has nothing to tune but the peak."""
    if shape == "decreasing":
        return 1 - t
    rise, left = _warm_up(trial, t)
    return rise * left


@_scaled
def power(trial: Any, t: np.ndarray, shape: str) -> np.ndarray:
    rise, left = _warm_up(trial, t)
    return rise * np.minimum(left / (1 - _hold(trial)), 1) ** _exponent(trial)


@_scaled
def coefficients(trial: Any, t: np.ndarray, shape: str) -> np.ndarray:
    """A Bernstein polynomial. For a decreasing one the first is 1 and the others are sorted."""
    free = COEFFICIENTS - 1 if shape == "decreasing" else COEFFICIENTS
    values = [trial.suggest_float(f"c{k}", 0, 1) for k in range(free)]
    if shape == "decreasing":
        values = [1.0, *sorted(values, reverse=True)]
    curve = BPoly(np.array(values)[:, None], [0, 1])(t)
    return curve / max(curve.max(), 1e-12)
