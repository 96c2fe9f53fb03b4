"""The sheet that we write: its columns, and how precisely a setting is printed."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from bfo_tune._text import plain
from bfo_tune._trials import Trial
from bfo_tune.cli import _cells
from bfo_tune.space import Choice, Int, Length, Schedule, Space, Variable

TRIAL, SCORE = "trial", "score"
# The key of a heading such as "flow at 12.5%".
SET_POINT = re.compile(r"(.*)at(\d{1,3}(?:[.,]\d+)?)%")
# A setting is printed to a thousandth of its range or better; with log, of its value.
DIGITS = 3


@dataclass(frozen=True)
class Column:
    """A variable, or a schedule at `percent` of the run."""

    heading: str
    name: str
    variable: Variable
    percent: float | None = None

    def value(self, trial: Trial) -> Any:
        """The trial's exact setting."""
        value = trial.params[self.name]
        return value if self.percent is None else value(self.percent / 100)

    def text(self, trial: Trial) -> str:
        """The trial's setting as it is printed."""
        value, variable = self.value(trial), self.variable
        if isinstance(variable, Choice | Int | Length):
            return str(value)
        if getattr(variable, "step", None):
            return shortest(value)
        scale = variable.high - variable.low
        if variable.log and value:
            scale = min(scale, abs(value))
        places = DIGITS - math.floor(math.log10(scale))
        # Rounding must neither move a pinned end nor leave the range.
        pins = [pin for end in ("start", "end") if (pin := getattr(variable, end, None))]
        rounded = round(value, max(places, 0, *(min(_places(pin), places + 6) for pin in pins)))
        if variable.low <= value <= variable.high:
            rounded = min(max(rounded, variable.low), variable.high)
        return shortest(rounded)


def shortest(number: float) -> str:
    """A number's shortest exact text: 7 rather than 7.0, and never -0."""
    return repr(number + 0.0).removesuffix(".0")


def headings(space: Space) -> dict[str, str]:
    """What each variable is called in a sheet. A search from Python may have one named "score"."""
    found: dict[str, str] = {}
    taken, schedules = {"", TRIAL, SCORE}, set()
    for name in sorted(space, key=lambda name: not isinstance(space[name], Schedule)):
        heading, count = name, 1
        while True:
            key = _cells.key(plain(heading))
            timed = SET_POINT.fullmatch(key)
            if key not in taken and not (timed and timed[1] in schedules):
                break
            count += 1
            heading = f"{name} ({count})"
        found[name] = heading
        taken.add(key)
        if isinstance(space[name], Schedule):
            schedules.add(key)
    return found


def columns(space: Space, points: int) -> list[Column]:
    """The columns of settings, with `points` times from 0% to 100% for each schedule."""
    percents = [round(100 * k / (points - 1), 2) for k in range(points)]
    called, found = headings(space), []
    for name, variable in space.items():
        if isinstance(variable, Schedule):
            found += [Column(f"{called[name]} at {p:g}%", name, variable, p) for p in percents]
        else:
            found.append(Column(called[name], name, variable))
    return found


def sheet(space: Space, trials: Sequence[Trial], points: int, decimal_comma: bool) -> str:
    """CSV with a row for each trial and an empty score."""
    settings, out = columns(space, points), io.StringIO()

    def cell(column: Column, trial: Trial) -> str:
        text = column.text(trial)
        if decimal_comma and isinstance(column.value(trial), float):
            text = text.replace(".", ",")
        return _cells.guarded(text)

    writer = csv.writer(out, delimiter=";" if decimal_comma else ",", lineterminator="\n")
    writer.writerow([TRIAL, *(_cells.guarded(column.heading) for column in settings), SCORE])
    writer.writerows([t.id, *(cell(column, t) for column in settings), ""] for t in trials)
    return out.getvalue()


def _places(number: float) -> int:
    return -int(Decimal(shortest(number)).as_tuple().exponent)
