"""Peers that use smaller models and shorter runs: two ways by hand, and SMAC."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..problem import Params, Problem, Variable
from .ledger import Ledger

STARTUP_TRIALS = 5  # Optuna's default of 10 would be all of the smallest budget.
REDUCTION = 4  # Hyperband's factor, which puts its rungs at 1/16, 1/4 and all of the run.
FIRST_RUNS = 8  # Five of them span the range of peaks, and three close in on the best.
POWER = (Variable("hold", 0.0, 0.95), Variable("exponent", 0.25, 4.0, log=True))


def cheapest(problem: Problem) -> float:
    size = {"size": min(problem.sizes, key=problem.sizes.get)} if problem.sizes else {}
    return problem.cost({**size, "steps": problem.shortest})


def fidelity_at(problem: Problem, cost: float) -> dict:
    """The size and length of about this cost, on the diagonal from the cheapest to the target."""
    fidelity, share = {}, 1.0
    if problem.sizes:
        logs = {size: math.log(problem.cost({"size": size})) for size in problem.sizes}
        wanted = min(logs.values()) * math.log(cost) / math.log(cheapest(problem))
        fidelity["size"] = min(logs, key=lambda size: abs(logs[size] - wanted))
        share = problem.cost(fidelity)
    steps = math.floor(cost / share * problem.steps + 1e-6)
    return {**fidelity, "steps": min(max(steps, problem.shortest), problem.steps)}


def cost_range(problem: Problem, dearest: float) -> tuple[float, float]:
    """The costs of the cheapest run and of `dearest` full runs, at most one, in target steps."""
    least = cheapest(problem) * problem.steps
    return least, max(min(1, dearest) * problem.steps, 1.01 * least)


def baseline_config(problem: Problem) -> dict:
    """The baseline as a peer's configuration, with a "peak". It is empty if there is none."""
    plain = problem.plain_baseline() or {}
    return {"peak" if name == "lr" else name: value for name, value in plain.items()}


def _best_peak(ledger: Ledger, fidelity: dict, runs: int, start: Sequence[float], step: float):
    """Try the log peaks `start`, then go past an end that is best or halve a gap beside the best.

    Return the bottom of a parabola through the best log peak and its neighbours.
    """
    problem, losses = ledger.problem, {}
    for number in range(runs):
        tried = sorted(losses)
        if number < len(start):
            x = start[number]
        elif (k := tried.index(min(tried, key=losses.get))) in (0, len(tried) - 1):
            x = tried[k] + (step if k else -step)
        else:
            gaps = {
                side: (-abs(tried[side] - tried[k]), losses[tried[side]]) for side in (k - 1, k + 1)
            }
            x = (tried[k] + tried[min(gaps, key=lambda s: (round(gaps[s][0], 6), gaps[s][1]))]) / 2
        losses[x] = problem.for_peers(ledger.train({"lr": problem.decay(math.exp(x)), **fidelity}))
    tried = sorted(losses)
    k = tried.index(min(tried, key=losses.get))
    if k in (0, len(tried) - 1):
        return tried[k]
    square, slope, _ = np.polyfit(
        tried[k - 1 : k + 2], [losses[x] for x in tried[k - 1 : k + 2]], 2
    )
    return -slope / (2 * square)


def by_hand(problem: Problem, seed: int, budgets: Sequence[float], *, law: bool) -> Iterator[dict]:
    """Carry over the best peak of the dearest rung that the budget can sweep.

    With `law`, sweep the cheapest rung instead, try four and three peaks on two dearer ones, and
    extend a power law in the cost. Where the budget has no room for that, it carries over too.
    """
    least, span = cheapest(problem), np.log([problem.peaks.low, problem.high])
    for budget in budgets:
        costs = np.geomspace(least, 1, 100)
        plans = [[(least, min(FIRST_RUNS, int(budget / least)))]]
        plans += [[(cost, FIRST_RUNS)] for cost in costs]
        if law:
            tops = costs[costs > 2 * least]
            plans += [[(least, FIRST_RUNS), (math.sqrt(least * top), 4), (top, 3)] for top in tops]
        plans = [[(fidelity_at(problem, cost), runs) for cost, runs in plan] for plan in plans]
        plan = [p for p in plans if sum(problem.cost(at) * runs for at, runs in p) <= budget][-1]
        ledger, (first, runs) = Ledger(problem, seed), plan[0]
        peaks = [_best_peak(ledger, first, runs, np.linspace(*span, 11)[1::2], math.log(3))]
        for fidelity, runs in plan[1:]:
            start = peaks[-1] + np.log([1, 0.5])
            peaks.append(_best_peak(ledger, fidelity, runs, start, math.log(2)))
        ledger.check(budget)
        log_costs = np.log([problem.cost(fidelity) for fidelity, _ in plan])
        peak = np.polyfit(log_costs, peaks, 1)[1] if len(plan) > 1 else peaks[0]
        yield {"params": {"lr": problem.decay(math.exp(peak))}, "spent": ledger.spent}


def smac(problem: Problem, seed: int, budgets: Sequence[float], *, power: bool = False):
    """SMAC's multi-fidelity search, Hyperband guided by a random forest, with the cost as fidelity.

    Its dearest rung is the full run, or a third of the budget if that is less. It tries the
    baseline first, if there is one.
    """
    if len(budgets) > 1 and budgets[0] < 3:
        for budget in budgets:
            yield from smac(problem, seed, [budget], power=power)
        return
    try:
        import ConfigSpace as cs
        from smac import MultiFidelityFacade as Facade
        from smac import Scenario
        from smac.runhistory import TrialValue
    except ImportError as error:
        raise ImportError("See benchmarks/requirements-smac.txt to run SMAC.") from error

    ledger, space = Ledger(problem, seed), cs.ConfigurationSpace(seed=seed)
    shape = (problem.peaks, *(POWER if power else ()))
    for v in (*shape, *problem.variables):
        space.add((cs.Integer if v.integer else cs.Float)(v.name, (v.low, v.high), log=v.log))
    least, most = cost_range(problem, max(budgets) / 3)

    def search(tuner: Facade) -> Iterator[Params]:
        while True:
            trial = tuner.ask()
            params = {v.name: trial.config[v.name] for v in problem.variables}
            params["lr"] = problem.decay(*(trial.config[v.name] for v in shape))
            loss = ledger.train(params | fidelity_at(problem, trial.budget / problem.steps))
            tuner.tell(trial, TrialValue(problem.for_peers(loss)), save=False)
            yield ledger.best().params

    with tempfile.TemporaryDirectory() as folder:
        # "Deterministic" means one seed for each configuration, as the other searches have.
        fixed = {"deterministic": True, "n_trials": 1000, "output_directory": Path(folder)}
        scenario = Scenario(space, min_budget=least, max_budget=most, seed=seed, **fixed)
        design = Facade.get_initial_design(scenario, n_configs=STARTUP_TRIALS)
        if first := baseline_config(problem):
            # ConfigSpace rounds the ends of a range.
            first = {k: min(max(x, space[k].lower), space[k].upper) for k, x in first.items()}
            configs = [cs.Configuration(space, first), *design.select_configurations()]
            design = Facade.get_initial_design(scenario, n_configs=0, additional_configs=configs)
        tuner = Facade(
            scenario,
            lambda config, seed, budget: None,  # required, but unused by ask and tell
            intensifier=Facade.get_intensifier(scenario, eta=REDUCTION),
            initial_design=design,
            logging_level=False,
        )
        yield from ledger.choices(search(tuner), budgets)
