"""Random problems for whole Optuna studies: with choices, conditions or constraints.

Each family is a function from a generator to one of its members.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..problem import Array, Params, Problem, Variable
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
        if self.steps:
            params["lr"] = family(trial, self)
        return params


def _schedule_penalty(rates: Array) -> float:
    """Zero for a linear decay from 1. The rate's part is that of SGD's bound, (r + 1/r) / 2."""
    rate = 2 * rates.mean()
    linear = 1 - (np.arange(len(rates)) + 0.5) / len(rates)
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
        least: The least feasible loss.
    """

    ideal: Mapping[str, float]
    weights: Mapping[str, float]
    gaps: Mapping[str, Mapping[str, float]]
    best_rates: Mapping[str, float]
    slopes: Mapping[str, float]
    ridge: Mapping[str, float]
    edge: float
    noise: float = 0.005
    least: float = 1.0
    untrained: float = 3.0

    def true_loss(self, params: Params) -> float:
        first_choice = next(iter(self.gaps))
        rate = self.best_rates[params[first_choice]]
        ideal = dict(self.ideal)
        if not self.steps:
            first_number = next(iter(ideal))
            ideal[first_number] = rate
        misses = {
            variable.name: variable.position(params[variable.name]) - ideal[variable.name]
            for variable in self.variables
            if variable.name in params and not variable.choices
        }
        loss = 1 + sum(gaps[params[name]] for name, gaps in self.gaps.items())
        loss += sum(self.weights[name] * miss**2 for name, miss in misses.items())
        loss += sum(self.ridge.get(name, 0) * miss for name, miss in misses.items()) ** 2
        if self.steps:
            shift = sum(self.slopes.get(name, 0) * miss for name, miss in misses.items())
            relative = params["lr"].steps(64) / (rate * 10**shift)
            if relative.max() > self.edge:
                return self.untrained
            loss += _schedule_penalty(relative)
        return float(min(loss, self.untrained))

    def observe(self, params: Params, seed: int) -> float:
        factor = math.exp(self.noise * np.random.default_rng(seed).normal())
        return min(self.true_loss(params) * factor, self.untrained)

    def score(self, params: Params) -> float:
        return self.true_loss(params) - self.least


def _ideal_position(rng: Generator, number: Variable) -> float:
    """A position in the range at which the number has a value."""
    position = rng.uniform(0.1, 0.9)
    if not number.integer:
        return position
    positions = number.position(np.arange(number.low, number.high + 1))
    return positions[np.abs(positions - position).argmin()]


def _prices(rng: Generator, choice: Variable) -> dict[str, float]:
    """The price of each option, of which one is free."""
    prices = [0, *rng.uniform(0.03, 0.15, len(choice.choices) - 1)]
    return dict(zip(choice.choices, rng.permutation(prices), strict=True))


def formula(rng: Generator, variables: tuple[Variable, ...], steps: int = 3200) -> Penalties:
    """Random `Penalties` over these variables, of which the first is a choice."""
    numbers = [variable for variable in variables if not variable.choices]
    choices = [variable for variable in variables if variable.choices]
    ideal = {number.name: _ideal_position(rng, number) for number in numbers}
    gaps = {choice.name: _prices(rng, choice) for choice in choices}
    options = variables[0].choices
    # Each part of the range is best for one option, in a random order.
    spread = (rng.permutation(len(options)) + rng.uniform(size=len(options))) / len(options)
    best_rates = 10 ** (3 * spread - 3.6) if steps else spread
    member = Penalties(
        variables=variables,
        steps=steps,
        ideal=ideal,
        weights={name: 10 ** rng.uniform(-1.2, -0.2) for name in ideal},
        gaps=gaps,
        best_rates=dict(zip(options, best_rates, strict=True)),
        slopes={"batch": rng.uniform(0.5, 1.2), "momentum": -rng.uniform(0.5, 1.2)},
        ridge={number.name: rng.normal(0, 0.25) for number in numbers if not number.integer},
        edge=rng.uniform(4, 20),
    )
    rng.uniform()  # The recorded members of `constrained` draw their limit after this number.
    return member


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

    def loss(self, params: Params, seed: int, split: str) -> float:
        return float(np.fmin(super().loss(params, seed, split), self.untrained))


_OPTIMIZER = Variable("optimizer", choices=("sgd", "adam", "rmsprop"))
DEPTH = Variable("depth", 1, 8)
BATCH = Variable("batch", 16, 512, log=True)
_MOMENTUM = Variable("momentum", 0.0, 0.95)
_DECAY = Variable("decay", 1e-5, 1e-1, log=True)


def optimizers(rng: Generator) -> Penalties:
    """Three optimizers, each with its own best rate, which the batch size and momentum shift."""
    return formula(rng, (_OPTIMIZER, DEPTH, BATCH, _MOMENTUM, _DECAY))


def conditional(rng: Generator) -> Penalties:
    """Each optimizer has a parameter of its own, and dropout has one only when it is on."""
    own = (
        replace(_MOMENTUM, only_if=("optimizer", "sgd")),
        Variable("beta2", 0.9, 0.999, only_if=("optimizer", "adam")),
        Variable("epsilon", 1e-9, 1e-3, log=True, only_if=("optimizer", "rmsprop")),
    )
    dropout = (
        Variable("dropout", choices=("off", "on")),
        Variable("dropout_rate", 0.0, 0.5, only_if=("dropout", "on")),
    )
    return formula(rng, (_OPTIMIZER, DEPTH, BATCH, _DECAY, *own, *dropout))


def plain_mixed(rng: Generator) -> Penalties:
    """No schedule: two choices, two integers and three floats."""
    variables = (
        Variable("booster", choices=("tree", "dart", "forest")),
        Variable("growth", choices=("depthwise", "leafwise")),
        Variable("shrinkage", 1e-3, 1.0, log=True),
        Variable("subsample", 0.3, 1.0),
        Variable("leaves", 4, 256, log=True),
        DEPTH,
        _DECAY,
    )
    return formula(rng, variables, steps=0)


def plain_conditional(rng: Generator) -> Penalties:
    """No schedule: three models with two parameters each, and one that they share."""
    own = {
        "svm": (Variable("c", 1e-2, 1e3, log=True), Variable("gamma", 1e-4, 1.0, log=True)),
        "forest": (DEPTH, Variable("features", 0.1, 1.0)),
        "neighbours": (Variable("count", 1, 64, log=True), Variable("norm", 1.0, 3.0)),
    }
    shared = (Variable("model", choices=tuple(own)), Variable("variance_kept", 0.5, 1.0))
    others = []
    for model, pair in own.items():
        others += [replace(variable, only_if=("model", model)) for variable in pair]
    return formula(rng, (*shared, *others), steps=0)


def network(rng: Generator) -> Network:
    """SGD or Adam, depth, width and momentum, on labels of a random sharpness."""
    return Network(sharpness=float(rng.integers(4, 10)))


def larger_is_better(rng: Generator) -> Penalties:
    member = optimizers(rng)
    return replace(member, ideal={**member.ideal, "depth": 1.0, "batch": 1.0})


def constrained(rng: Generator, graded: bool) -> Penalties:
    """Memory, the depth times the batch size, rules out half to three quarters of the space."""
    member = larger_is_better(rng)
    limit = rng.uniform(150, 350)

    def constraint(params: Params) -> float:
        excess = math.log(params["depth"] * params["batch"] / limit)
        if graded:
            return excess
        return 1.0 if excess > 0 else -1.0

    depths = np.arange(DEPTH.low, DEPTH.high + 1)
    largest_batches = limit // depths
    price = member.weights["depth"] * (1 - DEPTH.position(depths)) ** 2
    price += member.weights["batch"] * (1 - BATCH.position(largest_batches)) ** 2
    return replace(member, constraint=constraint, least=1 + float(price.min()))
