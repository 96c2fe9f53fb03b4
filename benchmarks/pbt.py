"""Ray's population-based training, where a population of n costs as much as n trials."""

from __future__ import annotations

import logging
import random
import tempfile
from typing import Any

import numpy as np
import ray
from ray import tune
from ray.tune.schedulers import PopulationBasedTraining

from .problems import PROBLEMS, Problem
from .problems.base import trial_seed
from .problems.mlp import MLP
from .results import BUDGETS

STAGES = 10
# Ray's default of 0.8 and 1.2 cannot decay a rate far in nine steps.
FACTORS = (0.5, 1.5)


class Member(tune.Trainable):
    """One network, and the rates that it and its ancestors trained at."""

    def setup(self, config: dict[str, Any]) -> None:
        problem = PROBLEMS[config["problem"]]
        assert isinstance(problem, MLP)
        self.problem = problem
        self.network = problem.learner({}, config["seed"])
        self.stages: list[float] = []

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.setup(new_config)
        return True

    def step(self) -> dict[str, Any]:
        rate = min(max(self.config["lr"], self.problem.low), self.problem.high)
        self.stages.append(rate)
        self.network.train(np.full(self.problem.steps // STAGES, rate))
        loss = self.problem.for_peers(self.network.evaluate("validation"))
        return {"loss": loss, "stages": list(self.stages)}

    def save_checkpoint(self, checkpoint_dir: str) -> dict[str, Any]:
        net = self.network
        return {"state": net.state, "taken": net.taken, "rng": net.rng, "stages": self.stages}

    def load_checkpoint(self, checkpoint: Any) -> None:
        net = self.network
        net.state[:], net.taken = checkpoint["state"], checkpoint["taken"]
        net.rng, self.stages = checkpoint["rng"], list(checkpoint["stages"])


def _best_stages(problem: Problem, seed: int, population: int) -> list[float]:
    # PBT draws from the global generators.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    rate = tune.loguniform(problem.low, problem.high)
    scheduler = PopulationBasedTraining(
        time_attr="training_iteration",
        perturbation_interval=1,
        hyperparam_mutations={"lr": rate},
        perturbation_factors=FACTORS,
        synch=True,
        log_config=False,
    )
    seeds = tune.grid_search([trial_seed(seed, member) for member in range(population)])
    with tempfile.TemporaryDirectory() as storage:
        analysis = tune.run(
            Member,
            config={"problem": problem.name, "seed": seeds, "lr": rate},
            metric="loss",
            mode="min",
            scheduler=scheduler,
            stop={"training_iteration": STAGES},
            reuse_actors=True,
            storage_path=storage,
            verbose=0,
        )
        stages = list(analysis.best_result["stages"])
    if len(stages) != STAGES:
        raise RuntimeError(f"The best member kept {len(stages)} of its {STAGES} stages.")
    return stages


def measure_pbt(problem: Problem, seed: int, trials: int) -> dict[int, float]:
    """Replay the best member's rates on fresh seeds, for a population the size of each budget."""
    if not ray.is_initialized():
        ray.init(
            num_cpus=1, include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR
        )
    scores = {}
    for population in sorted({n for n in BUDGETS if n < trials} | {trials}):
        rates = np.repeat(_best_stages(problem, seed, population), problem.steps // STAGES)
        scores[population] = problem.score(rates, {})
    return scores
