"""The protocols of the paper's networks, which say how much training every method gets."""

import math
from dataclasses import dataclass

from .. import files
from ..store import Store


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The data, the lengths and the settings of one experiment.

    Attributes:
        validation_images: These are the end of the shuffled training set. No trial trains on them.
        search_epochs: The length of a trial in a search without a length.
        trials: The number of trials in such a search.
        shortened_by: The most by which a search with a length shortens a run.
        count: A schedule is this many rates, each held for an equal share of a run.
        seeds: The seeds of the retraining. Every trial of a search uses seed 0.
    """

    name: str
    search_images: int = 45_000
    validation_images: int = 5_000
    retrain_images: int = 50_000
    search_epochs: float
    retrain_epochs: int
    trials: int = 20
    shortened_by: int = 16
    count: int
    warmup: float = 0.0
    batch_size: int
    dropout: float
    seeds: tuple[int, ...] = (1, 2, 3)

    @property
    def dataset(self) -> str:
        return self.name.partition("-")[0]

    @property
    def budget(self) -> float:
        """What a search costs, in runs of as many epochs as the retraining."""
        return self.trials * self.search_epochs / self.retrain_epochs

    @property
    def steps_per_epoch(self) -> int:
        """The steps in an epoch of a search's run."""
        return self.search_images // self.batch_size

    @property
    def store(self) -> Store:
        return Store(files.results_dir() / "runs" / f"{self.name}.jsonl")

    def epochs(self, run: dict) -> float:
        """The length of a search's run."""
        return run["steps"] / self.steps_per_epoch if "steps" in run else self.search_epochs

    def runs(self, method: str, task: str) -> list[dict]:
        """The recorded runs in order of their number. A rerun replaces the earlier one."""
        latest = {run["number"]: run for run in self.store.rows(method=method, task=task)}
        return [latest[number] for number in sorted(latest)]


def winner(trials: list[dict]) -> dict:
    """Of the longest trials, the one with the lowest validation error. The loss breaks ties."""

    def rank(trial: dict) -> tuple:
        loss = math.inf if trial["loss"] is None else trial["loss"]
        return -trial.get("steps", 0), trial["error"], loss

    return min(trials, key=rank)


_MNIST = {
    "search_images": 50_000,
    "validation_images": 10_000,
    "retrain_images": 60_000,
    "batch_size": 128,
    "dropout": 0.5,
}
_ALL = (
    Protocol(name="mnist-cpu", search_epochs=5, retrain_epochs=20, count=20, **_MNIST),
    Protocol(
        name="cifar10-long",
        search_epochs=1.5,
        retrain_epochs=24,
        trials=8,
        shortened_by=64,
        count=200,
        warmup=0.05,
        batch_size=32,
        dropout=0.25,
        seeds=(1,),
    ),
    # These two search with full runs only, and need a GPU.
    Protocol(name="mnist-full", search_epochs=30, retrain_epochs=30, count=30, **_MNIST),
    Protocol(
        name="cifar10-full",
        search_epochs=50,
        retrain_epochs=50,
        count=50,
        batch_size=64,
        dropout=0.2,
    ),
)
PROTOCOLS = {protocol.name: protocol for protocol in _ALL}
