"""The schedules that people tune with Optuna today, each as a function of a trial."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import BPoly

from .problems import Problem
from .problems.base import Array

if TYPE_CHECKING:
    from optuna import Trial

COEFFICIENTS = 6  # as many as bfo-tune starts with


def _warm_up(trial: Trial, t: Array) -> tuple[Array, Array]:
    """The warm-up's factor and the progress after it. It takes up to half of the run."""
    # Searching the square root puts half of the range below an eighth of the run.
    share = max(0.5 * trial.suggest_float("warm_up", 0, 1) ** 2, 1e-9)
    return np.minimum(t / share, 1), np.maximum(t - share, 0) / (1 - share)


def cosine(trial: Trial, t: Array, shape: str) -> Array:
    rise, progress = _warm_up(trial, t)
    return np.asarray(rise * (1 + np.cos(np.pi * progress)) / 2)


def linear(trial: Trial, t: Array, shape: str) -> Array:
    """Told that the best schedule only falls, as we are, this has nothing to tune but the peak."""
    if shape == "decreasing":
        return 1 - t
    rise, progress = _warm_up(trial, t)
    return rise * (1 - progress)


def _decay_after_hold(trial: Trial, progress: Array) -> Array:
    return np.minimum((1 - progress) / (1 - trial.suggest_float("hold", 0, 0.95)), 1)


def warmup_stable_decay(trial: Trial, t: Array, shape: str) -> Array:
    rise, progress = _warm_up(trial, t)
    return rise * _decay_after_hold(trial, progress)


def power(trial: Trial, t: Array, shape: str) -> Array:
    rise, progress = _warm_up(trial, t)
    decay = _decay_after_hold(trial, progress)
    return rise * decay ** trial.suggest_float("exponent", 0.25, 4, log=True)


def coefficients(trial: Trial, t: Array, shape: str) -> Array:
    """A Bernstein polynomial. For a decreasing one the first is 1 and the others are sorted."""
    free = COEFFICIENTS - (shape == "decreasing")
    values = [trial.suggest_float(f"c{k}", 0, 1) for k in range(free)]
    if shape == "decreasing":
        values = [1.0, *sorted(values, reverse=True)]
    curve = BPoly(np.array(values)[:, None], [0, 1])(t)
    return np.asarray(curve / max(curve.max(), 1e-12))


Family = Callable[["Trial", Array, str], Array]
FAMILIES: dict[str, Family] = {
    family.__name__: family for family in (cosine, linear, power, coefficients)
}


def suggest(trial: Trial, problem: Problem, family: Family) -> tuple[Array, dict[str, Any]]:
    """The rates, from the bottom of the range to a log-uniform peak, and the other variables."""
    peak = trial.suggest_float("peak", problem.low, problem.high, log=True)
    t = (np.arange(problem.steps) + 0.5) / problem.steps
    rates = problem.low + (peak - problem.low) * family(trial, t, problem.shape)
    return rates, {v.name: v.suggest(trial) for v in problem.variables}
