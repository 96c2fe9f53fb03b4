"""The sheet that the command writes: its columns, their headings and their text."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bfo_tune._text import plain
from bfo_tune._trials import Candidate, Trial, set_points
from bfo_tune.cli._sheets import cells
from bfo_tune.space import Choice, Float, Schedule, Size, Space, Variable

TRIAL, SCORE = "trial", "score"
MAX_POINTS = 1001
# Matches a heading such as "flow at 12.5%", once `cells.key` has normalised it.
SET_POINT = re.compile(r"^(.*)at(\d{1,3}(?:[.,]\d+)?)%$")
# A schedule whose warm-up or hold is searched gets extra columns, such as "flow warm-up (%)".
WARMUP, HOLD, TOP = PHASES = "warm-up (%)", "hold (%)", "after warm-up"
# The variables that have options in place of a range.
Listed = Choice | Size


@dataclass(frozen=True)
class Column:
    """A column of settings. For a schedule, `part` is a percentage of the run, or one of PHASES."""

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
        if not isinstance(self.variable, Schedule | Float):
            numeric = type(value) in (int, float) and math.isfinite(value)
            return cells.Numeral(value) if numeric else str(value)
        if self.is_share:
            return cells.Numeral(set_points.shortest(round(value, 2)))
        return cells.Numeral(set_points.printed(self.variable, value))

    def scale(self, value: float) -> float:
        """What a difference in this column of numbers is measured against."""
        assert not isinstance(self.variable, Listed)
        return 100.0 if self.is_share else set_points.scale(self.variable, value)

    def bare(self, cell: str) -> str:
        """A cell without the percent sign that people add to a share of the run."""
        return cell[:-1] if self.is_share and cell.endswith("%") else cell


def option(variable: Listed, cell: str) -> int | None:
    """The index of the option that a cell names, if it names exactly one."""
    texts = [str(option) for option in variable.options]
    if cell in texts:
        return texts.index(cell)
    found = [index for index, text in enumerate(texts) if cells.says(cell, text)]
    return found[0] if len(found) == 1 else None


def values(columns: Sequence[Column], trial: Candidate) -> list[Any]:
    """A trial's exact setting in each column. Each curve is evaluated once, at all its times."""
    found = [trial.params[column.name] for column in columns]
    timed: dict[str, dict[int, float]] = {}
    for index, (column, value) in enumerate(zip(columns, found, strict=True)):
        if column.is_share:
            found[index] = 100 * (value.warmup if column.part == WARMUP else value.hold)
        elif column.part is not None:
            timed.setdefault(column.name, {})[index] = column.time(value.warmup)
    for name, times in timed.items():
        for index, value in zip(times, trial.params[name](list(times.values())), strict=True):
            found[index] = float(value)
    return found


def texts(columns: Sequence[Column], trial: Candidate) -> list[str]:
    """A trial's settings as they are printed."""
    return list(map(Column.text, columns, values(columns, trial)))


def headings(space: Space) -> dict[str, str]:
    """Each variable's heading: its name, with a number if that would clash, as in "score (2)"."""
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
        if isinstance(variable := space[name], Schedule):
            schedules.add(key)
            if set_points.has_searched_phases(variable):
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
    """The headings that a sheet lacks. Its --points is inferred from the set-points that it has."""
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
    """The `part` of each of a variable's columns."""
    if not isinstance(variable, Schedule):
        return [None]
    phases = {WARMUP: variable.warmup, HOLD: variable.hold, TOP: variable.warmup}
    used = [x for x in PHASES if phases[x] and set_points.has_searched_phases(variable)]
    return [*used, *(round(100 * t, 4) for t in set_points.times([variable], points, places=4))]


def _heading(called: str, part: float | str | None) -> str:
    if part is None:
        return called
    return f"{called} {part}" if isinstance(part, str) else f"{called} at {part:g}%"
