"""The trial to train with, what to expect of it, and what is about as good."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Candidate, History, Trial
from bfo_tune.curve import Curve
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.surrogate.model import Surrogate

# "About as good" is within one deviation of the noise, or this share of a typical trial's gap.
_TOLERANCE = 0.1
# A smaller fitted deviation is also seen without any noise, where the kernel misses fine detail.
_REAL_NOISE = 0.2
# The best of several runs is often this many deviations of the noise ahead of an equal one.
_MARGIN = 4.0
# Up to this many full runs are ranked by their own results alone.
_FEW_FULL_RUNS = 3
_WALKERS, _WALK_STEPS = 200, 30


def ratings(model: Surrogate) -> Array:
    """Return the target to expect from running each of the model's trials again.

    It is a weighted mean of the posterior mean and of the trial's own results, pooled over its
    repeats. What the model fits as noise is partly detail that the kernel misses, so the results
    weigh more when the noise is small, and the more of them there are. The posterior mean is
    raised by one deviation, because the best of many estimates is partly the luckiest.
    """
    same, y = model.layout.same(model.x, model.x), model.problem.y
    counts = same.sum(axis=1)
    own, noise = same @ y / counts, model.posterior.hyper.noise
    if freedom := np.sum(1 - 1 / counts):
        # Repeats measure the noise directly. The fitted value counts as one more of them.
        noise = (np.sum((y - own) ** 2) + noise) / (freedom + 1)
    weight = model.config.detail_variance / (model.config.detail_variance + noise / counts)
    if model.layout.fidelity_variables:
        # While there are few full runs, the posterior mean is mostly the word of the cheap ones.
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


def shorter_winner(history: History, model: Surrogate) -> Trial | None:
    """Return the best shorter run, if it beat every full one by more than the noise."""
    fidelity_space = history.fidelity_space
    usable = [t for t in history.trials if t.state == "complete" and t.feasible]
    full = [history.loss(t) for t in usable if fidelity_space.is_target(t.params)]
    shorter = [t for t in usable if fidelity_space.length_fraction(t.params) < 1]
    if not full or not shorter:
        return None
    winner = min(shorter, key=history.loss)
    # The noise is fitted in targets, and a fidelity's own results turn it into a loss.
    best, nearby = (model.problem.unwarp(model.layout.encode([winner]), y) for y in (0.0, 1e-3))
    if best is None or nearby is None:
        return None
    noise = math.sqrt(model.posterior.hyper.noise) * (nearby - best) / 1e-3
    # A fit to few runs can miss the noise, and then the lead over the runner-up shows it.
    peers = [history.loss(t) for t in history.only(history.at_fidelity(winner.params)).ranked()[:2]]
    margin = max(_MARGIN * noise, 2 * (peers[-1] - peers[0]))
    return winner if history.loss(winner) + margin < min(full) else None


def indistinguishable(model: Surrogate) -> list[Trial]:
    """Return the trials that the model rates within the noise of the best, the best first."""
    noise, means = math.sqrt(model.posterior.hyper.noise), model.predict(model.x)[0]
    first, *others = model.ranking(means)
    rivals = [i for i in others if noise > _REAL_NOISE and means[i] <= means.min() + noise]
    return [model.trials[i] for i in (first, *rivals)]


def near_best(model: Surrogate, centre: Candidate, name: str, seed: int) -> list[Curve]:
    """Walk at random from a trial's curve, never leaving the curves rated about as good."""
    layout, axis = model.layout, model.layout.axes[name]
    assert isinstance(axis, CurveAxis)
    rng, columns = np.random.default_rng(seed), layout.columns[name]
    x = np.repeat(layout.encode([centre]), _WALKERS, axis=0)
    limit = model.predict(x[:1])[0][0] + max(_TOLERANCE, math.sqrt(model.posterior.hyper.noise))
    for _ in range(_WALK_STEPS):
        moved = x.copy()
        moved[:, columns] = axis.move(x[:, columns], rng, 0.3 * 0.1 ** rng.random(_WALKERS))
        good = (model.predict(moved)[0] <= limit) & model.likely(moved)
        x = np.where(good[:, None], moved, x)
    return [axis.decode(row) for row in x[:, columns]]
