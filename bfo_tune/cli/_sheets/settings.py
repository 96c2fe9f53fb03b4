"""The settings in a returned row: checking them against a trial, and reading them as params."""

from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import Trial
from bfo_tune._trials.feasible import checked_params
from bfo_tune.cli._sheets import cells, columns, fit
from bfo_tune.cli._sheets.cells import Row, too_large
from bfo_tune.cli._sheets.columns import HOLD, TOP, WARMUP, Column, Listed
from bfo_tune.cli._sheets.layout import SheetLayout
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Schedule, Space

# Each fit takes milliseconds, so this bounds the time that a sheet can take.
MAX_CURVES = 500
# A cell may show fewer digits than its column if that changes it by at most this part of the range.
_SLIGHT = 0.01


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
        self._space, self._layout, self._curves = space, layout, curves
        self._checked = {k: c for k, c in layout.settings.items() if not c.is_whole_schedule}
        # The finest digit that each column shows tells how much a spreadsheet has rounded it.
        self._units = {}
        for index in self._checked:
            shown = (cells.readings(row[index]).values() for row in layout.table.rows)
            self._units[index] = min((_unit(x) for numbers in shown for x in numbers), default=1.0)

    def differences(self, row: Row, trial: Trial) -> list[int]:
        """The indices of the filled cells that are not the trial's settings, even if rounded."""
        values = columns.values(list(self._checked.values()), trial)
        found = [
            index
            for (index, column), value in zip(self._checked.items(), values, strict=True)
            if row[index] and not _agrees(column, row[index], value, self._units[index])
        ]
        if found and trial.value is not None:
            # After --as-run the trial holds a fitted curve, which may miss the row's set-points.
            with suppress(ValueError):
                if self.params(row, trial)[0] == trial.params:
                    return []
        return found

    def params(self, row: Row, asked: Trial | None = None) -> tuple[dict[str, Any], list[Miss]]:
        """Return a row's params, and how far each fitted curve is off.

        With `asked`, a setting keeps that trial's exact value unless the row changes it.
        """
        mark = self._layout.mark
        filled = {index: column for index, column in self._layout.settings.items() if row[index]}
        timed = {column.name for column in filled.values() if column.part is not None}
        given: dict[str, Settings] = {}
        for index, column in filled.items():
            if not (column.is_whole_schedule and column.name in timed):
                given.setdefault(column.name, {})[column] = _value(column, row[index], mark)
        params, misses = dict(asked.params) if asked else {}, []
        for name, variable in self._space.items():
            settings = given.get(name, {})
            exact = columns.values(list(settings), asked) if asked else []
            if asked and all(map(_as_asked, settings, settings.values(), exact)):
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

    def _curve(self, schedule: Schedule, settings: Settings, asked: Curve | None) -> Fitted:
        shares = schedule._shares()[0] if asked is None else (asked.warmup, asked.hold)
        key = (shares, *((c.name, c.part, value) for c, value in settings.items()))
        if key not in self._curves:
            if len(self._curves) >= MAX_CURVES:
                raise too_large(f"{MAX_CURVES} different curves")
            self._curves[key] = _fitted(schedule, settings, shares, prefer_range=asked is not None)
        return self._curves[key]


def _fitted(
    schedule: Schedule, settings: Settings, usual: tuple[float, float], prefer_range: bool
) -> Fitted:
    """Fit a curve, with the warm-up and hold that the row states.

    If it states neither, the curve gets the `usual` ones, or none if that fits much better.
    """
    stated = {column.part: round(x / 100, 12) for column, x in settings.items() if column.is_share}
    timed = [column for column in settings if not column.is_share]
    name = next(iter(settings)).name
    if not {0.0, 100.0} <= {column.part for column in timed}:
        raise ValueError(f"To fit a curve, {name} needs its set-points at 0% and at 100%.")
    values, found = np.array([settings[column] for column in timed]), []
    first = _checks.shares(stated.get(WARMUP, usual[0]), stated.get(HOLD, usual[1]))
    for warmup, hold in [first] if stated else dict.fromkeys([first, (0.0, 0.0)]):
        times = np.array([column.time(warmup) for column in timed])
        body = fit.body(times, values, warmup, hold)
        if body[0][0] == 0:
            coefficients = fit.as_run(schedule, *body, prefer_range).coefficients
            curve = Curve(coefficients, warmup=warmup, hold=hold)
            distance = np.abs(curve(times) - values)
            found.append((curve, Miss(timed[distance.argmax()], float(distance.max()))))
            if distance.max() <= fit.CLOSE * np.ptp(values):
                break
    if not found:
        raise ValueError(f"To fit a curve, {name} needs its set-point {TOP}.")
    return found[-1] if found[-1][1].size < found[0][1].size / 2 else found[0]


def _value(column: Column, cell: str, mark: str | None) -> Any:
    with _checks.explained(f"{column.heading}:"):
        cells.check_readable(cell)
        if not isinstance(column.variable, Listed):
            number = _number(column, column.bare(cell), mark)
            if abs(number) > 1e150:
                raise ValueError(f"{cell!r:.40} is too large for a setting.")
            return float(number)
        if (index := columns.option(column.variable, cell)) is None:
            listed = f"{', '.join(map(str, column.variable.options)):.200}"
            can_grow = isinstance(column.variable, Choice)
            advice = " To add an option, use bfo-tune edit." if can_grow else ""
            raise ValueError(f"{cell!r:.40} is not one of {listed}.{advice}")
        return column.variable.options[index]


def _number(column: Column, cell: str, mark: str | None) -> Decimal:
    """Read a number. If the table leaves 1,250 ambiguous, take the reading that lies in range."""
    assert not isinstance(column.variable, Listed)
    low, high = (0, 100) if column.is_share else (column.variable.low, column.variable.high)
    inside = [x for x in cells.readings(cell).values() if low <= x <= high]
    if len(inside) == 1 and (mark is None or mark not in cell):
        return inside[0]
    return cells.number(cell, mark)


def _as_asked(column: Column, value: Any, asked: Any) -> bool:
    """Whether a value is the setting that was `asked` for, as it was printed or unrounded."""
    if column.is_whole_schedule or isinstance(column.variable, Listed):
        return value is asked
    printed = float(column.text(asked))
    return bool(value == printed or abs(value - asked) <= 1e-6 * column.scale(asked))


def _agrees(column: Column, cell: str, exact: Any, column_unit: float) -> bool:
    """Whether a cell is the setting `exact`, as it was printed or rounded further."""
    printed = column.text(exact)
    if cell == printed:
        return True
    if isinstance(column.variable, Listed):
        return cells.says(cell, printed)
    if isinstance(column.variable, Schedule) and column.variable.step and not column.is_share:
        exact = float(printed)  # What is run is the rounded set-point, not the curve's value.
    slight = _SLIGHT * column.scale(5 * exact)
    for number in cells.readings(column.bare(cell)).values():
        # Either the printed or the exact setting may have been rounded.
        error = min(abs(float(number) - x) for x in (exact, float(printed)))
        # A cell in scientific notation, or one that is only slightly off, is judged by its own
        # digits. Any other must be as exact as its column, or a hand-typed 20 would pass for 20.4.
        alone = "e" in cell.lower() or (error <= slight and not isinstance(exact, int))
        unit = _unit(number) if alone else min(column_unit, _unit(number))
        if error <= 0.500001 * unit + 1e-12 * abs(exact):
            return True
    return False


def _unit(number: Decimal) -> float:
    """The place value of the last digit shown: 0.01 for 2.50."""
    exponent = int(number.as_tuple().exponent)
    return 10.0 ** (exponent if number else min(exponent, 0))
