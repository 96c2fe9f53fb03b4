"""Which column of a table holds what, and which of its rows are runs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.columns import SCORE, TRIAL, Column
from bfo_tune.cli._sheets.headings import Headings
from bfo_tune.cli._sheets.rows import Row
from bfo_tune.cli._sheets.table import Table
from bfo_tune.space import Choice

_SUMMARY = re.compile(
    r"\W*((grand|sub|overall|round)\W*)?"
    r"(means?|averages?|avg|median|totals?|sum|count|min(imum)?|max(imum)?|best|worst|range|sd|sem"
    r"|std|stdev|st\W+dev|standard (dev|err)\w*|var(iance)?|mittelwert|summe|gesamt|moyenne|media"
    r"|promedio|n)(\W+(scores?|values?|dev(iation)?))?(\s*(\(|\u00b1|\+/-|\sof\s).*)?\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The places of a table's columns.

    Attributes:
        table: The table.
        trial: The index of the trial numbers, or -1 if there are none.
        score: The index of the scores.
        settings: The columns of settings by their index.
        mark: The decimal mark that the table's own numbers show, unless they show both.
        shadowed: Headings that name a column which a plainer heading names too.
    """

    table: Table
    trial: int
    score: int
    settings: dict[int, Column]
    mark: str | None
    shadowed: list[str]

    def runs(self, notes: list[str]) -> Iterator[Row]:
        """Yield the rows that stand for runs, and add a note on those that are left out."""
        if self.shadowed:
            notes.append(
                f"Ignored the column {self.shadowed[0]!r:.60}"
                + f" and {len(self.shadowed) - 1} more" * (len(self.shadowed) > 1)
                + ", since a plainer heading names the same thing."
            )
        for row in self.table.rows:
            if self.names_trial(row):
                yield row
            elif label := self._summary_label(row):
                notes.append(f"Skipped {row.place}, which is a summary ({label!r:.30}), not a run.")
            elif not self._is_units(row):
                yield row

    def names_trial(self, row: Row) -> bool:
        """Whether a row has a trial number. One typed with another separator starts with it."""
        number = row[self.trial]
        return number[:1].isdigit() or number == cells.UNSAVED or bool(cells.readings(number))

    def check_spill(self, row: Row) -> None:
        """Refuse a row whose score was split at its decimal comma, or typed one cell too far."""
        beside, header = row[self.score + 1], self.table.header
        spilt = not header[self.score + 1] or max(row.cells) > max(header.cells)
        if spilt and cells.readings(beside):
            raise ValueError(
                f"The number {beside} stands to the right of the score. Move or remove it; "
                "if it is the score's decimals, write them after a point."
            )

    def _summary_label(self, row: Row) -> str | None:
        """A word such as "mean", first in the row or in a column that should hold numbers."""
        first = min(row.cells)
        for index, cell in row.cells.items():
            column = self.settings.get(index)
            if (index in (first, self.trial) or column) and _SUMMARY.fullmatch(cell[:80]):
                variable = column.variable if column else None
                options = variable.options if isinstance(variable, Choice) else ()
                if index != self.score and cells.key(cell) not in map(cells.key, map(str, options)):
                    return cell
        return None

    def _is_units(self, row: Row) -> bool:
        """Whether this is a row of units under the header: it has neither a number nor a score."""
        return (
            row is self.table.rows[0]
            and cells.UNSAVED not in row.cells.values()
            and not any(map(cells.readings, row.cells.values()))
            and cells.key(row[self.score]) not in (cells.RUINED, cells.CANCELLED)
            and not any(
                isinstance(column.variable, Choice) and column.option(row[index]) is not None
                for index, column in self.settings.items()
            )
        )


def find(headings: Headings, table: Table) -> Layout:
    """Lay out a table. Of two headings for one thing, the one with fewer notes counts."""
    rivals: dict[object, list[tuple[int, int, str | Column]]] = {}
    for index, heading in table.header.cells.items():
        if match := headings.match(heading):
            meaning, dropped = match
            what = meaning if isinstance(meaning, str) else (meaning.name, meaning.part)
            rivals.setdefault(what, []).append((dropped, index, meaning))
    places: dict[int, str | Column] = {}
    shadowed = []
    for (dropped, index, meaning), *others in map(sorted, rivals.values()):
        if ties := [table.header[other[1]] for other in others if other[0] == dropped]:
            shown = meaning if isinstance(meaning, str) else table.header[index]
            raise ValueError(
                f"{len(ties) + 1} columns are headed {shown!r:.60}, units and notes apart. Keep "
                "one, or give the others another name."
            )
        places[index] = meaning
        shadowed += [table.header[other[1]] for other in others]
    roles = {meaning: index for index, meaning in places.items() if isinstance(meaning, str)}
    if SCORE not in roles:
        raise ValueError(f"No column is headed {SCORE!r}. Add one.")
    settings = {index: x for index, x in sorted(places.items()) if isinstance(x, Column)}
    mark = _decimal_mark(table, settings, roles[SCORE])
    return Layout(table, roles.get(TRIAL, -1), roles[SCORE], settings, mark, shadowed)


def _decimal_mark(table: Table, settings: dict[int, Column], score: int) -> str | None:
    numeric = {i: c.variable for i, c in settings.items() if not isinstance(c.variable, Choice)}
    # Such a setting has no thousands, so its mark is decimal even in 1,250.
    small = {index for index, x in numeric.items() if max(abs(x.low), abs(x.high)) < 1000}
    marks = set()
    for row in table.rows:
        for index in (score, *numeric):
            cell = row[index]
            if not isinstance(cell, cells.Numeral) and (found := cells.readings(cell)):
                if len(found) == 1:
                    marks |= {*found}
                elif index in small:
                    marks |= {mark for mark in ".," if mark in cell}
    if not marks and table.separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None
