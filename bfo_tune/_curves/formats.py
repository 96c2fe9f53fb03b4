"""How a curve is written down: as a dict, as text, and as the source of a Python function.

Version 1 holds the coefficients. Version 2 adds `warmup` and `hold`.
"""

import json
import keyword
import re
from collections.abc import Iterable, Mapping
from typing import Any

from bfo_tune._checks import is_sequence

_VERSION = 2
_READABLE_VERSIONS = (1, 2)
_KEYS = ("version", "coefficients", "warmup", "hold", "peak")
# The text of a curve of the highest order is far shorter than this many characters.
_MAX_TEXT = 20_000
# PyYAML leaves a number such as 3e-4 as text, because YAML 1.1 wants a dot and a signed exponent.
_YAML_NUMBER = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")

_PYTHON = '''\
def {name}(step, total_steps):
    """The value at `step`, counted from 0. The last value holds past the end."""
    from math import comb

    # Products with comparisons stand in for min and if, which jax.jit cannot trace.
    step = step * (step < total_steps) + (total_steps - 1) * (step >= total_steps)
    t, rest = (step + 0.5) / total_steps, (total_steps - step - 0.5) / total_steps
{phases}    c = {coefficients}
    n = len(c) - 1
    return {factor}sum(c[v] * comb(n, v) * t**v * rest ** (n - v) for v in range(n + 1))
'''
_PYTHON_SHARES = "    warmup, hold = {warmup!r}, {hold!r}\n"
_PYTHON_RISE = "    rise = (t < warmup) * t / warmup + (t >= warmup)\n"
_PYTHON_DECAY = """\
    rest = rest / (1 - warmup - hold)
    rest = rest * (rest < 1) + (rest >= 1)
    t = 1 - rest
"""


def to_dict(coefficients: Iterable[float], warmup: float, hold: float) -> dict[str, Any]:
    """Return the dict form."""
    return {"version": _VERSION, "coefficients": list(coefficients), "warmup": warmup, "hold": hold}


def to_text(fields: Mapping[str, Any], peak: float) -> str:
    """Return the dict form as JSON."""
    # Tune's console shows a value's last 17 characters, so the rounded peak goes there.
    unclosed = json.dumps(fields, separators=(",", ":")).removesuffix("}")
    return f'{unclosed},"peak":{peak:.2e}}}'


def to_python(name: str, coefficients: Iterable[float], warmup: float, hold: float) -> str:
    """Return the source of a function `name(step, total_steps)`."""
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise ValueError(f"name must be a Python identifier such as 'lr_at', got {name!r}.")
    phases = ""
    if warmup or hold:
        phases = _PYTHON_SHARES.format(warmup=warmup, hold=hold)
        if warmup:
            phases += _PYTHON_RISE
        phases += _PYTHON_DECAY
    factor = "rise * " if warmup else ""
    return _PYTHON.format(name=name, phases=phases, coefficients=list(coefficients), factor=factor)


def arguments(form: str | Mapping[str, Any] | Iterable[Any]) -> dict[str, Any]:
    """Return the arguments of `Curve`, given its dict form, its coefficients or either as JSON."""
    data = _from_text(form) if isinstance(form, str) else _as_dict(form)
    _check(data)
    shares = {key: _number(data[key]) for key in ("warmup", "hold") if key in data}
    return {"coefficients": map(_number, data["coefficients"]), **shares}


def _as_dict(form: Any) -> Mapping[str, Any]:
    return form if isinstance(form, Mapping) else {"coefficients": form}


def _from_text(text: str) -> Mapping[str, Any]:
    if len(text) > _MAX_TEXT:
        raise ValueError(f"it is longer than the limit of {_MAX_TEXT} characters")
    data = _as_dict(json.loads(text))
    if data.get("version") == 1:
        # Text of version 1 may hold other keys, which have no meaning.
        return {key: data[key] for key in _KEYS if key in data}
    return data


def _check(data: Mapping[str, Any]) -> None:
    """Refuse an invalid dict form. `Curve.parse` puts the message at the end of its own."""
    if "coefficients" in data and data.get("version", 1) not in _READABLE_VERSIONS:
        raise ValueError(
            f"its format version is {data['version']!r} and this release reads versions up to "
            f"{_VERSION}, so upgrade bfo-tune if it is newer"
        )
    if not is_sequence(data.get("coefficients")):
        raise ValueError("it holds no list of coefficients")
    # A misspelt warm-up must not be dropped in silence.
    for key in data:
        if key not in _KEYS:
            raise ValueError(f"its key {key!r:.80} is not one of {', '.join(_KEYS)}")


def _number(value: Any) -> Any:
    """Convert a number that PyYAML has left as text, and return anything else as it is."""
    if isinstance(value, str) and _YAML_NUMBER.fullmatch(value):
        return float(value)
    return value
