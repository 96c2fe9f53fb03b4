"""The trial to train with, and the trials and curves that are about as good."""

import math

import numpy as np

from bfo_tune._trials import History, Trial
from bfo_tune.curve import Curve
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.surrogate.model import Surrogate

# "About as good" is within one deviation of the noise, or this share of a typical trial's gap.
_TOLERANCE = 0.1
# A smaller fitted deviation is also seen without any noise, where the kernel misses fine detail.
_REAL_NOISE = 0.2
_WALKERS, _WALK_STEPS = 200, 30


def recommend(history: History, model: Surrogate) -> Trial:
    """Return the feasible, complete trial with the best rating; one inside the space if any is."""
    usable = history.ranked()
    ids = {trial.id for trial in usable}
    # What the model takes for noise may be detail that it misses, so the result itself counts half.
    ranking = model.ranking((model.predict(model.x)[0] + model.problem.y) / 2)
    # The model of a long search does not hold every trial, so the others follow by their value.
    ranked = [model.trials[i] for i in ranking if model.trials[i].id in ids] + usable
    return next((trial for trial in ranked if history.in_space(trial)), ranked[0])


def indistinguishable(model: Surrogate) -> list[Trial]:
    """Return the trials that the model rates within the noise of the best, the best first."""
    noise, means = math.sqrt(model.posterior.hyper.noise), model.predict(model.x)[0]
    best, *others = model.ranking(means)
    rivals = [i for i in others if noise > _REAL_NOISE and means[i] <= means.min() + noise]
    return [model.trials[i] for i in (best, *rivals)]


def near_best(history: History, model: Surrogate, name: str) -> list[Curve]:
    """Walk at random from the recommended curve, never leaving those rated about as good."""
    layout, axis = model.layout, model.layout.axes[name]
    assert isinstance(axis, CurveAxis)
    rng, columns = np.random.default_rng(history.settings.seed), layout.columns[name]
    x = np.repeat(layout.encode([recommend(history, model)]), _WALKERS, axis=0)
    limit = model.predict(x[:1])[0][0] + max(_TOLERANCE, math.sqrt(model.posterior.hyper.noise))
    for _ in range(_WALK_STEPS):
        moved = x.copy()
        moved[:, columns] = axis.move(x[:, columns], rng, 0.3 * 0.1 ** rng.random(_WALKERS))
        good = (model.predict(moved)[0] <= limit) & model.likely(moved)
        x = np.where(good[:, None], moved, x)
    return [axis.decode(row) for row in x[:, columns]]
