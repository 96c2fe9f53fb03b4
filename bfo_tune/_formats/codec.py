"""Values and variables as JSON types, for every stored format, and the checks on reading them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bfo_tune import _checks
from bfo_tune._trials import Settings, check_room
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Size, Variable

_KINDS = {"schedule": Schedule, "float": Float, "int": Int, "length": Length}
# The stored fields are listed, so that a new field of a class cannot change a format.
_FIELDS = {
    Schedule: (
        "low",
        "high",
        "shape",
        "log",
        "order",
        "max_order",
        "start",
        "end",
        "warmup",
        "hold",
    ),
    Float: ("low", "high", "log", "step"),
    Int: ("low", "high", "log", "step"),
    Length: ("low", "high"),
}
# Files of versions 1 to 3 may lack these settings, which then have their defaults.
_OPTIONAL_SETTINGS = ("budget", "confirm", "roles")


def arguments(variable: Schedule | Float | Int | Length) -> dict[str, Any]:
    """Return the arguments of a variable's constructor, as JSON types."""
    names = next(names for cls, names in _FIELDS.items() if isinstance(variable, cls))
    found = {}
    for name in names:
        value = getattr(variable, name)
        found[name] = list(value) if isinstance(value, tuple) else value
    # A schedule's step is optional, because the functions for Ray and Optuna do not take one.
    if isinstance(variable, Schedule) and variable.step is not None:
        found["step"] = variable.step
    return found


def curve_to_json(curve: Curve) -> Any:
    """Return a curve's coefficients, or its dict form if it has a warm-up or a hold."""
    if curve.warmup or curve.hold:
        return curve.to_dict()
    return list(curve.coefficients)


def variable_to_json(variable: Variable) -> dict[str, Any]:
    """Return a variable as JSON types."""
    if isinstance(variable, Choice):
        return {"kind": "choice", "options": [value_to_json(x) for x in variable.options]}
    if isinstance(variable, Size):
        costs = [[value_to_json(option), cost] for option, cost in variable.costs.items()]
        return {"kind": "size", "costs": costs, "drift": variable.drift}
    kind = next(kind for kind, cls in _KINDS.items() if isinstance(variable, cls))
    return {"kind": kind, **arguments(variable)}


def variable_from_json(data: dict[str, Any]) -> Variable:
    """The inverse of `variable_to_json`."""
    if data["kind"] == "choice":
        return Choice([value_from_json(x) for x in data["options"]])
    if data["kind"] == "size":
        costs = {value_from_json(option): cost for option, cost in data["costs"]}
        return Size(costs, drift=data["drift"])
    if data["kind"] not in _KINDS:
        raise ValueError(f"Unknown kind of parameter {data['kind']!r}.")
    given = {key: value for key, value in data.items() if key not in ("kind", "name")}
    variable: Variable = _KINDS[data["kind"]](**given)
    return variable


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """Return the settings as entries of a stored search."""
    return {
        "seed": settings.seed,
        "n_startup_trials": settings.n_startup_trials,
        "method": settings.method,
        "budget": settings.budget,
        "confirm": settings.confirm,
        "roles": dict(settings.roles),
    }


def settings_from_json(data: dict[str, Any]) -> Settings:
    """The inverse of `settings_to_json`."""
    seed = _checks.whole("seed", data["seed"])
    optional = {name: data[name] for name in _OPTIONAL_SETTINGS if name in data}
    return Settings(seed, data["n_startup_trials"], data["method"], **optional)


def number_to_json(value: float | None) -> float | str | None:
    """Write NaN and infinity, which JSON lacks, as text."""
    if value is None or math.isfinite(value):
        return value
    return str(value)


def number_from_json(value: Any) -> float:
    """The inverse of `number_to_json`."""
    if value == "nan":
        return math.nan
    if value in ("inf", "-inf"):
        return float(value)
    return _checks.real("A value", value)


def value_to_json(value: Any) -> Any:
    """Return a value as JSON types. What JSON lacks is tagged, so that it keeps its type."""
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is Curve:
        return {"curve": curve_to_json(value)}
    if kind is list:
        return [value_to_json(x) for x in value]
    if kind is tuple:
        return {"tuple": value_to_json(list(value))}
    if kind is dict:
        return {"dict": [value_to_json(list(item)) for item in value.items()]}
    raise TypeError(
        f"The option {value!r:.80} cannot be saved as JSON. "
        "Give the Choice names, and look the objects up by name."
    )


def value_from_json(data: Any) -> Any:
    """The inverse of `value_to_json`."""
    if isinstance(data, list):
        return [value_from_json(x) for x in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag == "curve":
        return Curve.parse(content)
    if tag == "float":
        return number_from_json(content)
    if tag == "tuple":
        return tuple(value_from_json(content))
    if tag == "dict":
        return dict(value_from_json(content))
    raise ValueError(f"Unknown kind of value {tag!r:.80}.")


def check_header(data: Any, source: str, mark: str, newest: int, what: str) -> None:
    """Refuse stored data that is not in the format `mark`, is too new or holds too many trials."""
    if not isinstance(data, dict) or data.get("format") != mark:
        raise ValueError(f"{source} is no {what}: it lacks the mark 'format': {mark!r}.")
    check_version(data.get("version"), newest, source)
    with reading(source):
        check_room(len(data["trials"]))


def check_version(version: Any, newest: int, source: str) -> None:
    """Refuse a format version that this release cannot read."""
    with reading(source):
        _checks.whole("The format version", version, 1)
    if version > newest:
        raise ValueError(
            f"{source} has format version {version}, which is newer than this release's "
            f"({newest}). Upgrade bfo-tune to open it."
        )


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Turn whatever malformed data raises into a ValueError that names `source`."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks the entry {error}.") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None
