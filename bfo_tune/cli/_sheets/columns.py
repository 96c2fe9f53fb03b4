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

TRIAL = "trial"
SCORE = "score"
MAX_POINTS = 1001
# Matches a heading such as "flow at 12.5%", once `cells.key` has normalised it.
SET_POINT = re.compile(r"^(.*)at(\d{1,3}(?:[.,]\d+)?)%$")
# A schedule whose warm-up or hold is searched gets extra columns, such as "flow warm-up (%)".
WARMUP = "warm-up (%)"
HOLD = "hold (%)"
AFTER_WARMUP = "after warm-up"
PHASES = (WARMUP, HOLD, AFTER_WARMUP)
# A heading gives its percentage of the run to this many decimal places.
_TIME_PLACES = 4
# To infer a sheet's --points, it is assumed to lack fewer than this many set-points of a schedule.
_MOST_MISSING = 12
# The variables that have options in place of a range.
Listed = Choice | Size
# Which part of a variable a column holds. See `Column`.
Part = float | str | None


@dataclass(frozen=True)
class Column:
    """A column of settings. For a schedule, `part` is a percentage of the run, or one of PHASES."""

    heading: str
    name: str
    variable: Variable
    part: Part = None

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
    """Return a trial's exact setting in each column."""
    found = [trial.params[column.name] for column in columns]
    # Each curve is evaluated once, at the times of all its columns.
    times_by_name: dict[str, dict[int, float]] = {}
    for index, column in enumerate(columns):
        param = trial.params[column.name]
        if column.part == WARMUP:
            found[index] = 100 * param.warmup
        elif column.part == HOLD:
            found[index] = 100 * param.hold
        elif column.part is not None:
            times_by_name.setdefault(column.name, {})[index] = column.time(param.warmup)
    for name, times in times_by_name.items():
        curve = trial.params[name]
        for index, value in zip(times, curve(list(times.values())), strict=True):
            found[index] = float(value)
    return found


def texts(columns: Sequence[Column], trial: Candidate) -> list[str]:
    """A trial's settings as they are printed."""
    return list(map(Column.text, columns, values(columns, trial)))


def headings(space: Space) -> dict[str, str]:
    """Each variable's heading: its name, with a number if that would clash, as in "score (2)"."""
    found: dict[str, str] = {}
    taken = {"", TRIAL, SCORE}
    schedules: set[str] = set()

    def clashes(key: str) -> bool:
        set_point = SET_POINT.fullmatch(key)
        return key in taken or (set_point is not None and set_point[1] in schedules)

    # Schedules come first, because no other heading may look like one of their set-points.
    for name in sorted(space, key=lambda name: not isinstance(space[name], Schedule)):
        heading = name
        number = 1
        while clashes(cells.key(plain(heading))):
            number += 1
            heading = f"{name} ({number})"
        found[name] = heading
        key = cells.key(plain(heading))
        taken.add(key)
        variable = space[name]
        if isinstance(variable, Schedule):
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
    """Return the headings that a sheet with the `present` columns lacks."""
    called = headings(space)
    shown: dict[str, set[Part]] = {name: set() for name in space}
    for column in present:
        if not column.is_whole_schedule:
            shown[column.name].add(column.part)
    found = []
    for name, variable in space.items():
        parts = shown[name]
        if not parts:
            found.append(called[name])
        elif isinstance(variable, Schedule):
            expected = _parts(variable, _inferred_points(variable, parts))
            found += [_heading(called[name], part) for part in expected if part not in parts]
    return found


def rows(space: Space, trials: Sequence[Trial], points: int) -> Iterator[list[str]]:
    """A header, and a row for each trial with an empty score."""
    settings = columns(space, points)
    yield [TRIAL, *(column.heading for column in settings), SCORE]
    for trial in trials:
        yield [cells.Numeral(trial.id), *texts(settings, trial), ""]


def _inferred_points(schedule: Schedule, parts: set[Part]) -> int:
    """Return the least --points that gives all these columns, or else 2 for the start and end."""
    least = max(len(parts) - len(PHASES), 2)
    for points in range(least, len(parts) + _MOST_MISSING):
        if parts <= set(_parts(schedule, points)):
            return points
    return 2


def _parts(variable: Variable, points: int) -> Sequence[Part]:
    """Return the `part` of each of a variable's columns."""
    if not isinstance(variable, Schedule):
        return [None]
    phases = []
    if set_points.has_searched_phases(variable):
        shares = {WARMUP: variable.warmup, HOLD: variable.hold, AFTER_WARMUP: variable.warmup}
        phases = [phase for phase in PHASES if shares[phase]]
    times = set_points.times([variable], points, places=_TIME_PLACES)
    return [*phases, *(round(100 * time, _TIME_PLACES) for time in times)]


def _heading(called: str, part: Part) -> str:
    if part is None:
        return called
    return f"{called} {part}" if isinstance(part, str) else f"{called} at {part:g}%"
