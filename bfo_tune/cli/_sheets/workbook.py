"""Sheets as Excel workbooks. openpyxl is imported late, since most commands never need it."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import chain
from typing import Any

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.cells import MAX_BYTES, MAX_CELLS, MAX_LINES, Row, too_large

ZIP_MARK = b"PK\x03\x04"
# What Excel wrote before 2007, and still writes for a workbook with a password.
OLD_MARK = b"\xd0\xcf\x11\xe0"
MAX_COLUMNS = 16_384
# Reading takes time for each XML element, and a filled cell has two or three.
MAX_ELEMENTS = 3 * MAX_CELLS
# Marks a cell that has no value at all, not even empty text. `cells.tidy` removes it.
_NO_VALUE = "\0"
_SAVE_AS = "In your spreadsheet, use Save As and choose .xlsx or CSV."


def write(rows: Sequence[Sequence[str]]) -> bytes:
    """Return a workbook with a header row, in which numerals are numbers and all else is text."""
    import openpyxl
    from openpyxl.styles import Font

    if len(rows[0]) > MAX_COLUMNS:
        raise ValueError(f"A workbook has at most {MAX_COLUMNS} columns. Lower --points.")
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Runs", "B2"
    for line, row in enumerate(rows, start=1):
        for column, text in enumerate(row, start=1):
            # A spreadsheet keeps 15 digits of a number.
            if isinstance(text, cells.Numeral) and Decimal(f"{float(text):.15g}") == Decimal(text):
                sheet.cell(line, column, float(text))
            elif text:
                # Left to itself, openpyxl takes "=..." for a formula and "#N/A" for an error.
                cell = sheet.cell(line, column, plain(text))
                cell.data_type, cell.number_format = "s", "@"
    for cell in sheet[1]:
        cell.font = Font(bold=True)
        sheet.column_dimensions[cell.column_letter].width = min(max(len(cell.value) + 3, 10), 40)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def read(content: bytes, notes: list[str]) -> dict[str, list[Row]]:
    """Return the rows of each visible worksheet by its title, and add a note on each hidden one.

    A formula gives the value that the spreadsheet saved with it. Nothing is calculated here.
    """
    _check_size(content)
    saved = _worksheets(content, notes, formulas=False)
    rows = [row for worksheet in saved.values() for row in worksheet]
    # A formula without a saved value looks like an empty cell, which would mean "no score yet".
    if any(_NO_VALUE in row.cells.values() for row in rows):
        written = chain.from_iterable(_worksheets(content, [], formulas=True).values())
        for row, source in zip(rows, written, strict=True):
            for column, text in row.cells.items():
                if text == _NO_VALUE and source[column] != text:
                    row.cells[column] = cells.UNSAVED
    return saved


def _check_size(content: bytes) -> None:
    """Refuse what would take long to open. zipfile unpacks no more than a part's stated size."""
    with _opening():
        archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES // 2**20} MiB, unpacked,")
    if "[Content_Types].xml" not in archive.namelist():
        raise ValueError(f"It is an archive, such as .ods, but no Excel workbook. {_SAVE_AS}")
    with _opening():
        parts = [archive.read(x) for x in archive.infolist() if "/media/" not in x.filename]
    if sum(part.count(b"<") - part.count(b"</") for part in parts) > MAX_ELEMENTS:
        raise too_large(f"{MAX_ELEMENTS} XML elements (about {MAX_CELLS} cells)")
    if any(b"<!ENTITY" in part.replace(b"\0", b"") for part in parts):
        raise ValueError(f"It defines XML entities, which can unpack without limit. {_SAVE_AS}")


def _worksheets(content: bytes, notes: list[str], formulas: bool) -> dict[str, list[Row]]:
    """Read each visible worksheet, with either its formulas or their saved values."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    found: dict[str, list[Row]] = {}
    lines = area = 0
    options = {"read_only": True, "data_only": not formulas, "keep_links": False}
    with _opening(), closing(openpyxl.load_workbook(io.BytesIO(content), **options)) as book:
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                notes.append(f"Skipped the worksheet {sheet.title!r}, which is hidden.")
                continue
            sheet.reset_dimensions()  # Some programs state a size that is too small.
            named = f" of {sheet.title!r}" if book.worksheets[1:] else ""
            for line, row in enumerate(sheet.iter_rows(), start=1):
                lines, area = lines + 1, area + len(row)
                if lines > MAX_LINES or area > MAX_BYTES:
                    raise too_large(f"{MAX_LINES} rows or {MAX_BYTES} cells, empty ones included,")
                if texts := {k: _text(x) for k, x in enumerate(row) if x is not EMPTY_CELL}:
                    found.setdefault(sheet.title, []).append(Row(f"row {line}{named}", texts))
    return found


def _text(cell: Any) -> str:
    """What a cell shows."""
    value = cell.value
    if value is None:
        return _NO_VALUE if cell.data_type == "n" else ""  # A formula may have given empty text.
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if cell.number_format.endswith("%"):  # The cell holds 0.75, but its reader sees 75.
        return f"{100 * value:.15g}%"
    return cells.Numeral(repr(value).removesuffix(".0"))


@contextmanager
def _opening() -> Iterator[None]:
    """Turn any error of openpyxl into one message, and hide its warnings about unread features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except cells.LimitError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"It is a damaged workbook ({cause:.80}). {_SAVE_AS}") from None
