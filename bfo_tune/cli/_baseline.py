"""The words of --baseline, turned into params."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bfo_tune._trials import checked_baseline, feasible
from bfo_tune.cli import _set_points, _variables
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.columns import Column
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Length, Schedule, Space, Variable


def read(space: Space, options: Sequence[Sequence[str]]) -> tuple[dict[str, Any] | None, list[str]]:
    """Return the baseline, if there is one, and a line on each curve that had to be fitted."""
    params: dict[str, Any] = {}
    lines: list[str] = []
    for words in options:
        given, *rest = map(_variables.text, words)
        try:
            name = _variables.named(space, given)
            if name in params:
                raise ValueError("It is given twice.")
            variable = space[name]
            if isinstance(variable, Schedule):
                params[name], miss = _curve(variable, rest)
                line = f"The curve fitted to the baseline's {name} is off by at most {miss:.3g}."
                lines += [line] * (miss > 1e-4 * (variable.high - variable.low))
            else:
                params[name] = _value(variable, rest)
        except ValueError as error:
            raise ValueError(f"--baseline {given}: {error}") from None
    wanted = [name for name, variable in space.items() if not isinstance(variable, Length)]
    if params and (missing := [name for name in wanted if name not in params]):
        raise ValueError(
            f"The baseline lacks {', '.join(missing)}. Give --baseline NAME VALUE for each setting."
        )
    return checked_baseline(space, params or None), lines


def _value(variable: Variable, words: list[str]) -> Any:
    if isinstance(variable, Length):
        raise ValueError("A baseline has no length: it is compared on full runs.")
    if len(words) != 1:
        raise ValueError(f"It needs one value, got {len(words)}.")
    if isinstance(variable, Choice):
        if (index := Column("", "", variable).option(words[0])) is not None:
            return variable.options[index]
    elif feasible.contains(variable, value := cells.real(words[0])):
        return value
    raise ValueError(f"{words[0]} is not {_variables.describe(variable)}.")


def _curve(schedule: Schedule, words: list[str]) -> tuple[Curve, float]:
    """The curve through set-points that are evenly spaced over what follows warm-up and hold."""
    shares = {name: getattr(schedule, name) for name in _variables.SHARES}
    numbers = []
    for word in words:
        key, _, value = word.lower().partition("=")
        if key in shares:
            shares[key] = _variables.share(value)
        else:
            numbers.append(cells.real(word))
    if searched := [name for name, share in shares.items() if isinstance(share, tuple)]:
        raise ValueError(
            f"The search varies {searched[0]}, so add the baseline's: {searched[0]}=S."
        )
    if not numbers:
        raise ValueError("It needs one value for a constant, or set-points from start to end.")
    values = np.array(numbers * 2 if len(numbers) == 1 else numbers)
    pins = zip((schedule.start, schedule.end), values[[0, -1]], strict=True)
    if (
        not schedule.low <= values.min() <= values.max() <= schedule.high
        or not SHAPES[schedule.shape].holds(values)
        or any(pin not in (None, value) for pin, value in pins)
    ):
        raise ValueError(f"These values are no {_variables.describe(schedule)}.")
    times = np.linspace(0, 1, len(values))
    body = _set_points.fit_inside(schedule, times, values, (schedule.order, schedule.max_order))
    return Curve(body.coefficients, **shares), float(np.abs(body(times) - values).max())
