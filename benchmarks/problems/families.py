"""Families of small random problems, each with a difficulty of its own. The seed picks a member."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from ..problem import Array, Formula, Params, Problem, Variable
from . import long
from .data import teacher, transfer
from .exact import ConvexBound, Regression
from .mlp import MLP, Settings

STEPS, FULL = 100, 800  # of a run without a length, and with one
_T = (np.arange(STEPS) + 0.5) / STEPS


def _ranged(value: Callable[[Array], float], decades_above: float, decades: int = 4) -> Formula:
    """Put the top of the range this far above the best peak of a linear decay."""
    peak = min(
        np.geomspace(1e-3, 10, 17), key=lambda h: np.nan_to_num(value(h * (1 - _T)), nan=1e9)
    )
    high = peak * 10**decades_above
    return Formula(
        loss=lambda p: value(p["lr"](_T)), low=high / 10**decades, high=high, steps=STEPS
    )


def random_regression(rng: Generator, log_noise: tuple, batches: list[int]) -> Regression:
    capacity, source = rng.uniform(1.0, 2.2), rng.uniform(1.1, 2.5)
    drawn = {"noise": 10 ** rng.uniform(*log_noise), "batch": int(rng.choice(batches))}
    return Regression(steps=STEPS, features=48, capacity=capacity, source=source, **drawn)


def edge(rng: Generator) -> Formula:
    return _ranged(random_regression(rng, (-2.5, -1), [4, 16]).value, rng.uniform(0.3, 2.5))


def interior(rng: Generator) -> Formula:
    return _ranged(random_regression(rng, (-0.5, 1), [1, 2, 8]).value, rng.uniform(0.3, 2.5))


def convex(rng: Generator) -> Formula:
    growth = rng.uniform(-0.4, 0.2)
    bound = ConvexBound(steps=STEPS, distance=1.0, growth=growth)
    return _ranged(bound.value, rng.uniform(0.3, 2.5))


def warm_up(rng: Generator) -> Formula:
    """The curvature starts several times higher than it stays."""
    value = random_regression(rng, (-1.5, 0.5), [1, 2, 8]).value
    sharpness = 1 + rng.uniform(2, 15) * np.exp(-_T / rng.uniform(0.02, 0.1))
    case = _ranged(lambda rates: value(rates * sharpness), rng.uniform(1, 2.5))
    return replace(case, shape="unimodal")


def noisy(rng: Generator) -> Formula:
    return replace(interior(rng), noise=rng.uniform(0.005, 0.05))


def plateau(rng: Generator) -> Formula:
    """Nothing is learnt in all but the lowest of five decades or so."""
    case = _ranged(
        random_regression(rng, (-1, 1), [1, 2, 8]).value, rng.uniform(3.5, 4.4), decades=5
    )
    return replace(case, noise=0.005, untrained=1.0)


def collapse(rng: Generator) -> Formula:
    """A little above the best peak, the loss jumps to a level that is bad but not huge."""
    above = rng.uniform(2.5, 3.5)
    case = _ranged(random_regression(rng, (-0.5, 1), [1, 2, 8]).value, above)
    peak = case.high / 10**above
    limit = peak * rng.uniform(1.5, 3)
    level = case.loss({"lr": lambda t: peak * (1 - t)}) * rng.uniform(2, 5)
    return replace(case, loss=lambda p: case.loss(p) if p["lr"](_T).max() < limit else level)


def more_parameters(rng: Generator) -> Formula:
    """One to five further parameters, of which the first also scales the rate."""
    case, count = interior(rng), rng.integers(1, 6)
    ideal, weights = rng.uniform(0.1, 0.9, count), 10 ** rng.uniform(-1, 0.5, count)

    def loss(params: Params) -> float:
        off = np.array([params[f"x{i}"] for i in range(count)]) - ideal
        scaled = {"lr": lambda t: params["lr"](t) * math.exp(2 * off[0])}
        return case.loss(scaled) * (1 + weights @ off**2)

    return replace(case, loss=loss, variables=_numbers(count), noise=0.01)


def _numbers(count: int) -> tuple[Variable, ...]:
    return tuple(Variable(f"x{i}") for i in range(count))


def linear_scale(rng: Generator) -> Formula:
    """The distance from a random rising curve, with `log=False`."""
    base = rng.uniform(0, 0.35)
    rise = 1 / (1 + np.exp(-rng.uniform(4, 10) * (_T - rng.uniform(0.2, 0.8))))
    target = base + rng.uniform(0.35, 0.95 - base) * rise
    rising = partial(Formula, steps=STEPS, shape="increasing", log=False)
    return rising(loss=lambda p: 1 + 20 * float(np.mean((p["lr"](_T) - target) ** 2)))


class _RandomSeeds(Problem):
    """A network whose trials draw their seeds at random."""

    def trial_seeds(self, seed: int) -> Iterator[int]:
        rng = np.random.default_rng([seed, 1])
        return (int(rng.integers(10**6)) for _ in itertools.count())


class _Perceptron(_RandomSeeds, MLP):
    pass


class _LongNetwork(_RandomSeeds, long.JaxProblem):
    pass


def _network(rng: Generator, count: int) -> MLP:
    """A small perceptron under AdamW, with `count` more hyperparameters."""
    variables = (
        Variable("weight_decay", 1e-4, float(rng.choice([1, 10])), log=True),
        Variable("damping", 0.01, 0.5, log=True),
        Variable("blend", 0.0, 0.6),
        Variable("activation", choices=("relu", "tanh")),
        Variable("width", 8, 48, log=True),
    )
    high, examples = 10 ** rng.uniform(-1, 0.5), int(rng.choice([512, 1024, 4096]))
    return _Perceptron(
        low=high / 1e4,
        high=high,
        steps=200,
        variables=variables[:count],
        data=partial(teacher, examples, float(rng.choice([3, 8])), int(rng.choice([6, 12])), 1024),
        settings=Settings(optimizer="adamw", width=32),
        retrains=8,
    )


def weight_decay(rng: Generator) -> MLP:
    return _network(rng, 1)


def three_to_five_parameters(rng: Generator) -> MLP:
    return _network(rng, int(rng.integers(3, 6)))


def _valley(rng: Generator, numbers: int, options: int, lengths: bool) -> Formula:
    """A valley in the log mean rate, steeper above, which ends in a plateau.

    Options, numbers and the length all move it. Short runs also prefer a later decay, and other
    values of the numbers.
    """
    best_rates, gaps = 10 ** rng.uniform(-3.5, -0.8, options), rng.uniform(0, 0.2, options)
    ideal, weights = rng.uniform(0.1, 0.9, numbers), 10 ** rng.uniform(-1.3, 0, numbers)
    slopes, wander = rng.normal(0, 0.8, numbers), rng.normal(0, 0.07, numbers)
    drift, bend, edge = rng.normal(-0.2, 0.17), rng.normal(0, 0.05), rng.uniform(3, 12)

    def loss(params: Params) -> float:
        s, option = math.log(params.get("steps", FULL) / FULL), params.get("option", 0)
        off = np.array([params[f"x{i}"] for i in range(numbers)]) - ideal - wander * s
        best = best_rates[option] * math.exp(slopes @ off + drift * s + bend * s * (s + 2.8))
        t = (np.arange(32) + 0.5) / 32
        rates, preferred = params["lr"](t), 1 - t ** (1 - 0.4 * s)
        if rates.max() > edge * best:
            return 3.0 * math.exp(-0.2 * s)
        u = math.log(2 * rates.mean() / best)
        shape = np.mean((rates / rates.mean() - preferred / preferred.mean()) ** 2)
        excess = gaps[option] + 0.05 * u * u * (1.6 if u > 0 else 0.8) + weights @ off**2
        return float(math.exp(-0.2 * s) * min(1 + excess + 0.25 * shape, 3.0))

    choice = (Variable("option", choices=tuple(range(options))),) if options > 1 else ()
    own = {"variables": _numbers(numbers) + choice, "shortest": FULL // 16 if lengths else 0}
    return Formula(loss=loss, low=1e-5, steps=FULL, noise=rng.uniform(0.003, 0.015), **own)


def options(rng: Generator) -> Formula:
    return _valley(rng, int(rng.integers(1, 5)), int(rng.integers(2, 5)), lengths=False)


def numbers(rng: Generator) -> Formula:
    return _valley(rng, int(rng.integers(2, 6)), 1, lengths=False)


def drifting(rng: Generator) -> Formula:
    return _valley(rng, 0, 1, lengths=True)


def drifting_with_numbers(rng: Generator) -> Formula:
    return _valley(rng, int(rng.integers(1, 5)), 1, lengths=True)


def regression(rng: Generator) -> Formula:
    """SGD on linear regression, whose best rate may lie at the edge of divergence or far below."""
    task = replace(random_regression(rng, (-2.5, 1), [1, 2, 8]), features=24)
    high = 10 ** rng.uniform(0.3, 1.3)
    return replace(task, low=high / 1e4, high=high, steps=FULL, shortest=FULL // 16)


def _relative(name: str, rng: Generator, steps: list[int], **changes: Any) -> long.JaxProblem:
    """A long problem with these changes, and a random range, length, batch size and warm-up."""
    own = vars(long.PROBLEMS[name]) | changes
    high = 10 ** rng.uniform(-0.8, 0.3)
    own["settings"] = replace(own["settings"], batch=int(rng.choice([16, 32])))
    full, warmup = int(rng.choice(steps)), float(rng.choice([0.0, 0.05]))
    own |= {"low": high / 1e4, "high": high, "steps": full, "shortest": full // 16}
    return _LongNetwork(**own | {"warmup": warmup, "retrains": 3})


def _teacher(rng: Generator, examples: list[int]) -> Any:
    return partial(teacher, int(rng.choice(examples)), float(rng.choice([4, 10])), 24, 2048)


def plenty_of_data(rng: Generator) -> long.JaxProblem:
    """SGD or AdamW, in a run too short to overfit."""
    settings = long.PROBLEMS[str(rng.choice(["mlp-sgd", "overfitting"]))].settings
    return _relative("mlp-sgd", rng, [800, 1600], data=_teacher(rng, [32768]), settings=settings)


def little_data(rng: Generator) -> long.JaxProblem:
    """AdamW with its weight decay, in a run long enough to overfit."""
    decay = Variable("weight_decay", 1e-3, float(rng.choice([1, 3, 10])), log=True)
    data = _teacher(rng, [1024, 2048, 4096])
    return _relative("overfitting", rng, [800, 1600], data=data, variables=(decay,))


def fine_tuning(rng: Generator) -> long.JaxProblem:
    data = partial(transfer, int(rng.choice([1024, 4096])), int(rng.integers(2, 6)), 20, 24, 2048)
    return _relative("fine-tuning", rng, [320, 640, 1280], data=data)


def more_hyperparameters(rng: Generator) -> long.JaxProblem:
    variables = long.PROBLEMS["mlp-four"].variables[: rng.integers(2, 5)]
    return _relative("mlp-four", rng, [800, 1600], variables=variables)
