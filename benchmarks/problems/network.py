"""Problems whose loss comes from really training a network."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .base import Array, Params, Problem

# Above every seed that a trial is given.
FIRST_SCORING_SEED = 10**9


class Learner(Protocol):
    """A network part of the way through training."""

    def train(self, rates: Array) -> None:
        """Take one step at each rate."""

    def evaluate(self, split: str) -> float:
        """The cross-entropy on "validation" or "test"."""


@dataclass(frozen=True, kw_only=True)
class NetworkProblem(Problem):
    """A search sees one run's validation loss. The score is the test loss of `retrains` others."""

    classes: int = 10
    retrains: int = 4

    @abstractmethod
    def learner(self, params: Params, seed: int) -> Learner:
        """A new network. The seed decides its weights and the order of its batches."""

    @property
    def untrained(self) -> float:
        return math.log(self.classes)

    def losses_at(self, stops: Sequence[int], rates: Array, params: Params, seed: int) -> Array:
        learner = self.learner(params, seed)
        losses = []
        for start, stop in zip([0, *stops], stops, strict=False):
            learner.train(rates[start:stop])
            losses.append(learner.evaluate("validation"))
        return np.array(losses)

    def scoring_runs(self, rates: Array, params: Params) -> list[float]:
        losses = []
        for retrain in range(self.retrains):
            learner = self.learner(params, FIRST_SCORING_SEED + retrain)
            learner.train(rates)
            losses.append(learner.evaluate("test"))
        return losses
