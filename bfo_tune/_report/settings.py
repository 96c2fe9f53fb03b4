"""Settings and ranges as the report's tables write them."""

import math
from dataclasses import MISSING, fields
from typing import Any

from bfo_tune._text import label
from bfo_tune._trials.feasible import on_step
from bfo_tune.space import Float, Schedule, Variable

_MOST_DIGITS = 12


def shown(variable: Variable, value: Any, digits: int = 4) -> str:
    """A parameter's value, or one value of a schedule, with more digits if its range is narrow."""
    if not isinstance(value, float):
        return label(str(value), 80)
    if isinstance(variable, Float | Schedule) and value:
        narrow = math.log10(abs(value)) - math.log10(variable.high - variable.low)
        digits = _MOST_DIGITS if variable.step else digits + max(0, math.ceil(narrow - 0.5))
        # A step's decimals are exact, so the digits above only drop the error of floating point.
        if isinstance(variable, Schedule):
            value = on_step(variable, value)
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"


def declaration(variable: Variable) -> str:
    """The code that defines a variable, without the arguments that have their default."""
    given = [
        ("" if field.default is MISSING else f"{field.name}=") + repr(getattr(variable, field.name))
        for field in fields(variable)
        if field.default is MISSING or getattr(variable, field.name) != field.default
    ]
    return label(f"{type(variable).__name__}({', '.join(given)})", 400)
