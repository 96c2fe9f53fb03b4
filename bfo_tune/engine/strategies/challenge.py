"""The stages of `auto` that test what cheap runs said about the parameters beside the rate.

Short runs cannot overfit, so they favour too little regularisation.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Prediction, Trial
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.axes import NumberAxis
from bfo_tune.engine.strategies import incumbent, overfitting
from bfo_tune.engine.strategies.context import Context

# After overfitting, each number moves this share of the way to the top of its range.
_STEP = 0.4
# A number that is this far up its range already moves towards the bottom instead.
_NEAR_THE_TOP = 0.9


def with_baseline(context: Context) -> Array | None:
    """Return the best curve with the baseline's other params, once above the cheapest rung."""
    history = context.history
    fidelity_space = context.history.fidelity_space
    if not context.has_cheaper or not context.at_fidelity:
        return None
    cheapest = fidelity_space.cost(budget.cheapest(history))
    dearer = [t for t in history.trials if fidelity_space.cost(t.params) > cheapest]
    x = _with_baseline(context)
    if x is None or _has_run(context, x, dearer):
        return None
    return incumbent.predicted(context, x)


def after_overfitting(context: Context) -> Array | None:
    """Return a full run with other params far from the leader's, if a shorter run did better.

    The baseline's come first. Then all numbers move at once, since few full runs are left.
    """
    if not context.is_target or not context.has_cheaper or not context.layout.others:
        return None
    full_runs = context.history.only(context.at_fidelity).ranked()
    if not full_runs or overfitting.shorter_winner(context) is None:
        return None
    tried = context.history.at_fidelity(context.layout.fixed)
    for x in (_with_baseline(context), _raised(context)):
        if x is not None and not _has_run(context, x, tried):
            return incumbent.predicted(context, x)
    return None


def _with_baseline(context: Context) -> Array | None:
    history = context.history
    layout = context.layout
    if history.baseline is None or not layout.others:
        return None
    baseline = layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
    return layout.with_others(incumbent.leader(context), baseline)


def _raised(context: Context) -> Array:
    """What the cheap runs chose, with each number moved well on the way to its top.

    Most regularisers grow with their number. One that is at its top already is moved down.
    """
    layout = context.layout
    x = incumbent.leader(context, own_fidelity=False).copy()
    for name in layout.others:
        axis = layout.axes[name]
        if isinstance(axis, NumberAxis):
            own = x[0, layout.columns[name]]
            end = np.where(own < _NEAR_THE_TOP, 1.0, 0.0)
            x[:, layout.columns[name]] = axis.place(own + _STEP * (end - own))
    return x


def _has_run(context: Context, x: Array, trials: list[Trial]) -> bool:
    """Whether one of the trials has the other params of `x`, even if it failed on them."""
    layout = context.layout
    trials = [trial for trial in trials if trial.state != "cancelled"]
    if not trials:
        return False
    return bool(layout.same(layout.feasible(x), layout.encode(trials), layout.others).any())
