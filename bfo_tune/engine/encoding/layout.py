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
        roles = role_rules.assigned(space, ()) if roles is None else roles
        self.fixed = fixed
        self.fidelity_variables = {n: v for n, v in space.items() if isinstance(v, Length | Size)}
        main_rate = role_rules.main_rate(space, roles)
        self.has_peak = main_rate is not None
        self.roles = {
            name: role
            for name, role in roles.items()
            if self.fidelity_variables or name == main_rate
        }

        self.axes: dict[str, Axis] = {}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for name, variable in space.items():
            self.axes[name] = _axis(variable, orders.get(name, 0), name in self.roles)
            self.columns[name] = slice(self.width, self.width + self.axes[name].width)
            self.width += self.axes[name].width
        self.searched = {
            n: axis for n, axis in self.axes.items() if n not in self.fidelity_variables
        }

        scalable = {n: a for n, a in self.axes.items() if isinstance(a, CurveAxis | RoleAxis)}
        self.rates: dict[str, Scalable] = {
            name: axis
            for name, axis in scalable.items()
            if name == main_rate or (isinstance(axis, CurveAxis) and axis.variable.log)
        }
        further = sorted(self.roles, key=lambda name: self.roles[name] != BATCH_SIZE)
        self.carried: dict[str, Scalable] = {n: scalable[n] for n in further if n != main_rate}
        taken = {*self.rates, *self.carried, *fixed}
        self.others = [name for name in self.searched if name not in taken]
        candidates = [n for n, axis in self.rates.items() if axis.decades and n not in self.carried]
        self.main = main_rate or min(
            candidates, key=lambda n: self.rates[n].decades < 1, default=None
        )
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
                logs[:, i] = np.log(np.array(variable._costs) / variable._costs[-1])[
                    column.astype(int)
                ]
        return logs

    def log_fidelities(self, x: Array) -> Array:
        """The logs of the length's and the size's factor in the cost, (points, 2)."""
        is_length = np.array(
            [isinstance(variable, Length) for variable in self.fidelity_variables.values()], bool
        )
        return np.asarray(self.log_costs(x) @ np.column_stack([is_length, ~is_length]))

    def fidelity_keys(self, x: Array) -> Array:
        """A number for each point's fidelity that rises with its cost, (points,)."""
        # The weights differ a little, so that two fidelities of equal cost stay apart.
        weights = 1 + 1e-7 * np.arange(len(self.fidelity_variables))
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


def _axis(variable: Variable, order: int, has_role: bool) -> Axis:
    if isinstance(variable, Schedule):
        return CurveAxis(variable, order)
    if isinstance(variable, Length):
        return NumberAxis(Int(variable.low, variable.high, log=True))
    if has_role and not isinstance(variable, Size):
        return RoleAxis(variable)
    return ChoiceAxis(variable) if isinstance(variable, Choice | Size) else NumberAxis(variable)
