"""The settings in a returned row: checking them against a trial, and reading them as params."""

from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import Trial
from bfo_tune._trials.feasible import checked_params
from bfo_tune.cli._sheets import cells, columns, fit, rounding
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.cli._sheets.columns import AFTER_WARMUP, HOLD, WARMUP, Column, Listed
from bfo_tune.cli._sheets.csv_file import SAVE_AS_UTF8
from bfo_tune.cli._sheets.layout import SheetLayout
from bfo_tune.cli._sheets.limits import MAX_CURVES, too_large
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Schedule, Space

# A miss below this share of the range would be printed as 0.0%.
_TINY_MISS = 5e-4
# The model squares settings, and larger ones would overflow.
_LARGEST_SETTING = 1e150
# A curve loses its usual warm-up and hold only if that divides its miss by more than this.
_MUCH_BETTER = 2
# Rounding a share to this many places drops the error of dividing a percentage by 100.
_SHARE_PLACES = 12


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
        if self.share < _TINY_MISS:
            return f"{start} less than 0.1% of its range."
        where = self.column.heading
        return f"{start} up to {self.size:.3g} ({self.share:.1%} of its range), in {where}."


# The values that a row gives for one variable, by their columns.
Settings = dict[Column, Any]
Fitted = tuple[Curve, Miss]


class SettingsReader:
    """Reads the settings in the rows of one table.

    Args:
        space: The search's variables.
        layout: The table.
        curves: The curves fitted so far, which a sheet's tables share. None is fitted twice.
    """

    def __init__(self, space: Space, layout: SheetLayout, curves: dict[object, Fitted]) -> None:
        self._space = space
        self._layout = layout
        self._curves = curves
        self._checked = {
            index: column
            for index, column in layout.settings.items()
            if not column.is_whole_schedule
        }
        self._units = {
            index: rounding.finest_unit(row[index] for row in layout.table.rows)
            for index in self._checked
        }

    def differences(self, row: Row, trial: Trial) -> list[int]:
        """The indices of the filled cells that are not the trial's settings, even if rounded."""
        values = columns.values(list(self._checked.values()), trial)
        found = [
            index
            for (index, column), value in zip(self._checked.items(), values, strict=True)
            if row[index] and not rounding.agrees(column, row[index], value, self._units[index])
        ]
        if found and trial.value is not None:
            # After --as-run the trial holds a fitted curve, which may miss the row's set-points.
            with suppress(ValueError):
                params, _ = self.params(row, trial)
                if params == trial.params:
                    return []
        return found

    def params(self, row: Row, asked: Trial | None = None) -> tuple[dict[str, Any], list[Miss]]:
        """Return a row's params, and how far each fitted curve is off.

        With `asked`, a setting keeps that trial's exact value unless the row changes it.
        """
        given = self._given(row)
        params = dict(asked.params) if asked else {}
        misses = []
        for name, variable in self._space.items():
            settings = given.get(name, {})
            if asked and _are_as_asked(settings, asked):
                continue
            if not settings:
                raise ValueError(f"{name} is empty. A run needs a value for every setting.")
            column, value = next(iter(settings.items()))
            if not isinstance(variable, Schedule):
                params[name] = value
            elif column.is_whole_schedule:
                _, hold = _least_shares(variable)
                params[name] = Curve([value] * (variable.order + 1), hold=hold)
            else:
                params[name], miss = self._curve(variable, settings, params.get(name))
                misses.append(miss)
        return checked_params(self._space, params, has_run=True), misses

    def _given(self, row: Row) -> dict[str, Settings]:
        """Read the filled cells of a row's settings, grouped by their variable's name."""
        filled = {index: column for index, column in self._layout.settings.items() if row[index]}
        with_set_points = {column.name for column in filled.values() if column.part is not None}
        given: dict[str, Settings] = {}
        for index, column in filled.items():
            # Beside its set-points, a column with the schedule's bare name is only a remark.
            if column.is_whole_schedule and column.name in with_set_points:
                continue
            value = _value(column, row[index], self._layout.mark)
            given.setdefault(column.name, {})[column] = value
        return given

    def _curve(self, schedule: Schedule, settings: Settings, asked: Curve | None) -> Fitted:
        shares = _least_shares(schedule) if asked is None else (asked.warmup, asked.hold)
        key = (shares, *((column.name, column.part, value) for column, value in settings.items()))
        if key not in self._curves:
            if len(self._curves) >= MAX_CURVES:
                raise too_large(f"{MAX_CURVES} different curves")
            self._curves[key] = _fitted(schedule, settings, shares, prefer_range=asked is not None)
        return self._curves[key]


def encoding_advice(column: Column, cell: str) -> str:
    """Return a sentence to end an error with, if a wrong encoding may have spoilt an option."""
    variable = column.variable
    if not isinstance(variable, Listed) or columns.option(variable, cell) is not None:
        return ""
    is_ascii = all(str(option).isascii() for option in variable.options)
    return "" if is_ascii else f" {SAVE_AS_UTF8}"


def _are_as_asked(settings: Settings, asked: Trial) -> bool:
    exact = columns.values(list(settings), asked)
    return all(map(rounding.is_as_asked, settings, settings.values(), exact))


def _least_shares(schedule: Schedule) -> tuple[float, float]:
    """Return a schedule's shortest warm-up and hold."""
    least, _ = schedule._shares()
    return least


def _fitted(
    schedule: Schedule, settings: Settings, usual: tuple[float, float], prefer_range: bool
) -> Fitted:
    """Fit a curve, with the warm-up and hold that the row states.

    If it states neither, the curve gets the `usual` ones, or none if that fits much better.
    """
    name = next(iter(settings)).name
    timed = [column for column in settings if not column.is_share]
    if not {0.0, 100.0} <= {column.part for column in timed}:
        raise ValueError(f"To fit a curve, {name} needs its set-points at 0% and at 100%.")
    values = np.array([settings[column] for column in timed])
    found: list[Fitted] = []
    for warmup, hold in _shares_to_try(settings, usual):
        times = np.array([column.time(warmup) for column in timed])
        body_times, body_values = fit.body(times, values, warmup, hold)
        if body_times[0] != 0:  # No set-point shows where the body starts.
            continue
        body = fit.as_run(schedule, body_times, body_values, prefer_range)
        curve = Curve(body.coefficients, warmup=warmup, hold=hold)
        distances = np.abs(curve(times) - values)
        miss = Miss(timed[distances.argmax()], float(distances.max()))
        found.append((curve, miss))
        if miss.size <= fit.CLOSE * np.ptp(values):
            break
    if not found:
        raise ValueError(f"To fit a curve, {name} needs its set-point {AFTER_WARMUP}.")
    _, first_miss = found[0]
    _, last_miss = found[-1]
    return found[-1] if last_miss.size < first_miss.size / _MUCH_BETTER else found[0]


def _shares_to_try(settings: Settings, usual: tuple[float, float]) -> list[tuple[float, float]]:
    """Return the pairs of a warm-up and a hold to fit a curve with, the likelier first."""
    stated = {
        column.part: round(percent / 100, _SHARE_PLACES)
        for column, percent in settings.items()
        if column.is_share
    }
    warmup, hold = usual
    shares = _checks.shares(stated.get(WARMUP, warmup), stated.get(HOLD, hold))
    if stated or not any(shares):
        return [shares]
    return [shares, (0.0, 0.0)]


def _value(column: Column, cell: str, mark: str | None) -> Any:
    """Read the number or the option in a cell."""
    with _checks.explained(f"{column.heading}:"):
        cells.check_readable(cell)
        if not isinstance(column.variable, Listed):
            number = _number(column, column.bare(cell), mark)
            if abs(number) > _LARGEST_SETTING:
                raise ValueError(f"{cell!r:.40} is too large for a setting.")
            return float(number)
        index = columns.option(column.variable, cell)
        if index is None:
            listed = f"{', '.join(map(str, column.variable.options)):.200}"
            advice = encoding_advice(column, cell)
            if isinstance(column.variable, Choice):
                advice += " To add an option, use bfo-tune edit."
            raise ValueError(f"{cell!r:.40} is not one of {listed}.{advice}")
        return column.variable.options[index]


def _number(column: Column, cell: str, mark: str | None) -> Decimal:
    """Read a number. If the table leaves 1,250 ambiguous, take the reading that lies in range."""
    assert not isinstance(column.variable, Listed)
    low, high = (0, 100) if column.is_share else (column.variable.low, column.variable.high)
    inside = [number for number in cells.readings(cell).values() if low <= number <= high]
    if len(inside) == 1 and (mark is None or mark not in cell):
        return inside[0]
    return cells.number(cell, mark)
