"""Two ways to choose a peak by hand, from sweeps of smaller models and shorter runs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from .ledger import Ledger
from .rungs import cheapest, fidelity_at

FIRST_RUNS = 8  # Five of them span the range of peaks, and three close in on the best.
MIDDLE_RUNS = 4
TOP_RUNS = 3


class Sweep(NamedTuple):
    fidelity: dict
    runs: int


def _plan(problem: Problem, budget: float, law: bool) -> list[Sweep]:
    """The last plan that the budget pays for. Later ones have dearer runs or more sweeps."""

    def sweep(cost: float, runs: int) -> Sweep:
        return Sweep(fidelity_at(problem, cost), runs)

    def price(plan: list[Sweep]) -> float:
        return sum(problem.cost(fidelity) * runs for fidelity, runs in plan)

    least = cheapest(problem)
    costs = np.geomspace(least, 1, 100)
    plans = [[sweep(least, min(FIRST_RUNS, int(budget / least)))]]
    plans += [[sweep(cost, FIRST_RUNS)] for cost in costs]
    if law:
        for top in costs[costs > 2 * least]:
            middle = sweep(math.sqrt(least * top), MIDDLE_RUNS)
            plans.append([sweep(least, FIRST_RUNS), middle, sweep(top, TOP_RUNS)])
    return [plan for plan in plans if price(plan) <= budget][-1]


def _next_log_peak(losses: dict[float, float], step: float) -> float:
    """Go a step past an end that is best, or else halve the wider gap beside the best."""
    tried = sorted(losses)
    best = min(tried, key=losses.get)
    if best == tried[0]:
        return best - step
    if best == tried[-1]:
        return best + step
    place = tried.index(best)
    neighbours = tried[place - 1], tried[place + 1]
    # Of two equal gaps, the one towards the lower loss is halved.
    neighbour = min(neighbours, key=lambda x: (-round(abs(x - best), 6), losses[x]))
    return (best + neighbour) / 2


def _bottom(losses: dict[float, float]) -> float:
    """The bottom of a parabola through the best log peak and its neighbours, if it has both."""
    tried = sorted(losses)
    best = min(tried, key=losses.get)
    if best in (tried[0], tried[-1]):
        return best
    place = tried.index(best)
    near = tried[place - 1 : place + 2]
    square, slope, _ = np.polyfit(near, [losses[x] for x in near], 2)
    return -slope / (2 * square)


def _best_log_peak(ledger: Ledger, sweep: Sweep, start: Sequence[float], step: float) -> float:
    """Try the log peaks `start`, and close in on the best with the sweep's other runs."""
    problem = ledger.problem
    losses = {}
    for number in range(sweep.runs):
        log_peak = start[number] if number < len(start) else _next_log_peak(losses, step)
        loss = ledger.train({"lr": problem.decay(math.exp(log_peak)), **sweep.fidelity})
        losses[log_peak] = problem.for_peers(loss)
    return _bottom(losses)


def search(problem: Problem, seed: int, budgets: Sequence[float], *, law: bool) -> Iterator[dict]:
    """Carry over the best peak of the dearest rung that the budget can sweep.

    With `law`, sweep the cheapest rung instead, try four and three peaks on two dearer ones, and
    extend a power law in the cost. Where the budget has no room for that, it carries over too.
    """
    log_range = np.log([problem.peaks.low, problem.high])
    middles_of_fifths = np.linspace(*log_range, 11)[1::2]
    for budget in budgets:
        ledger = Ledger(problem, seed)
        plan = _plan(problem, budget, law)
        log_peaks = [_best_log_peak(ledger, plan[0], middles_of_fifths, math.log(3))]
        for sweep in plan[1:]:
            start = log_peaks[-1] + np.log([1, 0.5])
            log_peaks.append(_best_log_peak(ledger, sweep, start, math.log(2)))
        ledger.check(budget)

        log_peak = log_peaks[0]
        if len(plan) > 1:
            log_costs = np.log([problem.cost(sweep.fidelity) for sweep in plan])
            # A full run has a log cost of 0, so its peak is the line's intercept.
            _, log_peak = np.polyfit(log_costs, log_peaks, 1)
        yield {"params": {"lr": problem.decay(math.exp(log_peak))}, "spent": ledger.spent}
