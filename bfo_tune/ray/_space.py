"""Between Tune's nested configs and the engine's flat params, named like "optimizer/lr"."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ray.tune.search import sample

from bfo_tune._trials.feasible import checked_params
from bfo_tune.ray import _values
from bfo_tune.ray._domains import LengthDomain, ScheduleDomain, numeric
from bfo_tune.space import Choice, Length, Variable, checked_space


@dataclass(frozen=True)
class Slot:
    """The place in a config of the entry called `name`."""

    name: str


@dataclass(frozen=True)
class ConfigSpace:
    """A Tune search space, taken apart.

    Attributes:
        template: The config, with a `Slot` for each variable and constant.
        variables: What is searched. An option that JSON cannot hold is there by a label.
        constants: What is not searched, with Tune's placeholders and `sample_from`.
        objects: The true options of the choices that have labels.
        lacking: Entries that held objects, in a space that was read from JSON.
    """

    template: dict[Any, Any]
    variables: dict[str, Variable]
    constants: dict[str, Any]
    objects: dict[str, list[Any]] = field(default_factory=dict)
    lacking: tuple[str, ...] = ()

    @classmethod
    def parse(cls, config: Any) -> ConfigSpace:
        """Take a search space apart, or say which entry cannot be searched."""
        if not isinstance(config, dict):
            raise TypeError(
                f"space must be a dict such as {{'lr': schedule(1e-4, 0.2)}}, got {config!r:.80}."
            )
        space = cls({}, {}, {})
        space.template.update({key: space._take(str(key), x) for key, x in config.items()})
        if space.variables:
            checked_space(space.variables)
        return space

    @property
    def length(self) -> str | None:
        """The name of the run's length, if that is in the space."""
        return next((name for name, x in self.variables.items() if isinstance(x, Length)), None)

    def config(
        self, params: Mapping[str, Any], known: Mapping[str, Any] | None = None
    ) -> dict[Any, Any]:
        """The whole config for `params`. Entries in `known` are taken from there."""
        values = {**self.constants, **params}
        for name, options in self.objects.items():
            values[name] = options[self._choice(name)._index(params[name])]
        values.update(known or {})
        for name, value in values.items():
            if isinstance(value, sample.Function):  # Tune calls only those in `param_space`.
                values[name] = value.sample(config=fill(self.template, values.__getitem__))
            elif type(value) in (list, dict) and _values.storable(value):
                values[name] = copy.deepcopy(value)
        config: dict[Any, Any] = fill(self.template, values.__getitem__)
        return config

    def point(self, config: Any) -> dict[str, Any]:
        """The params that a config to try fixes. It may leave some out."""
        found = {}
        for name, value in entries(config, {*self.variables, *self.constants}):
            if name in self.variables:
                found[name] = self.value(name, value)
            elif name not in self.constants:
                raise ValueError(
                    f"Unknown parameter {name!r}. The space has {list(self.variables)}."
                )
            elif not self._open(name) and _differ(value, self.constants[name]):
                raise ValueError(
                    f"{name!r} is {value!r:.80} here but the constant {self.constants[name]!r:.80} "
                    "in the space. Leave it out, or search it."
                )
        return checked_params(self.variables, found, has_run=False)

    def params(self, config: Any) -> dict[str, Any]:
        """The params of a config that has run. It may lie outside the space, and hold more."""
        found = {
            name: self.value(name, value)
            for name, value in entries(config, self.variables)
            if name in self.variables
        }
        return checked_params(self.variables, found, has_run=True)

    def value(self, name: str, value: Any) -> Any:
        """The engine's form of a config's entry: for a choice, the option or its label."""
        if not isinstance(self.variables[name], Choice):
            return value
        labels = self._choice(name).options
        options = self.objects.get(name, labels)
        with suppress(ValueError):
            return labels[Choice(options)._index(value)]
        for option, label in zip(options, labels, strict=True):
            if not _differ(option, value):
                return label
        if _values.holds_placeholder(options):
            raise ValueError(
                f"Parameter {name!r}: {value!r:.80} cannot be matched, because Tune hides options "
                "that are objects from the searcher. Pass the space as BFOSearch(space=...)."
            )
        return value

    def hidden(self, params: Mapping[str, Any]) -> list[str]:
        """The entries whose true value only the trial itself gets to see."""
        chosen = [name for name, value in params.items() if _values.holds_placeholder(value)]
        return [*filter(self._open, self.constants), *chosen]

    def _open(self, name: str) -> bool:
        value = self.constants[name]
        return _values.is_placeholder(value) or isinstance(value, sample.Function)

    def _choice(self, name: str) -> Choice:
        choice = self.variables[name]
        assert isinstance(choice, Choice)
        return choice

    def _take(self, name: str, value: Any) -> Any:
        if _is_grid(value):
            raise ValueError(
                f"Parameter {name!r}: BFOSearch cannot run a grid_search. Use tune.choice."
            )
        if _values.children(value) and any(
            _undecided(part) or _values.is_placeholder(part) for part in _values.parts(value)
        ):
            taken = {key: self._take(f"{name}/{key}", x) for key, x in _values.children(value)}
            if isinstance(value, dict):
                return taken
            return tuple(taken.values()) if isinstance(value, tuple) else list(taken.values())
        if name in self.variables or name in self.constants:
            raise ValueError(f"Two entries of the space are both called {name!r}. Rename one.")
        if _undecided(value) and not isinstance(value, sample.Function):
            try:
                value = self._variable(name, value)
            except (TypeError, ValueError) as error:
                raise type(error)(f"Parameter {name!r}: {error}") from None
            if isinstance(value, Variable):
                self.variables[name] = value
                return Slot(name)
        self.constants[name] = value
        return Slot(name)

    def _variable(self, name: str, domain: Any) -> Variable | float:
        if isinstance(domain, ScheduleDomain | LengthDomain):
            return domain.variable
        if isinstance(domain, sample.Float | sample.Integer):
            return numeric(domain)
        if not isinstance(domain, sample.Categorical):
            raise TypeError(
                f"{domain!r:.80} is no domain that BFOSearch knows. Use bfo_tune.ray.schedule, "
                "bfo_tune.ray.length, or one of Tune's such as tune.uniform."
            )
        options = list(Choice(domain.categories).options)
        if any(map(_undecided, _values.parts(options))):
            raise ValueError(
                "A tune.choice cannot hold further domains. Give each an entry of its own, and "
                "let the trial ignore those that it does not need."
            )
        if not _values.storable(options):
            self.objects[name] = options
        return Choice(
            x if _values.storable(x) else _values.label(x, index) for index, x in enumerate(options)
        )


def fill(template: Any, value_of: Callable[[str], Any]) -> Any:
    """A copy of `template` with a value in each slot."""
    if isinstance(template, Slot):
        return value_of(template.name)
    if isinstance(template, dict):
        return {key: fill(entry, value_of) for key, entry in template.items()}
    return type(template)(fill(entry, value_of) for entry in template)


def entries(config: Any, names: Collection[str]) -> Iterator[tuple[str, Any]]:
    """The entries of a nested or flattened config, opened as far as it takes to reach `names`."""
    if not isinstance(config, Mapping):
        raise TypeError(f"A config must be a dict of values by name, got {config!r:.80}.")
    for key, value in config.items():
        name = str(key)
        inner = {f"{name}/{part}": entry for part, entry in _values.children(value)}
        leads_on = name not in names and any(other.startswith(f"{name}/") for other in names)
        if leads_on and isinstance(value, dict | list | tuple):
            yield from entries(inner, names)
        else:
            yield name, value


def _is_grid(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return bool(value.is_grid())
    return isinstance(value, dict) and list(value) == ["grid_search"]


def _undecided(value: Any) -> bool:
    # The core's variables count, so that one written here by mistake is refused.
    return isinstance(value, sample.Domain | Variable) or _is_grid(value)


def _differ(a: Any, b: Any) -> bool:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return a != b
    return a is not b and _values.as_logged(a) != _values.as_logged(b)
