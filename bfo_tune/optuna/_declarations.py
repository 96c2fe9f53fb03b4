"""The user attributes in which a trial declares its schedules, its length and its size.

Optuna tells a sampler only about numbers and choices. So `suggest_schedule(trial, "lr", ...)` first
writes its arguments to the attribute "bfo_tune:lr", where the sampler and later readers find them.
A length and a size are declared in the same way.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from bfo_tune._formats import codec
from bfo_tune.optuna._params import VERSION
from bfo_tune.space import FidelityVariable, Schedule

Declared: TypeAlias = Mapping[str, Schedule | FidelityVariable]

_PREFIX = "bfo_tune:"


def declaration(name: str, variable: Schedule | FidelityVariable) -> tuple[str, dict[str, Any]]:
    """Return the key and the value of the user attribute that records a variable's arguments."""
    data = codec.variable_to_json(variable)
    if isinstance(variable, Schedule):
        del data["kind"]  # A declaration without a kind is that of a schedule.
    return _PREFIX + name, {"version": VERSION, **data}


def declared(user_attrs: Mapping[str, Any]) -> dict[str, Schedule | FidelityVariable]:
    """Return the schedules, the length and the size that a trial's attributes record, by name."""
    return {
        key.removeprefix(_PREFIX): _variable(key, json.dumps(data, default=str))
        for key, data in dict(user_attrs).items()  # Another thread may be adding attributes.
        if key.startswith(_PREFIX)
    }


def schedules(variables: Mapping[str, Any]) -> dict[str, Schedule]:
    """Return the schedules among `variables`."""
    return {name: v for name, v in variables.items() if isinstance(v, Schedule)}


def fidelity_variables(variables: Mapping[str, Any]) -> dict[str, FidelityVariable]:
    """Return the length and the size among `variables`."""
    return {name: v for name, v in variables.items() if isinstance(v, FidelityVariable)}


def kind(variable: Schedule | FidelityVariable) -> str:
    """Return the word for a variable in attributes and messages: "schedule", "length" or "size"."""
    return type(variable).__name__.lower()


# The cache lets thousands of trials share one object, which makes comparing them quick.
@lru_cache(maxsize=1024)
def _variable(key: str, text: str) -> Any:
    source = f"The trial attribute {key!r} ({text:.200}), which only bfo-tune should write,"
    data = json.loads(text)
    version = data.pop("version", None) if isinstance(data, dict) else None
    codec.check_version(version, VERSION, source)
    with codec.reading(source):
        return codec.variable_from_json({"kind": "schedule", **data})
