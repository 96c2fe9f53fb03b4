"""NePS's PriorBand (Mallik et al., arXiv 2306.12370), with the cost as its fidelity."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..problem import Params, Problem
from .ledger import Ledger
from .rungs import baseline_config, cost_range, fidelity_at

# These did best of those tried, on other seeds than the suite's, though only within the noise.
REDUCTION = 3  # This is the ratio of each rung's cost to the one below, and NePS's default.
DEAREST = 1 / 6  # The top rung costs this share of the budget, or a full run if that is less.
CONFIDENCE = "high"  # This says how near to the baseline it samples.


def search(problem: Problem, seed: int, budgets: Sequence[float]) -> Iterator[dict[str, Any]]:
    """Hyperband that samples near the best run, and near the baseline, which it tries first."""
    try:
        import neps
        import torch
    except ImportError as error:
        raise ImportError("See benchmarks/requirements-neps.txt to run PriorBand.") from error

    logging.getLogger("neps").setLevel(logging.ERROR)
    baseline = baseline_config(problem)
    numbers = {}
    for variable in (problem.peaks, *problem.variables):
        kind = neps.HPOInteger if variable.integer else neps.HPOFloat
        numbers[variable.name] = kind(
            variable.low,
            variable.high,
            log=variable.log,
            prior=baseline.get(variable.name),
            prior_confidence=CONFIDENCE,
        )

    def choices(tuner: Any, ledger: Ledger) -> Iterator[Params]:
        while True:
            trial = tuner.ask()
            params = {variable.name: trial.config[variable.name] for variable in problem.variables}
            params["lr"] = problem.decay(trial.config["peak"])
            loss = ledger.train(params | fidelity_at(problem, trial.config["cost"] / problem.steps))
            tuner.tell(trial, problem.for_peers(loss))
            yield ledger.best().params

    for budget in budgets:
        np.random.seed(seed)  # noqa: NPY002 (NePS draws from the global generators.)
        torch.manual_seed(seed)
        cost = neps.HPOFloat(*cost_range(problem, DEAREST * budget), is_fidelity=True)
        optimizer = neps.algorithms.priorband(
            neps.SearchSpace(numbers | {"cost": cost}),
            eta=REDUCTION,
            sample_prior_first=bool(baseline),
        )
        ledger = Ledger(problem, seed)
        yield from ledger.choices(choices(neps.AskAndTell(optimizer), ledger), [budget])
