"""Python code that reuses a run. Users' names and values appear in it only as literals."""

import math
import re
from typing import Any

from bfo_tune._trials import Candidate
from bfo_tune.curve import Curve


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
        lines[:0] = ["from bfo_tune import Curve", ""]
    if curves := _curves(run):
        curve = f"params[{next(iter(curves)) if rate is None else rate!r}]"
        steps = "100" if length is None else f"params[{length!r}]"
        each = "of 100 steps" if length is None else "step or epoch"
        lines.append(f"values = {curve}.steps({steps})  # One value for each {each}.")
        if rate is not None:
            lines.append(
                f"# In PyTorch: bfo_tune.torch.BernsteinLR(optimizer, {curve}, total_steps)"
            )
    return "\n".join(lines) + "\n"


def without_library(run: Candidate) -> str:
    """A function for each schedule, such as `lr_at(step, total_steps)`, that needs only Python."""
    functions: dict[str, str] = {}
    for name, curve in _curves(run).items():
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII).lstrip("_0123456789").rstrip("_")
        function = f"{stem[:40] or 'schedule'}_at"
        if function in functions:
            function += f"_{len(functions) + 1}"
        heading = "" if function == f"{name}_at" else f"# {name!r}\n"
        functions[function] = heading + curve.to_python(function)
    return "\n\n".join(functions.values())


def _curves(run: Candidate) -> dict[str, Curve]:
    return {name: value for name, value in run.params.items() if isinstance(value, Curve)}


def _literal(value: Any) -> str:
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or kind in (bool, int, float, str, bytes, Curve):
        return repr(value)
    if kind is list:
        return f"[{', '.join(map(_literal, value))}]"
    if kind is tuple:
        return f"({', '.join(map(_literal, value))}{',' if len(value) == 1 else ''})"
    if kind is dict:
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    raise TypeError(f"A {kind.__name__} has no literal.")
