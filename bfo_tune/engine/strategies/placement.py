"""Choosing the trial to carry to a level, and scaling its rate schedules to a height there."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, Trial
from bfo_tune.engine.encoding.features import lead_heights, lead_peaks
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate.drift import Peaks
from bfo_tune.shapes import SHAPES

# A dearer run stays this far below a peak above which all cheaper runs diverged, in its log.
_BELOW_EDGE = 0.25


def has_a_height(context: Context) -> bool:
    """Whether the proposal is free to choose the height of a rate schedule."""
    return context.layout.lead is not None and context.layout.lead not in context.layout.fixed


def only_height(context: Context) -> bool:
    """Whether that height is all that is searched, as with a fixed shape and no other parameter.

    Short runs favour a late decay. If there are no others, the shape stays the usual one.
    """
    schedule = context.layout.rates[str(context.layout.lead)].variable
    least, most = schedule._shares()
    is_held = SHAPES[schedule.shape].fixed or has_only_short_runs(context)
    return len(context.layout.searched) == 1 and is_held and least == most


def has_only_short_runs(context: Context) -> bool:
    """Whether the budget is below 1 without a size, so that all runs are far shorter than full."""
    return (context.history.settings.budget or 1) < 1 and context.history.fidelity.size_name is None


def median(context: Context) -> float:
    """The median of the best log height at the context's level."""
    return float(context.drift.quantiles(context.level, [0.5])[0])


def leader(context: Context, at_own_level: bool = False) -> Array:
    """The best-rated trial of the dearest cheaper level, or of this one if it has a result."""
    history = context.history
    own = history.only(context.at_level).ranked() if at_own_level else []
    # An added result may be alone at its level, and so the best there however poor it is.
    trials = own or history.only(cheaper_trials(context)).ranked() or history.ranked()
    if has_a_height(context) and only_height(context):
        return context.layout.encode(trials[:1])
    ids, model = {trial.id for trial in trials}, context.estimate
    ranking = model.ranking()
    return np.asarray(model.x[([i for i in ranking if model.trials[i].id in ids] or ranking)[:1]])


def slide(context: Context, x: Array) -> Array:
    """How much higher the best height is for the other params of `x` than for the drift's."""
    if len(context.layout.searched) == 1:  # Then no model need be fitted.
        return np.zeros(len(x))
    aligned = context.estimate.aligned
    return aligned.slide(x) - aligned.slide(context.drift.reference)


def at_height(context: Context, x: Array, height: float) -> Array:
    """The point `x` at the context's level, with its rate schedules scaled to a log height."""
    x = context.layout.feasible(x)
    return scaled(context, x, height + slide(context, x) - lead_heights(context.layout, x))


def scaled(context: Context, x: Array, change: Array) -> Array:
    """The point `x` with its log height changed, as far as divergence allows."""
    layout = context.layout
    change = np.minimum(change, _highest_peak(context) - lead_peaks(layout, x))
    return np.asarray(layout.feasible(layout.rescaled(x, np.exp(change)))[0])


def _highest_peak(context: Context) -> float:
    """A log peak a step below the runs that diverged at this level, and below any cheaper edge.

    Some hosts show divergence as a crash, so until the level has a result, crashes count too.
    """
    layout = context.layout
    runs = [t for t in context.history.at_level(layout.fixed) if t.stage != ADDED]
    states = ["diverged"] if any(t.state == "complete" for t in runs) else ["diverged", "failed"]
    limits = [max(edge.diverged - _BELOW_EDGE, edge.survived) for edge in cheaper_edges(context)]
    if lost := [t for t in runs if t.state in states]:
        lowest = lead_peaks(layout, layout.encode(lost)).min()
        limits.append(lowest - context.config.bracket_step)
    return float(min(limits, default=np.inf))


def cheaper_edges(context: Context) -> list[Peaks]:
    """The edge of each cheaper level, from the cheapest up."""
    return [edge for key, edge in context.drift.edges.items() if key < context.level.sum() - 1e-5]


def cheaper_trials(context: Context) -> list[Trial]:
    """The complete trials of those cheaper levels at which the search itself has a result."""
    key, own = context.history.fidelity.key, context.history.fidelity.key(context.layout.fixed)
    complete = [t for t in context.history.trials if t.state == "complete"]
    levels = {key(t.params) for t in complete if t.stage != ADDED and key(t.params) < own}
    return [t for t in complete if key(t.params) in levels]
