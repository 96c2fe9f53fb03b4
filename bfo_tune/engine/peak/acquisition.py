"""Which rate to run next, and which to recommend.

One rule places every run: it goes where it most reduces the expected distance from a wanted place
to the nearest run of its fidelity. A full run is wanted at the best rate, and the distance is the
regret, so the rule is expected improvement. A run that only serves to find that rate is wanted on
the valley's flanks too, since the loss hardly changes near the bottom. Pending runs count like
finished ones, which keeps parallel workers apart.
"""

from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.peak.outlook import Outlook
from bfo_tune.engine.peak.posterior import SPACING

# The shares of the runs that are wanted on the lower flank, at the bottom and on the upper flank.
_SHARES = 0.4, 0.2, 0.4
# A place outside the range is wanted e times less for each such distance.
_BEYOND = 0.7
# The best pair of runs is found in this many rounds of coordinate descent.
_PAIR_ROUNDS = 3
# To save time, a place is ignored if it is wanted less than this share of the most wanted one.
_NEGLIGIBLE = 1e-3


class Wanted(NamedTuple):
    """Places where a run is wanted.

    Attributes:
        rates: The grid of rates.
        distances: How far each rate is from each place, (rates, places).
        weights: How much each place is wanted.
    """

    rates: Array
    distances: Array
    weights: Array


def at_the_best(outlook: Outlook) -> Wanted:
    """Return where a run is wanted that may itself be recommended."""
    return Wanted(outlook.rates, outlook.regrets, outlook.cases)


def on_the_flanks(
    outlook: Outlook, bounds: tuple[float, float], flank: float, tempering: float
) -> Wanted:
    """Return where a run is wanted that serves to find the best rate.

    A `tempering` below 1 spreads the runs more widely than the posterior is.
    """
    steps = round(flank / SPACING)
    kernel = np.zeros(2 * steps + 1)
    kernel[[0, steps, -1]] = _SHARES
    weights = np.convolve(outlook.in_valley, kernel, "same") * outlook.survival + outlook.at_edge
    outside = np.abs(outlook.rates - np.clip(outlook.rates, *bounds))
    weights = np.maximum(weights, 0.0) ** tempering * np.exp(-outside / _BEYOND)
    distances = np.abs(outlook.rates[:, None] - outlook.rates)
    # The cost of a distance is quadratic nearby, and linear far away.
    return Wanted(outlook.rates, distances**2 / (1 + distances), weights)


def next_rate(
    wanted: Wanted, options: Array, tried: Array, *, has_partner: bool
) -> tuple[float, float]:
    """Return the next rate among the options, and by how much it reduces the expected distance.

    With `has_partner`, a further run will follow, so this is the better one of the best pair.
    """
    rows = _rows(wanted.rates, tried)
    likely = wanted.weights > _NEGLIGIBLE * wanted.weights.max()
    distances = wanted.distances[:, likely]
    weights = wanted.weights[likely]
    so_far = distances[rows].min(axis=0, initial=np.inf)
    allowed = _rows(wanted.rates, options)
    untried = np.setdiff1d(allowed, rows)
    if len(untried):
        allowed = untried
    distances = np.minimum(distances[allowed], so_far)
    alone = distances @ weights
    first = int(np.argmin(alone))
    if has_partner:
        for _ in range(_PAIR_ROUNDS):  # Each run in turn becomes the best partner of the other.
            second = int(np.argmin(np.minimum(distances, distances[first]) @ weights))
            first = int(np.argmin(np.minimum(distances, distances[second]) @ weights))
        first = first if alone[first] <= alone[second] else second
    return float(wanted.rates[allowed[first]]), float((so_far - distances[first]) @ weights)


def best_rate(outlook: Outlook, options: Array) -> float:
    """Return the rate among the options that has the least expected regret."""
    rates = outlook.rates[_rows(outlook.rates, options)]
    return float(rates[np.argmin(outlook.expected_regret(rates))])


def _rows(grid: Array, rates: Array) -> Indices:
    """The positions on the grid that are nearest to any of these rates."""
    return np.unique(np.abs(grid[:, None] - rates).argmin(axis=0))
