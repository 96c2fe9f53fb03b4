"""Random problems for whole Optuna studies: with choices, conditions, constraints or objectives.

Each family is a function from a generator to one of its members.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..problem import Array, Params, Problem, Variable, full_run
from .data import teacher
from .jax_models import JaxLearner, perceptron
from .mlp import Settings
from .network import NetworkProblem


@dataclass(frozen=True, kw_only=True)
class Member(Problem):
    """A problem whose trials ask for the variables that are switched on, and then the schedule."""

    low: float = 1e-5

    def suggest(self, trial: Any, family: Callable) -> dict[str, Any]:
        params = {}
        for variable in self.variables:
            if not variable.only_if or variable.only_if in params.items():
                params[variable.name] = variable.suggest(trial)
        return params | ({"lr": family(trial, self)} if self.steps else {})


def _schedule_penalty(rates: Array) -> float:
    """Zero for a linear decay from 1. The rate's part is that of SGD's bound, (r + 1/r) / 2."""
    rate, linear = 2 * rates.mean(), 1 - (np.arange(len(rates)) + 0.5) / len(rates)
    return 0.25 * math.log((rate + 1 / rate) / 2) + np.mean((rates / rate - linear) ** 2)


@dataclass(frozen=True, kw_only=True)
class Penalties(Member):
    """A loss of 1 plus penalties that are all zero at one point. The score is the regret.

    The best schedule is the peers' linear decay, so we gain nothing here from searching a curve.

    Attributes:
        ideal: The best position of each number, and `weights` the price of its squared miss.
        gaps: The price of each option of each choice.
        best_rates: For each option of the first choice, the best peak, or without a schedule the
            best position of the first number.
        slopes: The decades by which a number's miss moves the best peak.
        ridge: Couples the numbers: its product with their misses is squared and added.
        edge: A run diverges above this multiple of its best peak.
        drift: The best peak goes as the run's length to the power of minus this.
        least: The least feasible loss.
    """

    ideal: Mapping[str, float]
    weights: Mapping[str, float]
    gaps: Mapping[str, Mapping[str, float]]
    best_rates: Mapping[str, float]
    slopes: Mapping[str, float]
    ridge: Mapping[str, float]
    edge: float
    drift: float
    noise: float = 0.005
    least: float = 1.0
    untrained: float = 3.0

    def true_loss(self, params: Params) -> float:
        share, ideal = self.cost(params), dict(self.ideal)
        rate = self.best_rates[params[next(iter(self.gaps))]]
        if not self.steps:
            ideal[next(iter(ideal))] = rate
        numbers = [v for v in self.variables if v.name in params and not v.choices]
        misses = {v.name: v.position(params[v.name]) - ideal[v.name] for v in numbers}
        loss = 1 + sum(gaps[params[name]] for name, gaps in self.gaps.items())
        loss += sum(self.weights[name] * miss**2 for name, miss in misses.items())
        loss += sum(self.ridge.get(name, 0) * miss for name, miss in misses.items()) ** 2
        if self.steps:
            shift = sum(self.slopes.get(name, 0) * miss for name, miss in misses.items())
            relative = params["lr"].steps(64) / (rate * 10**shift * share**-self.drift)
            if relative.max() > self.edge:
                return self.untrained
            loss += _schedule_penalty(relative)
        return float(min(loss + 0.25 * (share**-0.4 - 1), self.untrained))

    def observe(self, params: Params, seed: int) -> float:
        factor = math.exp(self.noise * np.random.default_rng(seed).normal())
        return min(self.true_loss(params) * factor, self.untrained)

    def score(self, params: Params) -> float:
        return self.true_loss(full_run(params)) - self.least


def formula(rng: Generator, variables: tuple[Variable, ...], steps: int = 3200) -> Penalties:
    """Random `Penalties` over these variables, of which the first is a choice."""
    ideal = {}
    for v in (v for v in variables if not v.choices):
        ideal[v.name] = rng.uniform(0.1, 0.9)
        if v.integer:
            positions = v.position(np.arange(v.low, v.high + 1))
            ideal[v.name] = positions[np.abs(positions - ideal[v.name]).argmin()]
    gaps = {}
    for v in (v for v in variables if v.choices):
        prices = [0, *rng.uniform(0.03, 0.15, len(v.choices) - 1)]
        gaps[v.name] = dict(zip(v.choices, rng.permutation(prices), strict=True))
    first = variables[0].choices
    # One option in each part of the range, in a random order.
    spread = (rng.permutation(len(first)) + rng.uniform(size=len(first))) / len(first)
    floats = [v.name for v in variables if not v.choices and not v.integer]
    return Penalties(
        variables=variables,
        steps=steps,
        ideal=ideal,
        weights={name: 10 ** rng.uniform(-1.2, -0.2) for name in ideal},
        gaps=gaps,
        best_rates=dict(zip(first, 10 ** (3 * spread - 3.6) if steps else spread, strict=True)),
        slopes={"batch": rng.uniform(0.5, 1.2), "momentum": -rng.uniform(0.5, 1.2)},
        ridge={name: rng.normal(0, 0.25) for name in floats},
        edge=rng.uniform(4, 20),
        drift=rng.uniform(0, 0.35),
    )


@dataclass(frozen=True, kw_only=True)
class Network(Member, NetworkProblem):
    """A perceptron that is really trained. With no known optimum, it scores its test loss."""

    sharpness: float
    variables: tuple[Variable, ...] = (
        Variable("optimizer", choices=("sgd", "adamw")),
        Variable("depth", 1, 3),
        Variable("width", 8, 48, log=True),
        Variable("damping", 0.01, 0.5, log=True),
    )
    steps: int = 600

    def learner(self, variables: Params, seed: int) -> JaxLearner:
        others = dict(variables)
        network = perceptron(12, *[48] * others.pop("depth"), self.classes)
        data = teacher(8192, self.sharpness, inputs=12, held=2048)
        return JaxLearner(network, data, Settings(**others), seed)

    def checkpoints(self, *arguments: Any) -> list[float]:
        return np.fmin(super().checkpoints(*arguments), self.untrained).tolist()


_OPTIMIZER = Variable("optimizer", choices=("sgd", "adam", "rmsprop"))
_DEPTH, _BATCH = Variable("depth", 1, 8), Variable("batch", 16, 512, log=True)
_MOMENTUM, _DECAY = Variable("momentum", 0.0, 0.95), Variable("decay", 1e-5, 1e-1, log=True)


def optimizers(rng: Generator) -> Penalties:
    """Three optimizers, each with its own best rate, which the batch size and momentum shift."""
    return formula(rng, (_OPTIMIZER, _DEPTH, _BATCH, _MOMENTUM, _DECAY))


def conditional(rng: Generator) -> Penalties:
    """Each optimizer has a parameter of its own, and dropout has one only when it is on."""
    own = (_MOMENTUM, Variable("beta2", 0.9, 0.999), Variable("epsilon", 1e-9, 1e-3, log=True))
    rate = Variable("dropout_rate", 0.0, 0.5, only_if=("dropout", "on"))
    dropout = (Variable("dropout", choices=("off", "on")), rate)
    own = [
        replace(v, only_if=("optimizer", o)) for v, o in zip(own, _OPTIMIZER.choices, strict=True)
    ]
    return formula(rng, (_OPTIMIZER, _DEPTH, _BATCH, _DECAY, *own, *dropout))


def plain_mixed(rng: Generator) -> Penalties:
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


def plain_conditional(rng: Generator) -> Penalties:
    """No schedule: three models with two parameters each, and one that they share."""
    own = {
        "svm": (Variable("c", 1e-2, 1e3, log=True), Variable("gamma", 1e-4, 1.0, log=True)),
        "forest": (_DEPTH, Variable("features", 0.1, 1.0)),
        "neighbours": (Variable("count", 1, 64, log=True), Variable("norm", 1.0, 3.0)),
    }
    shared = (Variable("model", choices=tuple(own)), Variable("variance_kept", 0.5, 1.0))
    others = [replace(v, only_if=("model", model)) for model, pair in own.items() for v in pair]
    return formula(rng, (*shared, *others), steps=0)


def network(rng: Generator) -> Network:
    """SGD or Adam, depth, width and momentum, on labels of a random sharpness."""
    return Network(sharpness=float(rng.integers(4, 10)))


def _larger_is_better(rng: Generator) -> Penalties:
    member = optimizers(rng)
    return replace(member, ideal={**member.ideal, "depth": 1.0, "batch": 1.0})


def constrained(rng: Generator, graded: bool) -> Penalties:
    """Memory, the depth times the batch size, rules out half to three quarters of the space."""
    member, limit = _larger_is_better(rng), rng.uniform(150, 350)

    def constraint(params: Params) -> float:
        excess = math.log(params["depth"] * params["batch"] / limit)
        return excess if graded else 1.0 if excess > 0 else -1.0

    depths = np.arange(_DEPTH.low, _DEPTH.high + 1)
    largest = {_DEPTH: depths, _BATCH: limit // depths}
    price = sum(member.weights[v.name] * (1 - v.position(x)) ** 2 for v, x in largest.items())
    return replace(member, constraint=constraint, least=1 + float(price.min()))


@dataclass(frozen=True, kw_only=True)
class Front(Member):
    """Several objectives, all minimised and all worthless from 1 up. A whole study is scored."""

    objectives: int
    values: Callable[[Params, int], Sequence[float]]

    def observe(self, params: Params, seed: int) -> list[float]:
        return [float(value) for value in self.values(params, seed)]

    def score(self, params: Params) -> float:
        raise TypeError("One point has no score under several objectives.")


def loss_and_size(rng: Generator) -> Front:
    """A trained network's loss against the logarithm of its number of weights."""
    member = network(rng)

    def values(params: Params, seed: int) -> list[float]:
        depth, width = params["depth"], params["width"]
        weights = width * (22 + width * (depth - 1))
        return [member.observe(params, seed) / 1.6, math.log(weights / 150) / math.log(50)]

    return Front(variables=member.variables, steps=member.steps, objectives=2, values=values)


def loss_time_memory(rng: Generator) -> Front:
    """Depth lowers the loss and costs time and memory. A larger batch trades time for memory."""
    member = _larger_is_better(rng)
    member = replace(member, ideal={**member.ideal, "batch": 0.5})

    def values(params: Params, seed: int) -> list[float]:
        depth, batch = (v.position(params[v.name]) for v in (_DEPTH, _BATCH))
        loss = math.log(member.observe(params, seed)) / math.log(2)
        return [loss, (depth + 1 - batch) / 2.2, (depth + batch) / 2.2]

    return Front(variables=member.variables, steps=member.steps, objectives=3, values=values)


def sphere(rng: Generator) -> Front:
    """DTLZ2 (Deb et al. 2002) with four objectives, no schedule and a shifted optimum."""
    variables, ideal = tuple(Variable(f"x{i}") for i in range(6)), rng.uniform(0.2, 0.8, 3)

    def values(params: Params, seed: int) -> list[float]:
        x = np.array(list(params.values()))
        angles, radius = x[:3] * np.pi / 2, 1 + np.sum((x[3:] - ideal) ** 2)
        return list(radius * np.cumprod([1, *np.cos(angles)]) * [*np.sin(angles), 1] / 1.5)

    return Front(variables=variables, steps=0, objectives=4, values=values)
