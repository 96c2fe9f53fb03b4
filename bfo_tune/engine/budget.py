"""How a budget is divided among run lengths, and how long the next run is.

Lengths form a ladder whose rungs are about a factor of four apart. The search climbs it once: many
short runs find the curve, a few longer ones measure how its height drifts, and full runs test it.
"""

import math

from bfo_tune._trials import History
from bfo_tune._trials.cost import costs
from bfo_tune._trials.record import CONFIRMING
from bfo_tune.engine.config import Config
from bfo_tune.space import Length

# Costs are sums of fractions, so they are compared with this much slack.
_SLACK = 1e-9
# A search without a budget plans its short runs for this one, and then stays at full length.
_OPEN_ENDED = 3.0


def remaining(history: History) -> float:
    """Return what is left of the budget. Confirming runs come on top of it."""
    return math.inf if history.settings.budget is None else _left(history, costs(history))


def rungs(length: Length, config: Config) -> list[int]:
    """Return the lengths that the search runs, from the shortest to the full one."""
    ratio = min(length.high / length.low, config.rung_factor**3)
    count = max(round(math.log(ratio, config.rung_factor)), 1)
    found = {max(round(length.high / ratio ** (k / count)), length.low) for k in range(count + 1)}
    return sorted(found)


def plan(length: Length, budget: float, crowded: bool, config: Config) -> dict[int, float]:
    """Return how much of the budget goes to each of the shorter rungs. Full runs get the rest.

    A space is `crowded` if it has several parameters besides the length.
    """
    shortest, *middle = rungs(length, config)[:-1]
    wanted = config.short_budget * (budget / 3) ** config.short_growth
    short = budget - max(1, math.ceil(budget - wanted - _SLACK))
    short = min(short, config.most_short_runs * sum([shortest, *middle]) / length.high)
    # Each middle rung gets whole runs, and the shortest rung gets what they leave.
    shares, left = {}, short
    for rung in reversed(middle):
        cost = rung / length.high
        part = (config.crowded_middle_share if crowded else config.middle_share) * left
        shares[rung] = cost * min(math.floor(part / cost + _SLACK), config.most_short_runs)
        left -= shares[rung]
    first = min(left, 2 * config.most_short_runs * shortest / length.high)
    return dict(sorted({**shares, shortest: first}.items()))


def next_share(history: History, config: Config) -> float | None:
    """Return the next run's length as a share of a full run, or None if the budget is spent."""
    length = history.length
    if length is None:
        return 1.0 if remaining(history) >= 1 else None
    each = costs(history)
    left = _left(history, each)
    used: dict[float, float] = {}
    for trial, cost in zip(history.trials, each, strict=True):
        used[history.share(trial)] = used.get(history.share(trial), 0.0) + cost
    # Short runs serve a later full run, so they must leave room for one.
    budget, crowded = history.settings.budget or _OPEN_ENDED, len(history.space) > 2
    for rung, allowance in plan(length, budget, crowded, config).items():
        share = rung / length.high
        if used.get(share, 0.0) + share <= allowance + _SLACK and share + 1 <= left:
            return share
    return 1.0 if left >= 1 else None


def _left(history: History, each: list[float]) -> float:
    """What is left of the budget, given the cost of `each` trial."""
    pairs = zip(history.trials, each, strict=True)
    used = math.fsum(cost for trial, cost in pairs if trial.stage not in CONFIRMING)
    return (history.settings.budget or math.inf) - used + _SLACK
