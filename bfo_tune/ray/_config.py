"""Converts between Tune's nested configs and the engine's flat params, such as "optimizer/lr"."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from ray.tune.search import sample

from bfo_tune._trials.feasible import checked_params
from bfo_tune.ray import _nested
from bfo_tune.ray._json_values import same_when_logged, storable
from bfo_tune.ray._space_parser import SpaceParser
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
        parser = SpaceParser()
        template = {key: parser.add(str(key), value) for key, value in config.items()}
        if parser.variables:
            checked_space(parser.variables)
        return cls(template, parser.variables, parser.constants, parser.objects)

    def config(
        self, params: Mapping[str, Any], known: Mapping[str, Any] | None = None
    ) -> dict[Any, Any]:
        """Return the whole config for `params`. Entries in `known` are taken from there."""
        values = {**self.constants, **params}
        for name, options in self.objects.items():
            labels = cast(Choice, self.variables[name])
            values[name] = options[labels._index(params[name])]
        values.update(known or {})
        for name, value in values.items():
            if isinstance(value, sample.Function):
                # Tune evaluates a `sample_from` only if it stands in `param_space`.
                values[name] = value.sample(config=self._filled(values))
            elif type(value) in (list, dict) and storable(value):
                # The caller may change the config, which must not change the space.
                values[name] = copy.deepcopy(value)
        return self._filled(values)

    def point(self, config: Any) -> dict[str, Any]:
        """Return the params that a config to try fixes. It may leave some out."""
        params = {}
        for name, value in _nested.entries(config, {*self.variables, *self.constants}):
            if name in self.variables:
                params[name] = self.value(name, value)
            else:
                self._check_constant(name, value)
        return checked_params(self.variables, params, has_run=False)

    def params(self, config: Any) -> dict[str, Any]:
        """Return the params of a config that has run, in this space or outside it."""
        flat = dict(_nested.entries(config, self.variables))
        params = {name: self.value(name, x) for name, x in flat.items() if name in self.variables}
        return checked_params(self.variables, params, has_run=True)

    def value(self, name: str, value: Any) -> Any:
        """Return the engine's form of a config's entry: for a choice, the option or its label."""
        variable = self.variables[name]
        if not isinstance(variable, Choice):
            return value
        labels = variable.options
        options = self.objects.get(name, labels)
        with suppress(ValueError):
            return labels[Choice(options)._index(value)]
        for option, label in zip(options, labels, strict=True):
            if same_when_logged(option, value):
                return label
        if _nested.holds_placeholder(options):
            raise ValueError(
                f"Parameter {name!r}: {value!r:.80} cannot be matched, because Tune hides options "
                "that are objects from the searcher. Pass the space as BFOSearch(space=...)."
            )
        return value

    def hidden(self, params: Mapping[str, Any]) -> list[str]:
        """Return the names of the entries whose true values only the trial's own config shows."""
        constants = [name for name in self.constants if self._is_resolved_late(name)]
        options = [name for name, value in params.items() if _nested.holds_placeholder(value)]
        return constants + options

    def revealed(self, params: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
        """Return the true values of the `hidden` entries, from a trial's flattened config."""
        hidden = self.hidden(params)
        if not hidden:
            return {}
        flat = dict(_nested.entries(config, hidden))
        present = [name for name in hidden if name in flat or _nested.inside(flat, name)]
        return {name: _nested.unflattened(flat, name) for name in present}

    def _filled(self, values: Mapping[str, Any]) -> dict[Any, Any]:
        config: dict[Any, Any] = _nested.fill(self.template, values.__getitem__)
        return config

    def _check_constant(self, name: str, value: Any) -> None:
        """Refuse an entry of a point that is not searched, unless it repeats a constant."""
        if name not in self.constants:
            raise ValueError(f"Unknown parameter {name!r}. The space has {list(self.variables)}.")
        if not self._is_resolved_late(name) and not same_when_logged(value, self.constants[name]):
            raise ValueError(
                f"{name!r} is {value!r:.80} here but the constant {self.constants[name]!r:.80} "
                "in the space. Leave it out, or search it."
            )

    def _is_resolved_late(self, name: str) -> bool:
        """Whether a constant gets its value only when a trial is made."""
        value = self.constants[name]
        return _nested.is_placeholder(value) or isinstance(value, sample.Function)
