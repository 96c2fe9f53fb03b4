"""Python code that reuses a run. Users' names and values appear in it only as literals."""

import math
import re
from typing import Any

from bfo_tune._trials import Candidate
from bfo_tune.curve import Curve

# The example asks for this many values if the search has no length.
_EXAMPLE_STEPS = 100
# A function's name takes at most this many characters from its schedule's name.
_NAME_CHARACTERS = 40


def with_library(run: Candidate, rate: str | None = None, length: str | None = None) -> str:
    """Code that defines `params`, and shows how to follow a schedule.

    `rate` names the schedule that is a learning rate and `length` the `Length`, if there are any.
    """
    lines = ["params = {"]
    for name, value in run.params.items():
        try:
            lines.append(f"    {name!r}: {_literal(value)},")
        except TypeError:
            lines.append(f"    {name!r}: {repr(value)!r},  # Put the object itself here.")
    lines.append("}")
    if any("Curve(" in line for line in lines):
        lines = ["from bfo_tune import Curve", "", *lines]
    curves = list(_curves(run))
    if curves:
        shown = curves[0] if rate is None else rate
        lines.append(_values_line(shown, length))
        if rate is not None:
            scheduler = f"bfo_tune.torch.BernsteinLR(optimizer, params[{rate!r}], total_steps)"
            lines.append(f"# In PyTorch: {scheduler}")
    return "\n".join(lines) + "\n"


def without_library(run: Candidate) -> str:
    """A function for each schedule, such as `lr_at(step, total_steps)`, that needs only Python."""
    functions: dict[str, str] = {}
    for name, curve in _curves(run).items():
        function = f"{_identifier(name)}_at"
        if function in functions:
            function += f"_{len(functions) + 1}"
        # A comment gives the schedule's own name, where the function's name had to differ from it.
        heading = "" if function == f"{name}_at" else f"# {name!r}\n"
        functions[function] = heading + curve.to_python(function)
    return "\n\n".join(functions.values())


def _values_line(schedule: str, length: str | None) -> str:
    """A line of code that lists a schedule's values over the run."""
    if length is None:
        steps = str(_EXAMPLE_STEPS)
        each = f"of {_EXAMPLE_STEPS} steps"
    else:
        steps = f"params[{length!r}]"
        each = "step or epoch"
    return f"values = params[{schedule!r}].steps({steps})  # One value for each {each}."


def _identifier(name: str) -> str:
    """A Python identifier that resembles `name`."""
    ascii_name = re.sub(r"\W+", "_", name, flags=re.ASCII)
    stem = ascii_name.lstrip("_0123456789").rstrip("_")
    return stem[:_NAME_CHARACTERS] or "schedule"


def _curves(run: Candidate) -> dict[str, Curve]:
    return {name: value for name, value in run.params.items() if isinstance(value, Curve)}


def _literal(value: Any) -> str:
    """Code that gives `value`. Subclasses are refused, since their `repr` may be any text."""
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or kind in (bool, int, float, str, bytes, Curve):
        return repr(value)
    if kind is list:
        return f"[{', '.join(map(_literal, value))}]"
    if kind is tuple:
        comma = "," if len(value) == 1 else ""
        return f"({', '.join(map(_literal, value))}{comma})"
    if kind is dict:
        entries = [f"{_literal(key)}: {_literal(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    raise TypeError(f"A {kind.__name__} has no literal.")
