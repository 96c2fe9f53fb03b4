"""Values and variables as JSON types, for every stored format, and the checks on reading them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bfo_tune import _checks
from bfo_tune._trials import History, Settings, check_room
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Size, Variable

_KINDS = {"schedule": Schedule, "float": Float, "int": Int, "length": Length}
# The stored fields are listed, so that a new field of a class cannot change a format.
_FIELDS = {
    Schedule: ("low", "high", "shape", "log", "order", "max_order", "start", "end"),
    Float: ("low", "high", "log", "step"),
    Int: ("low", "high", "log", "step"),
    Length: ("low", "high"),
}
# A schedule's fields and the settings that came with version 2 are written only where used.
_LATER_FIELDS = ("warmup", "hold", "step")
_LATER_SETTINGS = ("budget", "confirm")


def arguments(variable: Schedule | Float | Int | Length) -> dict[str, Any]:
    """Return the arguments of a variable's constructor."""
    names = next(names for cls, names in _FIELDS.items() if isinstance(variable, cls))
    found = {name: getattr(variable, name) for name in names}
    for name in _LATER_FIELDS if isinstance(variable, Schedule) else ():
        if value := getattr(variable, name):
            found[name] = list(value) if isinstance(value, tuple) else value
    return found


def variable_version(variable: Variable) -> int:
    """Return the oldest version, in every format, that can hold a variable."""
    if isinstance(variable, Schedule):
        later = any(getattr(variable, name) for name in _LATER_FIELDS)
        return 3 if SHAPES[variable.shape].fixed else 2 if later else 1
    if isinstance(variable, Choice):
        return 2 if _has_shares(variable.options) else 1
    return 3 if isinstance(variable, Size) else 2 if isinstance(variable, Length) else 1


def search_version(history: History, values: list[Any]) -> int:
    """Return the oldest version that can hold a search, and these further `values` with it."""
    budget, values = history.settings.budget, [*values, *(t.params for t in history.trials)]
    later = budget or history.baseline is not None or len(history.modes) > 1 or _has_shares(values)
    own = 4 if history.settings.roles else 3 if (budget or 1) < 1 else 2 if later else 1
    return max([own, *map(variable_version, history.space.values())])


def _has_shares(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return any(map(_has_shares, value.items() if isinstance(value, dict) else value))
    return isinstance(value, Curve) and bool(value.warmup or value.hold)


def curve_to_json(curve: Curve) -> Any:
    """Return a curve's coefficients, or its dict form if it has a warm-up or a hold."""
    return curve.to_dict() if _has_shares(curve) else list(curve.coefficients)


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
        return Size({value_from_json(x): cost for x, cost in data["costs"]}, drift=data["drift"])
    if data["kind"] not in _KINDS:
        raise ValueError(f"Unknown kind of parameter {data['kind']!r}.")
    given = {key: value for key, value in data.items() if key not in ("kind", "name")}
    variable: Variable = _KINDS[data["kind"]](**given)
    return variable


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """Return the settings as entries of a stored search."""
    later = [name for name in _LATER_SETTINGS if getattr(settings, name)]
    data = {x: getattr(settings, x) for x in ("seed", "n_startup_trials", "method", *later)}
    return data | ({"roles": dict(settings.roles)} if settings.roles else {})


def settings_from_json(data: dict[str, Any]) -> Settings:
    """The inverse of `settings_to_json`."""
    seed = _checks.whole("seed", data["seed"])
    later = {name: data[name] for name in (*_LATER_SETTINGS, "roles") if name in data}
    return Settings(seed, data["n_startup_trials"], data["method"], **later)


def number_to_json(value: float | None) -> float | str | None:
    """Write NaN and infinity, which JSON lacks, as text."""
    return value if value is None or math.isfinite(value) else str(value)


def number_from_json(value: Any) -> float:
    """The inverse of `number_to_json`."""
    if value == "nan":
        return math.nan
    return float(value) if value in ("inf", "-inf") else _checks.real("A value", value)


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
    readers = {"float": number_from_json, "tuple": tuple, "dict": dict}
    return readers[tag](value_from_json(content))  # type: ignore[operator]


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
