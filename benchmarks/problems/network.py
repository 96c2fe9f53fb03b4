"""Problems whose loss comes from really training a network."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Params, Problem, finite, full_run

# Above every seed that a trial is given.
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

    def checkpoints(self, params: Params, seed: int, count: int, split="validation") -> list[float]:
        """The cross-entropy after each of `count` equal parts of a run."""
        variables = {name: value for name, value in full_run(params).items() if name != "lr"}
        learner, losses = self.learner(variables, seed), []
        for rates in np.split(self.rates(params), count):
            learner.train(rates)
            losses.append(learner.evaluate(split))
        return losses

    def observe(self, params: Params, seed: int) -> float:
        return self.checkpoints(params, seed, 1)[0]

    def score(self, params: Params) -> float:
        return self.judge(params)["score"]

    def judge(self, params: Params) -> dict:
        seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + self.retrains)
        losses = [self.checkpoints(full_run(params), seed, 1, "test")[0] for seed in seeds]
        return {"score": finite(np.mean(losses)), "diverged": any(map(self.diverged, losses))}
