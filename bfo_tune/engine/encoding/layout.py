"""A whole space as rows of numbers, one axis after another."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import Candidate
from bfo_tune._trials import roles as role_rules
from bfo_tune._trials.roles import BATCH_SIZE
from bfo_tune.engine.encoding.axes import Axis, ChoiceAxis, CurveAxis, NumberAxis, Scalable
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.space import Choice, Int, Length, Schedule, Size, Space, Variable

# A move changes about this many parameters, but each with at most this probability.
_MOVED_PARAMETERS = 2.5
_MOST_MOVE_PROBABILITY = 0.6
# Two values are the same if they differ by at most this share of their size.
_ROUNDING = 1e-11
# In a fidelity's key, the weights of the length and the size differ by this much, so that two
# fidelities of equal cost stay apart.
_TIE_BREAK = 1e-7


class Layout:
    """The columns of each parameter. New points keep the values in `fixed`.

    Attributes:
        main: The name of the main learning rate, or else of the first schedule whose largest
            coefficient is searched. `main_row` is its position among the `rates`.
        has_peak: Whether that is a learning rate, whose best peak has a model of its own.
        rates: The axes of the schedules with `log=True`, and the main rate's if it is a number.
        carried: The axes of the further roles, batch sizes first. Each has a model of its own too.
            Without a length or size there is nowhere to carry them, so they are searched like any
            others.
        roles: The role of the main rate and of each of those.
        fidelity_variables: The space's `Length` and `Size`, which are always fixed.
        searched: The axes of all the other parameters.
        others: The names of those of them that are neither rates, nor carried, nor fixed.
    """

    def __init__(
        self,
        space: Space,
        orders: Mapping[str, int],
        fixed: Mapping[str, Any],
        roles: Mapping[str, str] | None = None,
    ) -> None:
        if roles is None:
            roles = role_rules.assigned(space, ())
        main_rate = role_rules.main_rate(space, roles)
        self.fixed = fixed
        self.fidelity_variables = {n: v for n, v in space.items() if isinstance(v, Length | Size)}
        self.has_peak = main_rate is not None
        self.roles = {
            name: role
            for name, role in roles.items()
            if self.fidelity_variables or name == main_rate
        }
        self.axes = {
            name: _axis(variable, orders.get(name, 0), has_role=name in self.roles)
            for name, variable in space.items()
        }
        self.columns = _columns(self.axes)
        self.width = sum(axis.width for axis in self.axes.values())
        self.searched = {n: a for n, a in self.axes.items() if n not in self.fidelity_variables}
        self.rates = _rates(self.axes, main_rate)
        self.carried = _carried(self.axes, self.roles, main_rate)
        taken = {*self.rates, *self.carried, *fixed}
        self.others = [name for name in self.searched if name not in taken]
        self.main = main_rate or _main_schedule(self.rates, self.carried)
        self.main_row = 0 if self.main is None else list(self.rates).index(self.main)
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
        """The point of each trial, (trials, width)."""
        return np.hstack(
            [axis.encode([t.params[name] for t in trials]) for name, axis in self.axes.items()]
        )

    def decode(self, row: Array) -> dict[str, Any]:
        """The params of one point. Fixed values are returned as they were given."""
        return {
            name: self.fixed[name] if name in self.fixed else axis.decode(row[self.columns[name]])
            for name, axis in self.axes.items()
        }

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Feasible points at random."""
        return self.join([axis.draw(rng, count) for axis in self.axes.values()])

    def move(self, x: Array, rng: np.random.Generator, scale: Array) -> Array:
        """Feasible neighbours of `x`. Each changes a few parameters by about its `scale`."""
        if len(self.axes) == 1:
            return self.join([axis.move(part, rng, scale) for axis, part in self.split(x)])
        probability = min(_MOST_MOVE_PROBABILITY, _MOVED_PARAMETERS / len(self.axes))
        changed = rng.random((len(x), len(self.axes))) < probability
        # Each point changes one parameter at least.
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
            differences = np.abs(a[:, None, columns] - b[:, columns]).max(axis=2)
            equal &= differences <= _ROUNDING * scale
        return equal

    def with_others(self, x: Array, donor: Array) -> Array:
        """The points `x` with the `others` and the `carried` values of the point `donor`."""
        x = x.copy()
        for name in (*self.others, *self.carried):
            x[:, self.columns[name]] = donor[:, self.columns[name]]
        return x

    def log_costs(self, x: Array) -> Array:
        """The log of each fidelity variable's cost, (points, variables). It is 0 at the target."""
        logs = np.empty((len(x), len(self.fidelity_variables)))
        for i, (name, variable) in enumerate(self.fidelity_variables.items()):
            column = x[:, self.columns[name].start]
            if isinstance(variable, Length):
                logs[:, i] = (column - 1) * math.log(variable.high / variable.low)
            else:
                by_option = np.log(np.array(variable._costs) / variable._costs[-1])
                logs[:, i] = by_option[column.astype(int)]
        return logs

    def log_fidelities(self, x: Array) -> Array:
        """The logs of the length's and the size's factor in the cost, (points, 2)."""
        variables = self.fidelity_variables.values()
        is_length = np.array([isinstance(variable, Length) for variable in variables], dtype=bool)
        return np.asarray(self.log_costs(x) @ np.column_stack([is_length, ~is_length]))

    def fidelity_keys(self, x: Array) -> Array:
        """A number for each point's fidelity that rises with its cost, (points,)."""
        weights = 1 + _TIE_BREAK * np.arange(len(self.fidelity_variables))
        return np.asarray((self.log_costs(x) * weights).sum(axis=1))

    def rescaled(self, x: Array, factors: Array) -> Array:
        """Points with their rate schedules multiplied by a factor. They may leave the space.

        A further schedule stays as it is if it is carried by itself, or if it spans less than a
        decade, as a momentum does.
        """
        for name, axis in self.rates.items():
            if name not in self.carried and (self.main in (None, name) or axis.decades >= 1):
                x = self.scaled_in(name, x, factors)
        return x.copy()

    def scaled_in(self, name: str, x: Array, factors: Array) -> Array:
        """Points with one rate or carried role multiplied by a factor."""
        x = x.copy()
        self.scalable(name).coefficients(x[:, self.columns[name]])[:] *= factors[:, None]
        return x

    def scalable(self, name: str) -> Scalable:
        """The axis of one of the `rates` or of the `carried` roles."""
        return self.rates.get(name) or self.carried[name]

    def feasible(self, x: Array) -> Array:
        """Bring points into the space. Earlier results may lie outside it."""
        return self.join([axis.nearest(part) for axis, part in self.split(x)])


def _columns(axes: Mapping[str, Axis]) -> dict[str, slice]:
    columns = {}
    start = 0
    for name, axis in axes.items():
        columns[name] = slice(start, start + axis.width)
        start += axis.width
    return columns


def _rates(axes: Mapping[str, Axis], main_rate: str | None) -> dict[str, Scalable]:
    rates: dict[str, Scalable] = {}
    for name, axis in axes.items():
        is_log_schedule = isinstance(axis, CurveAxis) and axis.variable.log
        if isinstance(axis, Scalable) and (name == main_rate or is_log_schedule):
            rates[name] = axis
    return rates


def _carried(
    axes: Mapping[str, Axis], roles: Mapping[str, str], main_rate: str | None
) -> dict[str, Scalable]:
    """The roles beside the main rate. Batch sizes come first, since the best rates follow them."""
    scalable = {name: axis for name, axis in axes.items() if isinstance(axis, Scalable)}
    names = sorted(roles, key=lambda name: roles[name] != BATCH_SIZE)
    return {name: scalable[name] for name in names if name != main_rate}


def _main_schedule(rates: Mapping[str, Scalable], carried: Mapping[str, Scalable]) -> str | None:
    """The first schedule that spans a decade, or else the first that spans anything."""
    names = [name for name, axis in rates.items() if axis.decades and name not in carried]
    return min(names, key=lambda name: rates[name].decades < 1, default=None)


def _axis(variable: Variable, order: int, *, has_role: bool) -> Axis:
    if isinstance(variable, Schedule):
        return CurveAxis(variable, order)
    if isinstance(variable, Length):
        return NumberAxis(Int(variable.low, variable.high, log=True))
    if has_role and not isinstance(variable, Size):
        return RoleAxis(variable)
    return ChoiceAxis(variable) if isinstance(variable, Choice | Size) else NumberAxis(variable)
