"""The stages of `auto` that carry what cheaper runs have shown over to a dearer level.

The best cheaper trial gives the shape and the other parameters, and the `Drift` the height.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.features import lead_heights, lead_peaks
from bfo_tune.engine.strategies import placement
from bfo_tune.engine.strategies.context import Context

# A rung with only two runs has them this far on either side of the expected bottom, in log height.
_PAIR_STEP = 0.5
# Full runs stop varying only the height once that is expected to gain less, in units of the loss
# from a rate that is e times too low.
_LEAST_GAIN = 0.08
# The best run is at the edge of stability if one whose log peak is this much higher diverges.
_AT_EDGE = 0.7


def first(context: Context) -> Array | None:
    """Return the first point at a new level, or None if there is no cheaper result to carry.

    Runs from before the cheaper ones, such as added results, do not count as having tried the
    level. Neither do full runs that diverged: the prediction is then tried at a lower height.
    """
    if not context.has_cheaper:
        return None
    cheaper = placement.cheaper_trials(context)
    tried = [t for t in context.at_level if t.id > (cheaper[0].id if cheaper else -1)]
    if any(trial.state != "diverged" or not context.is_target for trial in tried):
        return None
    if not placement.has_a_height(context):
        return predict(context)
    best = context.layout.feasible(placement.leader(context))
    if (peak := _peak_at_the_edge(context)) is not None:
        return placement.scaled(context, best, peak - lead_peaks(context.layout, best))
    # A full run has to be cautious, unless a lower one will follow it.
    if context.is_target and (tried or budget.remaining(context.history) < 2):
        return predict(context)
    # Two runs place a valley best from either side of it.
    offset = -_PAIR_STEP if _is_pair(context) else 0.0
    return placement.at_height(context, best, placement.median(context) + offset)


def predict(context: Context) -> Array:
    """Return the point that the cheaper runs predict to be best at the context's level.

    Its height has the least expected loss. Too high a rate costs more than too low a one, so that
    lies below the most likely best height, and the more so the nearer runs were to diverging.
    """
    best = placement.leader(context)
    if not placement.has_a_height(context):
        return np.asarray(context.estimate.aligned.carried(best)[0])
    drift = context.drift
    regret = drift.regret(drift.grid) @ drift.density(context.level)
    height = drift.grid[np.argmin(regret)]
    if placement.has_only_short_runs(context):
        # A rate that short runs survive can ruin a long one, so they may not raise the prediction.
        height = min(height, drift.by_prior_law(context.level))
    return placement.at_height(context, best, height)


def bracket(context: Context) -> Array | None:
    """Return the best point of this level at another height, to place the level's valley.

    Expected improvement would stay near the bottom, where runs say little about where it is.
    """
    if not context.has_cheaper or not placement.has_a_height(context):
        return None
    # At an edge there is no valley to place. A second full run still tests for one further down.
    most = context.config.bracket_trials
    if _peak_at_the_edge(context) is not None:
        most = min(most, 2) if context.is_target else 0
    due = len(context.at_level) < most
    return _bracket(context) if due or placement.only_height(context) else None


def refine(context: Context) -> Array | None:
    """Go on bracketing at the cheapest level too, if there is nothing else to search."""
    if context.is_target or not context.at_level or not placement.has_a_height(context):
        return None
    return _bracket(context) if placement.only_height(context) else None


def _bracket(context: Context) -> Array | None:
    layout, tried = context.layout, context.at_level
    point = placement.leader(context, at_own_level=True)
    x = layout.encode(tried)
    heights = lead_heights(layout, x) - placement.slide(context, x)
    height = _next_full_run(context, heights) if context.is_target else _beside(context, heights)
    return None if height is None else placement.at_height(context, point, height)


def _beside(context: Context, heights: Array) -> float:
    """A step from the expected bottom, on the side that has fewer runs. Ties go down."""
    layout, pair, x = context.layout, _is_pair(context), context.drift.reference
    step = _PAIR_STEP if pair else context.config.bracket_step
    # If the bottom lies beyond the range, the runs still need different heights.
    room = np.log(layout.rates[str(layout.lead)].extent.top) - lead_peaks(layout, x)
    centre = min(placement.median(context), float((lead_heights(layout, x) + room)[0]) - step)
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
    if gains.max() < _LEAST_GAIN and not placement.only_height(context):
        return None
    return float(drift.grid[np.argmax(gains)])


def _is_pair(context: Context) -> bool:
    return budget.is_pair(context.history, context.layout.fixed, context.config)


def _peak_at_the_edge(context: Context) -> float | None:
    """The best log peak of the dearest cheaper level, if a slightly higher one diverges.

    The loss then has no valley: it falls up to the edge of stability, which a longer run of the
    same model shares. If that edge has been moving down, it is taken to move on.
    """
    fidelity, edges = context.history.fidelity, placement.cheaper_edges(context)
    if not edges or fidelity.size_name is not None:
        return None
    if not 0 < min(edge.diverged for edge in edges) - edges[-1].best < _AT_EDGE:
        return None
    return edges[-1].best + min(edges[-1].best - edges[max(len(edges) - 2, 0)].best, 0.0)
