"""Several objectives: expected hypervolume improvement, and their sum for the earlier stages.

Each objective has its own surrogate, and volumes are measured in their targets. The improvement is
the integral, over the points z that the front does not dominate, of the probability that a trial
dominates z. It is estimated at random z just beyond the front, whatever the number of objectives.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History
from bfo_tune.engine import acquisition
from bfo_tune.engine.config import Config
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate import model, observations, warping

_NODES, _STARTS = 160, 96


def propose(context: Context) -> Array | None:
    """Return the point of highest expected hypervolume improvement; None for one objective."""
    layout, rng, config = context.layout, context.rng, context.config
    if not context.objectives:
        return None
    seen = (observations.collect(history, layout, config) for history in context.objectives)
    models = [model.fit(context.prior, each, context.formulate, rng) for each in seen]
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


def _beyond_the_front(
    y: Array, reference: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return integration nodes, their weights, and the row of `y` that each node lies beyond.

    A node lies on a random ray from the reference point, past the last point that `y` dominates.
    """
    rays = np.abs(rng.standard_normal((_NODES, y.shape[1])))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reach = ((reference - y) / rays[:, None]).min(axis=2)
    step = 1.5 * 0.01 ** rng.random(_NODES)  # Log-uniform, so each weight has the step as a factor.
    radius = reach.max(axis=1) + step
    nodes, weights = reference - radius[:, None] * rays, radius ** (y.shape[1] - 1) * step
    return nodes, weights, reach.argmax(axis=1)


def separately(history: History) -> list[History]:
    """Return a search for each objective, with its loss as the value."""
    losses = {t.id: history.losses(t) for t in history.trials if t.state == "complete"}
    return [
        _valued(history, {i: x[k] for i, x in losses.items()}) for k in range(len(history.modes))
    ]


def summed(history: History, config: Config) -> History:
    """Return a search of the sum of the warped objectives, for the stages before the main one."""
    complete = [trial for trial in history.trials if trial.state == "complete"]
    everything, total = np.ones(len(complete), dtype=bool), np.zeros(len(complete))
    for losses in np.array([history.losses(trial) for trial in complete]).T:
        total += warping.squash(warping.gaps(losses), everything, config.warp_ceiling)
    return _valued(history, {t.id: x for t, x in zip(complete, total.tolist(), strict=True)})


def _valued(history: History, values: dict[int, float]) -> History:
    trials = (
        replace(t, value=values.get(t.id, t.value), values=None, progress={})
        for t in history.trials
    )
    return replace(history, mode="min", trials=tuple(trials))
