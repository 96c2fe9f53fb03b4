"""The layout of a table: which column holds what, and which rows are runs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.cli._sheets.columns import SCORE, SET_POINT, TRIAL, Column, Listed
from bfo_tune.cli._sheets.headings import Headings, Match, stems
from bfo_tune.cli._sheets.tables import Table

# Matches the label of a row that sums up the runs above it.
_SUMMARY = re.compile(
    r"\W*((grand|sub|overall|round)\W*)?"
    r"(means?|averages?|avg|median|totals?|sum|count|min(imum)?|max(imum)?|best|worst|range|sd|sem"
    r"|std|stdev|st\W+dev|standard (dev|err)\w*|var(iance)?|mittelwert|summe|gesamt|moyenne|media"
    r"|promedio|n)(\W+(scores?|values?|dev(iation)?))?(\s*(\(|\u00b1|\+/-|\sof\s).*)?\W*",
    re.IGNORECASE,
)
# Only so many characters of a cell are compared with those labels.
_LONGEST_LABEL = 80
# This index stands for a column that the table lacks. Every row is empty there.
_NO_COLUMN = -1


@dataclass(frozen=True)
class SheetLayout:
    """The places of a table's columns.

    Attributes:
        table: The table.
        trial: The index of the trial numbers.
        score: The index of the scores.
        settings: The columns of settings by their index.
        mark: The decimal mark of the table's numbers, or None if they leave it open.
        shadowed: Ignored headings, such as "score (old)" beside "score".
    """

    table: Table
    trial: int
    score: int
    settings: dict[int, Column]
    mark: str | None
    shadowed: list[str]

    @classmethod
    def of(cls, table: Table, headings: Headings) -> "SheetLayout":
        """Find a table's columns. Of two headings for one thing, the plainer one counts."""
        indices: dict[str, int] = {}
        settings: dict[int, Column] = {}
        shadowed: list[str] = []
        for rivals in _matches_by_meaning(table.header, headings):
            index, *others = _plainest_first(table.header, rivals)
            meaning = rivals[index].meaning
            if isinstance(meaning, Column):
                settings[index] = meaning
            else:
                indices[meaning] = index
            shadowed += [table.header[other] for other in others]
        if SCORE not in indices:
            raise ValueError(f"No column is headed {SCORE!r}. Add one.")
        return cls(
            table,
            trial=indices.get(TRIAL, _NO_COLUMN),
            score=indices[SCORE],
            settings=dict(sorted(settings.items())),
            mark=_decimal_mark(table, settings, indices[SCORE]),
            shadowed=shadowed,
        )

    def runs(self, notes: list[str]) -> Iterator[Row]:
        """Yield the rows that stand for runs, and add a note on those that are left out."""
        if self.shadowed:
            more = f" and {len(self.shadowed) - 1} more" if len(self.shadowed) > 1 else ""
            reason = "since a plainer heading names the same thing"
            notes.append(f"Ignored the column {self.shadowed[0]!r:.60}{more}, {reason}.")
        for row in self.table.rows:
            if self.names_trial(row):
                yield row
            elif label := self._summary_label(row):
                notes.append(f"Skipped {row.place}, which is a summary ({label!r:.30}), not a run.")
            elif not self._is_units(row):
                yield row

    def names_trial(self, row: Row) -> bool:
        """Whether a row has a trial number, also in a cell such as "3;7" that was never split."""
        number = row[self.trial]
        return number[:1].isdigit() or _is_number(number)

    def check_spill(self, row: Row) -> None:
        """Refuse a row whose score was split at its decimal comma, or typed one cell too far."""
        header = self.table.header
        beside = row[self.score + 1]
        has_no_heading = not header[self.score + 1]
        is_too_long = max(row.cells) > max(header.cells)
        if (has_no_heading or is_too_long) and cells.readings(beside):
            raise ValueError(
                f"The number {beside} stands to the right of the score. Move or remove it; "
                "if it is the score's decimals, write them after a point."
            )

    def unknown_headings(self) -> list[str]:
        """Return the headings that name neither the trial, the score nor a setting."""
        known = {self.trial, self.score, *self.settings}
        shadowed = set(self.shadowed)
        return [
            heading
            for index, heading in self.table.header.cells.items()
            if index not in known and heading not in shadowed
        ]

    def foreign_set_points(self) -> list[str]:
        """Return the unknown headings that have the form of a set-point's."""
        return [
            heading
            for heading in self.unknown_headings()
            if any(SET_POINT.fullmatch(stem) for stem in stems(heading))
        ]

    def may_be_misread(self, text: str) -> bool:
        """Whether the file could hold other letters than these, in another code page."""
        return self.table.dialect.in_code_page and not text.isascii()

    def _summary_label(self, row: Row) -> str | None:
        """Return a label such as "mean", if one is first in the row or in place of a number."""
        first = min(row.cells)
        for index, cell in row.cells.items():
            can_be_label = index in (first, self.trial) or index in self.settings
            if index == self.score or not can_be_label:
                continue
            if _SUMMARY.fullmatch(cell[:_LONGEST_LABEL]) and not self._is_option(index, cell):
                return cell
        return None

    def _is_units(self, row: Row) -> bool:
        """Whether this is a row of units under the header: it has no number, score or option."""
        return (
            row is self.table.rows[0]
            and not any(map(_is_number, row.cells.values()))
            and cells.key(row[self.score]) not in (cells.RUINED, cells.CANCELLED)
            and not any(self._is_option(index, row[index]) for index in self.settings)
        )

    def _is_option(self, index: int, cell: str) -> bool:
        """Whether a cell names an option of the setting in its column."""
        column = self.settings.get(index)
        if column is None or not isinstance(column.variable, Listed):
            return False
        return any(cells.says(cell, str(option)) for option in column.variable.options)


def _matches_by_meaning(header: Row, headings: Headings) -> list[dict[int, Match]]:
    """Group the known headings that stand for the same thing. Each group is keyed by index."""
    groups: dict[object, dict[int, Match]] = {}
    for index, heading in header.cells.items():
        if match := headings.match(heading):
            meaning = match.meaning
            key = (meaning.name, meaning.part) if isinstance(meaning, Column) else meaning
            groups.setdefault(key, {})[index] = match
    return list(groups.values())


def _plainest_first(header: Row, rivals: dict[int, Match]) -> list[int]:
    """Sort the indices of headings for one thing. Refuse them if no single one is the plainest."""
    indices = sorted(rivals, key=lambda index: rivals[index].changes)
    plainest = rivals[indices[0]]
    ties = sum(match.changes == plainest.changes for match in rivals.values())
    if ties > 1:
        shown = plainest.meaning if isinstance(plainest.meaning, str) else header[indices[0]]
        raise ValueError(
            f"{ties} columns are headed {shown!r:.60}, units and notes apart. "
            "Keep one, or give the others another name."
        )
    return indices


def _decimal_mark(table: Table, settings: dict[int, Column], score: int) -> str | None:
    """Return the decimal mark that a table's numbers show, or None if they leave it open."""
    marks = _marks_shown(table, score, has_thousands=True)
    for index, column in settings.items():
        variable = column.variable
        if not isinstance(variable, Listed):
            has_thousands = max(abs(variable.low), abs(variable.high)) >= 1000
            marks |= _marks_shown(table, index, has_thousands)
    if not marks and table.dialect.separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _marks_shown(table: Table, index: int, has_thousands: bool) -> set[str]:
    """Return the decimal marks in a column. If it has no thousands, even 1,250 shows one."""
    marks: set[str] = set()
    for row in table.rows:
        cell = row[index]
        if isinstance(cell, cells.Numeral):
            continue
        readings = cells.readings(cell)
        if len(readings) == 1:
            marks.update(readings)
        elif not has_thousands:
            marks.update(mark for mark in readings if mark in cell)
    return marks


def _is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that will be refused, such as 90%."""
    return isinstance(cell, cells.Unreadable) or bool(cells.readings(cell.rstrip("%")))
