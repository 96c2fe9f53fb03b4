"""The main stage of `auto` for several objectives: expected hypervolume improvement.

Each objective has its own surrogate, and volumes are measured in their targets. The improvement is
the integral, over the points z that the front does not dominate, of the probability that a trial
dominates z. It is estimated at random z just beyond the front, whatever the number of objectives.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import acquisition
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate import model, observations

_NODES, _STARTS = 160, 96


def propose(context: Context) -> Array | None:
    """Return the point of highest expected hypervolume improvement; None for one objective."""
    layout, rng, config = context.layout, context.rng, context.config
    if not context.objectives:
        return None
    seen = (observations.collect(history, layout, config) for history in context.objectives)
    models = [model.fit(layout, each, context.formulate, config, rng=rng) for each in seen]
    main = models[0]
    usable = np.array([t.state == "complete" and t.feasible for t in main.trials])
    x = main.x[usable] if usable.any() else main.x
    if context.observed.pending:
        pending = layout.encode(context.observed.pending)
        x, models = np.vstack([x, pending]), [each.with_pending(pending) for each in models]
    y = np.column_stack([each.predict(x)[0] for each in models])
    nodes, weights, front = _beyond_the_front(y, y.max(axis=0) + config.reference_margin, rng)

    def score(x: Array) -> Array:
        dominates = np.ones((len(x), _NODES))
        for each, z in zip(models, nodes.T, strict=True):
            mean, sd = each.predict(x)
            dominates *= ndtr((z - mean[:, None]) / (config.exploration_scale * sd[:, None]))
        return np.asarray(np.log(dominates @ weights + 1e-300) + main.log_success(x))

    near = layout.feasible(x[rng.choice(front, 2 * _STARTS)])
    near = main.aligned.following(layout.move(near, rng, 0.5 * 0.1 ** rng.random(len(near))), near)
    return acquisition.maximise(acquisition.untried(score, context.tried), near, layout, rng)


def _beyond_the_front(y: Array, reference: Array, rng: Generator) -> tuple[Array, Array, Array]:
    """Return integration nodes, their weights, and the row of `y` that each node lies beyond.

    A node lies on a random ray from the reference point, past the last point that `y` dominates.
    """
    rays = np.abs(rng.standard_normal((_NODES, y.shape[1])))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reach = ((reference - y) / rays[:, None]).min(axis=2)
    step = 1.5 * 0.01 ** rng.random(_NODES)  # Log-uniform, so each weight has the step as a factor.
    radius = reach.max(axis=1) + step
    return (
        reference - radius[:, None] * rays,
        radius ** (y.shape[1] - 1) * step,
        reach.argmax(axis=1),
    )
