"""How a budget is divided among the rungs, and the fidelity of the next run.

The search climbs its ladder once: many cheap runs find the curve, a few dearer ones measure how its
best peak drifts, and full runs test it. A rung on which nothing is learnt gives way to dearer ones.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from bfo_tune._trials import CONFIRMING, Fidelity, History
from bfo_tune.engine import allocation, ladder
from bfo_tune.engine.allocation import FEWEST_RUNS, SLACK
from bfo_tune.engine.config import Config

# The count of results on each rung whose runs have shown nothing, by its `FidelitySpace.key`.
Blind: TypeAlias = Mapping[tuple[float, ...], int]

# A search without a budget plans its cheap runs for this one, and then stays at the target.
_OPEN_ENDED = 3.0
# A smaller budget goes to cheap runs alone. They find a better peak than the few that a full run
# would leave room for.
_LEAST_FOR_FULL_RUN = 2.0
# When runs are divided among the rungs, at most this many roles get runs of their own.
_MOST_ROLES = 3
# Without a full run, a run of the most expensive rung costs this part of the budget.
_TOP_RUNG = 0.3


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
    return history.settings.budget * (1 + SLACK) - used


def has_full_run(history: History) -> bool:
    """Whether the budget is large enough for the search to make a full run."""
    return _budget(history) >= _LEAST_FOR_FULL_RUN or not _can_do_without(history)


def _can_do_without(history: History) -> bool:
    """Whether the budget buys enough of the cheapest runs to find the best peak by them alone."""
    fidelity_space = history.fidelity_space
    if not fidelity_space.variables:
        return False
    least = FEWEST_RUNS * fidelity_space.cost(cheapest(history))
    return least <= _budget(history) * (1 + SLACK)


def cheapest(history: History) -> Fidelity:
    """Return the fidelity of the cheapest rung."""
    return [*ladder.below_target(history.fidelity_space, 1.0), history.fidelity_space.target][0]


def check(history: History) -> None:
    """Refuse a budget that is too small to find the best peak."""
    budget = history.settings.budget
    fidelity_space = history.fidelity_space
    if budget is None or budget >= 1 or _can_do_without(history):
        return
    if not fidelity_space.variables:
        raise ValueError(
            f"budget={budget:g} counts full runs, and a search needs at least one unless it can "
            "make cheaper runs. Add a Length or a Size to the space, or raise the budget."
        )
    fidelity = cheapest(history)
    least = min(FEWEST_RUNS * fidelity_space.cost(fidelity), 1.0)
    # The advice is rounded up to three significant digits.
    digits = 2 - math.floor(math.log10(least))
    advised = math.ceil(least * 10**digits - SLACK) / 10**digits
    raise ValueError(
        f"budget={budget:g} is too small to find the best rate. The least that would do is "
        f"budget={advised:g}, since the cheapest run ({fidelity_space.label(fidelity)}) costs "
        f"{fidelity_space.cost(fidelity):.3g} of a full one. Raise the budget, or allow a smaller "
        "model or a shorter run."
    )


def cheap_fidelities(history: History) -> list[Fidelity]:
    """Return the fidelities below the target, as long as no rung turns out to be blind."""
    dearest = 1.0 if has_full_run(history) else _TOP_RUNG * _budget(history)
    return ladder.below_target(history.fidelity_space, dearest)


def next_fidelity(history: History, blind: Blind, config: Config) -> Fidelity | None:
    """Return the fidelity of the search's next run, or None if the budget is spent."""
    fidelity_space = history.fidelity_space
    left = remaining(history)
    if not fidelity_space.variables:
        return fidelity_space.target if left >= 1 else None
    planned = plan(history, blind, config)
    made = _runs_made(history)
    full_runs_due = max(planned.full_runs - made[fidelity_space.key(fidelity_space.target)], 0)
    room = _trials_left(history)
    for fidelity, runs in planned.rungs:
        is_due = made[fidelity_space.key(fidelity)] <= runs - 1 + SLACK
        # A cheap run must leave enough budget, and enough trials, for the planned full runs.
        is_affordable = fidelity_space.cost(fidelity) + full_runs_due <= left
        if is_due and is_affordable and full_runs_due < room:
            return fidelity
    return fidelity_space.target if left >= 1 and room > 0 else None


def runs_left(history: History, params: Mapping[str, Any], blind: Blind, config: Config) -> float:
    """Return how many more runs are planned at the fidelity of these params."""
    fidelity_space = history.fidelity_space
    if fidelity_space.is_target(params):
        return remaining(history) // 1 if history.settings.budget else math.inf
    rungs = plan(history, blind, config).rungs
    planned = {fidelity_space.key(fidelity): runs for fidelity, runs in rungs}
    key = fidelity_space.key(params)
    return planned.get(key, 0) - _runs_made(history)[key]


def last_fidelity(history: History) -> Fidelity:
    """Return the fidelity of a run that is asked for once the plan is used up."""
    return history.fidelity_space.target if _budget(history) >= 1 else cheapest(history)


def plan(history: History, blind: Blind, config: Config) -> Plan:
    """Divide the budget. What a blind rung leaves of its share goes to dearer ones."""
    fidelity_space = history.fidelity_space
    made = _runs_made(history)
    fidelities, left, full_runs = _past_blind_rungs(history, made, blind, config)
    if not fidelities:
        return Plan([], full_runs)
    costs = [fidelity_space.cost(fidelity) for fidelity in fidelities]
    first_runs = _first_runs(history, config)
    roles = min(max(len(history.roles), 1), _MOST_ROLES)
    amount = left - full_runs
    counts = allocation.counts(costs, amount, first_runs, roles, has_full_run=full_runs > 0)
    # The counts include the runs that have been made, so those are added to the host's limit.
    so_far = sum(made[fidelity_space.key(each)] for each in (*fidelities, fidelity_space.target))
    counts = allocation.trimmed(counts, _trials_left(history) + so_far - full_runs)
    return Plan(list(zip(fidelities, counts, strict=True)), full_runs)


def _past_blind_rungs(
    history: History, made: defaultdict[tuple[float, ...], float], blind: Blind, config: Config
) -> tuple[list[Fidelity], float, int]:
    """Skip the rungs that have given way.

    Returns the cheap fidelities that remain, what the skipped rungs left of the budget, and how
    many full runs that is to pay for.
    """
    fidelity_space = history.fidelity_space
    fidelities = cheap_fidelities(history)
    left = _budget(history)
    full_runs = 0
    if has_full_run(history):
        full_runs = allocation.full_runs(left, config, has_other_params=_searched(history) > 1)
    while fidelities and _gives_way(history, fidelities[0], blind, config):
        lowest, *dearer = fidelities
        after = left - made[fidelity_space.key(lowest)] * fidelity_space.cost(lowest)
        # A full run at a blind guess is worth less than the runs that would show where to look.
        fewer = min(full_runs, max(math.floor(after - config.late_amount), 0))
        dearer = _after_blind(history, lowest, dearer, after - fewer, config)
        if not dearer and after < 1:
            break
        fidelities = dearer
        left = after
        full_runs = fewer if dearer else math.floor(after)
    return fidelities, left, full_runs


def _searched(history: History) -> int:
    """How many parameters there are beside the length and the size."""
    return len(history.space) - len(history.fidelity_space.variables)


def _first_runs(history: History, config: Config) -> int:
    """How many runs the cheapest rung gets before the others get more than they must."""
    searched = _searched(history)
    if searched > max(len(history.roles), 1):
        return 2 * config.first_runs
    return config.first_runs + config.first_runs_per_role * (searched - 1)


def _gives_way(history: History, fidelity: Fidelity, blind: Blind, config: Config) -> bool:
    """Whether a rung has shown nothing in as many runs as it is worth."""
    key = history.fidelity_space.key(fidelity)
    if key not in blind:
        return False
    # Once the search has moved on, it does not come back because a run is judged anew.
    if _has_moved_on(history, key):
        return True
    fewest, most = config.blind_runs
    share = config.blind_share * _budget(history)
    worth = math.floor(share / history.fidelity_space.cost(fidelity))
    return blind[key] >= min(max(worth, fewest), most)


def _has_moved_on(history: History, key: tuple[float, ...]) -> bool:
    """Whether a dearer run has followed a rung's first. An earlier one was the user's own wish."""
    keys = [
        history.fidelity_space.key(trial.params)
        for trial, cost in zip(history.trials, history.costs, strict=True)
        if cost and trial.stage not in CONFIRMING
    ]
    return key in keys and max(keys[keys.index(key) :]) > key


def _after_blind(
    history: History, fidelity: Fidelity, dearer: list[Fidelity], amount: float, config: Config
) -> list[Fidelity]:
    """The fidelities after a blind rung. The next may be blind too, so they must risk little."""
    fidelity_space = history.fidelity_space
    dearest = min(amount / config.late_runs, config.late_cost)
    share = config.late_share * amount
    cheap = [each for each in dearer if FEWEST_RUNS * fidelity_space.cost(each) <= share]
    last = cheap[-1] if cheap else fidelity
    return cheap + ladder.above(fidelity_space, last, dearest)


def _runs_made(history: History) -> defaultdict[tuple[float, ...], float]:
    """How many runs each fidelity has had. A stopped run counts for the part that it ran."""
    fidelity_space = history.fidelity_space
    made: defaultdict[tuple[float, ...], float] = defaultdict(float)
    for trial, cost in zip(history.trials, history.costs, strict=True):
        if trial.stage not in CONFIRMING:
            made[fidelity_space.key(trial.params)] += cost / fidelity_space.cost(trial.params)
    return made


def _trials_left(history: History) -> float:
    """How many more trials the host allows the search, with room kept for the confirming runs."""
    if history.trial_limit is None:
        return math.inf
    confirming = 2 * history.settings.confirm
    kept = confirming if history.trial_limit - confirming >= FEWEST_RUNS else 0
    return history.trial_limit - kept - len(history.trials)


def _budget(history: History) -> float:
    return history.settings.budget or _OPEN_ENDED
