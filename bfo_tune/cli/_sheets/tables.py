"""Reading a CSV file or a workbook as tables, each of which is a header and the rows under it."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bfo_tune.cli._sheets import cells, csv_file, workbook
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.cli._sheets.csv_file import SAVE_AS_UTF8, Dialect, HeadingCounter
from bfo_tune.cli._sheets.limits import MAX_BYTES, MAX_CELLS, MAX_HEADINGS, MAX_MEBIBYTES, too_large


@dataclass(frozen=True)
class Table:
    """A header and the rows under it."""

    dialect: Dialect
    header: Row
    rows: list[Row]


def read(source: str, count_headings: HeadingCounter, wanted: str, notes: list[str]) -> list[Table]:
    """Read the tables of a file. Its content, not its name, says whether it is a workbook.

    Sheets pasted under each other give several tables, and so do a workbook's worksheets.

    Args:
        source: The file's name, or "-" for standard input.
        count_headings: Recognises a header.
        wanted: What a header needs, for the message that none was found.
        notes: Receives what the user should know about the parts that were left out.
    """
    content = _content(source)
    collector = _Collector(count_headings)
    advice = "Use the headings that bfo-tune ask writes."
    if content.startswith(workbook.ZIP_MARK):
        for title, rows in workbook.read(content, notes).items():
            has_table = collector.collect(Dialect(), rows)
            if not has_table and any(row.cells for row in rows):
                notes.append(f"Skipped the worksheet {title!r}, which lacks {wanted}.")
    else:
        collector.collect(*csv_file.read(content, count_headings))
        advice += " If a spreadsheet shows it in one column, use ask --pending -o runs.xlsx."
        advice += f" {SAVE_AS_UTF8}"
    if not collector.first_line:
        raise ValueError(" ".join(["It is empty.", *notes]))
    if not collector.tables:
        raise ValueError(
            f"No line has {wanted}, each in a cell of its own. The first line is "
            f"{collector.first_line!r:.100}. {advice}"
        )
    # A title can look like a header, but has no rows of its own.
    filled = [table for table in collector.tables if table.rows]
    return filled or collector.tables[-1:]


class _Collector:
    """Gathers the tables of one file, whose worksheets count towards the limits together."""

    def __init__(self, count_headings: HeadingCounter) -> None:
        self.tables: list[Table] = []
        self.first_line = ""
        self._count_headings = count_headings
        self._cells = 0
        self._headings = 0

    def collect(self, dialect: Dialect, rows: Iterable[Row]) -> bool:
        """Add the tables among `rows`, and return whether there were any."""
        table = None
        for raw in rows:
            # A sparse row takes as long to check as a full one, so it counts as wide as its header.
            header_width = len(table.header.cells) if table else 0
            self._cells += max(len(raw.cells), header_width)
            if self._cells > MAX_CELLS:
                raise too_large(f"{MAX_CELLS} cells")
            row = _tidied(raw)
            if not self.first_line:
                self.first_line = ",".join(row.cells.values())
            if self._count_headings(row.cells.values()):
                self._headings += len(row.cells)
                if self._headings > MAX_HEADINGS:
                    raise too_large(f"{MAX_HEADINGS} headings")
                table = Table(dialect, row, [])
                self.tables.append(table)
            elif table and row.cells:
                table.rows.append(row)
        return table is not None


def _tidied(row: Row) -> Row:
    """Return a row without invisible characters, and without the cells that held nothing else."""
    tidy = {index: cells.tidy(cell) for index, cell in row.cells.items()}
    return Row(row.place, {index: cell for index, cell in tidy.items() if cell})


def _content(source: str) -> bytes:
    if source == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
    else:
        with Path(source).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise too_large(f"{MAX_MEBIBYTES} MiB")
    if content.startswith(workbook.OLD_MARK):
        raise ValueError(
            "It is an old workbook (.xls), or has a password. In your spreadsheet, use Save As "
            "and choose .xlsx or CSV, without a password."
        )
    return content
