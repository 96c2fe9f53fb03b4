"""SMAC's multi-fidelity search: Hyperband guided by a random forest, with the cost as fidelity.

SMAC needs an environment of its own, so it is imported only when it runs.
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..problem import Params, Problem, Variable
from .ledger import Ledger
from .rungs import REDUCTION, STARTUP_TRIALS, baseline_config, cost_range, fidelity_at

POWER = (Variable("hold", 0.0, 0.95), Variable("exponent", 0.25, 4.0, log=True))
DEAREST_RUNS = 3  # The top rung is the full run, unless the budget cannot pay for this many.


def _tuner(
    problem: Problem, variables: Sequence[Variable], seed: int, budget: float, folder: Path
) -> Any:
    try:
        import ConfigSpace as cs
        from smac import MultiFidelityFacade as Facade
        from smac import Scenario
    except ImportError as error:
        raise ImportError("See benchmarks/requirements-smac.txt to run SMAC.") from error

    space = cs.ConfigurationSpace(seed=seed)
    for variable in variables:
        kind = cs.Integer if variable.integer else cs.Float
        space.add(kind(variable.name, (variable.low, variable.high), log=variable.log))
    least, most = cost_range(problem, budget / DEAREST_RUNS)
    scenario = Scenario(
        space,
        min_budget=least,
        max_budget=most,
        seed=seed,
        deterministic=True,  # Each configuration gets one seed, as in the other searches.
        n_trials=1000,
        output_directory=folder,
    )
    design = Facade.get_initial_design(scenario, n_configs=STARTUP_TRIALS)
    if baseline := baseline_config(problem):
        # ConfigSpace rounds the ends of a range.
        for name, value in baseline.items():
            baseline[name] = min(max(value, space[name].lower), space[name].upper)
        configs = [cs.Configuration(space, baseline), *design.select_configurations()]
        design = Facade.get_initial_design(scenario, n_configs=0, additional_configs=configs)
    return Facade(
        scenario,
        lambda config, seed, budget: None,  # SMAC requires this, but ask and tell never call it.
        intensifier=Facade.get_intensifier(scenario, eta=REDUCTION),
        initial_design=design,
        logging_level=False,
    )


def _choices(tuner: Any, ledger: Ledger, shape: Sequence[Variable]) -> Iterator[Params]:
    """Yield the best params so far after each run."""
    from smac.runhistory import TrialValue

    problem = ledger.problem
    while True:
        trial = tuner.ask()
        params = {variable.name: trial.config[variable.name] for variable in problem.variables}
        params["lr"] = problem.decay(*(trial.config[variable.name] for variable in shape))
        loss = ledger.train(params | fidelity_at(problem, trial.budget / problem.steps))
        tuner.tell(trial, TrialValue(problem.for_peers(loss)), save=False)
        yield ledger.best().params


def search(
    problem: Problem, seed: int, budgets: Sequence[float], *, power: bool = False
) -> Iterator[dict]:
    """Try the baseline first, if there is one. With `power`, search a hold and an exponent too."""
    if len(budgets) > 1 and budgets[0] < DEAREST_RUNS:
        # These budgets have different rungs, so they cannot share a search.
        for budget in budgets:
            yield from search(problem, seed, [budget], power=power)
        return
    shape = (problem.peaks, *POWER) if power else (problem.peaks,)
    ledger = Ledger(problem, seed)
    with tempfile.TemporaryDirectory() as folder:
        tuner = _tuner(problem, (*shape, *problem.variables), seed, max(budgets), Path(folder))
        yield from ledger.choices(_choices(tuner, ledger, shape), budgets)
