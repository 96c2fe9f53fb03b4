"""The trials and the curves that are about as good as the recommended one, for plots and advice."""

import math

import numpy as np

from bfo_tune._trials import Candidate, Trial
from bfo_tune.curve import Curve
from bfo_tune.engine import acquisition
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.surrogate.model import Surrogate

# "About as good" is within one deviation of the noise, or this share of a typical trial's gap.
_TOLERANCE = 0.1
# A fitted deviation of the noise has to exceed this to be believed. A smaller one is also seen
# without any noise, where the kernel misses fine detail.
_REAL_NOISE = 0.2
# This many random walks run side by side, for this many steps of at most this size.
_WALKERS = 200
_WALK_STEPS = 30
_LARGEST_STEP = 0.3


def indistinguishable(model: Surrogate) -> list[Trial]:
    """Return the trials that the model rates within the noise of the best, the best first."""
    noise = math.sqrt(model.posterior.hyper.noise)
    means = model.predict(model.x)[0]
    first, *others = model.ranking(means)
    rivals = [row for row in others if noise > _REAL_NOISE and means[row] <= means.min() + noise]
    return [model.trials[row] for row in (first, *rivals)]


def near_best(model: Surrogate, centre: Candidate, name: str, seed: int) -> list[Curve]:
    """Walk at random from a trial's curve, never leaving the curves rated about as good."""
    axis = model.layout.axes[name]
    assert isinstance(axis, CurveAxis)
    columns = model.layout.columns[name]
    rng = np.random.default_rng(seed)
    x = np.repeat(model.layout.encode([centre]), _WALKERS, axis=0)
    limit = model.predict(x[:1])[0][0] + max(_TOLERANCE, math.sqrt(model.posterior.hyper.noise))
    for _ in range(_WALK_STEPS):
        moved = x.copy()
        sizes = acquisition.step_sizes(_LARGEST_STEP, _WALKERS, rng)
        moved[:, columns] = axis.move(x[:, columns], rng, sizes)
        is_good = (model.predict(moved)[0] <= limit) & model.likely(moved)
        x = np.where(is_good[:, None], moved, x)
    return [axis.decode(row) for row in x[:, columns]]
