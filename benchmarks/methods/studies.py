"""Optuna studies: its own samplers, and ours on the same objective."""

import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import optuna
from optuna import samplers

from bfo_tune import optuna as bfo

from ..problem import Problem
from . import schedules
from .ledger import Ledger
from .rungs import STARTUP_TRIALS


def make_sampler(name: str, problem: Problem, seed: int) -> samplers.BaseSampler:
    """The sampler "ours", "gp", "tpe" or "random". The peers are told what they can use."""
    if name == "ours":
        return bfo.BFOSampler(seed=seed)
    if name == "random":
        return samplers.RandomSampler(seed=seed)
    options = {"seed": seed, "n_startup_trials": STARTUP_TRIALS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        if name == "gp":
            return samplers.GPSampler(deterministic_objective=problem.exact, **options)
        conditional = any(variable.only_if for variable in problem.variables)
        return samplers.TPESampler(multivariate=True, group=conditional, **options)


def create(
    sampler: str, problem: Problem, seed: int, pruner: optuna.pruners.BasePruner | None = None
) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(
        sampler=make_sampler(sampler, problem, seed),
        pruner=pruner,
        study_name=f"seed {seed}",  # Hyperband assigns its brackets by the study's name.
        directions=["minimize"] * problem.objectives,
    )


def curve(trial: optuna.Trial, problem: Problem) -> object:
    """Our schedule."""
    return bfo.suggest_schedule(trial, "lr", problem.low, problem.high, problem.shape)


def _hypervolume(values: list) -> float:
    """The volume that the points dominate, below a reference point of ones."""
    from optuna._hypervolume import compute_hypervolume

    points = np.array([point for point in values if all(value < 1 for value in point)])
    if not len(points):
        return 0.0
    return float(compute_hypervolume(points, np.ones(points.shape[1])))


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
    is_ours = sampler == "ours"
    if is_ours:
        family = curve
    tuner = create(sampler, problem, seed)
    ledger = Ledger(problem, seed)
    seconds = []

    def objective(trial: optuna.Trial) -> float | list[float]:
        start = time.process_time()
        params = problem.suggest(trial, family)
        seconds.append(time.process_time() - start)
        if shortened_by > 1:
            params["steps"] = problem.steps // shortened_by
        if problem.constraint:
            trial.set_constraint("memory", problem.constraint(params))
        loss = ledger.train(params)
        if is_ours or problem.objectives > 1:
            return loss
        return problem.for_peers(loss)

    for budget in budgets:
        tuner.optimize(objective, n_trials=budget * shortened_by - len(tuner.trials))
        ledger.check(budget)
        if problem.objectives > 1:
            # The first third holds every sampler's random start, which costs nothing.
            typical = float(np.median(seconds[budget // 3 :]))
            yield {"seconds": typical, "score": _hypervolume([run.loss for run in ledger.runs])}
        elif problem.constraint and all(problem.constraint(run.params) > 0 for run in ledger.runs):
            # Without a feasible trial, the regret is the largest that there can be.
            yield {"score": problem.untrained - problem.least}
        else:
            best = bfo.recommended_trial(tuner) if is_ours else tuner.best_trial
            yield {"params": ledger.runs[best.number].params}
