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
    return json.dumps(fields, separators=(",", ":"))[:-1] + f',"peak":{peak:.2e}}}'


def to_python(name: str, coefficients: Iterable[float], warmup: float, hold: float) -> str:
    """Return the source of a function `name(step, total_steps)`."""
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise ValueError(f"name must be a Python identifier such as 'lr_at', got {name!r}.")
    phases = ""
    if warmup or hold:
        shares = _PYTHON_SHARES.format(warmup=warmup, hold=hold)
        phases = shares + (_PYTHON_RISE if warmup else "") + _PYTHON_DECAY
    factor = "rise * " if warmup else ""
    return _PYTHON.format(name=name, phases=phases, coefficients=list(coefficients), factor=factor)


def arguments(form: str | Mapping[str, Any] | Iterable[Any]) -> dict[str, Any]:
    """Return the arguments of `Curve` that a dict form, coefficients or the JSON of either hold."""
    if isinstance(form, str) and len(form) > _MAX_TEXT:
        raise ValueError(f"it is longer than the limit of {_MAX_TEXT} characters")
    given = json.loads(form) if isinstance(form, str) else form
    data: Mapping[str, Any] = given if isinstance(given, Mapping) else {"coefficients": given}
    if isinstance(form, str) and data.get("version") == 1:
        # Text of version 1 has always been allowed other keys.
        data = {key: data[key] for key in _KEYS if key in data}
    if "coefficients" in data and data.get("version", 1) not in _READABLE_VERSIONS:
        raise ValueError(
            f"its format version is {data['version']!r} and this release reads versions up to "
            f"{_VERSION}, so upgrade bfo-tune if it is newer"
        )
    if not is_sequence(data.get("coefficients")):
        raise ValueError("it holds no list of coefficients")
    # A misspelt warm-up must not be dropped in silence.
    if unknown := [key for key in data if key not in _KEYS]:
        raise ValueError(f"its key {unknown[0]!r:.80} is not one of {', '.join(_KEYS)}")
    shares = {key: _number(data[key]) for key in ("warmup", "hold") if key in data}
    return {"coefficients": map(_number, data["coefficients"]), **shares}


def _number(value: Any) -> Any:
    return float(value) if isinstance(value, str) and _YAML_NUMBER.fullmatch(value) else value
