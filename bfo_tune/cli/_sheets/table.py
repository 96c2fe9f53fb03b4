"""From a file as a spreadsheet saved it to rows of cells under a header."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from bfo_tune.cli._sheets import cells, text, workbook
from bfo_tune.cli._sheets.rows import MAX_BYTES, MAX_CELLS, MAX_HEADINGS, Row, too_large


@dataclass(frozen=True)
class Table:
    """A header and the rows under it. A workbook's table has no separator."""

    separator: str
    header: Row
    rows: list[Row]


@dataclass
class Sheet:
    """A file's tables, and what the user should know about the parts that were left out.

    Sheets pasted under each other give several tables, and so do a workbook's worksheets.
    """

    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cell_count: int = 0
    heading_count: int = 0


def read(source: str, known: Callable[[Iterable[str]], int], wanted: str) -> Sheet:
    """Read a file, or standard input for "-".

    Args:
        source: The file's name. Its content, not its name, says whether it is a workbook.
        known: Counts the headings in a row, and gives 0 for a row that is no header.
        wanted: What a header needs, for the message that none was found.
    """
    content, sheet = _content(source), Sheet()
    if content.startswith(workbook.ZIP_MARK):
        firsts, advice = [], ""
        for title, worksheet in workbook.read(content).items():
            tables = len(sheet.tables)
            if worksheet is None:
                sheet.notes.append(f"Skipped the worksheet {title!r}, which is hidden.")
            elif first := _collect(sheet, worksheet, "", known):
                firsts.append(first)
                if len(sheet.tables) == tables:
                    sheet.notes.append(f"Skipped the worksheet {title!r}, which lacks {wanted}.")
        first = next(iter(firsts), "")
    else:
        separator, rows = text.read(content, known)
        first = _collect(sheet, rows, separator, known)
        advice = " If your spreadsheet shows it all in one column, use ask --pending -o runs.xlsx."
    if not first:
        raise ValueError(" ".join(["It is empty.", *sheet.notes]))
    if not sheet.tables:
        raise ValueError(
            f"No line has {wanted}, each in a cell of its own. The first line is {first!r:.100}. "
            f"Use the headings that bfo-tune ask writes.{advice}"
        )
    # A title can look like a header, but has no rows of its own.
    sheet.tables = [table for table in sheet.tables if table.rows] or sheet.tables[-1:]
    return sheet


def _content(source: str) -> bytes:
    if source == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
    else:
        with Path(source).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES // 2**20} MiB")
    if content.startswith(workbook.OLD_MARK):
        raise ValueError(
            "It is an old workbook (.xls), or has a password. In your spreadsheet, use Save As "
            "and choose .xlsx or CSV, without a password."
        )
    return content


def _collect(
    sheet: Sheet, rows: Iterable[Row], separator: str, known: Callable[[Iterable[str]], int]
) -> str:
    """Add the tables among `rows` to `sheet`, and return the text of the first filled row."""
    table, first = None, ""
    for raw in rows:
        # Every row is compared with each column of its table, however few cells it fills.
        sheet.cell_count += max(len(raw.cells), len(table.header.cells) if table else 0)
        if sheet.cell_count > MAX_CELLS:
            raise too_large(f"{MAX_CELLS} cells")
        row = Row(raw.place, {k: x for k, cell in raw.cells.items() if (x := cells.tidy(cell))})
        first = first or ",".join(row.cells.values())
        if known(row.cells.values()):
            sheet.heading_count += len(row.cells)
            if sheet.heading_count > MAX_HEADINGS:
                raise too_large(f"{MAX_HEADINGS} headings")
            sheet.tables.append(table := Table(separator, row, []))
        elif table and row.cells:
            table.rows.append(row)
    return first
