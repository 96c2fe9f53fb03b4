"""What every benchmark problem offers to a search."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Params = Mapping[str, Any]

# A model has not trained if its loss is above this share of the untrained one.
UNTRAINED_SHARE = 0.9


def trial_seed(seed: int, trial: int) -> int:
    """Every trial trains from its own seed, and every method meets the same ones."""
    return 10_000 * seed + trial


def mean_loss(losses: Sequence[float]) -> float:
    """The mean, or infinity if any run diverged."""
    total = sum(losses)
    return total / len(losses) if math.isfinite(total) else math.inf


@dataclass(frozen=True)
class Variable:
    """An ordinary hyperparameter: a choice if it has choices, an integer if its bounds are."""

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    choices: tuple[str, ...] = ()

    @property
    def integer(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    def suggest(self, trial: Any) -> Any:
        """Ask an Optuna trial for a value."""
        if self.choices:
            return trial.suggest_categorical(self.name, self.choices)
        ask = trial.suggest_int if self.integer else trial.suggest_float
        return ask(self.name, self.low, self.high, log=self.log)


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A loss that depends on `steps` learning rates and on the ordinary `variables`."""

    name: str
    low: float
    high: float
    steps: int
    shape: str = "decreasing"
    variables: tuple[Variable, ...] = ()
    seeds: int = 10
    held_out: bool = False

    @abstractmethod
    def losses_at(self, stops: Sequence[int], rates: Array, params: Params, seed: int) -> Array:
        """The loss that a search sees after each of the increasing step counts `stops`."""

    @abstractmethod
    def scoring_runs(self, rates: Array, params: Params) -> list[float]:
        """The losses that `score` averages, from seeds and data that no search sees."""

    @property
    @abstractmethod
    def untrained(self) -> float:
        """The loss of a model that has learnt nothing."""

    def loss(self, rates: Array, params: Params, seed: int) -> float:
        """The result of one trial, of a step at each rate; NaN or infinite if it diverged."""
        return float(self.losses_at([len(rates)], rates, params, seed)[0])

    def score(self, rates: Array, params: Params) -> float:
        """What the schedule is really worth; infinite if it diverges."""
        return mean_loss(self.scoring_runs(rates, params))

    def for_peers(self, loss: float) -> float:
        """The logarithm of a loss capped at the untrained one, which peers model far better."""
        return math.log(loss if loss < self.untrained else self.untrained)

    def checkpoints(self, rates: Array, params: Params, seed: int, count: int = 10) -> Array:
        """The loss after each of `count` equal parts of one trial. The last is `loss`."""
        stops = [self.steps * part // count for part in range(1, count + 1)]
        return self.losses_at(stops, rates, params, seed)

    def split(self, params: Params) -> tuple[Array, dict[str, Any]]:
        """A search's params as the rate of each step, and the ordinary variables.

        The curve under "lr" is spread over `params["steps"]`, or else over the whole run.
        """
        others = dict(params)
        return others.pop("lr").steps(others.pop("steps", self.steps)), others

    def space(self, **options: Any) -> dict[str, Any]:
        """The space to give `bfo_tune.Search`, with `Schedule(**options)` under "lr"."""
        from bfo_tune import Choice, Float, Int, Schedule

        schedule = Schedule(self.low, self.high, **{"shape": self.shape, **options})
        space: dict[str, Any] = {"lr": schedule}
        for v in self.variables:
            if v.choices:
                space[v.name] = Choice(v.choices)
            elif v.integer:
                space[v.name] = Int(int(v.low), int(v.high), log=v.log)
            else:
                space[v.name] = Float(v.low, v.high, log=v.log)
        return space
