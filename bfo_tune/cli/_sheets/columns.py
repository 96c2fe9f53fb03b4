"""The sheet that we write: its columns, and how precisely a setting is printed."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bfo_tune._text import plain
from bfo_tune._trials import Trial
from bfo_tune._trials.feasible import on_step
from bfo_tune.cli._sheets import cells
from bfo_tune.space import Choice, Int, Length, Schedule, Space, Variable

TRIAL, SCORE = "trial", "score"
# The key of a heading such as "flow at 12.5%".
SET_POINT = re.compile(r"(.*)at(\d{1,3}(?:[.,]\d+)?)%")
# A setting is printed to a thousandth of its range or better; with log, of its value.
DIGITS = 3
# The ends of the headings that describe a warm-up and a hold, where these differ from run to run.
WARMUP, HOLD, TOP = PHASES = "warm-up (%)", "hold (%)", "after warm-up"


@dataclass(frozen=True)
class Column:
    """A variable, or a part of a schedule: its set-point at so many percent, or one of PHASES."""

    heading: str
    name: str
    variable: Variable
    part: float | str | None = None

    @property
    def is_whole_schedule(self) -> bool:
        """Whether the heading is a schedule's name alone, as for runs at a constant value."""
        return isinstance(self.variable, Schedule) and self.part is None

    @property
    def is_share(self) -> bool:
        """Whether the column holds a percentage of the run rather than a setting's value."""
        return self.part in (WARMUP, HOLD)

    def time(self, warmup: float) -> float:
        """The share of the run at which this set-point applies."""
        return self.part / 100 if isinstance(self.part, float) else warmup

    def text(self, value: Any) -> str:
        """A setting as it is printed."""
        variable = self.variable
        if isinstance(variable, Choice | Int | Length):
            numeric = type(value) in (int, float) and math.isfinite(value)
            return cells.Numeral(value) if numeric else str(value)
        if self.is_share:
            return shortest(round(value, 2))
        if variable.step:
            return shortest(on_step(variable, value) if isinstance(variable, Schedule) else value)
        places = DIGITS - math.floor(math.log10(self.scale(value)))
        # Rounding must neither move a pinned end nor leave the range.
        pins = [pin for end in ("start", "end") if (pin := getattr(variable, end, None))]
        rounded = round(value, max(places, 0, *(min(_places(pin), places + 6) for pin in pins)))
        if variable.low <= value <= variable.high:
            rounded = min(max(rounded, variable.low), variable.high)
        return shortest(rounded)

    def scale(self, value: float) -> float:
        """What a difference is measured against: the range or, on a log scale, the value."""
        assert not isinstance(self.variable, Choice)
        if self.is_share:
            return 100.0
        width = self.variable.high - self.variable.low
        return min(width, abs(value)) if getattr(self.variable, "log", False) and value else width

    def bare(self, cell: str) -> str:
        """A cell without the percent sign that people add to a share of the run."""
        return cell[:-1] if self.is_share and cell.endswith("%") else cell

    def option(self, cell: str) -> int | None:
        """The index of the choice's option that a cell names, if it names one."""
        assert isinstance(self.variable, Choice)
        texts = [str(option) for option in self.variable.options]
        if cell in texts:
            return texts.index(cell)
        found = [index for index, text in enumerate(texts) if cells.says(cell, text)]
        return found[0] if len(found) == 1 else None


def values(columns: Sequence[Column], trial: Trial) -> list[Any]:
    """A trial's exact setting in each column. Each curve is evaluated once, at all its times."""
    found = [trial.params[column.name] for column in columns]
    timed: dict[str, dict[int, float]] = {}
    for index, column in enumerate(columns):
        if column.is_share:
            found[index] = 100 * (
                found[index].warmup if column.part == WARMUP else found[index].hold
            )
        elif column.part is not None:
            timed.setdefault(column.name, {})[index] = column.time(found[index].warmup)
    for name, times in timed.items():
        set_points = trial.params[name](np.array(list(times.values())))
        for index, value in zip(times, set_points.tolist(), strict=True):
            found[index] = value
    return found


def texts(columns: Sequence[Column], trial: Trial) -> list[str]:
    """A trial's settings as they are printed."""
    return list(map(Column.text, columns, values(columns, trial)))


def corners(schedule: Schedule) -> set[float]:
    """The percentages of the run at which a fixed warm-up and a fixed hold end."""
    if isinstance(schedule.warmup, tuple) or isinstance(schedule.hold, tuple):
        return set()
    return {round(100 * t, 4) for t in (schedule.warmup, schedule.warmup + schedule.hold)}


def shortest(number: float) -> str:
    """A number's shortest exact text: 7 rather than 7.0, and never -0."""
    return cells.Numeral(repr(number + 0.0).removesuffix(".0"))


def headings(space: Space) -> dict[str, str]:
    """What each variable is called in a sheet. A search from Python may have one named "score"."""
    found: dict[str, str] = {}
    taken, schedules = {"", TRIAL, SCORE}, set()
    for name in sorted(space, key=lambda name: not isinstance(space[name], Schedule)):
        heading, count = name, 1
        while True:
            key = cells.key(plain(heading))
            timed = SET_POINT.fullmatch(key)
            if key not in taken and not (timed and timed[1] in schedules):
                break
            count += 1
            heading = f"{name} ({count})"
        found[name] = heading
        taken.add(key)
        if isinstance(space[name], Schedule):
            schedules.add(key)
            if _has_searched_shares(space[name]):
                taken |= {key + cells.key(phase) for phase in PHASES}
    return found


def columns(space: Space, points: int) -> list[Column]:
    """The columns of settings, with `points` times from 0% to 100% for each schedule."""
    called = headings(space)
    return [
        Column(_heading(called[name], part), name, variable, part)
        for name, variable in space.items()
        for part in _parts(variable, points)
    ]


def missing(space: Space, present: Sequence[Column]) -> list[str]:
    """The headings that a sheet lacks. Its set-points show how many it was printed with."""
    called, found = headings(space), []
    shown: dict[str, set[float | str | None]] = {name: set() for name in space}
    for column in present:
        shown[column.name] |= set() if column.is_whole_schedule else {column.part}
    for name, variable in space.items():
        parts = shown[name]
        if not parts:
            found.append(called[name])
        elif isinstance(variable, Schedule):
            counts = range(max(len(parts) - len(PHASES), 2), len(parts) + 12)
            points = next((n for n in counts if parts <= set(_parts(variable, n))), 2)
            found += [_heading(called[name], x) for x in _parts(variable, points) if x not in parts]
    return found


def rows(space: Space, trials: Sequence[Trial], points: int) -> Iterator[list[str]]:
    """A header, and a row for each trial with an empty score."""
    settings = columns(space, points)
    yield [TRIAL, *(column.heading for column in settings), SCORE]
    for trial in trials:
        yield [cells.Numeral(trial.id), *texts(settings, trial), ""]


def _parts(variable: Variable, points: int) -> Sequence[float | str | None]:
    """What a variable's columns hold. Evenly spaced times alone could miss a short warm-up."""
    if not isinstance(variable, Schedule):
        return [None]
    percents = {round(100 * k / (points - 1), 2) for k in range(points)}
    phases = {WARMUP: variable.warmup, HOLD: variable.hold, TOP: variable.warmup}
    used = [phase for phase in PHASES if phases[phase] and _has_searched_shares(variable)]
    return [*used, *sorted(percents | corners(variable))]


def _heading(called: str, part: float | str | None) -> str:
    if part is None:
        return called
    return f"{called} {part}" if isinstance(part, str) else f"{called} at {part:g}%"


def _has_searched_shares(variable: Variable) -> bool:
    return isinstance(variable, Schedule) and not corners(variable)


def _places(number: float) -> int:
    return -int(Decimal(shortest(number)).as_tuple().exponent)
