"""Which of a config's values JSON can hold, and how they compare once Tune has logged them."""

import json
from contextlib import suppress
from typing import Any

from bfo_tune._formats import codec
from bfo_tune.curve import Curve


def storable(value: Any) -> bool:
    """Whether a checkpoint can hold `value`."""
    try:
        codec.value_to_json(value)
    except TypeError:
        return False
    return True


def same_when_logged(first: Any, second: Any) -> bool:
    """Whether two values are equal, given that either may have been read from Tune's logs."""
    if isinstance(first, int | float) and isinstance(second, int | float):
        return first == second
    return first is second or _as_logged(first) == _as_logged(second)


def _as_logged(value: Any) -> str:
    """Return `value` as Tune's JSON logs keep it: a tuple as a list, and an object as its text."""
    return json.dumps(_with_curves_parsed(value), default=str, skipkeys=True)


def _with_curves_parsed(value: Any) -> Any:
    """Return `value` with a `Curve` for each curve's text, which may be in any format version."""
    if isinstance(value, dict):
        return {key: _with_curves_parsed(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_with_curves_parsed(entry) for entry in value]
    if isinstance(value, str) and value.startswith('{"version":'):
        with suppress(ValueError):
            return Curve.parse(value)
    return value
