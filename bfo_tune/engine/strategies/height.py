"""The stage of `auto` that brackets the best height of the lead schedule by bisection.

Heights are fractions of that schedule's range, on its log scale.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import Trial
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.strategies.context import IMPROVEMENT, Context
from bfo_tune.engine.strategies.initial_design import point


def propose(context: Context) -> Array | None:
    """Return the next point of the height search, or None if the height is settled or unknown."""
    layout, observed, rng, config = context.layout, context.observed, context.rng, context.config
    name, finite = layout.lead, np.isfinite(observed.losses)
    unscored = [*observed.stopped, *observed.pending]
    long_over = len(finite) + len(unscored) > 2 * config.height_trials and finite.any()
    if name is None or name in layout.fixed or long_over or context.has_cheaper:
        return None
    axis = layout.rates[name]

    def heights(trials: list[Trial]) -> Array:
        c = axis.encode([trial.params[name] for trial in trials])
        return np.clip(axis.fraction(axis.coefficients(c).max(axis=1)), 0.0, 1.0)

    finished, crashed = heights(observed.finished), heights(observed.crashed)
    # A crash above every finite result is treated as divergence here. If it was an accident, the
    # surrogate can still return there later.
    suspects = crashed[(crashed > finished[finite].max(initial=-1.0)) & _curve_to_blame(context)]
    losses = np.append(observed.losses, np.full(len(suspects), np.inf))
    tried, jitter = np.hstack([finished, suspects, heights(unscored)]), rng.uniform(0.97, 1.03)
    if len(losses) < 2:
        return None
    width = config.start_width
    if not finite.any():
        width = 1.0  # The cause may be another parameter.
        # Go down by a decade. If even the lowest curve diverges, height is not the cause.
        height = tried.min() - jitter / max(axis.decades, 2) if tried.min() > 0.01 else None
    elif not observed.varied:
        height = _widest_gap(tried, losses, 0.0, jitter)
    else:
        height = _bisect(tried, losses, axis.decades, jitter, config)
        # Trials need not form a valley if they mix options, or once they vary more than the height.
        mixed = any(isinstance(other, ChoiceAxis) for other in layout.searched.values())
        mixed |= any(trial.stage == IMPROVEMENT for trial in observed.finished)
        if height is None and not mixed and not _is_valley(tried, losses):
            # The losses may differ only by noise on a plateau, so try a decade that is untried.
            height = _widest_gap(tried, losses, 1 / axis.decades, jitter)
    if height is None:
        return None
    x = point(context, height, rng.random((len(layout.axes), 2)), width, 0.0)
    if observed.crashed and finite.any():
        # With other params that are known to work, a further crash is the height's fault.
        best = layout.encode([observed.finished[int(np.argmin(observed.losses))]])
        return np.asarray(layout.feasible(layout.with_others(x[None], best))[0])
    return x


def _curve_to_blame(context: Context) -> Mask:
    """Which crashes had the other params of a complete trial. All, if no trial is complete."""
    layout, crashed = context.layout, context.observed.crashed
    complete = [trial for trial in context.observed.finished if trial.state == "complete"]
    if not crashed or not complete:
        return np.ones(len(crashed), dtype=bool)
    same = layout.same(layout.encode(crashed), layout.encode(complete), layout.others)
    return np.asarray(same.any(axis=1))


def _bisect(
    tried: Array, losses: Array, decades: float, jitter: float, config: Config
) -> float | None:
    """Split the wider gap beside the best height. `tried` starts with the heights of `losses`."""
    best = float(tried[np.lexsort((tried[: len(losses)], losses))[0]])
    above = tried[tried > best]
    # An end of the range has not been tried, so the gap to it is given more weight.
    up = float(above.min() - best if len(above) else 1.5 * (1 - best))
    down = float(best - tried[tried < best].max(initial=0.0))
    # A pending trial was placed without the latest results, so it counts as part of a trial.
    spent = len(losses) + 0.4 * (len(tried) - len(losses))
    if spent >= config.height_trials or max(up, down) * decades < config.height_bracket:
        return None
    # Loss rises faster above the optimum than below it, so the optimum tends to lie higher.
    return best + jitter * (0.5 * up if 1.2 * up > down else -0.42 * down)


def _is_valley(tried: Array, losses: Array) -> bool:
    """Whether the finite losses, in the order of their heights, fall and then do not fall again."""
    finite = np.isfinite(losses)
    by_height = losses[finite][np.argsort(tried[: len(losses)][finite])] / 4
    best = int(np.argmin(by_height))
    against = np.append(np.diff(by_height[: best + 1]), -np.diff(by_height[best:]))
    return best > 0 and bool(against.max() < 0.1 * np.ptp(by_height))


def _widest_gap(tried: Array, losses: Array, least: float, jitter: float) -> float | None:
    """The middle of the widest gap below the heights that diverge, if it is wider than `least`."""
    heights, finite = tried[: len(losses)], np.isfinite(losses)
    diverged = heights[~finite & (heights > heights[finite].max())]
    ceiling = diverged.min(initial=1.1)
    marks = np.sort([-0.1, *tried[tried < ceiling], ceiling])
    widths = np.diff(marks)
    widths[-1] *= 3 if len(diverged) else 1  # Good rates lie just under those that diverge.
    widest = int(np.argmax(widths))
    lower, upper = marks[widest : widest + 2].tolist()
    return lower + jitter * (upper - lower) / 2 if widths[widest] > least else None
