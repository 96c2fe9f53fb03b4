"""Ray's population-based training, where a population of n costs as much as n trials."""

import logging
import random
import tempfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import ray
from ray import tune
from ray.tune.schedulers import PopulationBasedTraining

from ..problem import Problem, Rates
from ..problems.full_length import PROBLEMS

STAGES = 10
# Ray's default of 0.8 and 1.2 cannot decay a rate far in nine steps.
FACTORS = (0.5, 1.5)


class Member(tune.Trainable):
    """One network, and the rates that it and its ancestors trained at."""

    def setup(self, config: dict[str, Any]) -> None:
        self.problem = PROBLEMS[config["problem"]]
        self.network = self.problem.learner({}, config["seed"])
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
    seeds = tune.grid_search(list(islice(problem.trial_seeds(seed), population)))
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


def search(problem: Problem, seed: int, budgets: Sequence[int]) -> Iterator[dict]:
    """The best member's rates, for a population the size of each budget."""
    quiet = {"include_dashboard": False, "log_to_driver": False, "logging_level": logging.ERROR}
    ray.init(num_cpus=1, ignore_reinit_error=True, **quiet)
    for population in budgets:
        stages = np.array(_best_stages(problem, seed, population))
        yield {"params": {"lr": Rates(lambda t, stages=stages: stages[(t * STAGES).astype(int)])}}
