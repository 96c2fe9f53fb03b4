"""A plain number that has a role, treated as the peak of a linear decay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import feasible, roles
from bfo_tune.space import Choice, Float, Int

# Values are raised to this share of the least searched one, so that they have a logarithm.
FLOOR_SHARE = 1e-6
# A move of size 1 changes the log of a value by half its range, and by at least this much.
_LEAST_REACH = 2.0


@dataclass(frozen=True)
class RoleAxis:
    """A positive float, integer or choice, as its own value. It is searched on a log scale.

    Its methods are those of a `CurveAxis`, so that one model serves both.
    """

    variable: Float | Int | Choice
    width = 1
    low = 0.0

    @cached_property
    def extent(self) -> feasible.Extent:
        least, most = roles.span(self.variable) or (1.0, 1.0)
        return feasible.Extent(0.0, float(most), float(least))

    @cached_property
    def decades(self) -> float:
        return roles.decades(self.variable)

    def encode(self, values: Sequence[Any]) -> Array:
        return np.array(values, dtype=float)[:, None]

    def decode(self, row: Array) -> Any:
        if isinstance(self.variable, Choice):
            return min(self.variable.options, key=lambda option: abs(option - row[0]))
        return feasible.on_grid(self.variable, float(row[0]))

    def coefficients(self, x: Array) -> Array:
        return x

    def mean(self, x: Array) -> Array:
        return x / 2

    def values(self, x: Array, t: Array) -> Array:
        return np.asarray(x * (1 - t))

    def peak(self, x: Array) -> Array:
        return x

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.place(rng.random(count))

    def place(self, fraction: Array) -> Array:
        return self.nearest(self.extent.at_fraction(fraction, log=True)[:, None])

    def nearest(self, x: Array) -> Array:
        variable = self.variable
        x = np.clip(x, self.extent.least_top, self.extent.top)
        if isinstance(variable, Choice):
            options = np.array(variable.options, dtype=float)
            return np.asarray(options[np.abs(np.log(x) - np.log(options)).argmin(axis=1), None])
        if variable.step is None:
            return x
        steps = np.round((x - variable.low) / variable.step)
        last = float(feasible.grid_size(variable))
        return np.asarray(variable.low + variable.step * np.minimum(steps, last))

    def fraction(self, values: Array) -> Array:
        """Where these values lie in the range, on its log scale."""
        above_top = np.log10(self.positive(values)) - math.log10(self.extent.top)
        return np.asarray(1 + above_top / self.decades)

    def positive(self, values: Array) -> Array:
        """Raise earlier results of 0 or less to a floor, so that they have a logarithm."""
        return np.maximum(values, FLOOR_SHARE * self.extent.least_top)

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        reach = max(math.log(10) * self.decades / 2, _LEAST_REACH)
        return self.nearest(x * np.exp(reach * scale[:, None] * rng.standard_normal(x.shape)))
