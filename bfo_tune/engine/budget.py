"""How a budget is divided among the rungs, and the fidelity of the next run.

The search climbs its ladder once: many cheap runs find the curve, a few dearer ones measure how its
best peak drifts, and full runs test it. A rung on which nothing is learnt gives way to dearer ones.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from bfo_tune._trials import CONFIRMING, Fidelity, History
from bfo_tune.engine import ladder
from bfo_tune.engine.config import Config

# For each fidelity whose runs have shown nothing, by its `FidelitySpace.key`, how many have a
# result.
Blind: TypeAlias = Mapping[tuple[float, ...], int]

# Costs are sums of fractions, so they are compared with this much relative slack.
_SLACK = 1e-9
# A search without a budget plans its cheap runs for this one, and then stays at the target.
_OPEN_ENDED = 3.0
# A smaller budget goes to cheap runs alone. They find a better peak than the few that a full run
# would leave room for.
_LEAST_FOR_FULL_RUN = 2.0
# Two runs show which way the valley lies, and two more can enclose its bottom.
_FEWEST_RUNS = 4
# No rung gets many more runs than this.
_MOST_RUNS = 20
# A dearer rung starts with a run for each of at most this many roles, and one more.
_MOST_ROLES = 3
# The part of a budget that goes to cheap runs grows as the budget to this power.
_CHEAP_GROWTH = 0.6
# Without a full run, a run of the dearest rung costs this part of the budget.
_TOP_RUNG = 0.3
# A rung's count of runs goes as its cost to minus this power.
_RUNG_POWER = 0.3


class Plan(NamedTuple):
    """How many runs each rung below the target gets, and how many full runs follow."""

    rungs: list[tuple[Fidelity, int]]
    full_runs: int


def remaining(history: History) -> float:
    """Return what is left of the budget. Confirming runs come on top of it."""
    if history.settings.budget is None:
        return math.inf
    pairs = zip(history.trials, history.costs, strict=True)
    used = math.fsum(cost for trial, cost in pairs if trial.stage not in CONFIRMING)
    return history.settings.budget * (1 + _SLACK) - used


def has_full_run(history: History) -> bool:
    """Whether the budget is large enough for the search to make a full run."""
    return _budget(history) >= _LEAST_FOR_FULL_RUN or not _can_do_without(history)


def _can_do_without(history: History) -> bool:
    """Whether the budget buys enough of the cheapest runs to find the best peak by them alone."""
    fidelity_space = history.fidelity_space
    if not fidelity_space.variables:
        return False
    least = _FEWEST_RUNS * fidelity_space.cost(cheapest(history))
    return least <= _budget(history) * (1 + _SLACK)


def cheapest(history: History) -> Fidelity:
    """Return the fidelity of the cheapest rung."""
    return [*ladder.below_target(history.fidelity_space, 1.0), history.fidelity_space.target][0]


def check(history: History) -> None:
    """Refuse a budget that is too small to find the best peak."""
    budget, fidelity_space = history.settings.budget, history.fidelity_space
    if budget is None or budget >= 1 or _can_do_without(history):
        return
    if not fidelity_space.variables:
        raise ValueError(
            f"budget={budget:g} counts full runs, and a search needs at least one unless it can "
            "make cheaper runs. Add a Length or a Size to the space, or raise the budget."
        )
    fidelity = cheapest(history)
    least = min(_FEWEST_RUNS * fidelity_space.cost(fidelity), 1.0)
    digits = 2 - math.floor(math.log10(least))
    raise ValueError(
        f"budget={budget:g} is too small to find the best rate. The least that would do is "
        f"budget={math.ceil(least * 10**digits - _SLACK) / 10**digits:g}, since the cheapest "
        f"run ({fidelity_space.label(fidelity)}) costs {fidelity_space.cost(fidelity):.3g} of a "
        "full one. Raise the budget, or allow a smaller model or a shorter run."
    )


def cheap_fidelities(history: History) -> list[Fidelity]:
    """Return the fidelities below the target, as long as no rung turns out to be blind."""
    dearest = 1.0 if has_full_run(history) else _TOP_RUNG * _budget(history)
    return ladder.below_target(history.fidelity_space, dearest)


def next_fidelity(history: History, blind: Blind, config: Config) -> Fidelity | None:
    """Return the fidelity of the search's next run, or None if the budget is spent."""
    fidelity_space, left = history.fidelity_space, remaining(history)
    if not fidelity_space.variables:
        return fidelity_space.target if left >= 1 else None
    planned, made = plan(history, blind, config), _runs_made(history)
    full_runs_due = max(planned.full_runs - made[fidelity_space.key(fidelity_space.target)], 0)
    room = _trials_left(history)
    for fidelity, runs in planned.rungs:
        is_due = made[fidelity_space.key(fidelity)] <= runs - 1 + _SLACK
        if (
            is_due
            and fidelity_space.cost(fidelity) + full_runs_due <= left
            and full_runs_due < room
        ):
            return fidelity
    return fidelity_space.target if left >= 1 and room > 0 else None


def runs_left(history: History, params: Mapping[str, Any], blind: Blind, config: Config) -> float:
    """Return how many more runs are planned at the fidelity of these params."""
    fidelity_space = history.fidelity_space
    if fidelity_space.is_target(params):
        return remaining(history) // 1 if history.settings.budget else math.inf
    planned = {
        fidelity_space.key(fidelity): runs for fidelity, runs in plan(history, blind, config).rungs
    }
    key = fidelity_space.key(params)
    return planned.get(key, 0) - _runs_made(history)[key]


def last_fidelity(history: History) -> Fidelity:
    """Return the fidelity of a run that is asked for once the plan is used up."""
    return history.fidelity_space.target if _budget(history) >= 1 else cheapest(history)


def plan(history: History, blind: Blind, config: Config) -> Plan:
    """Divide the budget. What a blind rung leaves of its share goes to dearer ones."""
    fidelity_space, made = history.fidelity_space, _runs_made(history)
    fidelities, left = cheap_fidelities(history), _budget(history)
    is_crowded = len(history.space) - len(fidelity_space.variables) > 1
    full_runs = _full_runs(left, is_crowded, config) if has_full_run(history) else 0
    while fidelities and _gives_way(history, fidelities[0], blind, config):
        lowest, *dearer = fidelities
        after = left - made[fidelity_space.key(lowest)] * fidelity_space.cost(lowest)
        # A full run at a blind guess is worth less than the runs that would show where to look.
        fewer = min(full_runs, max(math.floor(after - config.late_amount), 0))
        dearer = _after_blind(history, lowest, dearer, after - fewer, config)
        if not dearer and after < 1:
            break
        fidelities, left, full_runs = dearer, after, fewer if dearer else math.floor(after)
    costs = [fidelity_space.cost(fidelity) for fidelity in fidelities]
    first = _first_runs(history, config)
    group = min(max(len(history.roles), 1), _MOST_ROLES) + 1
    counts = _counts(costs, left - full_runs, first, group, bool(full_runs)) if fidelities else []
    had = sum(
        made[fidelity_space.key(fidelity)] for fidelity in (*fidelities, fidelity_space.target)
    )
    counts = _trimmed(counts, _trials_left(history) + had - full_runs)
    return Plan(list(zip(fidelities, counts, strict=True)), full_runs)


def _first_runs(history: History, config: Config) -> int:
    """How many runs the cheapest rung gets before the others get more than they must."""
    searched = len(history.space) - len(history.fidelity_space.variables)
    if searched > max(len(history.roles), 1):
        return 2 * config.first_runs
    return config.first_runs + config.first_runs_per_role * (searched - 1)


def _gives_way(history: History, fidelity: Fidelity, blind: Blind, config: Config) -> bool:
    """Whether a rung has shown nothing in as many runs as it is worth."""
    fewest, most = config.blind_runs
    worth = math.floor(
        config.blind_share * _budget(history) / history.fidelity_space.cost(fidelity)
    )
    key = history.fidelity_space.key(fidelity)
    # Once the search has moved on, it does not come back because a run is judged anew.
    pairs = zip(history.trials, history.costs, strict=True)
    own = [
        history.fidelity_space.key(t.params)
        for t, cost in pairs
        if cost and t.stage not in CONFIRMING
    ]
    # A dearer run that the user asked for before the rung began is no such move.
    has_moved_on = key in own and max(own[own.index(key) :]) > key
    return key in blind and (has_moved_on or blind[key] >= min(max(worth, fewest), most))


def _after_blind(
    history: History, fidelity: Fidelity, dearer: list[Fidelity], amount: float, config: Config
) -> list[Fidelity]:
    """The fidelities after a blind rung. The next may be blind too, so they must risk little."""
    fidelity_space = history.fidelity_space
    dearest = min(amount / config.late_runs, config.late_cost)
    cheap = [
        x for x in dearer if _FEWEST_RUNS * fidelity_space.cost(x) <= config.late_share * amount
    ]
    return cheap + ladder.above(fidelity_space, [fidelity, *cheap][-1], dearest)


def _full_runs(budget: float, is_crowded: bool, config: Config) -> int:
    whole = math.floor(budget * (1 + _SLACK))
    cheap = math.floor(config.cheap_budget * (max(whole, 3) / 3) ** _CHEAP_GROWTH + _SLACK)
    if not is_crowded:  # Cheap runs may mislead on the peak, so a second full run comes first.
        cheap = min(cheap, max(whole - 2, 1))
    return max(whole - cheap, 1)


def _counts(
    costs: list[float], amount: float, first: int, group: int, has_full_run: bool
) -> list[int]:
    """Return how many runs each rung gets for an amount, given what one costs there."""
    counts, left = [0] * len(costs), amount * (1 + _SLACK)
    for rung, runs in _purchases(costs, first, group, has_full_run):
        if runs * costs[rung] <= left and (counts[rung] or runs == group or rung == 0):
            counts[rung] += runs
            left -= runs * costs[rung]
    return counts


def _purchases(
    costs: list[float], first: int, group: int, has_full_run: bool
) -> list[tuple[int, int]]:
    """The order of buying, as a rung and a count of runs.

    The cheapest rung comes first. Each other one starts with a `group` of one run and another
    for each role, since one run cannot place a valley. The prediction rests on the dearest group,
    so that comes early.
    """
    cheapest, groups = [(0, 1)], [(rung, group) for rung in range(1, len(costs))]
    fewest = _FEWEST_RUNS + 1 + 2 * (group - 2)
    start = cheapest * fewest + groups[-1:] + cheapest * (first - fewest) + groups[-2::-1]
    if not has_full_run:
        start += cheapest * _FEWEST_RUNS
    later = sorted(
        (count * costs[rung] ** _RUNG_POWER, rung)
        for rung, _ in groups
        for count in range(group + 1, _MOST_RUNS + 1)
    )
    return start + [(rung, 1) for _, rung in later] + cheapest * _MOST_RUNS


def _trimmed(counts: list[int], most: float) -> list[int]:
    """Drop runs until there are at most `most`. The cheapest rung keeps twice another's share."""
    counts = list(counts)
    while sum(counts) > max(most, 0):
        shares = [counts[0] / 2, *counts[1:]]
        counts[shares.index(max(shares))] -= 1
    return counts


def _runs_made(history: History) -> defaultdict[tuple[float, ...], float]:
    """How many runs each fidelity has had. A run that was cut counts for the part that it ran."""
    fidelity_space, made = history.fidelity_space, defaultdict[tuple[float, ...], float](float)
    for trial, cost in zip(history.trials, history.costs, strict=True):
        if trial.stage not in CONFIRMING:
            made[fidelity_space.key(trial.params)] += cost / fidelity_space.cost(trial.params)
    return made


def _trials_left(history: History) -> float:
    """How many more trials the host allows the search, with room kept for the confirming runs."""
    if history.trial_limit is None:
        return math.inf
    confirming = 2 * history.settings.confirm
    kept = confirming if history.trial_limit - confirming >= _FEWEST_RUNS else 0
    return history.trial_limit - kept - len(history.trials)


def _budget(history: History) -> float:
    return history.settings.budget or _OPEN_ENDED
