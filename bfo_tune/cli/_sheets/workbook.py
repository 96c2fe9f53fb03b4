"""Sheets as Excel workbooks. openpyxl is imported late, since most commands never need it."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.rows import MAX_BYTES, MAX_CELLS, MAX_LINES, Row, too_large

ZIP_MARK = b"PK\x03\x04"
# What Excel wrote before 2007, and still writes for a workbook with a password.
OLD_MARK = b"\xd0\xcf\x11\xe0"
MAX_COLUMNS = 16_384
# Reading takes time for each XML element, and a filled cell has two or three.
MAX_ELEMENTS = 3 * MAX_CELLS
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


def read(content: bytes) -> dict[str, list[Row] | None]:
    """Return the filled rows of each worksheet by its title, or None for a hidden one.

    A formula gives the value that the spreadsheet saved with it. Nothing is calculated here.
    """
    _check_size(content)
    saved = _worksheets(content, formulas=False)
    blank = [x for rows in saved.values() for row in (rows or {}).values() for x in row.values()]
    # A formula without a saved value looks like an empty cell, which would mean "no score yet".
    written = _worksheets(content, formulas=True) if None in blank else saved
    found: dict[str, list[Row] | None] = dict.fromkeys(saved)
    for title, rows in saved.items():
        if rows is not None:
            named, formulas = f" of {title!r}" * (len(saved) > 1), written[title] or {}
            found[title] = [
                Row(f"row {line}{named}", _filled(row, formulas[line]))
                for line, row in rows.items()
            ]
    return found


def _filled(saved: dict[int, str | None], written: dict[int, str | None]) -> dict[int, str]:
    texts = {k: cells.UNSAVED if x is None and written[k] else x for k, x in saved.items()}
    return {column: text for column, text in texts.items() if text}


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


def _worksheets(
    content: bytes, formulas: bool
) -> dict[str, dict[int, dict[int, str | None]] | None]:
    """The cells that each visible worksheet stores, by line and column."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    found: dict[str, dict[int, dict[int, str | None]] | None] = {}
    lines = area = 0
    with _opening():
        options = {"read_only": True, "data_only": not formulas, "keep_links": False}
        with closing(openpyxl.load_workbook(io.BytesIO(content), **options)) as book:
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    found[sheet.title] = None
                    continue
                sheet.reset_dimensions()  # Some programs state a size that is too small.
                found[sheet.title] = rows = {}
                for line, row in enumerate(sheet.iter_rows(), start=1):
                    lines, area = lines + 1, area + len(row)
                    if lines > MAX_LINES or area > MAX_BYTES:
                        break
                    if row:
                        rows[line] = {k: _text(x) for k, x in enumerate(row) if x is not EMPTY_CELL}
    if lines > MAX_LINES or area > MAX_BYTES:
        raise too_large(f"{MAX_LINES} rows or {MAX_BYTES} cells, empty ones included,")
    return found


def _text(cell: Any) -> str | None:
    """What a cell shows, or None if it has no value at all."""
    value = cell.value
    if value is None:
        return None if cell.data_type == "n" else ""  # A formula may have given empty text.
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if cell.number_format.endswith("%"):  # The cell holds 0.75, but its reader sees 75.
        return f"{100 * value:.15g}%"
    return cells.Numeral(repr(value).removesuffix(".0"))


@contextmanager
def _opening() -> Iterator[None]:
    """A damaged workbook raises errors of many kinds, and a sound one warns of unread features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"It is a damaged workbook ({cause:.80}). {_SAVE_AS}") from None
