"""Between Tune's nested configs and the engine's flat params, named like "optimizer/lr"."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from ray.tune.search import sample

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials.feasible import checked_params
from bfo_tune.curve import Curve
from bfo_tune.ray._domains import FidelityDomain, ScheduleDomain, numeric
from bfo_tune.ray._private_api import FUNCTION_MARK, OBJECT_MARK
from bfo_tune.space import Choice, Variable, checked_space


@dataclass(frozen=True)
class ConfigSpace:
    """A Tune search space, taken apart.

    Attributes:
        template: The config, with the name of each variable and constant in place of its value.
        variables: What is searched. A label stands in for an option that JSON cannot hold.
        constants: What is not searched, with Tune's placeholders and `sample_from`.
        objects: The true options of the choices that have labels.
        lacking: In a space that was read from JSON, the entries whose objects were lost.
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

    def config(
        self, params: Mapping[str, Any], known: Mapping[str, Any] | None = None
    ) -> dict[Any, Any]:
        """The whole config for `params`. Entries in `known` are taken from there."""
        values = {**self.constants, **params}
        for name, options in self.objects.items():
            values[name] = options[cast(Choice, self.variables[name])._index(params[name])]
        values.update(known or {})
        for name, value in values.items():
            if isinstance(value, sample.Function):  # Tune calls only those in `param_space`.
                values[name] = value.sample(config=fill(self.template, values.__getitem__))
            elif type(value) in (list, dict) and storable(value):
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
            elif not self._is_resolved_late(name) and _differ(value, self.constants[name]):
                raise ValueError(
                    f"{name!r} is {value!r:.80} here but the constant {self.constants[name]!r:.80} "
                    "in the space. Leave it out, or search it."
                )
        return checked_params(self.variables, found, has_run=False)

    def params(self, config: Any) -> dict[str, Any]:
        """The params of a config that has run. It may lie outside the space, and hold more."""
        flat = dict(entries(config, self.variables))
        found = {name: self.value(name, x) for name, x in flat.items() if name in self.variables}
        return checked_params(self.variables, found, has_run=True)

    def value(self, name: str, value: Any) -> Any:
        """The engine's form of a config's entry: for a choice, the option or its label."""
        if not isinstance(choice := self.variables[name], Choice):
            return value
        labels, options = choice.options, self.objects.get(name, choice.options)
        with suppress(ValueError):
            return labels[Choice(options)._index(value)]
        for option, label in zip(options, labels, strict=True):
            if not _differ(option, value):
                return label
        if _holds_placeholder(options):
            raise ValueError(
                f"Parameter {name!r}: {value!r:.80} cannot be matched, because Tune hides options "
                "that are objects from the searcher. Pass the space as BFOSearch(space=...)."
            )
        return value

    def hidden(self, params: Mapping[str, Any]) -> list[str]:
        """The entries that hold placeholders, which Tune resolves for the trial alone."""
        chosen = [name for name, value in params.items() if _holds_placeholder(value)]
        return [*filter(self._is_resolved_late, self.constants), *chosen]

    def revealed(self, params: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
        """The true values of the `hidden` entries, from a trial's flattened config."""
        hidden = self.hidden(params)
        flat = dict(entries(config, hidden)) if hidden else {}
        found = [name for name in hidden if name in flat or inside(flat, name)]
        return {name: _unflattened(flat, name) for name in found}

    def _is_resolved_late(self, name: str) -> bool:
        value = self.constants[name]
        return is_placeholder(value) or isinstance(value, sample.Function)

    def _take(self, name: str, value: Any) -> Any:
        if _is_grid(value):
            raise ValueError(
                f"Parameter {name!r}: BFOSearch cannot run a grid_search. Use tune.choice."
            )
        if children(value) and any(
            _is_searched(part) or is_placeholder(part) for part in parts(value)
        ):
            taken = {key: self._take(f"{name}/{key}", x) for key, x in children(value)}
            if isinstance(value, dict):
                return taken
            return tuple(taken.values()) if isinstance(value, tuple) else list(taken.values())
        if name in self.variables or name in self.constants:
            raise ValueError(f"Two entries of the space are both called {name!r}. Rename one.")
        if _is_searched(value) and not isinstance(value, sample.Function):
            with _checks.explained(f"Parameter {name!r}:"):
                value = self._variable(name, value)
        (self.variables if isinstance(value, Variable) else self.constants)[name] = value
        return name

    def _variable(self, name: str, domain: Any) -> Variable | float:
        if isinstance(domain, ScheduleDomain | FidelityDomain):
            return domain.variable
        if isinstance(domain, sample.Float | sample.Integer):
            return numeric(domain)
        if not isinstance(domain, sample.Categorical):
            raise TypeError(
                f"{domain!r:.80} is no domain that BFOSearch knows. Use bfo_tune.ray.schedule, "
                "length or size, or one of Tune's such as tune.uniform."
            )
        options = list(Choice(domain.categories).options)
        if any(map(_is_searched, parts(options))):
            raise ValueError(
                "A tune.choice cannot hold further domains. Give each an entry of its own, and "
                "let the trial ignore those that it does not need."
            )
        if not storable(options):
            self.objects[name] = options
        return Choice(x if storable(x) else _label(x, index) for index, x in enumerate(options))


def fill(template: Any, value_of: Callable[[str], Any]) -> Any:
    """A copy of `template` with a value in place of each name."""
    if isinstance(template, str):
        return value_of(template)
    if isinstance(template, dict):
        return {key: fill(entry, value_of) for key, entry in template.items()}
    return type(template)(fill(entry, value_of) for entry in template)


def entries(config: Any, names: Collection[str]) -> Iterator[tuple[str, Any]]:
    """The entries of a nested or flattened config, flattened just enough to reach `names`."""
    if not isinstance(config, Mapping):
        raise TypeError(f"A config must be a dict of values by name, got {config!r:.80}.")
    for key, value in config.items():
        name = str(key)
        inner = {f"{name}/{part}": entry for part, entry in children(value)}
        leads_on = name not in names and any(other.startswith(f"{name}/") for other in names)
        if leads_on and isinstance(value, dict | list | tuple):
            yield from entries(inner, names)
        else:
            yield name, value


def inside(flat: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The entries of a flattened dict that lie inside the entry `name`."""
    prefix = f"{name}/"
    return {k.removeprefix(prefix): x for k, x in flat.items() if str(k).startswith(prefix)}


def is_placeholder(value: Any, marks: Collection[str] = (OBJECT_MARK, FUNCTION_MARK)) -> bool:
    """Whether `value` is the token that Tune shows a searcher for an object or a `sample_from`."""
    pair = type(value) is tuple and len(value) == 2
    return pair and isinstance(value[0], str) and value[0] in marks


def children(value: Any) -> Iterable[tuple[Any, Any]]:
    """The keys and entries of a dict, list or tuple. Anything else has none."""
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) and not is_placeholder(value) else ()


def parts(value: Any) -> Iterator[Any]:
    """`value` and everything nested in it."""
    yield value
    for _, child in children(value):
        yield from parts(child)


def plain(value: Any) -> Any:
    """`value` with dicts and lists in place of OmegaConf's containers."""
    foreign = type(value).__module__.partition(".")[0] == "omegaconf"
    if type(value) is dict or (foreign and isinstance(value, Mapping)):
        return {key: plain(x) for key, x in value.items()}
    if type(value) is list or (foreign and isinstance(value, Sequence)):
        return [plain(x) for x in value]
    return tuple(map(plain, value)) if type(value) is tuple else value


def _holds_placeholder(value: Any) -> bool:
    return any(map(is_placeholder, parts(value)))


def storable(value: Any) -> bool:
    """Whether `value` can be stored as JSON."""
    try:
        codec.value_to_json(value)
    except TypeError:
        return False
    return True


def _label(value: Any, index: int) -> str:
    """A name for an object among a choice's options that is the same in every process."""
    name = getattr(value, "__qualname__", "<")
    return f"<{type(value).__name__} {index}>" if "<" in name else f"<{value.__module__}.{name}>"


def _as_logged(value: Any) -> str:
    """`value` as Tune's JSON logs keep it: a tuple as a list, an object as its text."""
    return json.dumps(_with_curves(value), default=str, skipkeys=True)


def _with_curves(value: Any) -> Any:
    """`value` with each curve's text read, because logs hold that text in any format version."""
    if isinstance(value, dict):
        return {key: _with_curves(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_with_curves(x) for x in value]
    if isinstance(value, str) and value.startswith('{"version":'):
        with suppress(ValueError):
            return Curve.parse(value)
    return value


def _unflattened(flat: Mapping[str, Any], name: str) -> Any:
    if name in flat:
        return flat[name]
    inner = inside(flat, name)
    return {key: _unflattened(inner, key) for key in (k.partition("/")[0] for k in inner)}


def _is_grid(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return bool(value.is_grid())
    return isinstance(value, dict) and list(value) == ["grid_search"]


def _is_searched(value: Any) -> bool:
    # A `Schedule` or `Float` counts too, so that one written here by mistake gets an error.
    return isinstance(value, sample.Domain | Variable) or _is_grid(value)


def _differ(a: Any, b: Any) -> bool:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return a != b
    return a is not b and _as_logged(a) != _as_logged(b)
