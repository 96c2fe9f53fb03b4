"""How a budget is divided among levels, and the level of the next run.

Levels form a ladder whose rungs are about a factor of four apart in cost. The search climbs it
once: many cheap runs find the curve, a few dearer ones measure how its best height drifts, and
full runs test it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from bfo_tune._trials import CONFIRMING, Fidelity, History, Level
from bfo_tune.engine.config import Config
from bfo_tune.space import Length, Size

# Costs are sums of fractions, so they are compared with this much slack.
_SLACK = 1e-9
# A search without a budget plans its cheap runs for this one, and then stays at the target.
_OPEN_ENDED = 3.0
# Two runs show which way the valley lies, and two more can enclose its bottom.
_FEWEST_RUNS = 4
# No rung gets many more runs than this, and rungs are about this factor apart in cost.
_MOST_RUNS, _RUNG_FACTOR, _LEAST_FACTOR = 20, 4.0, 1.7
# The part of a budget that goes to cheap runs grows as the budget to this power.
_CHEAP_GROWTH = 0.6
# Under a budget below 1, a run of the dearest rung costs this part of it.
_TOP_RUNG = 0.3
# A rung's count of runs goes as its cost to minus this power.
_RUNG_POWER = 0.3


def remaining(history: History) -> float:
    """Return what is left of the budget. Confirming runs come on top of it."""
    if history.settings.budget is None:
        return math.inf
    pairs = zip(history.trials, history.costs, strict=True)
    used = math.fsum(cost for trial, cost in pairs if trial.stage not in CONFIRMING)
    return history.settings.budget - used + _SLACK


def check(history: History) -> None:
    """Refuse a budget that is too small to find the best height."""
    budget, fidelity = history.settings.budget, history.fidelity
    if budget is None or budget >= 1:
        return
    if not fidelity.proxies:
        raise ValueError(
            f"budget={budget:g} counts full runs, and a search needs at least one unless it can "
            "make cheaper runs. Add a Length or a Size to the space, or raise the budget."
        )
    cheapest = ladder(history)[0]
    least = min(_FEWEST_RUNS * fidelity.cost(cheapest), 1.0)
    if budget + _SLACK < least:
        digits = 2 - math.floor(math.log10(least))
        raise ValueError(
            f"budget={budget:g} is too small to find the best rate. The least that would do is "
            f"budget={math.ceil(least * 10**digits - _SLACK) / 10**digits:g}, since the cheapest "
            f"run ({fidelity.label(cheapest)}) costs {fidelity.cost(cheapest):.3g} of a full one. "
            "Raise the budget, or allow a smaller model or a shorter run."
        )


def ladder(history: History) -> list[Level]:
    """Return the levels that the search runs, from the cheapest to the target.

    The size and the length rise together, as near as the sizes allow to a straight line in their
    logarithms. So one slope along the ladder predicts the target, whatever each contributes to it.
    Under a budget below 1, the last rung before the target is one that can be run twice.
    """
    fidelity, budget = history.fidelity, history.settings.budget or _OPEN_ENDED
    spans = {name: _span(proxy) for name, proxy in fidelity.proxies.items()}
    widest = math.prod(spans.values())
    narrowest = 1.0 if budget >= 1 else min(1 / (_TOP_RUNG * budget), widest)
    count = max(round(math.log(widest / narrowest, _RUNG_FACTOR)), 1)
    rungs = [_level(fidelity, spans, widest, {})]
    for k in range(1, count + 1):
        level = _level(fidelity, spans, widest * (narrowest / widest) ** (k / count), rungs[-1])
        if _LEAST_FACTOR * fidelity.cost(rungs[-1]) <= fidelity.cost(level) <= 1 / _LEAST_FACTOR:
            rungs.append(level)
    return [*rungs, fidelity.target] if spans else rungs


def _level(fidelity: Fidelity, spans: dict[str, float], saving: float, before: Level) -> Level:
    """The level that is about `saving` times cheaper than a full run, on the way from `before`."""
    level, size, length = dict(fidelity.target), fidelity.size_name, fidelity.length_name
    if size is not None:
        progress = math.log(saving) / math.log(math.prod(spans.values()))
        level[size] = fidelity.proxies[size]._nearest(spans[size] ** progress)
    if length is None:
        return level
    # The length makes up for the gaps between sizes, but it never falls.
    most = 1 / fidelity.length_fraction(before) if before else spans[length]
    if size is not None and before and saving * fidelity.cost(level) > _LEAST_FACTOR**0.5 * most:
        level[size] = before[size]
    level[length] = fidelity.proxies[length]._nearest(
        min(max(saving * fidelity.cost(level), 1), most)
    )
    return level


def plan(costs: list[float], budget: float, crowded: bool, config: Config) -> list[int]:
    """Return how many runs each rung below the target gets, given what one costs there.

    Runs are bought in a fixed order for as long as the budget lasts, so a larger budget only adds
    runs. A space is `crowded` if it has several parameters besides its proxies.
    """
    whole, left, spare = math.floor(budget + _SLACK), budget, 0.0
    if whole:
        wanted = math.floor(config.cheap_budget * (max(whole, 3) / 3) ** _CHEAP_GROWTH + _SLACK)
        if not crowded:  # Cheap runs may mislead on the height, so a second full run comes first.
            wanted = min(wanted, max(whole - 2, 1))
        left = min(budget - max(whole - wanted, 1), wanted)
        spare = budget - max(whole - wanted, 1) - left
    counts = [0] * len(costs)
    for rung, runs in _purchases(costs, config.first_runs * (2 if crowded else 1), bool(whole)):
        if runs * costs[rung] <= left + _SLACK and (counts[rung] or runs == 2 or rung == 0):
            counts[rung] += runs
            left -= runs * costs[rung]
        elif whole:  # Without a full run to come, the rest goes to cheaper rungs instead.
            # What is left of a run in the budget buys one more cheap run at most.
            counts[rung] += runs == 1 and costs[rung] <= left + spare + _SLACK
            break
    return counts


def _purchases(costs: list[float], first: int, has_full_run: bool) -> list[tuple[int, int]]:
    """The order of buying, as a rung and a count of runs.

    The cheapest rung comes first. Each other one starts with a pair, since one run cannot place a
    valley. Without a full run, the prediction rests on the dearest pair, so that comes early.
    """
    cheapest, pairs = [(0, 1)], [(rung, 2) for rung in range(1, len(costs))]
    start = cheapest * first + pairs
    if not has_full_run:
        fewest = _FEWEST_RUNS + 1
        start = cheapest * fewest + pairs[-1:] + cheapest * (first - fewest) + pairs[-2::-1]
        start += cheapest * _FEWEST_RUNS
    later = sorted(
        (count * costs[rung] ** _RUNG_POWER, rung)
        for rung, _ in pairs
        for count in range(3, _MOST_RUNS + 1)
    )
    return start + [(rung, 1) for _, rung in later] + cheapest * _MOST_RUNS


def is_pair(history: History, params: Mapping[str, Any], config: Config) -> bool:
    """Whether the plan has just two runs at the level of these params, below the target."""
    return (history.fidelity.level(params), 2) in _planned(history, config)


def next_level(history: History, config: Config) -> Level | None:
    """Return the level of the search's next run, or None if the budget is spent."""
    fidelity = history.fidelity
    if not fidelity.proxies:
        return fidelity.target if remaining(history) >= 1 else None
    used = defaultdict[tuple[float, ...], float](float)
    for trial, cost in zip(history.trials, history.costs, strict=True):
        used[fidelity.key(trial.params)] += cost
    left = remaining(history)
    # Cheap runs must leave room for the full run that they serve.
    reserve = 1 if (history.settings.budget or _OPEN_ENDED) >= 1 else 0
    is_last = history.trial_limit is not None and len(history.trials) + 1 >= history.trial_limit
    for rung, runs in [] if is_last and reserve else _planned(history, config):
        cost = fidelity.cost(rung)
        if used[fidelity.key(rung)] <= (runs - 1) * cost + _SLACK and cost + reserve <= left:
            return rung
    return fidelity.target if left >= 1 else None


def _planned(history: History, config: Config) -> list[tuple[Level, int]]:
    fidelity, budget = history.fidelity, history.settings.budget or _OPEN_ENDED
    rungs, crowded = ladder(history)[:-1], len(history.space) - len(fidelity.proxies) > 1
    counts = plan([fidelity.cost(rung) for rung in rungs], budget, crowded, config)
    return list(zip(rungs, counts, strict=True))


def last_level(history: History) -> Level:
    """Return the level of a run that is asked for once the plan is used up."""
    below_one = (history.settings.budget or 1) < 1
    return ladder(history)[0 if below_one else -1]


def _span(proxy: Length | Size) -> float:
    """How many times cheaper than a full run the proxy makes the cheapest rung."""
    if isinstance(proxy, Size):
        return 1 / proxy._cost(proxy.options[0])
    # A run that is shorter still is mostly warm-up, and says little about a long one.
    return min(proxy.high / proxy.low, _RUNG_FACTOR**3)
