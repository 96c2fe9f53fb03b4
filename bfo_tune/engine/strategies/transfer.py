"""The stages of `auto` that carry what shorter runs have shown over to a longer one."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Trial
from bfo_tune._trials.record import ADDED
from bfo_tune.engine.encoding.features import lead_heights, log_peaks
from bfo_tune.engine.strategies.context import Context

# A prediction tries the leading trial at these multiples of its carried height.
_FACTORS = np.exp(np.linspace(-0.7, 0.7, 15))


def first(context: Context) -> Array | None:
    """Return the first point at a new length, or None if there is no shorter result to carry.

    Runs from before the shorter ones, such as added results, do not count as having tried the
    length. Neither do full runs that diverged: the prediction is then tried at a lower height.
    """
    if not context.has_cheaper:
        return None
    shorter = _shorter(context)
    since = shorter[0].id if shorter else -1
    tried = [t for t in _at_length(context) if t.id > since]
    if context.cost == 1:
        tried = [t for t in tried if t.state != "diverged"]
    return None if tried else predict(context)


def predict(context: Context) -> Array:
    """Return the point that the shorter runs predict to be best at the context's length."""
    layout, model = context.layout, context.estimate
    # An added result may be alone at its length, and so the best there however poor it is.
    source = context.history.only(_shorter(context)).ranked() or context.history.ranked()
    longest = {trial.id for trial in source}
    ranking = model.ranking()
    leader = model.x[([i for i in ranking if model.trials[i].id in longest] or ranking)[:1]]
    starts = np.repeat(model.aligned.carried(leader), len(_FACTORS), axis=0)
    x = layout.feasible(layout.rescaled(starts, _FACTORS))
    # The edge of divergence only moves down as runs lengthen, and too high a rate costs far more
    # than too low a one. So the peak stays at or below that of the best shorter run.
    above = np.maximum(log_peaks(layout, x) - log_peaks(layout, leader) - 1e-9, 0.0).sum(axis=0)
    best = x[np.lexsort((model.predict(x)[0], ~model.likely(x), above))[:1]]
    return np.asarray((_under_divergence(context, best, source[0]) if source else best)[0])


def bracket(context: Context) -> Array | None:
    """Return the best point of this length at another height, until it has one on either side.

    This measures the drift of the best height, which expected improvement would leave uncertain.
    """
    layout, config = context.layout, context.config
    if not context.has_cheaper or layout.lead is None or layout.lead in layout.fixed:
        return None
    tried = layout.encode(_at_length(context))
    if len(tried) >= config.bracket_trials:
        return None
    if context.cost == 1:
        # Full runs cost too much to bracket. But a second one that starts while the first is still
        # running gets a lower height, in case the first one's is too high.
        ended = any(context.history.fidelity.cost(t.params) == 1 for t in context.observed.finished)
        return None if ended or len(tried) > 1 else _below(context, tried)
    model = context.estimate
    own = [
        i
        for i, t in enumerate(model.trials)
        if context.history.fidelity.cost(t.params) == context.cost
    ]
    usable = [i for i in own if not model.problem.diverged[i]]
    centre = (
        model.x[[min(usable, key=model.problem.y.__getitem__)]]
        if usable
        else tried[-1 if own else 0][None]
    )
    offsets = lead_heights(layout, tried) - lead_heights(layout, centre)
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
    gap = lead_heights(layout, pending) - context.config.bracket_step - lead_heights(layout, x)
    return np.asarray(layout.feasible(layout.rescaled(x, np.exp(np.minimum(gap, 0.0))))[0])


def _under_divergence(context: Context, x: Array, source: Trial) -> Array:
    """`x`, lowered to one step below the search's runs that diverged at a length past `source`."""
    layout, history = context.layout, context.history
    diverged = [
        t
        for t in history.trials
        if t.state == "diverged" and t.stage != ADDED and t.id > source.id
        if history.fidelity.cost(source.params) < history.fidelity.cost(t.params) <= context.cost
    ]
    if not diverged or layout.lead is None or layout.lead in layout.fixed:
        return x
    limit = (
        log_peaks(layout, layout.encode(diverged))[layout.lead_row].min()
        - context.config.bracket_step
    )
    gap = limit - log_peaks(layout, x)[layout.lead_row]
    return layout.feasible(layout.rescaled(x, np.exp(gap))) if gap[0] < 0 else x


def _shorter(context: Context) -> list[Trial]:
    """The complete trials of those shorter lengths at which the search itself has a result."""
    history = context.history
    complete = [t for t in history.trials if t.state == "complete"]
    lengths = {history.fidelity.cost(t.params) for t in complete if t.stage != ADDED}
    return [
        t
        for t in complete
        if history.fidelity.cost(t.params) in lengths
        and history.fidelity.cost(t.params) < context.cost
    ]


def _at_length(context: Context) -> list[Trial]:
    """The trials that have run or are running at the context's length."""
    history = context.history
    return [
        t
        for t in history.recent()
        if history.fidelity.cost(t.params) == context.cost and t.state != "failed"
    ]
