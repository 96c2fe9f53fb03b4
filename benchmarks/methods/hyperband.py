"""TPE with Optuna's HyperbandPruner."""

from collections.abc import Iterator, Sequence

import optuna

from ..problem import Params, Problem, Rates
from . import schedules, studies
from .ledger import Ledger
from .rungs import REDUCTION


def _first_steps(params: Params, steps: int, full: int) -> Params:
    """The params of a full run that is stopped after so many steps."""
    start = Rates(lambda t: params["lr"](t * steps / full))
    return {**params, "lr": start, "steps": steps}


def _choices(
    ledger: Ledger, seed: int, resumes: bool, family: schedules.Schedules
) -> Iterator[Params]:
    """Yield the params of the best trial so far after each run."""
    problem = ledger.problem
    pruner = optuna.pruners.HyperbandPruner(problem.shortest, problem.steps, REDUCTION)
    study = studies.create("tpe", problem, seed, pruner)
    pruner._try_initialization(study)
    rungs = [problem.shortest, problem.shortest * REDUCTION, problem.steps]
    trial_params = {}  # These are the params of each run's trial, by the identity of the run.
    while True:
        trial = study.ask()
        params = problem.suggest(trial, family)
        paid = 0.0
        # A bracket ignores the rungs below its own, so those runs are not paid for.
        bracket = pruner._get_bracket_id(study, study.trials[-1])
        for steps in rungs[bracket:]:
            if resumes:
                loss = ledger.train(_first_steps(params, steps, problem.steps), trial.number, paid)
                paid = steps / problem.steps
            else:
                loss = ledger.train({**params, "steps": steps}, trial.number)
            trial_params[id(ledger.runs[-1])] = params
            yield trial_params[id(ledger.best())]

            trial.report(problem.for_peers(loss), steps)
            if steps < problem.steps and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, problem.for_peers(loss))


def search(
    problem: Problem,
    seed: int,
    budgets: Sequence[float],
    *,
    resumes: bool,
    family: schedules.Schedules = schedules.decay,
) -> Iterator[dict]:
    """Each rung is a new run of the whole schedule. With `resumes`, it is part of one full run."""
    ledger = Ledger(problem, seed)
    return ledger.choices(_choices(ledger, seed, resumes, family), budgets)
