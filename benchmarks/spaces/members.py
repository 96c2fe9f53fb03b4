"""The kinds of objective that the families are drawn from."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..problems import NetworkProblem, Variable
from ..problems.base import Array, Params
from ..problems.data import teacher
from ..problems.mlp import Settings
from ..problems.network import Learner

LOW, HIGH = 1e-5, 1.0  # the range of every schedule


class Point(NamedTuple):
    """What a trial trains with. `share` is its length over that of the full run."""

    rates: Array | None
    params: dict[str, Any]
    share: float = 1.0


def position(variable: Variable, value: Any) -> Any:
    """Where a number lies in its range, from 0 to 1."""
    scale = np.log if variable.log else np.asarray
    low, high = scale(variable.low), scale(variable.high)
    return (scale(value) - low) / (high - low)


@dataclass(frozen=True, kw_only=True)
class Space:
    """What a trial is asked for.

    Attributes:
        steps: How many rates the schedule gives, or 0 if there is none.
        conditions: For each conditional variable, the choice and the option that switch it on.
    """

    variables: tuple[Variable, ...]
    steps: int
    conditions: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def suggest(self, trial: Any) -> dict[str, Any]:
        """The ordinary variables that are switched on."""
        params: dict[str, Any] = {}
        for variable in self.variables:
            choice, option = self.conditions.get(variable.name, (None, None))
            if choice is None or params[choice] == option:
                params[variable.name] = variable.suggest(trial)
        return params


@dataclass(frozen=True, kw_only=True)
class Member(Space, ABC):
    """One problem of a family.

    Attributes:
        cap: The loss of a run that diverged, and the most that any run reports.
        constraint: A function of the params that is above zero where they are infeasible.
        least: What is taken off a loss to score it: the least feasible one, where that is known.
    """

    cap: float
    constraint: Callable[[Params], float] | None = None
    least: float = 0.0

    @abstractmethod
    def loss(self, point: Point, seed: int) -> float:
        """The noisy, positive result of one trial."""

    @abstractmethod
    def score(self, point: Point) -> float:
        """What the point is really worth. No sampler sees this."""


def _schedule_penalty(rates: Array) -> float:
    """Zero for a linear decay from 1. The height's part is that of SGD's bound, (h + 1/h) / 2."""
    height, linear = 2 * rates.mean(), 1 - (np.arange(len(rates)) + 0.5) / len(rates)
    return 0.25 * math.log((height + 1 / height) / 2) + np.mean((rates / height - linear) ** 2)


@dataclass(frozen=True, kw_only=True)
class Formula(Member):
    """A loss of 1 plus penalties that are all zero at one point. The score is the regret.

    The best schedule is the peers' linear decay, so we gain nothing here from searching a curve.

    Attributes:
        ideal: The best position of each number, and `weights` the price of its squared miss.
        gaps: The price of each option of each choice.
        heights: For each option of the first choice, the best peak, or without a schedule the best
            position of the first number.
        slopes: The decades by which a number's miss moves the best peak.
        ridge: Couples the numbers: its product with their misses is squared and added.
        edge: A run diverges above this multiple of its best peak.
        drift: The best peak goes as the run's length to the power of minus this.
    """

    ideal: Mapping[str, float]
    weights: Mapping[str, float]
    gaps: Mapping[str, Mapping[str, float]]
    heights: Mapping[str, float]
    slopes: Mapping[str, float]
    ridge: Mapping[str, float]
    edge: float
    drift: float
    noise: float = 0.005
    least: float = 1.0
    cap: float = 3.0

    def true_loss(self, point: Point) -> float:
        params, ideal = point.params, dict(self.ideal)
        height = self.heights[params[next(iter(self.gaps))]]
        if point.rates is None:
            ideal[next(iter(ideal))] = height
        numbers = [v for v in self.variables if v.name in params and not v.choices]
        misses = {v.name: position(v, params[v.name]) - ideal[v.name] for v in numbers}
        loss = 1 + sum(gaps[params[name]] for name, gaps in self.gaps.items())
        loss += sum(self.weights[name] * miss**2 for name, miss in misses.items())
        loss += sum(self.ridge.get(name, 0) * miss for name, miss in misses.items()) ** 2
        if point.rates is not None:
            shift = sum(self.slopes.get(name, 0) * miss for name, miss in misses.items())
            relative = point.rates / (height * 10**shift * point.share**-self.drift)
            if relative.max() > self.edge:
                return self.cap
            loss += _schedule_penalty(relative)
        return float(min(loss + 0.25 * (point.share**-0.4 - 1), self.cap))

    def loss(self, point: Point, seed: int) -> float:
        factor = math.exp(self.noise * np.random.default_rng(seed).normal())
        return min(self.true_loss(point) * factor, self.cap)

    def score(self, point: Point) -> float:
        return self.true_loss(point) - self.least


def formula(rng: Generator, variables: tuple[Variable, ...], **options: Any) -> Formula:
    """A random `Formula` over these variables, of which the first is a choice."""
    steps = options.pop("steps", 64)
    ideal = {}
    for v in (v for v in variables if not v.choices):
        ideal[v.name] = rng.uniform(0.1, 0.9)
        if v.integer:
            positions = position(v, np.arange(v.low, v.high + 1))
            ideal[v.name] = positions[np.abs(positions - ideal[v.name]).argmin()]
    gaps = {}
    for v in (v for v in variables if v.choices):
        prices = [0, *rng.uniform(0.03, 0.15, len(v.choices) - 1)]
        gaps[v.name] = dict(zip(v.choices, rng.permutation(prices), strict=True))
    first = variables[0].choices
    # One option in each part of the range, in a random order.
    spread = (rng.permutation(len(first)) + rng.uniform(size=len(first))) / len(first)
    floats = [v.name for v in variables if not v.choices and not v.integer]
    return Formula(
        variables=variables,
        steps=steps,
        ideal=ideal,
        weights={name: 10 ** rng.uniform(-1.2, -0.2) for name in ideal},
        gaps=gaps,
        heights=dict(zip(first, 10 ** (3 * spread - 3.6) if steps else spread, strict=True)),
        slopes={"batch": rng.uniform(0.5, 1.2), "momentum": -rng.uniform(0.5, 1.2)},
        ridge={name: rng.normal(0, 0.25) for name in floats},
        edge=rng.uniform(4, 20),
        drift=rng.uniform(0, 0.35),
        **options,
    )


@dataclass(frozen=True, kw_only=True)
class _Perceptron(NetworkProblem):
    sharpness: float

    def learner(self, params: Params, seed: int) -> Learner:
        from ..problems.jax_models import JaxLearner, perceptron

        others = dict(params)
        network = perceptron(12, *[48] * others.pop("depth"), self.classes)
        data = teacher(8192, self.sharpness, inputs=12, held=2048)
        return JaxLearner(network, data, replace(Settings(), **others), seed)


@dataclass(frozen=True, kw_only=True)
class Network(Member):
    """A perceptron that is really trained. With no known optimum, it scores its test loss."""

    sharpness: float
    variables: tuple[Variable, ...] = (
        Variable("optimizer", choices=("sgd", "adamw")),
        Variable("depth", 1, 3),
        Variable("width", 8, 48, log=True),
        Variable("damping", 0.01, 0.5, log=True),
    )
    steps: int = 600
    cap: float = math.log(10)

    @property
    def task(self) -> NetworkProblem:
        return _Perceptron(name="", low=LOW, high=HIGH, steps=self.steps, sharpness=self.sharpness)

    def loss(self, point: Point, seed: int) -> float:
        return float(np.fmin(self.task.loss(point.rates, point.params, seed), self.cap))

    def score(self, point: Point) -> float:
        return min(self.task.score(point.rates, point.params), self.cap)
