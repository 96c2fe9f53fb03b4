"""Telling a setting that a spreadsheet or a person has rounded from one that was changed."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.columns import Column, Listed
from bfo_tune.space import Schedule

# A cell may show fewer digits than its column if that changes it by at most this share of a linear
# range. On a log scale, it may change by `_SLIGHT_LOG_FACTOR` times this share of its own value.
_SLIGHT = 0.01
_SLIGHT_LOG_FACTOR = 5
# Rounding changes a number by at most half its last digit. The rest allows for floating point.
_HALF_DIGIT = 0.500001
_FLOAT_ERROR = 1e-12
# A value within this share of the range from the exact setting is that setting, unrounded.
_UNROUNDED = 1e-6


def finest_unit(column_cells: Iterable[str]) -> float:
    """Return the place value of the finest digit in a column, which shows how it was rounded."""
    numbers = (number for cell in column_cells for number in cells.readings(cell).values())
    return min(map(_unit, numbers), default=1.0)


def is_as_asked(column: Column, value: Any, asked: Any) -> bool:
    """Whether a value is the setting that was `asked` for, as it was printed or unrounded."""
    if column.is_whole_schedule or isinstance(column.variable, Listed):
        return value is asked
    printed = float(column.text(asked))
    return bool(value == printed or abs(value - asked) <= _UNROUNDED * column.scale(asked))


def agrees(column: Column, cell: str, exact: Any, column_unit: float) -> bool:
    """Whether a cell is the setting `exact`, as it was printed or rounded further."""
    printed = column.text(exact)
    if cell == printed:
        return True
    if isinstance(column.variable, Listed):
        return cells.says(cell, printed)
    if isinstance(column.variable, Schedule) and column.variable.step and not column.is_share:
        exact = float(printed)  # What is run is the rounded set-point, not the curve's value.
    slight = _SLIGHT * column.scale(_SLIGHT_LOG_FACTOR * exact)
    is_scientific = "e" in cell.lower()
    for number in cells.readings(column.bare(cell)).values():
        # Either the printed or the exact setting may have been rounded.
        error = min(abs(float(number) - exact), abs(float(number) - float(printed)))
        is_slightly_off = error <= slight and not isinstance(exact, int)
        # A cell in scientific notation, or one that is only slightly off, is judged by its own
        # digits. Any other must be as exact as its column, or a hand-typed 20 would pass for 20.4.
        unit = _unit(number)
        if not (is_scientific or is_slightly_off):
            unit = min(unit, column_unit)
        if error <= _HALF_DIGIT * unit + _FLOAT_ERROR * abs(exact):
            return True
    return False


def _unit(number: Decimal) -> float:
    """Return the place value of the last digit shown: 0.01 for 2.50."""
    exponent = int(number.as_tuple().exponent)
    if number == 0:  # 0E+3 says no more about its precision than 0 does.
        exponent = min(exponent, 0)
    return 10.0**exponent
