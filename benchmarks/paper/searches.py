"""The networks' searches, through Ray Tune.

Resuming replays the search from its seed, answering each recorded trial without training.
"""

import functools
import math
from typing import Any

import numpy as np
import ray
from ray import tune

from benchmarks.paper import records
from benchmarks.paper.experiment import Experiment, rounded
from benchmarks.paper.protocol import HIGH, LOW, Protocol

SEED = 0
# Errors run from under 1% to 90% after a divergence, which no unwarped GP fits well. The logarithm
# changes no ranking and spares the baselines that handicap.
METRIC = "log_error"


class VienSearch(tune.search.Searcher):
    """The Vien-style optimiser, one trial at a time."""

    def __init__(self) -> None:
        from benchmarks.paper.vien import VienStyle

        super().__init__(metric=METRIC, mode="min")
        self.optimiser = VienStyle()
        self.tried: list[np.ndarray] = []
        self.losses: list[float] = []

    def suggest(self, trial_id: str) -> dict[str, Any]:
        self.tried.append(self.optimiser.propose(self.tried, self.losses, SEED))
        return {"lr": self.tried[-1].tolist()}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if not error:
            self.losses.append(result[METRIC])

    def save(self, checkpoint_path: str) -> None:
        """Tune calls this, but the records are the only state that resuming needs."""


def rates(method: str, proposal: Any, protocol: Protocol) -> list[float]:
    """A searcher's proposal as rates, taken at the middle of equal shares of a run."""
    count, warmup = protocol.rates, protocol.warmup
    t = (np.arange(count) + 0.5) / count
    if method == "cosine":
        decay = LOW + (proposal - LOW) * (1 + np.cos(np.pi * (t - warmup) / (1 - warmup))) / 2
        return rounded(np.where(t < warmup, proposal * t / (warmup or 1), decay))
    if method == "vien":
        from benchmarks.paper.vien import VienStyle

        return rounded(LOW + (HIGH - LOW) * VienStyle().curve(np.array(proposal), t))
    return rounded(proposal.steps(count))


def _searcher(method: str, protocol: Protocol) -> tuple[tune.search.Searcher, dict[str, Any]]:
    if method == "vien":
        return VienSearch(), {}
    if method == "cosine":
        from optuna.samplers import GPSampler
        from ray.tune.search.optuna import OptunaSearch

        sampler = GPSampler(seed=SEED, n_startup_trials=5)
        return OptunaSearch(sampler=sampler), {"lr": tune.loguniform(LOW, HIGH)}
    from bfo_tune.ray import BFOSearch, length, schedule

    space = {"lr": schedule(LOW, HIGH, shape="decreasing", warmup=protocol.warmup)}
    if method != "length":
        return BFOSearch(seed=SEED, method=method), space
    full = protocol.retrain_epochs * protocol.steps_per_epoch
    space["steps"] = length(full // 16, full)
    return BFOSearch(seed=SEED, budget=protocol.budget), space


def _trial(experiment: Experiment, method: str, config: dict[str, Any]) -> None:
    proposed = rates(method, config["lr"], experiment.protocol)
    steps = config.get("steps")
    known = records.read(experiment.path, method=method, task="search", rates=proposed, steps=steps)
    record = known[0] if known else experiment.train(method, "search", proposed, SEED, steps)
    if method in ("length", "auto", "paper"):
        record["coefficients"] = rounded(config["lr"].coefficients)
    tune.report({METRIC: math.log(max(record["error"], 0.01)), "record": record})


class _Recorder(tune.Callback):
    def __init__(self, experiment: Experiment) -> None:
        self.path = experiment.path

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        record = {**trial.last_result["record"], "number": trials.index(trial)}
        key = {name: record.get(name) for name in ("method", "number", "rates", "steps")}
        if not records.read(self.path, **key):
            records.append(self.path, record)
        print(f"{record['method']}, trial {record['number']}: {record['error']}%", flush=True)


def local_ray(device: str) -> Any:
    """Start a Ray for one trial at a time. As a context manager, it shuts down on exit."""
    gpus = int(device != "cpu")
    return ray.init(num_cpus=1, num_gpus=gpus, include_dashboard=False, object_store_memory=10**8)


def search(experiment: Experiment, method: str) -> None:
    """Run the method's search on the Ray that has been started."""
    experiment.examples("train")  # download and decode once, before any worker needs it
    searcher, space = _searcher(method, experiment.protocol)
    gpus = int(experiment.device != "cpu")
    tune.run(
        functools.partial(_trial, experiment, method),
        config=space,
        search_alg=searcher,
        metric=METRIC,
        mode="min",
        num_samples=-1 if method == "length" else experiment.protocol.trials,
        max_concurrent_trials=1,
        resources_per_trial={"cpu": 1, "gpu": gpus},
        reuse_actors=True,
        fail_fast=True,
        callbacks=[_Recorder(experiment)],
        storage_path=str(experiment.out / "ray"),
        verbose=0,
    )
    if method == "length":
        chosen = rates(method, searcher.recommend()["lr"], experiment.protocol)
        record = {"method": method, "task": "recommendation", "number": 0, "rates": chosen}
        records.append(experiment.path, record)
