"""How many runs each rung gets for a given amount. `budget` decides on the rungs and the amount.

A rung is given here by its position, and the cheapest is 0.
"""

import math
from typing import NamedTuple

from bfo_tune.engine.config import Config

# Costs are sums of fractions, so they are compared with this much relative slack.
SLACK = 1e-9
# Two runs show which way the valley lies, and two more can enclose its bottom.
FEWEST_RUNS = 4
# Before any other rung starts, the cheapest gets one run more than that, and this many for each
# role beside the first.
_RUNS_PER_FURTHER_ROLE = 2
# No rung gets many more runs than this.
_MOST_RUNS = 20
# Of this budget, `Config.cheap_budget` goes to cheap runs. Beyond it, their part grows as the
# budget to the power `_CHEAP_GROWTH`.
_REFERENCE_BUDGET = 3
_CHEAP_GROWTH = 0.6
# A rung's count of runs goes as its cost to minus this power.
_RUNG_POWER = 0.3


class _Purchase(NamedTuple):
    """Some runs of one rung, which are bought together or not at all."""

    rung: int
    runs: int


def full_runs(budget: float, config: Config, *, has_other_params: bool) -> int:
    """Return how many full runs a budget pays for, once the cheap runs have had their part."""
    whole = math.floor(budget * (1 + SLACK))
    growth = (max(whole, _REFERENCE_BUDGET) / _REFERENCE_BUDGET) ** _CHEAP_GROWTH
    cheap = math.floor(config.cheap_budget * growth + SLACK)
    if not has_other_params:
        # Cheap runs may mislead on the peak, so they get more than 1 only after two full runs.
        cheap = min(cheap, max(whole - 2, 1))
    return max(whole - cheap, 1)


def counts(
    costs: list[float], amount: float, first_runs: int, roles: int, *, has_full_run: bool
) -> list[int]:
    """Return how many runs each rung gets.

    Args:
        costs: What one run costs on each rung.
        amount: What all the runs may cost together.
        first_runs: How many runs the cheapest rung gets before the others get more than a start.
        roles: How many roles are searched, and at least 1.
        has_full_run: Whether a full run follows.
    """
    # One run cannot place a valley, so a rung starts with one run, and another for each role.
    group = roles + 1
    bought = [0] * len(costs)
    left = amount * (1 + SLACK)
    for rung, runs in _purchases(costs, first_runs, roles, has_full_run):
        may_have_them = rung == 0 or runs == group or bought[rung] > 0
        if may_have_them and runs * costs[rung] <= left:
            bought[rung] += runs
            left -= runs * costs[rung]
    return bought


def trimmed(counts: list[int], most: float) -> list[int]:
    """Drop runs until there are at most `most`. The cheapest rung keeps twice another's share."""
    counts = list(counts)
    while sum(counts) > max(most, 0):
        shares = [counts[0] / 2, *counts[1:]]
        counts[shares.index(max(shares))] -= 1
    return counts


def _purchases(
    costs: list[float], first_runs: int, roles: int, has_full_run: bool
) -> list[_Purchase]:
    """All the runs that a budget might buy, with the most needed first."""
    group = roles + 1
    cheapest = _Purchase(rung=0, runs=1)
    starts = [_Purchase(rung, group) for rung in reversed(range(1, len(costs)))]
    fewest = FEWEST_RUNS + 1 + _RUNS_PER_FURTHER_ROLE * (roles - 1)

    order = [cheapest] * fewest
    # The prediction rests on the most expensive rung, so that one starts early.
    order += starts[:1]
    order += [cheapest] * (first_runs - fewest)
    order += starts[1:]
    if not has_full_run:
        order += [cheapest] * FEWEST_RUNS
    further = sorted(
        (count * costs[rung] ** _RUNG_POWER, rung)
        for rung in range(1, len(costs))
        for count in range(group + 1, _MOST_RUNS + 1)
    )
    order += [_Purchase(rung, 1) for _, rung in further]
    order += [cheapest] * _MOST_RUNS
    return order
