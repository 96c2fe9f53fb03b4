"""The main stage of `auto` for several objectives: maximise expected hypervolume improvement.

Each objective has its own surrogate, and volumes are measured in their targets. The improvement is
the integral, over the points z that the front does not dominate, of the probability that a trial
dominates z. It is estimated at random z just beyond the front, whatever the number of objectives.
"""

import numpy as np
from scipy.special import ndtr

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import acquisition
from bfo_tune.engine.peak.prior import TINY
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate import model, observations

# The integral is estimated at this many points z.
_NODES = 160
# Their distances beyond the front are log-uniform, from this share of the largest up to it.
_LARGEST_DISTANCE = 1.5
_SMALLEST_SHARE = 0.01
# The maximisation starts from this many points, each moved at most this far from one on the front.
_STARTS = 192
_LARGEST_STEP = 0.5


def propose(context: Context) -> Array | None:
    """Return the point of highest expected hypervolume improvement; None for one objective."""
    layout = context.layout
    rng = context.rng
    config = context.config
    if not context.objectives:
        return None
    seen = (observations.collect(history, layout, config) for history in context.objectives)
    models = [model.fit(context.prior, each, context.formulate, rng) for each in seen]
    main = models[0]
    usable = np.array([t.state == "complete" and t.feasible for t in main.trials])
    x = main.x[usable] if usable.any() else main.x
    if context.observed.pending:
        pending = layout.encode(context.observed.pending)
        x = np.vstack([x, pending])
        models = [each.with_pending(pending) for each in models]
    y = np.column_stack([each.predict(x)[0] for each in models])
    nodes, weights, front = _beyond_the_front(y, y.max(axis=0) + config.reference_margin, rng)

    def score(x: Array) -> Array:
        dominates = np.ones((len(x), _NODES))
        for each, z in zip(models, nodes.T, strict=True):
            mean, sd = each.predict(x)
            dominates *= ndtr((z - mean[:, None]) / (config.exploration_scale * sd[:, None]))
        return np.asarray(np.log(dominates @ weights + TINY) + main.log_success(x))

    origins = layout.feasible(x[rng.choice(front, _STARTS)])
    sizes = acquisition.step_sizes(_LARGEST_STEP, _STARTS, rng)
    starts = main.aligned.following(layout.move(origins, rng, sizes), origins)
    return acquisition.maximise(acquisition.untried(score, context.tried), starts, layout, rng)


def _beyond_the_front(
    y: Array, reference: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return integration nodes, their weights, and the row of `y` that each node lies beyond.

    A node lies on a random ray from the reference point, past the last point that `y` dominates.
    """
    rays = np.abs(rng.standard_normal((_NODES, y.shape[1])))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reach = ((reference - y) / rays[:, None]).min(axis=2)
    distance = acquisition.step_sizes(_LARGEST_DISTANCE, _NODES, rng, _SMALLEST_SHARE)
    radius = reach.max(axis=1) + distance
    nodes = reference - radius[:, None] * rays
    # The distances are log-uniform, so each node's weight has its distance as a factor.
    weights = radius ** (y.shape[1] - 1) * distance
    return nodes, weights, reach.argmax(axis=1)
