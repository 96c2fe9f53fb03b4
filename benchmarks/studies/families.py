"""Families of small random problems, each with a difficulty of its own. The seed picks a member."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune import Float, Schedule

from ..problems import MLP, ConvexBound, Regression, Variable
from ..problems.base import Array
from ..problems.data import teacher
from ..problems.mlp import Settings

STEPS = 100
_T = (np.arange(STEPS) + 0.5) / STEPS


@dataclass(frozen=True)
class Case:
    """A loss of the per-step values and the other parameters.

    Attributes:
        noise: The deviation of a random factor on each loss that the search sees.
        cap: The search sees no loss above this, as with a network that learns nothing.
    """

    loss: Callable[[Array, Array], float]
    schedule: Schedule
    others: Mapping[str, Float] = field(default_factory=dict)
    noise: float = 0.0
    cap: float = math.inf

    @property
    def space(self) -> dict[str, Any]:
        return {"lr": self.schedule, **self.others}

    def true(self, params: Mapping[str, Any]) -> float:
        value = self.loss(params["lr"].steps(STEPS), np.array([params[n] for n in self.others]))
        return value if math.isfinite(value) else math.inf

    def seen(self, params: Mapping[str, Any], rng: Generator) -> float:
        return min(self.true(params), self.cap) * math.exp(self.noise * rng.normal())


@dataclass(frozen=True)
class NetworkCase:
    """A network that is really trained, with the interface of `Case`."""

    problem: MLP

    @property
    def space(self) -> dict[str, Any]:
        return self.problem.space()

    def true(self, params: Mapping[str, Any]) -> float:
        return self.problem.score(*self.problem.split(params))

    def seen(self, params: Mapping[str, Any], rng: Generator) -> float:
        return self.problem.loss(*self.problem.split(params), int(rng.integers(10**6)))


def _ranged(value: Callable[[Array], float], decades_above: float, decades: int = 4) -> Case:
    """Put the top of the range this far above the best peak of a linear decay."""
    peak = min(
        np.geomspace(1e-3, 10, 17), key=lambda h: np.nan_to_num(value(h * (1 - _T)), nan=1e9)
    )
    high = peak * 10**decades_above
    return Case(lambda rates, _: value(rates), Schedule(high / 10**decades, high))


def random_regression(
    rng: Generator, log_noise: tuple[float, float], batches: list[int]
) -> Regression:
    return Regression(
        name="random",
        low=0,
        high=1,
        steps=STEPS,
        features=48,
        capacity=rng.uniform(1.0, 2.2),
        source=rng.uniform(1.1, 2.5),
        noise=10 ** rng.uniform(*log_noise),
        batch=int(rng.choice(batches)),
    )


def edge(rng: Generator) -> Case:
    return _ranged(random_regression(rng, (-2.5, -1), [4, 16]).value, rng.uniform(0.3, 2.5))


def interior(rng: Generator) -> Case:
    return _ranged(random_regression(rng, (-0.5, 1), [1, 2, 8]).value, rng.uniform(0.3, 2.5))


def convex(rng: Generator) -> Case:
    growth = rng.uniform(-0.4, 0.2)
    bound = ConvexBound(name="random", low=0, high=1, steps=STEPS, distance=1.0, growth=growth)
    return _ranged(bound.value, rng.uniform(0.3, 2.5))


def warm_up(rng: Generator) -> Case:
    """The curvature starts several times higher than it stays."""
    value = random_regression(rng, (-1.5, 0.5), [1, 2, 8]).value
    sharpness = 1 + rng.uniform(2, 15) * np.exp(-_T / rng.uniform(0.02, 0.1))
    case = _ranged(lambda rates: value(rates * sharpness), rng.uniform(1, 2.5))
    return replace(case, schedule=replace(case.schedule, shape="unimodal"))


def noisy(rng: Generator) -> Case:
    return replace(interior(rng), noise=rng.uniform(0.005, 0.05))


def plateau(rng: Generator) -> Case:
    """Nothing is learnt in all but the lowest of five decades or so."""
    case = _ranged(
        random_regression(rng, (-1, 1), [1, 2, 8]).value, rng.uniform(3.5, 4.4), decades=5
    )
    return replace(case, noise=0.005, cap=1.0)


def collapse(rng: Generator) -> Case:
    """A little above the best peak, the loss jumps to a level that is bad but not huge."""
    above = rng.uniform(2.5, 3.5)
    case = _ranged(random_regression(rng, (-0.5, 1), [1, 2, 8]).value, above)
    peak = case.schedule.high / 10**above
    limit, level = peak * rng.uniform(1.5, 3), case.loss(peak * (1 - _T), _T) * rng.uniform(2, 5)
    return replace(case, loss=lambda r, x: case.loss(r, x) if r.max() < limit else level)


def more_parameters(rng: Generator) -> Case:
    """One to five further parameters, of which the first also scales the rate."""
    case, count = interior(rng), rng.integers(1, 6)
    ideal, weights = rng.uniform(0.1, 0.9, count), 10 ** rng.uniform(-1, 0.5, count)

    def loss(rates: Array, x: Array) -> float:
        off = x - ideal
        return case.loss(rates * math.exp(2 * off[0]), x) * (1 + weights @ off**2)

    return Case(loss, case.schedule, {f"x{i}": Float(0, 1) for i in range(count)}, noise=0.01)


def linear_scale(rng: Generator) -> Case:
    """The distance from a random rising curve, with `log=False`."""
    base = rng.uniform(0, 0.35)
    rise = 1 / (1 + np.exp(-rng.uniform(4, 10) * (_T - rng.uniform(0.2, 0.8))))
    target = base + rng.uniform(0.35, 0.95 - base) * rise
    schedule = Schedule(0, 1, "increasing", log=False)
    return Case(lambda values, _: 1 + 20 * float(np.mean((values - target) ** 2)), schedule)


def _network(rng: Generator, count: int) -> NetworkCase:
    """A small perceptron under AdamW, with `count` more hyperparameters."""
    variables = (
        Variable("weight_decay", 1e-4, float(rng.choice([1, 10])), log=True),
        Variable("damping", 0.01, 0.5, log=True),
        Variable("blend", 0.0, 0.6),
        Variable("activation", choices=("relu", "tanh")),
        Variable("width", 8, 48, log=True),
    )
    high, examples = 10 ** rng.uniform(-1, 0.5), int(rng.choice([512, 1024, 4096]))
    problem = MLP(
        name="random",
        low=high / 1e4,
        high=high,
        steps=200,
        variables=variables[:count],
        data=partial(teacher, examples, float(rng.choice([3, 8])), int(rng.choice([6, 12])), 1024),
        settings=Settings(optimizer="adamw", width=32),
        retrains=8,
    )
    return NetworkCase(problem)


def weight_decay(rng: Generator) -> NetworkCase:
    return _network(rng, 1)


def three_to_five_parameters(rng: Generator) -> NetworkCase:
    return _network(rng, int(rng.integers(3, 6)))


Family = Callable[[Generator], Any]  # It returns a `Case`, or anything with its interface.
FORMULAS = (
    edge,
    interior,
    convex,
    warm_up,
    noisy,
    plateau,
    collapse,
    more_parameters,
    linear_scale,
)
NETWORKS = (weight_decay, three_to_five_parameters)
