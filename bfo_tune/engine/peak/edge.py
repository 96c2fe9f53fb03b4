"""The edge of stability: which runs blew up, and what that says about where the edge lies."""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine import overflow
from bfo_tune.engine.peak.prior import Prior
from bfo_tune.engine.peak.runs import Rung

# Within this distance of the edge, one seed may blow up and another not.
_SHARPNESS = 0.03
# This is added to every distance, so that noise between near neighbours is no steep slope.
_NEAR = 0.2
# What dearer fidelities gain counts as a slope over this distance.
_FAR = 2.0
# A single excess may be small by chance, so it takes this many to show what is usual.
_FEWEST_EXCESSES = 2
# A run is about as bad as the worst if it has this share of its excess.
_AS_BAD = 0.7
# However much a run's other params differ, it blows up for their sake at most this often.
_MOST_ACCIDENTS = 0.3
# An edge may lie at any distance above the bottom, with this density relative to the likeliest.
_ANY_DISTANCE = 0.05


def blown_up(losses: Array, z: Array, log_costs: Array, prior: Prior) -> Mask:
    """Return which runs blew up: those without a loss, and those whose loss jumps out of line.

    A run's excess is measured from the best loss at its own cost or a lower one. A run with a
    lower peak than that best run, at the same cost, is sound however poor it is. The others are
    taken for sound from the least excess up, until one is far worse than all before it. Beside a
    valley's side, it is enough that it is about as bad as the worst, and rises far more steeply.

    This rule judges the main rate. `surrogate.divergence.too_steep` is the Gaussian process's own,
    and says how the two differ.

    Args:
        losses: The runs' losses, which are infinite where they diverged.
        z: Their log peaks, and then features of their other params: (runs, features).
        log_costs: A number for each run's fidelity that rises with its cost.
        prior: The constants.
    """
    finite = np.isfinite(losses)
    if not finite.any():
        return ~finite
    losses = overflow.shrunk(losses[finite])
    z = z[finite]
    log_costs = log_costs[finite]
    costs, rung_of = np.unique(log_costs, return_inverse=True)
    best_by_rung = [np.argmin(np.where(log_costs <= cost, losses, np.inf)) for cost in costs]
    best = np.array(best_by_rung)[rung_of]
    excess = losses - losses[best]
    is_sound = (rung_of[best] == rung_of) & (z[:, 0] <= z[best, 0])
    distances = np.where(rung_of[:, None] == rung_of, cdist(z, z) + _NEAR, np.inf)

    gain = np.ptp(losses[best])
    worst = max(excess[is_sound].max(), gain)
    slopes = np.abs(excess[:, None] - excess) / distances
    steepest = max(slopes[np.ix_(is_sound, is_sound)].max(), gain / _FAR)
    has_side = np.count_nonzero(excess[is_sound]) >= _FEWEST_EXCESSES
    doubtful = [run for run in np.lexsort((z[:, 0], excess)) if not is_sound[run]]
    result = ~finite
    for run in doubtful:
        on_rung = rung_of == rung_of[run]
        if not is_sound[on_rung].any():
            # Several runs that are all much worse than cheaper ones may merely overfit.
            factor = prior.blow_up ** min(np.sum(on_rung), 2)
            is_far_out = excess[run] / factor > worst
        elif has_side:
            nearest = int(np.argmin(np.where(is_sound, distances[run], np.inf)))
            is_steep = slopes[run, nearest] / prior.blow_up > steepest
            is_far_out = is_steep and excess[run] > _AS_BAD * worst
        else:  # The runs so far may differ by noise alone, and be close by chance.
            is_far_out = excess[run] / prior.blow_up**2 > worst
        if is_far_out and np.count_nonzero(excess[is_sound]) >= _FEWEST_EXCESSES:
            # This run and all worse ones blew up. So did higher runs that are about as bad.
            is_higher = on_rung & (z[:, 0] > z[run, 0])
            result[finite] = ~is_sound | (is_higher & (excess > _AS_BAD * excess[run]))
            break
        is_sound[run] = True
        worst = max(worst, excess[run])
        steepest = max(steepest, slopes[run, is_sound].max())
    return result


def likelihood(rung: Rung, edges: Array, prior: Prior) -> Array:
    """Return the likelihood of each log peak being a rung's edge. The last stands for none."""
    _, log_peaks, gaps, unlike, _ = np.array(rung.runs).T
    accident = np.minimum(prior.accident + prior.others_accident * unlike, _MOST_ACCIDENTS)
    beyond = expit((log_peaks - edges[:, None]) / _SHARPNESS)
    beyond[-1] = 0.0
    chance = accident + (1 - prior.accident - accident) * beyond
    p = np.where(np.isinf(gaps), chance, 1 - chance).prod(axis=1)
    return np.asarray(p / p.max())


@lru_cache(maxsize=8)
def given_bottom(count: int, spacing: float, prior: Prior) -> Array:
    """Return the prior of each edge given each bottom, on a grid: (bottoms, edges)."""
    distances = spacing * np.arange(-count, count + 1)
    near = np.exp(-((distances / prior.edge_distance - 1) ** 2))
    above = np.where(distances > 0, near + _ANY_DISTANCE, 0.0)
    below = np.where(distances > 0, 0.0, np.exp(distances / prior.edge_distance))
    p = prior.edge_binds * below / below.sum()
    p += (1 - prior.edge_binds - prior.edge_absent) * above / above.sum()
    matrix = p[np.arange(count) - np.arange(count)[:, None] + count]
    # The last column stands for no edge, and takes the rest of the probability.
    matrix[:, -1] += 1 - matrix.sum(axis=1)
    return np.asarray(matrix)
