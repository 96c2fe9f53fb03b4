"""Random problems with several objectives. Each family draws a member from a generator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..problem import Params, Variable
from .spaces import BATCH, DEPTH, Member, larger_is_better, network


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
        width = params["width"]
        weights = width * (22 + width * (params["depth"] - 1))
        return [member.observe(params, seed) / 1.6, math.log(weights / 150) / math.log(50)]

    return Front(variables=member.variables, steps=member.steps, objectives=2, values=values)


def loss_time_memory(rng: Generator) -> Front:
    """Depth lowers the loss and costs time and memory. A larger batch trades time for memory."""
    member = larger_is_better(rng)
    member = replace(member, ideal={**member.ideal, "batch": 0.5})

    def values(params: Params, seed: int) -> list[float]:
        depth = DEPTH.position(params["depth"])
        batch = BATCH.position(params["batch"])
        loss = math.log(member.observe(params, seed)) / math.log(2)
        return [loss, (depth + 1 - batch) / 2.2, (depth + batch) / 2.2]

    return Front(variables=member.variables, steps=member.steps, objectives=3, values=values)


def sphere(rng: Generator) -> Front:
    """DTLZ2 (Deb et al. 2002) with four objectives, no schedule and a shifted optimum."""
    variables = tuple(Variable(f"x{i}") for i in range(6))
    ideal = rng.uniform(0.2, 0.8, 3)

    def values(params: Params, seed: int) -> list[float]:
        x = np.array(list(params.values()))
        angles = x[:3] * np.pi / 2
        radius = 1 + np.sum((x[3:] - ideal) ** 2)
        return list(radius * np.cumprod([1, *np.cos(angles)]) * [*np.sin(angles), 1] / 1.5)

    return Front(variables=variables, steps=0, objectives=4, values=values)
