"""Families of random formulas that behave like networks, with options and with run lengths."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune import Choice, Float, Length, Schedule

from .families import random_regression

_T = (np.arange(32) + 0.5) / 32
FULL = 800


@dataclass(frozen=True)
class Formula:
    """A loss of the params, with the interface of `families.Case`."""

    space: dict[str, Any]
    loss: Callable[[Mapping[str, Any]], float]
    noise: float = 0.0

    def true(self, params: Mapping[str, Any]) -> float:
        value = self.loss(params)
        return value if math.isfinite(value) else math.inf

    def seen(self, params: Mapping[str, Any], rng: Generator) -> float:
        return self.true(params) * math.exp(self.noise * rng.normal())


def _valley(rng: Generator, numbers: int, options: int, lengths: bool) -> Formula:
    """A valley in the log height, steeper above, which ends in a plateau.

    Options, numbers and the length all move it. Short runs also prefer a later decay, and other
    values of the numbers.
    """
    heights, gaps = 10 ** rng.uniform(-3.5, -0.8, options), rng.uniform(0, 0.2, options)
    ideal, weights = rng.uniform(0.1, 0.9, numbers), 10 ** rng.uniform(-1.3, 0, numbers)
    slopes, wander = rng.normal(0, 0.8, numbers), rng.normal(0, 0.07, numbers)
    drift, bend, edge = rng.normal(-0.2, 0.17), rng.normal(0, 0.05), rng.uniform(3, 12)

    def loss(params: Mapping[str, Any]) -> float:
        s, option = math.log(params.get("steps", FULL) / FULL), params.get("option", 0)
        off = np.array([params[f"x{i}"] for i in range(numbers)]) - ideal - wander * s
        best = heights[option] * math.exp(slopes @ off + drift * s + bend * s * (s + 2.8))
        rates, preferred = params["lr"](_T), 1 - _T ** (1 - 0.4 * s)
        if rates.max() > edge * best:
            return 3.0 * math.exp(-0.2 * s)
        u = math.log(2 * rates.mean() / best)
        shape = np.mean((rates / rates.mean() - preferred / preferred.mean()) ** 2)
        excess = gaps[option] + 0.05 * u * u * (1.6 if u > 0 else 0.8) + weights @ off**2
        return float(math.exp(-0.2 * s) * min(1 + excess + 0.25 * shape, 3.0))

    space: dict[str, Any] = {"lr": Schedule(1e-5, 1.0)}
    space |= {f"x{i}": Float(0, 1) for i in range(numbers)}
    space |= {"option": Choice(range(options))} if options > 1 else {}
    space |= {"steps": Length(FULL // 16, FULL)} if lengths else {}
    return Formula(space, loss, rng.uniform(0.003, 0.015))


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
    space = {"lr": Schedule(high / 1e4, high), "steps": Length(FULL // 16, FULL)}
    return Formula(space, lambda params: task.value(params["lr"].steps(params["steps"])))
