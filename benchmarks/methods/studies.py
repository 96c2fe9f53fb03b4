"""Optuna studies: its own samplers, and ours on the same objective."""

import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import optuna
from optuna import samplers

from bfo_tune import optuna as bfo

from ..problem import Params, Problem, Rates
from ..suite import engine_digest
from . import schedules
from .ledger import Ledger
from .rungs import REDUCTION, STARTUP_TRIALS


def create(sampler: str, problem: Problem, seed: int, budget=None, pruner=None) -> optuna.Study:
    """A study under "ours", "gp", "tpe" or "random". The peers are told what they can use."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options = {"seed": seed, "n_startup_trials": STARTUP_TRIALS}
    conditional = any(variable.only_if for variable in problem.variables)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        made = {
            "ours": lambda: bfo.BFOSampler(seed=seed, budget=budget),
            "gp": lambda: samplers.GPSampler(deterministic_objective=problem.exact, **options),
            "tpe": lambda: samplers.TPESampler(multivariate=True, group=conditional, **options),
            "random": lambda: samplers.RandomSampler(seed=seed),
        }[sampler]()
    # Hyperband assigns its brackets by the study's name.
    named = {"study_name": f"seed {seed}", "directions": ["minimize"] * problem.objectives}
    return optuna.create_study(sampler=made, pruner=pruner, **named)


def curve(trial: optuna.Trial, problem: Problem) -> object:
    """Our schedule."""
    return bfo.suggest_schedule(trial, "lr", problem.low, problem.high, problem.shape)


def _hypervolume(values: list) -> float:
    """The volume that the points dominate, below a reference point of ones."""
    from optuna._hypervolume import compute_hypervolume

    points = np.array(values)[(np.array(values) < 1).all(axis=1)]
    return float(compute_hypervolume(points, np.ones(points.shape[1]))) if len(points) else 0.0


def study(
    problem: Problem,
    seed: int,
    budgets: Sequence[float],
    *,
    sampler: str,
    family: schedules.Schedules = schedules.decay,
    shortened_by: int = 1,
) -> Iterator[dict]:
    """A peer sees `for_peers` of runs of one length, and picks its best trial.

    The choice of a study on shortened runs is carried over without the cost of a full run.
    """
    ours, seconds, found = sampler == "ours", [], None
    planned = ours and problem.shortest

    def objective(trial: optuna.Trial) -> float | list[float]:
        start = time.process_time()
        params = problem.suggest(trial, curve if ours else family)
        if planned:
            params["steps"] = bfo.suggest_length(trial, "steps", problem.shortest, problem.steps)
        elif shortened_by > 1:
            params["steps"] = problem.steps // shortened_by
        seconds.append(time.process_time() - start)
        if problem.constraint:
            trial.set_constraint("memory", problem.constraint(params))
        loss = ledger.train(params)
        return loss if ours or problem.objectives > 1 else problem.for_peers(loss)

    for budget in budgets:
        if found is None or planned:
            found = create(sampler, problem, seed, budget if planned else None)
            ledger = Ledger(problem, seed)
        found.optimize(objective, None if planned else budget * shortened_by - len(found.trials))
        ledger.check(budget)
        result = {"engine": engine_digest()} if ours else {}
        if problem.objectives > 1:
            # The first third holds every sampler's random start, which costs nothing.
            result["seconds"] = float(np.median(seconds[budget // 3 :]))
            yield result | {"score": _hypervolume([run.loss for run in ledger.runs])}
        elif problem.constraint and all(problem.constraint(r.params) > 0 for r in ledger.runs):
            yield result | {"score": problem.untrained - problem.least}
        else:
            best = bfo.recommended_trial(found) if ours else found.best_trial
            yield result | {"params": ledger.runs[best.number].params}


def hyperband(problem: Problem, seed: int, budgets, *, cut: bool, family=schedules.decay):
    """TPE with Optuna's HyperbandPruner. A rung is a new squeezed run, or part of a `cut` one."""
    ledger, shortest, full = Ledger(problem, seed), problem.shortest, problem.steps
    pruner = optuna.pruners.HyperbandPruner(shortest, full, REDUCTION)
    found, rungs = (
        create("tpe", problem, seed, pruner=pruner),
        [shortest, shortest * REDUCTION, full],
    )
    pruner._try_initialization(found)

    def part(params: Params, steps: int) -> Params:
        start = Rates(lambda t: params["lr"](t * steps / full)) if cut else params["lr"]
        return {**params, "lr": start, "steps": steps}

    def search() -> Iterator[Params]:
        whole = {}  # the params of each run's full run, by the identity of its own
        while True:
            trial, paid = found.ask(), 0.0
            params = problem.suggest(trial, family)
            # A bracket ignores the rungs below its own, so those runs are not paid for.
            for steps in rungs[pruner._get_bracket_id(found, found.trials[-1]) :]:
                loss = problem.for_peers(ledger.train(part(params, steps), trial.number, paid))
                whole[id(ledger.runs[-1])], paid = params, steps / full if cut else 0.0
                yield whole[id(ledger.best())]
                trial.report(loss, steps)
                if steps < full and trial.should_prune():
                    found.tell(trial, state=optuna.trial.TrialState.PRUNED)
                    break
            else:
                found.tell(trial, loss)

    return ledger.choices(search(), budgets)
