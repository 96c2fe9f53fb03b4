"""How a budget is divided among levels, and the level of the next run.

Levels form a ladder whose rungs are about a factor of four apart in cost. The search climbs it
once: many cheap runs find the curve, a few dearer ones measure how its best height drifts, and
full runs test it.
"""

import math
from collections import defaultdict

from bfo_tune._trials import Fidelity, History, Level
from bfo_tune._trials.cost import costs
from bfo_tune._trials.record import CONFIRMING
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.space import Length, Size

# Costs are sums of fractions, so they are compared with this much slack.
_SLACK = 1e-9
# A search without a budget plans its cheap runs for this one, and then stays at the target.
_OPEN_ENDED = 3.0
# Two runs show which way the valley lies, and two more can enclose its bottom.
_FEWEST_RUNS = 4


def remaining(history: History) -> float:
    """Return what is left of the budget. Confirming runs come on top of it."""
    return math.inf if history.settings.budget is None else _left(history, costs(history))


def check(history: History, config: Config = DEFAULT) -> None:
    """Refuse a budget that is too small to find the best height."""
    budget, fidelity = history.settings.budget, history.fidelity
    if budget is None or budget >= 1:
        return
    if not fidelity.proxies:
        raise ValueError(
            f"budget={budget:g} counts full runs, and a search needs at least one unless it can "
            "make cheaper runs. Add a Length or a Size to the space, or raise the budget."
        )
    cheapest = ladder(fidelity, config)[0]
    least = min(_FEWEST_RUNS * fidelity.cost(cheapest), 1.0)
    if budget + _SLACK < least:
        digits = 2 - math.floor(math.log10(least))
        raise ValueError(
            f"budget={budget:g} is too small to find the best rate. The least that would do is "
            f"budget={math.ceil(least * 10**digits - _SLACK) / 10**digits:g}, since the cheapest "
            f"run ({fidelity.label(cheapest)}) costs {fidelity.cost(cheapest):.3g} of a full one. "
            "Raise the budget, or allow a smaller model or a shorter run."
        )


def ladder(fidelity: Fidelity, config: Config = DEFAULT) -> list[Level]:
    """Return the levels that the search runs, from the cheapest to the target.

    The size and the length rise together, as near as the sizes allow to a straight line in their
    logarithms. So one slope along the ladder predicts the target, whatever each contributes to it.
    """
    spans = {name: _span(proxy, config) for name, proxy in fidelity.proxies.items()}
    count = max(round(math.log(math.prod(spans.values()), config.rung_factor)), 1)
    rungs = [fidelity.target]
    for k in range(1, count + 1):
        level = {
            name: proxy._nearest(spans[name] ** (k / count))
            for name, proxy in fidelity.proxies.items()
        }
        if level != rungs[-1]:
            rungs.append(level)
    return rungs[::-1]


def plan(rungs: list[float], budget: float, crowded: bool, config: Config) -> list[float]:
    """Return how much of the budget goes to each rung below the target, given their costs.

    A space is `crowded` if it has several parameters besides its proxies.
    """
    shortest, *middle = rungs
    wanted = config.short_budget * (budget / 3) ** config.short_growth
    short = budget if budget < 1 else budget - max(1, math.ceil(budget - wanted - _SLACK))
    short = min(short, config.most_short_runs * sum(rungs))
    # Each middle rung gets whole runs, and the shortest rung gets what they leave.
    shares, left = [], short
    for cost in reversed(middle):
        part = (config.crowded_middle_share if crowded else config.middle_share) * left
        shares.append(cost * min(math.floor(part / cost + _SLACK), config.most_short_runs))
        left -= shares[-1]
    return [min(left, 2 * config.most_short_runs * shortest), *reversed(shares)]


def next_level(history: History, config: Config) -> Level | None:
    """Return the level of the search's next run, or None if the budget is spent."""
    fidelity, budget = history.fidelity, history.settings.budget or _OPEN_ENDED
    if not fidelity.proxies:
        return fidelity.target if remaining(history) >= 1 else None
    each, used = costs(history), defaultdict[tuple[float, ...], float](float)
    for trial, cost in zip(history.trials, each, strict=True):
        used[fidelity.key(trial.params)] += cost
    left, rungs = _left(history, each), ladder(fidelity, config)[:-1]
    crowded = len(history.space) - len(fidelity.proxies) > 1
    allowances = plan([fidelity.cost(rung) for rung in rungs], budget, crowded, config)
    reserve = 1 if budget >= 1 else 0  # Cheap runs must leave room for the full run they serve.
    for rung, allowance in zip(rungs, allowances, strict=True):
        cost = fidelity.cost(rung)
        if used[fidelity.key(rung)] + cost <= allowance + _SLACK and cost + reserve <= left:
            return rung
    return fidelity.target if left >= 1 else None


def last_level(history: History, config: Config) -> Level:
    """Return the level of a run that is asked for once the plan is used up."""
    below_one = (history.settings.budget or 1) < 1
    return ladder(history.fidelity, config)[0 if below_one else -1]


def _span(proxy: Length | Size, config: Config) -> float:
    """How many times cheaper than a full run the proxy makes the cheapest rung."""
    if isinstance(proxy, Size):
        return 1 / proxy._cost(proxy.options[0])
    # A run that is shorter still is mostly warm-up, and says little about a long one.
    return min(proxy.high / proxy.low, config.rung_factor**3)


def _left(history: History, each: list[float]) -> float:
    """What is left of the budget, given the cost of `each` trial."""
    pairs = zip(history.trials, each, strict=True)
    used = math.fsum(cost for trial, cost in pairs if trial.stage not in CONFIRMING)
    return (history.settings.budget or math.inf) - used + _SLACK
