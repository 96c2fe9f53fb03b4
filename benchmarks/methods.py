"""The searches being compared. Each yields, after every trial, a way to get its choice so far."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from .families import FAMILIES, Family, suggest
from .problems import ExactProblem, Problem
from .problems.base import Array, Params

if TYPE_CHECKING:
    from bfo_tune import Search

# Optuna's default of 10 would be all of the smallest budget.
STARTUP_TRIALS = 5


class Candidate(NamedTuple):
    rates: Array
    params: dict[str, Any]


Objective = Callable[[Candidate], float]
Choices = Iterator[Callable[[], Candidate]]
Method = Callable[[Problem, Objective, int], Choices]


def recommendation(search: Search) -> Params:
    """What the search recommends. While every trial has diverged, any of them is as bad."""
    usable = any(t.value is not None and math.isfinite(t.value) for t in search.trials)
    return search.recommend() if usable else search.trials[0].params


def ours(
    problem: Problem,
    objective: Objective,
    seed: int,
    schedule: Params | None = None,
    **options: Any,
) -> Choices:
    """`bfo_tune.Search(**options)` over `Schedule(**schedule)`, given the raw loss."""
    from bfo_tune import Search

    search = Search(problem.space(**schedule or {}), mode="min", seed=seed, **options)
    while True:
        trial = search.ask()
        search.tell(trial.id, objective(Candidate(*problem.split(trial.params))))
        yield lambda: Candidate(*problem.split(recommendation(search)))


def peer_sampler(name: str, seed: int, exact: bool = False, conditional: bool = False) -> Any:
    """Optuna's "gp", "tpe" or "random" sampler, told if losses are exact or spaces conditional."""
    import optuna
    from optuna import samplers

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if name == "random":
        return samplers.RandomSampler(seed=seed)
    options = {"seed": seed, "n_startup_trials": STARTUP_TRIALS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        if name == "tpe":
            return samplers.TPESampler(multivariate=True, group=conditional, **options)
        return samplers.GPSampler(deterministic_objective=exact, **options)


def peer(
    sampler: str, family: Family, problem: Problem, objective: Objective, seed: int
) -> Choices:
    """An Optuna study of the logged loss, capped at the untrained one. It picks its best trial."""
    import optuna

    exact = isinstance(problem, ExactProblem)
    study = optuna.create_study(sampler=peer_sampler(sampler, seed, exact))
    tried: list[Candidate] = []
    while True:
        trial = study.ask()
        tried.append(Candidate(*suggest(trial, problem, family)))
        study.tell(trial, problem.for_peers(objective(tried[-1])))
        yield lambda: tried[study.best_trial.number]


METHODS: dict[str, Method] = {
    "auto": partial(ours, method="auto"),
    "paper": partial(ours, method="paper"),
    **{f"{s}-{name}": partial(peer, s, f) for s in ("gp", "tpe") for name, f in FAMILIES.items()},
    "random": partial(peer, "random", FAMILIES["power"]),
}
