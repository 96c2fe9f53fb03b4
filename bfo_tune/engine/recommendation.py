"""How the Gaussian process rates the trials that have run, and what to expect of each."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Candidate, History, Trial
from bfo_tune.engine.surrogate.model import Surrogate

# Up to this many full runs are ranked by their own results alone.
_FEW_FULL_RUNS = 3


def ratings(model: Surrogate) -> Array:
    """Return the target to expect from running each of the model's trials again.

    It is a weighted mean of the posterior mean and of the trial's own results, pooled over its
    repeats. What the model fits as noise is partly detail that the kernel misses, so the results
    weigh more when the noise is small, and the more of them there are. The posterior mean is
    raised by one deviation, because the best of many estimates is partly the luckiest.
    """
    same = model.layout.same(model.x, model.x)
    y = model.problem.y
    counts = same.sum(axis=1)
    own = same @ y / counts
    noise = model.posterior.hyper.noise
    freedom = np.sum(1 - 1 / counts)
    if freedom:
        # Repeats measure the noise directly. The fitted value counts as one more of them.
        noise = (np.sum((y - own) ** 2) + noise) / (freedom + 1)
    weight = model.config.detail_variance / (model.config.detail_variance + noise / counts)
    if model.layout.fidelity_variables:
        # While there are few full runs, the posterior mean mostly reflects the cheap ones.
        full = np.sum((model.layout.fidelity_keys(model.x) == 0) / counts)
        weight = np.maximum(weight, _FEW_FULL_RUNS / max(full, _FEW_FULL_RUNS))
    mean, sd = model.predict(model.x)
    return np.asarray(weight * own + (1 - weight) * (mean + sd))


def ranked(history: History, model: Surrogate) -> list[Trial]:
    """Return the trials that could be recommended, with the best rating first."""
    usable = history.ranked()
    ids = {trial.id for trial in usable}
    held = [model.trials[i] for i in model.ranking(ratings(model)) if model.trials[i].id in ids]
    # The model of a long search does not hold every trial, so the others follow by their value.
    return held + usable


def best(history: History, model: Surrogate) -> Trial:
    """Return the trial with the best rating; one inside the space if there is one."""
    trials = ranked(history, model)
    return next((trial for trial in trials if history.in_space(trial)), trials[0])


def expected_loss(history: History, model: Surrogate, trial: Candidate) -> float | None:
    """Return the loss to expect from a trial's params: the mean of its repeats, or its rating.

    Returns None for untried params: the model can rank them, but cannot say by how much.
    """
    x = model.layout.encode([trial])
    same = model.layout.same(x, model.x)[0]
    if not same.any():
        return None
    if model.problem.diverged[same].all():
        return math.inf
    runs = [model.trials[i] for i in np.flatnonzero(same) if model.trials[i].state == "complete"]
    if len(runs) > 1:
        return float(np.mean([history.loss(run) for run in runs]))
    return model.problem.unwarp(x, float(ratings(model)[same][0]))
