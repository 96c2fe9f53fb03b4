"""A whole space as rows of numbers, one axis after another."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import Candidate
from bfo_tune.engine.encoding.axes import Axis, ChoiceAxis, CurveAxis, NumberAxis
from bfo_tune.space import Choice, Int, Length, Schedule, Size, Space

# A schedule whose range is narrower than this is no learning rate, but something like a momentum.
_LEAST_DECADES = 0.5


class Layout:
    """The columns of each parameter. New points keep the values in `fixed`.

    Attributes:
        rates: The axes of the schedules with `log=True`.
        lead: The name of the first of them whose height is searched, over a decade or more if
            possible. `lead_row` is its position among them.
        has_peak: Whether that is a learning rate, whose best peak has a model of its own.
        proxies: The space's `Length` and `Size`, which are always fixed.
        searched: The axes of all the other parameters.
        others: The names of those of them that are neither rate schedules nor fixed.
    """

    def __init__(self, space: Space, orders: Mapping[str, int], fixed: Mapping[str, Any]) -> None:
        self.axes: dict[str, Axis] = {}
        self.columns: dict[str, slice] = {}
        self.fixed = fixed
        self.width = 0
        self.proxies = {n: v for n, v in space.items() if isinstance(v, Length | Size)}
        for name, variable in space.items():
            if isinstance(variable, Schedule):
                self.axes[name] = CurveAxis(variable, orders[name])
            elif isinstance(variable, Choice | Size):
                self.axes[name] = ChoiceAxis(variable)
            elif isinstance(variable, Length):
                self.axes[name] = NumberAxis(Int(variable.low, variable.high, log=True))
            else:
                self.axes[name] = NumberAxis(variable)
            self.columns[name] = slice(self.width, self.width + self.axes[name].width)
            self.width += self.axes[name].width
        self.searched = {n: axis for n, axis in self.axes.items() if n not in self.proxies}
        self.rates = {
            name: axis
            for name, axis in self.axes.items()
            if isinstance(axis, CurveAxis) and axis.variable.log
        }
        self.others = [n for n in self.searched if n not in self.rates and n not in fixed]
        searched = [name for name, axis in self.rates.items() if axis.decades]
        self.lead = min(searched, key=lambda name: self.rates[name].decades < 1, default=None)
        self.lead_row = 0 if self.lead is None else list(self.rates).index(self.lead)
        self.has_peak = self.lead is not None and self.rates[self.lead].decades >= _LEAST_DECADES
        self._held = {name: self.axes[name].encode([value]) for name, value in fixed.items()}

    def split(self, x: Array) -> Iterator[tuple[Axis, Array]]:
        """Each axis with its columns of `x`."""
        return ((axis, x[:, self.columns[name]]) for name, axis in self.axes.items())

    def join(self, parts: Sequence[Array]) -> Array:
        """Points from one block of columns per axis."""
        return self.hold(np.hstack(parts))

    def hold(self, x: Array) -> Array:
        """Write the fixed values into `x`, and return it."""
        for name, row in self._held.items():
            x[:, self.columns[name]] = row
        return x

    def encode(self, trials: Sequence[Candidate]) -> Array:
        return np.hstack(
            [axis.encode([t.params[name] for t in trials]) for name, axis in self.axes.items()]
        )

    def decode(self, row: Array) -> dict[str, Any]:
        return {
            name: self.fixed[name] if name in self.fixed else axis.decode(row[self.columns[name]])
            for name, axis in self.axes.items()
        }

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.join([axis.draw(rng, count) for axis in self.axes.values()])

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        """Feasible neighbours of `x`. Each changes a few parameters by about its `scale`."""
        if len(self.axes) == 1:
            return self.join([axis.move(part, rng, scale) for axis, part in self.split(x)])
        changed = rng.random((len(x), len(self.axes))) < min(0.6, 2.5 / len(self.axes))
        changed[np.arange(len(x)), rng.integers(len(self.axes), size=len(x))] = True
        parts = [
            np.where(changed[:, i, None], axis.move(part, rng, scale), part)
            for i, (axis, part) in enumerate(self.split(x))
        ]
        return self.join(parts)

    def same(self, a: Array, b: Array, names: Sequence[str] | None = None) -> Mask:
        """Which points of `a` equal which of `b`, up to the rounding of a host's storage."""
        equal = np.ones((len(a), len(b)), dtype=bool)
        for name in self.columns if names is None else names:
            columns = self.columns[name]
            scale = np.abs(a[:, columns]).max(axis=1, keepdims=True)
            equal &= np.abs(a[:, None, columns] - b[:, columns]).max(axis=2) <= 1e-11 * scale
        return equal

    def with_others(self, x: Array, donor: Array) -> Array:
        """The points `x` with the `others` of the point `donor`."""
        x = x.copy()
        for name in self.others:
            x[:, self.columns[name]] = donor[:, self.columns[name]]
        return x

    def log_costs(self, x: Array) -> Array:
        """The log of each proxy's factor in the cost, (points, proxies). It is 0 at the target."""
        logs = np.empty((len(x), len(self.proxies)))
        for i, (name, proxy) in enumerate(self.proxies.items()):
            column = x[:, self.columns[name].start]
            if isinstance(proxy, Length):
                logs[:, i] = (column - 1) * math.log(proxy.high / proxy.low)
            else:
                logs[:, i] = np.log(np.array(proxy._costs) / proxy._costs[-1])[column.astype(int)]
        return logs

    def log_levels(self, x: Array) -> Array:
        """The logs of the length's and the size's factor in the cost, (points, 2)."""
        is_length = np.array([isinstance(proxy, Length) for proxy in self.proxies.values()], bool)
        return np.asarray(self.log_costs(x) @ np.column_stack([is_length, ~is_length]))

    def levels(self, x: Array) -> Array:
        """A number for each point's level that rises with its cost, (points,)."""
        # The weights differ a little, so that two levels of equal cost stay apart.
        weights = 1 + 1e-7 * np.arange(len(self.proxies))
        return np.asarray((self.log_costs(x) * weights).sum(axis=1))

    def rescaled(self, x: Array, factors: Array) -> Array:
        """Points with their rate schedules multiplied by a factor. They may leave the space.

        A further schedule that spans less than a decade, such as a momentum, is no learning rate
        and stays as it is.
        """
        x = x.copy()
        for name, axis in self.rates.items():
            if self.lead in (None, name) or axis.decades >= 1:
                axis.coefficients(x[:, self.columns[name]])[:] *= factors[:, None]
        return x

    def feasible(self, x: Array) -> Array:
        """Bring points into the space. Earlier results may lie outside it."""
        return self.join([axis.nearest(part) for axis, part in self.split(x)])
