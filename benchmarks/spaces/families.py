"""The families, by name. The seed picks a member. Changing one makes its results stale."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..problems import Variable
from ..problems.base import Params
from .members import Formula, Member, Network, Point, Space, formula, position

_OPTIMIZER = Variable("optimizer", choices=("sgd", "adam", "rmsprop"))
_DEPTH, _BATCH = Variable("depth", 1, 8), Variable("batch", 16, 512, log=True)
_MOMENTUM, _DECAY = Variable("momentum", 0.0, 0.95), Variable("decay", 1e-5, 1e-1, log=True)


def optimizers(rng: Generator) -> Formula:
    """Three optimizers, each with its own best rate, which the batch size and momentum shift."""
    return formula(rng, (_OPTIMIZER, _DEPTH, _BATCH, _MOMENTUM, _DECAY))


def conditional(rng: Generator) -> Formula:
    """Each optimizer has a parameter of its own, and dropout has one only when it is on."""
    own = (_MOMENTUM, Variable("beta2", 0.9, 0.999), Variable("epsilon", 1e-9, 1e-3, log=True))
    dropout = (Variable("dropout", choices=("off", "on")), Variable("dropout_rate", 0.0, 0.5))
    conditions = {v.name: ("optimizer", o) for v, o in zip(own, _OPTIMIZER.choices, strict=True)}
    conditions["dropout_rate"] = ("dropout", "on")
    return formula(rng, (_OPTIMIZER, _DEPTH, _BATCH, _DECAY, *own, *dropout), conditions=conditions)


def plain_mixed(rng: Generator) -> Formula:
    """No schedule: two choices, two integers and three floats."""
    variables = (
        Variable("booster", choices=("tree", "dart", "forest")),
        Variable("growth", choices=("depthwise", "leafwise")),
        Variable("shrinkage", 1e-3, 1.0, log=True),
        Variable("subsample", 0.3, 1.0),
        Variable("leaves", 4, 256, log=True),
        _DEPTH,
        _DECAY,
    )
    return formula(rng, variables, steps=0)


def plain_conditional(rng: Generator) -> Formula:
    """No schedule: three models with two parameters each, and one that they share."""
    own = {
        "svm": (Variable("c", 1e-2, 1e3, log=True), Variable("gamma", 1e-4, 1.0, log=True)),
        "forest": (_DEPTH, Variable("features", 0.1, 1.0)),
        "neighbours": (Variable("count", 1, 64, log=True), Variable("norm", 1.0, 3.0)),
    }
    shared = (Variable("model", choices=tuple(own)), Variable("variance_kept", 0.5, 1.0))
    conditions = {v.name: ("model", model) for model, pair in own.items() for v in pair}
    variables = shared + tuple(v for pair in own.values() for v in pair)
    return formula(rng, variables, steps=0, conditions=conditions)


def network(rng: Generator) -> Network:
    """SGD or Adam, depth, width and momentum, on labels of a random sharpness."""
    return Network(sharpness=float(rng.integers(4, 10)))


def _larger_is_better(rng: Generator) -> Formula:
    member = optimizers(rng)
    return replace(member, ideal={**member.ideal, "depth": 1.0, "batch": 1.0})


def constrained(rng: Generator, graded: bool) -> Formula:
    """Memory, the depth times the batch size, rules out half to three quarters of the space."""
    member, limit = _larger_is_better(rng), rng.uniform(150, 350)

    def constraint(params: Params) -> float:
        excess = math.log(params["depth"] * params["batch"] / limit)
        return excess if graded else 1.0 if excess > 0 else -1.0

    depths = np.arange(_DEPTH.low, _DEPTH.high + 1)
    largest = {_DEPTH: depths, _BATCH: limit // depths}
    price = sum(member.weights[v.name] * (1 - position(v, x)) ** 2 for v, x in largest.items())
    return replace(member, constraint=constraint, least=1 + float(price.min()))


class Front(NamedTuple):
    """A problem with several objectives, all minimised and all worthless from 1 up."""

    space: Space
    count: int
    values: Callable[[Point, int], Sequence[float]]


def loss_and_size(rng: Generator) -> Front:
    """A trained network's loss against the logarithm of its number of weights."""
    member = network(rng)

    def values(point: Point, seed: int) -> list[float]:
        depth, width = point.params["depth"], point.params["width"]
        weights = width * (22 + width * (depth - 1))
        return [member.loss(point, seed) / 1.6, math.log(weights / 150) / math.log(50)]

    return Front(member, 2, values)


def loss_time_memory(rng: Generator) -> Front:
    """Depth lowers the loss and costs time and memory. A larger batch trades time for memory."""
    member = _larger_is_better(rng)
    member = replace(member, ideal={**member.ideal, "batch": 0.5})

    def values(point: Point, seed: int) -> list[float]:
        depth, batch = (position(v, point.params[v.name]) for v in (_DEPTH, _BATCH))
        loss = math.log(member.loss(point, seed)) / math.log(2)
        return [loss, (depth + 1 - batch) / 2.2, (depth + batch) / 2.2]

    return Front(member, 3, values)


def sphere(rng: Generator) -> Front:
    """DTLZ2 (Deb et al. 2002) with four objectives, no schedule and a shifted optimum."""
    variables, ideal = tuple(Variable(f"x{i}") for i in range(6)), rng.uniform(0.2, 0.8, 3)

    def values(point: Point, seed: int) -> list[float]:
        x = np.array(list(point.params.values()))
        angles, radius = x[:3] * np.pi / 2, 1 + np.sum((x[3:] - ideal) ** 2)
        return list(radius * np.cumprod([1, *np.cos(angles)]) * [*np.sin(angles), 1] / 1.5)

    return Front(Space(variables=variables, steps=0), 4, values)


@dataclass(frozen=True)
class Family:
    """`budgets` count trials, or full runs if our sampler may shorten them within `lengths`."""

    draw: Callable[[Generator], Member | Front]
    budgets: tuple[int, ...] = (10, 20, 40)
    lengths: tuple[int, int] | None = None
    seeds: int = 16
    held_out: bool = False


FRONTS = {
    name: Family(draw, budgets=(30,), seeds=8)
    for name, draw in [
        ("two-objectives", loss_and_size),
        ("three-objectives", loss_time_memory),
        ("four-objectives", sphere),
    ]
}
FAMILIES = {
    "optimizers": Family(optimizers),
    "conditional": Family(conditional),
    "plain-mixed": Family(plain_mixed),
    "plain-conditional": Family(plain_conditional),
    "network": Family(network, seeds=12),
    "graded-constraint": Family(partial(constrained, graded=True), seeds=12),
    "yes-no-constraint": Family(partial(constrained, graded=False), seeds=12),
    "length": Family(optimizers, budgets=(5, 10, 20, 40), lengths=(200, 3200)),
    **FRONTS,
}
