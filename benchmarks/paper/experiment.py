"""A protocol as the problem that one method searches. No run is made twice."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..problem import Params, Problem
from . import training
from .protocol import Protocol

LEAST_ERROR = 0.01  # A lower error, in per cent, counts as this one, which has a logarithm.


@dataclass(frozen=True, kw_only=True)
class Experiment(Problem):
    """A search sees the logarithm of the validation error, and its choice is retrained and tested.

    Errors run from under 1% to 90% after a divergence, which no unwarped Gaussian process fits
    well. The logarithm changes no ranking and spares the baselines that handicap.
    """

    protocol: Protocol
    method: str  # The runs are recorded under this name.
    low: float = 1e-4
    high: float = 0.2

    def run(self, task: str, number: int, params: Params) -> dict:
        """The record of a "search" or "retrain" run, which is made unless it is there."""
        # The rates are rounded first, so that the recorded ones are exactly those trained with.
        rates = [float(f"{rate:.5g}") for rate in params["lr"].steps(self.protocol.count)]
        key = {"method": self.method, "task": task, "number": number, "rates": rates}
        if task == "search" and "steps" in params:
            key["steps"] = params["steps"]
        return self.protocol.store.get(key, lambda: training.train_run(self.protocol, key))

    def trial_seeds(self, seed: int) -> Iterator[int]:
        return itertools.count()  # They number the trials' records.

    def observe(self, params: Params, seed: int) -> float:
        return math.log(max(self.run("search", seed, params)["error"], LEAST_ERROR))

    def for_peers(self, loss: float) -> float:
        return loss

    def score(self, params: Params) -> float:
        """The mean test error in per cent."""
        errors = [self.run("retrain", seed, params)["error"] for seed in self.protocol.seeds]
        return sum(errors) / len(errors)


def experiment_of(protocol: Protocol, method: str) -> Experiment:
    return Experiment(
        name=protocol.name,
        protocol=protocol,
        method=method,
        steps=protocol.retrain_epochs * protocol.steps_per_epoch,
        warmup=protocol.warmup,
    )
