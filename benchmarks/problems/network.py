"""Problems whose loss comes from really training a network."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Params, Problem, finite, full_run

# This is above every seed that a trial is given.
FIRST_SCORING_SEED = 10**9


@dataclass(frozen=True, kw_only=True)
class NetworkProblem(Problem):
    """A search sees one run's validation loss. The score is the test loss of `retrains` others."""

    classes: int = 10
    retrains: int = 4

    @abstractmethod
    def learner(self, variables: Params, seed: int) -> Any:
        """A new network, with `train(rates)` and `evaluate(split)`.

        The seed decides its weights and the order of its batches.
        """

    @property
    def untrained(self) -> float:
        return math.log(self.classes)

    def loss(self, params: Params, seed: int, split: str) -> float:
        """The cross-entropy on a split after one run."""
        variables = {name: value for name, value in full_run(params).items() if name != "lr"}
        learner = self.learner(variables, seed)
        learner.train(self.rates(params))
        return learner.evaluate(split)

    def observe(self, params: Params, seed: int) -> float:
        return self.loss(params, seed, "validation")

    def score(self, params: Params) -> float:
        return self.judge(params)["score"]

    def judge(self, params: Params) -> dict:
        seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + self.retrains)
        losses = [self.loss(full_run(params), seed, "test") for seed in seeds]
        return {"score": finite(np.mean(losses)), "diverged": any(map(self.diverged, losses))}
