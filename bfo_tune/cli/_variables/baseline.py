"""Reading the baseline from --baseline, which is given once for each setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import checked_baseline, feasible
from bfo_tune.cli import _describe
from bfo_tune.cli._sheets import cells, columns, fit
from bfo_tune.cli._variables import syntax
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, FidelityVariable, Schedule, Space, Variable

# The user is told if a fitted curve misses a set-point by more than this share of the range.
_NOTABLE_MISS = 1e-4


def baseline_values(
    space: Space, options: Sequence[Sequence[str]]
) -> tuple[dict[str, Any], list[str]]:
    """Return the values of --baseline, and a line on each curve that misses its set-points."""
    params: dict[str, Any] = {}
    lines = []
    for words in options:
        given, *rest = map(str.strip, words)
        with syntax.explained("baseline", given):
            name = syntax.named(space, given)
            if name in params:
                raise ValueError("It is given twice.")
            variable = space[name]
            if not isinstance(variable, Schedule):
                params[name] = _value(variable, rest)
                continue
            params[name], miss = _curve(variable, rest)
        if miss > _NOTABLE_MISS * (variable.high - variable.low):
            lines.append(f"The curve fitted to the baseline's {name} is off by at most {miss:.3g}.")
    return params, lines


def whole_baseline(space: Space, params: dict[str, Any]) -> dict[str, Any] | None:
    """Return the baseline with these values, or None if there are none."""
    if not params:
        return None
    missing = [
        name
        for name, variable in space.items()
        if name not in params and not isinstance(variable, FidelityVariable)
    ]
    if missing:
        raise ValueError(
            f"The baseline lacks {', '.join(missing)}. Give --baseline NAME VALUE for each setting."
        )
    return checked_baseline(space, params)


def _value(variable: Variable, words: list[str]) -> Any:
    """Read the baseline's number or option."""
    if isinstance(variable, FidelityVariable):
        raise ValueError("A baseline has no length or size: it is compared on full runs.")
    if len(words) != 1:
        raise ValueError(f"It needs one value, got {len(words)}.")
    [word] = words
    if isinstance(variable, Choice):
        index = columns.option(variable, word)
        if index is not None:
            return variable.options[index]
    else:
        number = cells.real(word)
        if feasible.contains(variable, number):
            return number
    raise ValueError(f"{word} is not {_describe.variable(variable)}.")


def _curve(schedule: Schedule, words: list[str]) -> tuple[Curve, float]:
    """Fit set-points that are evenly spaced after any warm-up and hold.

    Returns the curve, and the most by which it misses a set-point.
    """
    numbers, shares = _numbers_and_shares(schedule, words)
    shape = SHAPES[schedule.shape]
    if len(numbers) == 1:
        # A lone number is the peak of a fixed shape, or else a constant.
        last = _end_of_decay(schedule) if shape.fixed else numbers[0]
        numbers.append(last)
    values = np.array(numbers)
    if not _respects_range_and_ends(schedule, values):
        raise _mismatch(schedule)

    times = np.linspace(0, 1, len(values))
    body = fit.inside(schedule, times, values, (schedule.order, schedule.max_order))
    miss = float(np.abs(body(times) - values).max())
    is_close = miss <= fit.CLOSE * np.ptp(values)
    has_shape = is_close if shape.fixed else shape.holds(values)
    if not has_shape:
        raise _mismatch(schedule)
    return Curve(body.coefficients, **shares), miss


def _numbers_and_shares(schedule: Schedule, words: list[str]) -> tuple[list[float], dict[str, Any]]:
    """Read the set-points, and the warm-up and hold, which default to the schedule's own."""
    shares: dict[str, Any] = {"warmup": schedule.warmup, "hold": schedule.hold}
    numbers = []
    for word in words:
        key, _, value = word.lower().partition("=")
        if key in shares:
            shares[key] = syntax.share(value)
        else:
            numbers.append(cells.real(word))
    for phase, share in shares.items():
        if isinstance(share, tuple):
            raise ValueError(f"The search varies {phase}, so add the baseline's: {phase}=S.")
    if not numbers:
        raise ValueError("It needs one value for a constant, or set-points from start to end.")
    return numbers, shares


def _end_of_decay(schedule: Schedule) -> float:
    """Return the last value of a schedule that has a fixed shape."""
    return schedule.low if schedule.end is None else schedule.end


def _respects_range_and_ends(schedule: Schedule, values: Array) -> bool:
    """Whether the set-points lie in the schedule's range, and meet any end that it pins."""
    if values.min() < schedule.low or values.max() > schedule.high:
        return False
    end = _end_of_decay(schedule) if SHAPES[schedule.shape].fixed else schedule.end
    return schedule.start in (None, values[0]) and end in (None, values[-1])


def _mismatch(schedule: Schedule) -> ValueError:
    message = f"These values are no {_describe.variable(schedule)}."
    if SHAPES[schedule.shape].fixed:
        message += f" It ends at {_end_of_decay(schedule):g}, and its peak alone will do."
    return ValueError(message)
