"""The stage of `auto` that carries the best short run over to a longer one."""

import numpy as np

from bfo_tune._bernstein import Array
from bfo_tune._trials import Trial
from bfo_tune.engine.strategies.context import Context


def propose(context: Context) -> Array | None:
    """Return the first point at a new length, or None if there is no shorter result to carry."""
    history, share = context.history, context.share
    if not context.has_shorter or any(history.share(t) == share for t in history.recent()):
        return None
    return predict(context)


def predict(context: Context) -> Array:
    """Return the point that the shorter runs predict to be best at the context's length."""
    model, history = context.surrogate, context.history
    ids = {trial.id for trial in history.ranked()} or {trial.id for trial in model.trials}
    return carried(
        context, next(model.trials[i] for i in model.ranking() if model.trials[i].id in ids)
    )


def carried(context: Context, trial: Trial) -> Array:
    """Return a trial's point at the context's length, with its height moved by the drift."""
    layout = context.layout
    factor = (context.share / context.history.share(trial)) ** context.config.drift
    return np.asarray(
        layout.feasible(layout.rescaled(layout.encode([trial]), np.array([factor])))[0]
    )
