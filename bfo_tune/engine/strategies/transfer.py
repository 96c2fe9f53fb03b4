"""The stages of `auto` that carry what cheaper runs have shown over to a dearer level.

The best cheaper trial gives the shape and the other parameters, and the `Drift` the height.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Trial
from bfo_tune._trials.record import ADDED
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.features import lead_heights, log_peaks
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate.drift import Edge
from bfo_tune.shapes import SHAPES

# A rung with only two runs has them this far on either side of the expected bottom, in log height.
_PAIR_STEP = 0.5
# Full runs stop varying only the height once that is expected to gain less, in units of the loss
# from a rate that is e times too low.
_LEAST_GAIN = 0.08
# A dearer run stays this far below a peak above which all cheaper runs diverged, in its log.
_BELOW_EDGE = 0.25
# The best run is at the edge of stability if one whose log peak is this much higher diverges.
_AT_EDGE = 0.4


def first(context: Context) -> Array | None:
    """Return the first point at a new level, or None if there is no cheaper result to carry.

    Runs from before the cheaper ones, such as added results, do not count as having tried the
    level. Neither do full runs that diverged: the prediction is then tried at a lower height.
    """
    if not context.has_cheaper:
        return None
    cheaper = _cheaper(context)
    tried = [t for t in context.at_level if t.id > (cheaper[0].id if cheaper else -1)]
    if any(trial.state != "diverged" or not context.is_target for trial in tried):
        return None
    if has_a_height(context) and (peak := _peak_at_the_edge(context)) is not None:
        x = context.layout.feasible(leader(context))
        return _scaled(context, x, peak - log_peaks(context.layout, x)[context.layout.lead_row])
    if context.is_target or not has_a_height(context):
        return predict(context)
    # Two runs place a valley best from either side of it.
    offset = -_PAIR_STEP if _is_pair(context) else 0.0
    return at_height(context, leader(context), median(context) + offset)


def predict(context: Context) -> Array:
    """Return the point that the cheaper runs predict to be best at the context's level.

    Its height has the least expected loss. Too high a rate costs more than too low a one, so that
    lies below the most likely best height, and the more so the nearer runs were to diverging.
    """
    best = leader(context)
    if not has_a_height(context):
        return np.asarray(context.estimate.aligned.carried(best)[0])
    drift = context.drift
    regret = drift.regret(drift.grid) @ drift.density(context.level)
    return at_height(context, best, drift.grid[np.argmin(regret)])


def bracket(context: Context) -> Array | None:
    """Return the best point of this level at another height, to place the level's valley.

    Expected improvement would stay near the bottom, where runs say little about where it is.
    """
    if not context.has_cheaper or not has_a_height(context):
        return None
    due = len(context.at_level) < context.config.bracket_trials
    due = due and _peak_at_the_edge(context) is None
    return _bracket(context) if due or _only_the_height_is_searched(context) else None


def refine(context: Context) -> Array | None:
    """Go on bracketing at the cheapest level too, if there is nothing else to search."""
    if context.is_target or not context.at_level or not has_a_height(context):
        return None
    return _bracket(context) if _only_the_height_is_searched(context) else None


def _bracket(context: Context) -> Array | None:
    layout, tried = context.layout, context.at_level
    point = leader(context, at_own_level=True)
    x = layout.encode(tried)
    heights = lead_heights(layout, x) - slide(context, x)
    height = _next_full_run(context, heights) if context.is_target else _beside(context, heights)
    return None if height is None else at_height(context, point, height)


def _beside(context: Context, heights: Array) -> float:
    """A step from the expected bottom, on the side that has fewer runs. Ties go down."""
    layout, pair, x = context.layout, _is_pair(context), context.drift.reference
    step = _PAIR_STEP if pair else context.config.bracket_step
    # If the bottom lies beyond the range, the runs still need different heights.
    room = np.log(layout.rates[str(layout.lead)].extent.top) - log_peaks(layout, x)[layout.lead_row]
    centre = min(median(context), float((lead_heights(layout, x) + room)[0]) - step)
    below, above = np.sum(heights < centre - step / 2), np.sum(heights > centre + step / 2)
    if not pair and len(heights) - below - above < min(below, above):
        return centre
    step *= context.rng.uniform(0.85, 1.15)
    return centre - step if below <= above else centre + step


def _next_full_run(context: Context, heights: Array) -> float | None:
    """The height that is expected to improve most on the full runs so far.

    Cheap runs that mislead nearly always ask for too high a rate, often by a factor of two. So the
    second full run is at least a step below the first.
    """
    drift, config = context.drift, context.config
    regret, p = drift.regret(drift.grid), drift.density(context.level)
    gains = np.maximum(drift.regret(heights).min(axis=0, initial=np.inf) - regret, 0.0) @ p
    crashed = any(t.state == "failed" for t in context.history.at_level(context.layout.fixed))
    if len(heights) == 1 and not crashed:
        return float(min(drift.grid[np.argmax(gains)], heights[0] - config.bracket_step))
    if gains.max() < _LEAST_GAIN and not _only_the_height_is_searched(context):
        return None
    return float(drift.grid[np.argmax(gains)])


def _is_pair(context: Context) -> bool:
    return budget.planned_runs(context.history, context.layout.fixed, context.config) == 2


def has_a_height(context: Context) -> bool:
    """Whether the proposal is free to choose the height of a rate schedule."""
    return context.layout.lead is not None and context.layout.lead not in context.layout.fixed


def _only_the_height_is_searched(context: Context) -> bool:
    layout = context.layout
    schedule = layout.rates[str(layout.lead)].variable
    least, most = schedule._shares()
    return len(layout.searched) == 1 and SHAPES[schedule.shape].fixed and least == most


def median(context: Context) -> float:
    """The median of the best log height at the context's level."""
    return float(context.drift.quantiles(context.level, [0.5])[0])


def leader(context: Context, at_own_level: bool = False) -> Array:
    """The best-rated trial of the dearest cheaper level, or of this one if it has a result."""
    history = context.history
    own = history.only(context.at_level).ranked() if at_own_level else []
    # An added result may be alone at its level, and so the best there however poor it is.
    trials = own or history.only(_cheaper(context)).ranked() or history.ranked()
    if has_a_height(context) and _only_the_height_is_searched(context):
        return context.layout.encode(trials[:1])
    ids, model = {trial.id for trial in trials}, context.estimate
    ranking = model.ranking()
    return np.asarray(model.x[([i for i in ranking if model.trials[i].id in ids] or ranking)[:1]])


def slide(context: Context, x: Array) -> Array:
    """How much higher the best height is for the other params of `x` than for the drift's."""
    if len(context.layout.searched) == 1:
        return np.zeros(len(x))
    aligned = context.estimate.aligned
    return aligned.slide(x) - aligned.slide(context.drift.reference)


def at_height(context: Context, x: Array, height: float) -> Array:
    """The point `x` at the context's level, with its rate schedules scaled to a log height."""
    x = context.layout.feasible(x)
    return _scaled(context, x, height + slide(context, x) - lead_heights(context.layout, x))


def _scaled(context: Context, x: Array, change: Array) -> Array:
    """The point `x` with its log height changed, as far as divergence allows."""
    layout = context.layout
    change = np.minimum(change, _highest_peak(context) - log_peaks(layout, x)[layout.lead_row])
    return np.asarray(layout.feasible(layout.rescaled(x, np.exp(change)))[0])


def _highest_peak(context: Context) -> float:
    """A log peak a step below the runs that diverged at this level, and below any cheaper edge.

    Some hosts show divergence as a crash, so until the level has a result, crashes count too.
    """
    layout = context.layout
    runs = [t for t in context.history.at_level(layout.fixed) if t.stage != ADDED]
    states = ["diverged"] if any(t.state == "complete" for t in runs) else ["diverged", "failed"]
    limits = [max(edge.diverged - _BELOW_EDGE, edge.survived) for edge in _edges(context)]
    if lost := [t for t in runs if t.state in states]:
        lowest = log_peaks(layout, layout.encode(lost))[layout.lead_row].min()
        limits.append(lowest - context.config.bracket_step)
    return float(min(limits, default=np.inf))


def _edges(context: Context) -> list[Edge]:
    """The edge of each cheaper level, from the cheapest up."""
    return [edge for key, edge in context.drift.edges.items() if key < context.level.sum() - 1e-5]


def _peak_at_the_edge(context: Context) -> float | None:
    """The best log peak of the dearest cheaper level, if a slightly higher one diverges.

    The loss then has no valley: it falls up to the edge of stability, which a longer run of the
    same model shares. If that edge has been moving down, it is taken to move on.
    """
    fidelity, edges = context.history.fidelity, _edges(context)
    if not edges or fidelity.size_name is not None:
        return None
    if not 0 < min(edge.diverged for edge in edges) - edges[-1].best < _AT_EDGE:
        return None
    return edges[-1].best + min(edges[-1].best - edges[max(len(edges) - 2, 0)].best, 0.0)


def _cheaper(context: Context) -> list[Trial]:
    """The complete trials of those cheaper levels at which the search itself has a result."""
    key, own = context.history.fidelity.key, context.history.fidelity.key(context.layout.fixed)
    complete = [t for t in context.history.trials if t.state == "complete"]
    levels = {key(t.params) for t in complete if t.stage != ADDED and key(t.params) < own}
    return [t for t in complete if key(t.params) in levels]
