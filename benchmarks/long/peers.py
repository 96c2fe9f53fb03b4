"""The peers. Each trains through a `Ledger`, and yields after every run."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..methods import STARTUP_TRIALS, Candidate, peer_sampler
from ..problems import ExactProblem, Variable
from ..problems.base import Params, trial_seed
from .problems import LongProblem

REDUCTION = 4  # Hyperband's factor, which puts its rungs at 1/16, 1/4 and all of the run
# The power family is a linear decay whose hold and exponent are searched too.
POWER = (Variable("hold", 0.0, 0.95), Variable("exponent", 0.25, 4.0, log=True))


class Ledger:
    """Trains a peer's configurations, adds up their cost and keeps the best."""

    def __init__(self, problem: LongProblem, seed: int, power: bool = False) -> None:
        self.problem, self.task, self.seed = problem, problem.task, seed
        peak = Variable("peak", self.task.low, self.task.high, log=True)
        self.variables = (peak, *(POWER if power else ()), *self.task.variables)
        self.steps = 0
        self.runs: list[tuple[int, float, Params]] = []

    @property
    def spent(self) -> float:
        return self.steps / self.task.steps

    def candidate(self, config: Params, steps: int) -> Candidate:
        """The configuration's whole schedule, squeezed into `steps`."""
        t, warmup, low = (np.arange(steps) + 0.5) / steps, self.problem.warmup, self.task.low
        left = np.minimum((1 - t) / (1 - warmup) / (1 - config.get("hold", 0)), 1)
        rates = low + (config["peak"] - low) * left ** config.get("exponent", 1)
        if warmup:
            rates *= np.minimum(t / warmup, 1)
        return Candidate(rates, {v.name: config[v.name] for v in self.task.variables})

    def train(self, config: Params, steps: int, trial: int, resumed_at: int | None = None) -> float:
        """The loss of a squeezed run; with `resumed_at`, of the full run continued to `steps`."""
        rates, params = self.candidate(config, steps if resumed_at is None else self.task.steps)
        loss = self.task.loss(rates[:steps], params, trial_seed(self.seed, trial))
        self.steps += steps - (resumed_at or 0)
        self.runs.append((steps, self.task.for_peers(loss), config))
        return self.runs[-1][1]

    def choice(self) -> Candidate:
        """At full length, the best of the longest runs that did not fail."""
        cap = self.task.for_peers(self.task.untrained)
        *_, config = min(self.runs, key=lambda run: (run[1] >= cap, -run[0], run[1]))
        return self.candidate(config, self.task.steps)

    def suggest(self, trial: Any) -> Params:
        return {v.name: v.suggest(trial) for v in self.variables}


def gp(ledger: Ledger, shortened_by: int) -> Iterator[None]:
    """GPSampler on runs of one length. Its choice is carried over without a full run's cost."""
    import optuna

    exact = isinstance(ledger.task, ExactProblem)
    study = optuna.create_study(sampler=peer_sampler("gp", ledger.seed, exact))
    while True:
        trial, steps = study.ask(), ledger.task.steps // shortened_by
        study.tell(trial, ledger.train(ledger.suggest(trial), steps, trial.number))
        yield


def hyperband(ledger: Ledger, cut: bool) -> Iterator[None]:
    """TPE with Optuna's HyperbandPruner. A rung is a new squeezed run, or part of a `cut` one."""
    import optuna

    shortest, full = ledger.problem.shortest, ledger.task.steps
    pruner = optuna.pruners.HyperbandPruner(shortest, full, REDUCTION)
    sampler = peer_sampler("tpe", ledger.seed)
    # The study's name decides which bracket a trial falls in.
    study = optuna.create_study(sampler=sampler, pruner=pruner, study_name=f"seed {ledger.seed}")
    pruner._try_initialization(study)
    rungs = [shortest, shortest * REDUCTION, full]
    while True:
        trial, reached = study.ask(), 0
        config = ledger.suggest(trial)
        # A bracket ignores the rungs below its own, so those runs are not paid for.
        for steps in rungs[pruner._get_bracket_id(study, study.trials[-1]) :]:
            loss = ledger.train(config, steps, trial.number, reached if cut else None)
            reached = steps
            yield
            trial.report(loss, steps)
            if steps < full and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, loss)


def smac(ledger: Ledger) -> Iterator[None]:
    """SMAC's multi-fidelity search, Hyperband guided by a random forest, on squeezed runs."""
    try:
        import ConfigSpace as cs
        from smac import MultiFidelityFacade, Scenario
        from smac.runhistory import TrialValue
    except ImportError as error:
        raise ImportError("See benchmarks/long/requirements-smac.txt to run SMAC.") from error

    space = cs.ConfigurationSpace(seed=ledger.seed)
    for v in ledger.variables:
        space.add((cs.Integer if v.integer else cs.Float)(v.name, (v.low, v.high), log=v.log))
    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario(
            space,
            output_directory=Path(folder),
            deterministic=True,  # one seed for each configuration, as the other searches have
            n_trials=1000,
            min_budget=ledger.problem.shortest,
            max_budget=ledger.task.steps,
            seed=ledger.seed,
        )
        search = MultiFidelityFacade(
            scenario,
            lambda config, seed, budget: None,  # required, but unused by ask and tell
            intensifier=MultiFidelityFacade.get_intensifier(scenario, eta=REDUCTION),
            initial_design=MultiFidelityFacade.get_initial_design(
                scenario, n_configs=STARTUP_TRIALS
            ),
            logging_level=False,
        )
        for number in itertools.count():
            trial = search.ask()
            loss = ledger.train(dict(trial.config), round(trial.budget), number)
            search.tell(trial, TrialValue(loss), save=False)
            yield


SEARCHES: dict[str, Callable[[Ledger], Iterator[None]]] = {
    "gp-full": partial(gp, shortened_by=1),
    "gp-quarter": partial(gp, shortened_by=4),
    "hyperband": partial(hyperband, cut=False),
    "hyperband-cut": partial(hyperband, cut=True),
    "smac": smac,
}
PEERS = [*SEARCHES, *(f"{name}-power" for name in SEARCHES)]


def choices(problem: LongProblem, peer: str, seed: int, costs: list[int]) -> dict[int, Candidate]:
    """For each cost, what the peer would choose after the last run that the cost pays for."""
    ledger, chosen = Ledger(problem, seed, power=peer.endswith("-power")), {}
    for _ in SEARCHES[peer.removesuffix("-power")](ledger):
        chosen.update({cost: ledger.choice() for cost in costs if ledger.spent <= cost})
        if ledger.spent >= max(costs):
            break
    return chosen
