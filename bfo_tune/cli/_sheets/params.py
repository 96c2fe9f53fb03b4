"""The settings that a row says a run was made with, as a trial's params."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import Trial
from bfo_tune._trials.feasible import checked_params
from bfo_tune.cli import _set_points
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.columns import HOLD, TOP, WARMUP, Column
from bfo_tune.cli._sheets.layout import Layout
from bfo_tune.cli._sheets.rows import Row, too_large
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Schedule, Space

# Fitting a curve takes milliseconds.
MAX_CURVES = 500


@dataclass(frozen=True)
class Miss:
    """The set-point that a fitted curve is farthest from, and by how much."""

    column: Column
    size: float

    @property
    def share(self) -> float:
        """The miss as a share of the schedule's range."""
        return self.size / self.column.scale(0)

    def __str__(self) -> str:
        start = f"The curve fitted to {self.column.name} is off by"
        if self.share < 5e-4:
            return f"{start} less than 0.1% of its range."
        where = self.column.heading
        return f"{start} up to {self.size:.3g} ({self.share:.1%} of its range), in {where}."


class Reader:
    """Reads the rows of one sheet, and fits each distinct curve once."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._curves: dict[object, tuple[Curve, Miss]] = {}
        self.is_full = False

    def read(
        self, layout: Layout, row: Row, asked: Trial | None = None
    ) -> tuple[dict[str, Any], list[Miss]]:
        """Return a row's params, and how far each fitted curve is off.

        With `asked`, a setting keeps that trial's exact value unless the row changes it.
        """
        filled = {index: column for index, column in layout.settings.items() if row[index]}
        timed = {column.name for column in filled.values() if column.part is not None}
        given: dict[str, dict[Column, Any]] = {}
        for index, column in filled.items():
            if not (column.is_whole_schedule and column.name in timed):
                given.setdefault(column.name, {})[column] = _value(column, row[index], layout.mark)
        params, misses = dict(asked.params) if asked else {}, []
        for name, variable in self._space.items():
            settings = given.get(name, {})
            if asked and _as_asked(settings, asked):
                continue
            if not settings:
                raise ValueError(f"{name} is empty. A run needs a value for every setting.")
            column, value = next(iter(settings.items()))
            if not isinstance(variable, Schedule):
                params[name] = value
            elif column.is_whole_schedule:
                params[name] = Curve([value] * (variable.order + 1), hold=variable._shares()[0][1])
            else:
                params[name], miss = self._curve(variable, settings, params.get(name))
                misses.append(miss)
        return checked_params(self._space, params, has_run=True), misses

    def _curve(
        self, schedule: Schedule, settings: dict[Column, float], asked: Curve | None
    ) -> tuple[Curve, Miss]:
        shares = schedule._shares()[0] if asked is None else (asked.warmup, asked.hold)
        key = (shares, *((c.name, c.part, value) for c, value in settings.items()))
        if key not in self._curves:
            self.is_full = len(self._curves) >= MAX_CURVES
            if self.is_full:
                raise too_large(f"{MAX_CURVES} different curves")
            self._curves[key] = _fitted(schedule, settings, shares, prefer_range=asked is not None)
        return self._curves[key]


def _fitted(
    schedule: Schedule,
    settings: dict[Column, float],
    usual: tuple[float, float],
    prefer_range: bool,
) -> tuple[Curve, Miss]:
    """Fit a curve with the row's warm-up and hold; else with the usual ones, or none if closer."""
    stated = {column.part: round(x / 100, 12) for column, x in settings.items() if column.is_share}
    timed = [column for column in settings if not column.is_share]
    name = next(iter(settings)).name
    if not {0.0, 100.0} <= {column.part for column in timed}:
        raise ValueError(f"To fit a curve, {name} needs its set-points at 0% and at 100%.")
    values, found = np.array([settings[column] for column in timed]), []
    first = _checks.shares(stated.get(WARMUP, usual[0]), stated.get(HOLD, usual[1]))
    for warmup, hold in [first] if stated else dict.fromkeys([first, (0.0, 0.0)]):
        times = np.array([column.time(warmup) for column in timed])
        body = _set_points.body(times, values, warmup, hold)
        if body[0][0] == 0:
            coefficients = _set_points.fit(schedule, *body, prefer_range).coefficients
            curve = Curve(coefficients, warmup=warmup, hold=hold)
            distance = np.abs(curve(times) - values)
            found.append((curve, Miss(timed[distance.argmax()], float(distance.max()))))
            if distance.max() <= _set_points.CLOSE * np.ptp(values):
                break
    if not found:
        raise ValueError(f"To fit a curve, {name} needs its set-point {TOP}.")
    # The usual shares are given up only for a fit that is much closer.
    return found[-1] if found[-1][1].size < found[0][1].size / 2 else found[0]


def _value(column: Column, cell: str, mark: str | None) -> Any:
    try:
        cells.check_saved(cell)
        if not isinstance(column.variable, Choice):
            number = _number(column, column.bare(cell), mark)
            if abs(number) > 1e150:
                raise ValueError(f"{cell!r:.40} is too large for a setting.")
            return float(number)
        if (index := column.option(cell)) is None:
            raise ValueError(
                f"{cell!r:.40} is not one of {', '.join(map(str, column.variable.options)):.200}. "
                "To add an option, use bfo-tune edit."
            )
        return column.variable.options[index]
    except ValueError as error:
        raise ValueError(f"{column.heading}: {error}") from None


def _number(column: Column, cell: str, mark: str | None) -> Decimal:
    """Where the sheet does not show what 1,250 means, the setting's range may."""
    assert not isinstance(column.variable, Choice)
    low, high = (0, 100) if column.is_share else (column.variable.low, column.variable.high)
    inside = [x for x in cells.readings(cell).values() if low <= x <= high]
    if len(inside) == 1 and (mark is None or mark not in cell):
        return inside[0]
    return cells.number(cell, mark)


def _as_asked(settings: dict[Column, Any], trial: Trial) -> bool:
    """Whether these are the trial's settings, as they were printed or unrounded."""
    if any(column.is_whole_schedule for column in settings):
        return False
    for (column, value), asked in zip(
        settings.items(), columns.values(list(settings), trial), strict=True
    ):
        if isinstance(column.variable, Choice):
            same = value is asked
        else:
            printed = float(column.text(asked))
            same = value == printed or abs(value - asked) <= 1e-6 * column.scale(asked)
        if not same:
            return False
    return True
