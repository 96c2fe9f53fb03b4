"""Whether the settings in a returned sheet are still those that the search asked for."""

from decimal import Decimal
from typing import Any

from bfo_tune._trials import Trial
from bfo_tune.cli._sheets import cells, columns, headings
from bfo_tune.cli._sheets.columns import Column
from bfo_tune.cli._sheets.layout import Layout
from bfo_tune.cli._sheets.rows import Row
from bfo_tune.space import Choice, Schedule, Space

# One cell may be rounded more than the rest of its column if it moves by this share of the range.
SLIGHT = 0.01


class Check:
    """Compares a table's rows with trials, allowing for the rounding that its columns show."""

    def __init__(self, layout: Layout) -> None:
        self._columns = {i: c for i, c in layout.settings.items() if not c.is_whole_schedule}
        self._units = {}
        for index in self._columns:
            shown = (cells.readings(row[index]).values() for row in layout.table.rows)
            self._units[index] = min((_unit(x) for numbers in shown for x in numbers), default=1.0)

    def differences(self, row: Row, trial: Trial) -> list[int]:
        """The indices of the cells that are not the trial's settings. A blank says nothing."""
        values = columns.values(list(self._columns.values()), trial)
        return [
            index
            for (index, column), value in zip(self._columns.items(), values, strict=True)
            if row[index] and not _agrees(column, row[index], value, self._units[index])
        ]


def strangers(layout: Layout) -> list[str]:
    """The headings that look like another search's settings rather than somebody's notes."""
    table, has_schedule = layout.table, any(c.part is not None for c in layout.settings.values())
    return [
        heading
        for index, heading in table.header.cells.items()
        if index not in layout.settings
        and index not in (layout.trial, layout.score)
        and (
            (not has_schedule and headings.is_set_point(heading))
            or (
                not layout.settings
                and layout.trial < index < layout.score
                and table.rows
                and all(cells.readings(row[index]) for row in table.rows)
            )
        )
    ]


def unchecked(space: Space, layout: Layout) -> list[str]:
    """Notes on the settings that the table has no column for."""
    if not layout.settings:
        return [
            f"The sheet shows no settings, so only its trial numbers were checked, not "
            f"{', '.join(space):.200}."
        ]
    missing = columns.missing(space, list(layout.settings.values()))
    notes = [f"Not checked, for lack of a column: {', '.join(missing):.400}."] * bool(missing)
    if odd := unknown_set_points(layout):
        notes.append(f"Not checked, as no setting of this search: {', '.join(odd):.400}.")
    return notes


def unknown_set_points(layout: Layout) -> list[str]:
    """The headings that have the form of a set-point's, but name none of this search's."""
    shadowed = set(layout.shadowed)
    return [
        heading
        for index, heading in layout.table.header.cells.items()
        if index not in layout.settings and heading not in shadowed
        if headings.is_set_point(heading)
    ]


def _agrees(column: Column, cell: str, exact: Any, column_unit: float) -> bool:
    """Whether a cell is the setting `exact`, as it was printed or rounded further."""
    printed = column.text(exact)
    if cell == printed:
        return True
    if isinstance(column.variable, Choice):
        return cells.says(cell, printed)
    if isinstance(column.variable, Schedule) and column.variable.step and not column.is_share:
        exact = float(printed)  # What is run is the rounded set-point, not the curve's value.
    slight = SLIGHT * column.scale(5 * exact)
    for number in cells.readings(column.bare(cell)).values():
        # Either the printed or the exact setting may have been rounded.
        error = min(abs(float(number) - x) for x in (exact, float(printed)))
        alone = "e" in cell.lower() or (error <= slight and not isinstance(exact, int))
        unit = _unit(number) if alone else min(column_unit, _unit(number))
        if error <= 0.500001 * unit + 1e-12 * abs(exact):
            return True
    return False


def _unit(number: Decimal) -> float:
    """The worth of the last digit shown: 0.01 for 2.50."""
    exponent = int(number.as_tuple().exponent)
    return 10.0 ** (exponent if number else min(exponent, 0))
