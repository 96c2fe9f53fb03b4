"""The long problems, by name. Changing one makes its recorded results stale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..problems import PROBLEMS as SHORT
from ..problems import NetworkProblem, Problem, Variable
from ..problems.base import Array, Params
from ..problems.data import Dataset, digits, sentences, teacher, transfer
from ..problems.jax_models import (
    Architecture,
    JaxLearner,
    Weights,
    convnet,
    perceptron,
    transformer,
)
from ..problems.mlp import Settings

STEPS = 3200
SHORTEST_SHARE = 16  # the shortest run is this many times shorter than the full one
# A collapsed network still learns how common each class is, which beats the untrained loss a bit.
DIVERGED_SHARE = 0.8


@dataclass(frozen=True, kw_only=True)
class JaxProblem(NetworkProblem):
    """A network trained by `JaxLearner`. The variables override `settings` by name."""

    network: Architecture
    data: Callable[[], Dataset]
    settings: Settings
    pretrained: Callable[[], Weights] = list
    steps: int = STEPS

    def learner(self, params: Params, seed: int) -> JaxLearner:
        settings = replace(self.settings, **params)
        return JaxLearner(self.network, self.data(), settings, seed, self.pretrained())


@dataclass(frozen=True)
class LongProblem:
    """A task that a search may shorten. Its methods take a search's params as they come.

    Attributes:
        warmup: The share of every run, ours or a peer's, over which the rate rises from zero.
        misleading: Whether what is best for short runs is far from best for the full one.
    """

    task: Problem
    warmup: float = 0.0
    misleading: bool = False
    seeds: int = 8

    @property
    def held_out(self) -> bool:
        return self.task.held_out

    @property
    def shortest(self) -> int:
        return self.task.steps // SHORTEST_SHARE

    def space(self, length: bool = True) -> dict[str, Any]:
        """The space to give `bfo_tune.Search`, with a `Length` under "steps" if `length`."""
        from bfo_tune import Length

        space = self.task.space(warmup=self.warmup)
        if length:
            space["steps"] = Length(self.shortest, self.task.steps)
        return space

    def loss(self, params: Params, seed: int) -> float:
        """The validation loss of one run, of the length in `params` or else the full one."""
        return self.task.loss(*self.task.split(params), seed)

    def score(self, params: Params) -> float:
        """The test loss at full length, whatever the length in `params`, on fresh seeds."""
        return self.task.score(*self.at_full_length(params))

    def at_full_length(self, params: Params) -> tuple[Array, dict[str, Any]]:
        """The rates of the full run, and the ordinary variables."""
        return self.task.split({**params, "steps": self.task.steps})

    def diverged(self, loss: float) -> bool:
        """Whether a full run with this loss blew up or learnt next to nothing."""
        return not loss < DIVERGED_SHARE * self.task.untrained


_ADAMW = Settings(optimizer="adamw")
_WEIGHT_DECAY = Variable("weight_decay", 1e-3, 10.0, log=True)


@cache
def _pretrained() -> Weights:
    """The hidden layers of a network trained on plenty of data from a related task."""
    data = transfer(65536, task=0, classes=64)
    learner = JaxLearner(perceptron(24, 64, 48, 64), data, replace(_ADAMW, batch=128), seed=0)
    learner.train(np.linspace(0.01, 0, STEPS))
    return learner.weights[:-1]


_ALL = (
    LongProblem(replace(SHORT["regression-edge"], steps=STEPS)),
    LongProblem(
        JaxProblem(
            name="mlp-sgd",
            low=1e-4,
            high=1.0,
            network=perceptron(24, 48, 48, 10),
            data=partial(teacher, 65536, 8.0),
            settings=Settings(),
        )
    ),
    LongProblem(
        JaxProblem(
            name="transformer",
            low=1e-4,
            high=1.0,
            classes=16,
            network=transformer(tokens=16, length=5, width=16, depth=2),
            data=partial(sentences, 16, 5, examples=32768, held=2048),
            settings=replace(_ADAMW, batch=8),
        ),
        warmup=0.03,
    ),
    LongProblem(
        JaxProblem(
            name="mlp-four",
            low=1e-4,
            high=1.0,
            variables=(
                replace(_WEIGHT_DECAY, low=1e-4, high=1.0),
                Variable("damping", 0.01, 0.5, log=True),
                Variable("width", 12, 48, log=True),
                Variable("blend", 0.0, 0.5),
            ),
            network=perceptron(100, 48, 48, 10),
            data=digits,
            settings=replace(_ADAMW, batch=16),
        )
    ),
    LongProblem(
        JaxProblem(
            name="overfitting",
            low=1e-4,
            high=1.0,
            variables=(_WEIGHT_DECAY,),
            network=perceptron(24, 48, 48, 10),
            data=partial(teacher, 1024, 6.0),
            settings=_ADAMW,
        ),
        misleading=True,
    ),
    LongProblem(
        JaxProblem(
            name="fine-tuning",
            low=1e-4,
            high=1.0,
            steps=640,
            classes=20,
            network=perceptron(24, 64, 48, 20),
            data=partial(transfer, 2048, task=1, classes=20),
            settings=_ADAMW,
            pretrained=_pretrained,
        ),
        warmup=0.06,
        misleading=True,
    ),
    LongProblem(replace(SHORT["regression-noise"], steps=STEPS, held_out=True)),
    LongProblem(
        JaxProblem(
            name="mlp-adamw",
            low=1e-4,
            high=1.0,
            network=perceptron(16, 48, 48, 10),
            data=partial(teacher, 32768, 6.0, inputs=16),
            settings=replace(_ADAMW, weight_decay=0.01),
            held_out=True,
        )
    ),
    LongProblem(
        JaxProblem(
            name="convnet",
            low=1e-4,
            high=1.0,
            network=convnet(10),
            data=digits,
            settings=Settings(batch=16),
            held_out=True,
        )
    ),
)

PROBLEMS = {problem.task.name: problem for problem in _ALL}
