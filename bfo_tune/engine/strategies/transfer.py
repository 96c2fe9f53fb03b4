"""The stages of `auto` that carry what shorter runs have shown over to a longer one."""

import numpy as np

from bfo_tune._bernstein import Array
from bfo_tune.engine.encoding.features import log_means, log_peaks
from bfo_tune.engine.strategies.context import Context

# A prediction tries the leading trials at these multiples of their carried height.
_FACTORS = np.exp(np.linspace(-0.7, 0.7, 15))


def first(context: Context) -> Array | None:
    """Return the first point at a new length, or None if there is no shorter result to carry."""
    return predict(context) if context.has_shorter and not len(_at_length(context)) else None


def predict(context: Context) -> Array:
    """Return the point that the shorter runs predict to be best at the context's length."""
    layout, model = context.layout, context.estimate
    longest = {trial.id for trial in context.history.ranked()}
    ranking = model.ranking()
    leaders = model.x[([i for i in ranking if model.trials[i].id in longest] or ranking)[:4]]
    starts = np.repeat(model.aligned.carried(leaders), len(_FACTORS), axis=0)
    x = layout.feasible(layout.rescaled(starts, np.tile(_FACTORS, len(leaders))))
    mean, sd = model.predict(x)
    # The edge of divergence only moves down as runs lengthen, and too high a rate costs far more
    # than too low a one. So the peak stays at or below that of the best shorter run.
    above = np.maximum(log_peaks(layout, x) - log_peaks(layout, leaders[:1]), 0.0).sum(axis=0)
    risk = context.config.risk_aversion * sd - 0.3 * model.log_success(x) + 20 * above
    return np.asarray(x[np.argmin(mean + risk)])


def bracket(context: Context) -> Array | None:
    """Return the best point of this length at another height, until it has one on either side.

    This measures the drift of the best height, which expected improvement would leave uncertain.
    """
    layout, config = context.layout, context.config
    if not context.has_shorter or layout.lead is None or layout.lead in layout.fixed:
        return None
    tried = _at_length(context)
    if len(tried) >= config.bracket_trials:
        return None
    model = context.estimate
    own = [i for i, t in enumerate(model.trials) if context.history.share(t) == context.share]
    if context.share == 1:
        # Full runs cost too much to bracket. But one that starts while the first is still running
        # insures against too high a rate.
        return None if own or len(tried) > 1 else _below(context, tried)
    usable = [i for i in own if not model.problem.diverged[i]]
    centre = (
        model.x[[min(usable, key=model.problem.y.__getitem__)]]
        if usable
        else tried[-1 if own else 0][None]
    )
    offsets = log_means(layout, tried)[0] - log_means(layout, centre)[0]
    options = []
    for sign in (-1, 1) if usable or not own else (-1,):
        if not (sign * offsets > 0.1).any():
            # The step shrinks where a whole one would probably diverge.
            factors = np.exp(sign * config.bracket_step * np.array([1, 0.5, 0.25]))
            x = layout.feasible(layout.rescaled(np.repeat(centre, 3, axis=0), factors))
            options += list(x[model.likely(x) & ~layout.same(x, tried).any(axis=1)][:1])
    return options[int(np.argmin(model.predict(np.array(options))[0]))] if options else None


def _below(context: Context, pending: Array) -> Array:
    """The prediction, lowered to at least one step below the `pending` point."""
    layout, x = context.layout, predict(context)[None]
    gap = log_means(layout, pending)[0] - context.config.bracket_step - log_means(layout, x)[0]
    return np.asarray(layout.feasible(layout.rescaled(x, np.exp(np.minimum(gap, 0.0))))[0])


def _at_length(context: Context) -> Array:
    """The points that have run or are running at the context's length."""
    history = context.history
    own = [t for t in history.recent() if history.share(t) == context.share and t.state != "failed"]
    return context.layout.encode(own)
