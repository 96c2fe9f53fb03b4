"""The paper's networks as problems. A protocol says how much training every method gets."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .. import files
from ..problem import Params, Problem
from ..store import Store


def rounded(rates: Sequence[float]) -> list[float]:
    """Five significant digits, so that the recorded rates are exactly the ones trained with."""
    return [float(f"{rate:.5g}") for rate in rates]


@dataclass(frozen=True, kw_only=True)
class Protocol(Problem):
    """A search sees the logarithm of the validation error, and its choice is retrained and tested.

    Errors run from under 1% to 90% after a divergence, which no unwarped Gaussian process fits
    well. The logarithm changes no ranking and spares the baselines that handicap.
    """

    low: float = 1e-4
    high: float = 0.2
    steps: int = 0  # `suites.paper` sets the length for each method
    method: str = ""  # under whose name the runs are recorded
    search_images: int = 45_000
    validation_images: int = 5_000  # the end of the shuffled training set, which no trial trains on
    retrain_images: int = 50_000
    search_epochs: float  # of a trial without a length
    retrain_epochs: int
    count: int  # a schedule is this many rates, each held for an equal share of a run
    batch_size: int = 32
    dropout: float = 0.1
    full_epochs: int = 0  # one more run on all images, for when the retrains use a subset
    trials: int = 20  # of a search without a length
    shortened_by: int = 16  # the most by which a search with a length shortens a run
    seeds: tuple[int, ...] = (1, 2, 3)  # of the retrains; every search trial uses seed 0

    @property
    def dataset(self) -> str:
        return self.name.partition("-")[0]

    @property
    def budget(self) -> float:
        """What a search costs, in runs of as many epochs as the retraining."""
        return self.trials * self.search_epochs / self.retrain_epochs

    @property
    def store(self) -> Store:
        return Store(files.results_dir() / "runs" / f"{self.name}.jsonl")

    def epochs(self, run: Params) -> float:
        """The length of a search's run."""
        steps_per_epoch = self.search_images // self.batch_size
        return run["steps"] / steps_per_epoch if "steps" in run else self.search_epochs

    def runs(self, method: str, task: str) -> list[dict]:
        """The recorded runs in order of their number. A rerun replaces the earlier one."""
        latest = {run["number"]: run for run in self.store.rows(method=method, task=task)}
        return [latest[number] for number in sorted(latest)]

    def run(self, task: str, number: int, params: Params) -> dict:
        """The record of a "search", "retrain" or "full" run, which is made unless it is there."""
        key = {"method": self.method, "task": task, "number": number}
        key["rates"] = rounded(params["lr"].steps(self.count))
        if task == "search" and "steps" in params:
            key["steps"] = params["steps"]

        def compute() -> dict:
            from .training import train_run

            return train_run(self, key)

        return self.store.get(key, compute)

    def trial_seeds(self, seed: int) -> Iterator[int]:
        return itertools.count()  # They number the trials' records.

    def observe(self, params: Params, seed: int) -> float:
        return math.log(max(self.run("search", seed, params)["error"], 0.01))

    def for_peers(self, loss: float) -> float:
        return loss

    def score(self, params: Params) -> float:
        """The mean test error in per cent."""
        return sum(self.run("retrain", s, params)["error"] for s in self.seeds) / len(self.seeds)


def winner(trials: list[dict]) -> dict:
    """Of the longest trials, the one with the lowest validation error. The loss breaks ties."""
    return min(trials, key=lambda r: (-r.get("steps", 0), r["error"], r["loss"] is None, r["loss"]))


_MNIST = {"search_images": 50_000, "validation_images": 10_000, "retrain_images": 60_000}
_MNIST |= {"batch_size": 128, "dropout": 0.5}
_ONE_CORE = {"search_epochs": 1.5, "count": 200, "seeds": (1,), "warmup": 0.05}
_SUBSET = {"search_images": 6_000, "validation_images": 2_000, "retrain_images": 6_000}
_GPU = {"batch_size": 64, "dropout": 0.2}
_LONG = {"retrain_epochs": 24, "trials": 8, "dropout": 0.25, "shortened_by": 64}
_ALL = (
    Protocol(name="mnist-cpu", search_epochs=5, retrain_epochs=20, count=20, **_MNIST),
    Protocol(name="cifar10-cpu", retrain_epochs=6, trials=12, **_ONE_CORE),
    Protocol(name="cifar10-long", **_LONG, **_ONE_CORE),
    Protocol(
        name="cifar10-subset", search_epochs=3, retrain_epochs=3, count=12, full_epochs=6, **_SUBSET
    ),
    Protocol(name="mnist-full", search_epochs=30, retrain_epochs=30, count=30, **_MNIST),
    Protocol(name="cifar10-full", search_epochs=50, retrain_epochs=50, count=50, **_GPU),
)
PROTOCOLS = {protocol.name: protocol for protocol in _ALL}
