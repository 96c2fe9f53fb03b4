"""Whether the settings in a returned sheet are still those that the search asked for."""

from dataclasses import dataclass
from decimal import Decimal

from bfo_tune._text import plain
from bfo_tune._trials import Trial
from bfo_tune.cli import _cells, _columns
from bfo_tune.cli._columns import SET_POINT, Column
from bfo_tune.cli._table import Row, Table
from bfo_tune.space import Choice, Int, Length, Schedule, Space

# One cell may be rounded more than the rest of its column if it moves by this share of the range.
SLIGHT = 0.01


@dataclass(frozen=True)
class Setting:
    """One of our columns, found at `index` in a sheet that shows its numbers to `unit`."""

    column: Column
    index: int
    unit: float

    def agrees(self, row: Row, trial: Trial) -> bool:
        """Whether the row's cell is the trial's setting, rounded or not. A blank says nothing."""
        cell, printed, variable = row[self.index], self.column.text(trial), self.column.variable
        if not cell or {_cells.key(printed), _cells.key(plain(printed))} & {
            *_cells.spellings(cell)
        }:
            return True
        numbers = _cells.readings(cell).values()
        if isinstance(variable, Choice | Length):
            return any(x in numbers for x in _cells.readings(printed).values())
        exact = self.column.value(trial)
        slight = SLIGHT * min(
            variable.high - variable.low, 5 * abs(exact) if variable.log else 1e308
        )
        for number in numbers:
            # Either the printed or the exact setting may have been rounded.
            error = min(abs(float(number) - x) for x in (exact, float(printed)))
            alone = "e" in cell.lower() or (error <= slight and not isinstance(variable, Int))
            unit = _unit(number) if alone else min(self.unit, _unit(number))
            if error <= 0.500001 * unit + 1e-12 * abs(exact):
                return True
        return False


def find(space: Space, table: Table) -> list[Setting]:
    """The columns of `table` that hold settings, at whatever times it gives a schedule."""
    names = {_cells.key(plain(x)): name for name, x in _columns.headings(space).items()}
    found = []
    for index, heading in enumerate(table.header.cells):
        if column := _column(space, names, heading):
            shown = (_cells.readings(row[index]).values() for row in table.rows)
            unit = min((_unit(number) for numbers in shown for number in numbers), default=1.0)
            found.append(Setting(column, index, unit))
    return found


def strangers(table: Table, settings: list[Setting], trial: int, score: int) -> list[str]:
    """The headings that look like another search's settings rather than somebody's notes."""
    ours = {setting.index for setting in settings}
    has_schedule = any(setting.column.percent is not None for setting in settings)
    return [
        heading
        for index, heading in enumerate(table.header.cells)
        if index not in ours
        and (
            (not has_schedule and SET_POINT.fullmatch(_cells.key(heading)))
            or (
                not ours
                and trial < index < score
                and table.rows
                and all(_cells.readings(row[index]) for row in table.rows)
            )
        )
    ]


def _column(space: Space, names: dict[str, str], heading: str) -> Column | None:
    for key in _cells.spellings(heading):
        if key in names and not isinstance(space[names[key]], Schedule):
            return Column(heading, names[key], space[names[key]])
        if (timed := SET_POINT.fullmatch(key)) and timed[1] in names:
            name, percent = names[timed[1]], float(timed[2].replace(",", "."))
            if isinstance(space[name], Schedule) and percent <= 100:
                return Column(heading, name, space[name], percent)
    return None


def _unit(number: Decimal) -> float:
    """The worth of the last digit shown: 0.01 for 2.50."""
    exponent = int(number.as_tuple().exponent)
    return 10.0 ** (exponent if number else min(exponent, 0))
