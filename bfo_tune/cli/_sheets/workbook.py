"""Sheets as Excel workbooks. openpyxl is imported late, since most commands never need it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import chain
from typing import Any

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells, number_formats
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.cli._sheets.limits import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_LINES,
    MAX_MEBIBYTES,
    LimitError,
    too_large,
)

ZIP_MARK = b"PK\x03\x04"
# What Excel wrote before 2007, and still writes for a workbook with a password.
OLD_MARK = b"\xd0\xcf\x11\xe0"
# This is Excel's own limit.
MAX_COLUMNS = 16_384
# A written column is as wide as its heading and this padding, within these bounds in characters.
_PADDING = 3
_LEAST_WIDTH = 10
_MOST_WIDTH = 40
# Reading takes time for each XML element, and a filled cell has two or three.
MAX_ELEMENTS = 3 * MAX_CELLS
# Marks a cell that has no value at all, not even empty text.
_NO_VALUE = "\0"
_SAVE_AS = "In your spreadsheet, use Save As and choose .xlsx or CSV."
_CALCULATE = "Recalculate the workbook in a spreadsheet and save it there, or type the values."

# openpyxl does not show whether a formula was calculated, so these patterns search the XML for it.
_FORMULA = re.compile(rb"<(\w+:)?f[\s/>]")
_FORMULA_WITHOUT_VALUE = re.compile(rb"</(\w+:)?f>\s*</(\w+:)?c>")
# Of an array formula that covers several cells, only the first cell is marked as a formula.
_ARRAY_FORMULA = re.compile(rb"<(\w+:)?f(?=[^<>]*\bt=.array)[^<>]*\bref=.[$\w]+:")
_CALCULATION_SETTINGS = re.compile(rb"<(\w+:)?calcPr\b")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=.(1|true)|calc(OnSave|Completed)=.(0|false)")


def write(rows: Sequence[Sequence[str]]) -> bytes:
    """Return a workbook with a header row, in which numerals are numbers and all else is text."""
    import openpyxl
    from openpyxl.styles import Font

    if len(rows[0]) > MAX_COLUMNS:
        raise ValueError(f"A workbook has at most {MAX_COLUMNS} columns. Lower --points.")
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Runs"
    sheet.freeze_panes = "B2"
    for line, row in enumerate(rows, start=1):
        for column, text in enumerate(row, start=1):
            if _is_exact_number(text):
                sheet.cell(line, column, float(text))
            elif text:
                # Left to itself, openpyxl takes "=..." for a formula and "#N/A" for an error.
                cell = sheet.cell(line, column, plain(text))
                cell.data_type = "s"
                cell.number_format = "@"
    for cell in sheet[1]:
        cell.font = Font(bold=True)
        width = max(len(cell.value) + _PADDING, _LEAST_WIDTH)
        sheet.column_dimensions[cell.column_letter].width = min(width, _MOST_WIDTH)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def read(content: bytes, notes: list[str]) -> dict[str, list[Row]]:
    """Return the rows of each visible worksheet by its title, and add to the `notes` for the user.

    A formula gives the value that was saved with it. Nothing is calculated here.
    """
    xml = _checked_xml(content)
    saved = _worksheets(content, notes, formulas=False)
    rows = list(chain(*saved.values()))
    if _FORMULA.search(xml):
        written = _worksheets(content, [], formulas=True)
        _check_formulas(xml, rows, chain(*written.values()), notes)
    for row in rows:  # Empty cells that only have a style do not count towards the limit.
        empty = [column for column, text in row.cells.items() if text in ("", _NO_VALUE)]
        for column in empty:
            del row.cells[column]
    return saved


def _is_exact_number(text: str) -> bool:
    """Whether a cell is a number that survives in a spreadsheet, which keeps 15 digits."""
    return isinstance(text, cells.Numeral) and Decimal(f"{float(text):.15g}") == Decimal(text)


def _check_formulas(xml: bytes, rows: list[Row], written: Iterator[Row], notes: list[str]) -> None:
    """Mark the formulas in `rows` that were never calculated. `written` shows which are formulas.

    A library cannot calculate, so it stores no value with a formula, or 0 as XlsxWriter does. Its
    0 is told from a real one by the element `calcPr`, which a library leaves out, or in which it
    asks the spreadsheet to recalculate.
    """
    is_stale = not _CALCULATION_SETTINGS.search(xml) or _RECALCULATE.search(xml)
    if is_stale and _ARRAY_FORMULA.search(xml):
        raise ValueError(f"The cells of an array formula may have no saved values. {_CALCULATE}")
    stand_ins = {_NO_VALUE, "0", "0%"} if is_stale else {_NO_VALUE}
    if _FORMULA_WITHOUT_VALUE.search(xml):
        # In a cell of the type "str", a missing value reads as empty text.
        stand_ins.add("")
    for row, source in zip(rows, written, strict=True):
        formulas = [column for column, text in row.cells.items() if text != source[column]]
        for column in formulas:
            if row[column] in stand_ins:
                row.cells[column] = cells.Unreadable(f"A formula has no saved value. {_CALCULATE}")
            elif is_stale:
                notes.append(f"The saved values of its formulas may be out of date. {_CALCULATE}")


def _checked_xml(content: bytes) -> bytes:
    """Return all of a workbook's XML, or refuse one that would take long to open."""
    with _opening():
        archive = zipfile.ZipFile(io.BytesIO(content))
    # The stated sizes can be trusted, because zipfile unpacks no more than that.
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise too_large(f"{MAX_MEBIBYTES} MiB, unpacked,")
    if "[Content_Types].xml" not in archive.namelist():
        raise ValueError(f"It is an archive, such as .ods, but no Excel workbook. {_SAVE_AS}")
    with _opening():
        parts = [
            archive.read(part) for part in archive.infolist() if "/media/" not in part.filename
        ]
    xml = b"".join(parts).replace(b"\0", b"")  # Without its zero bytes, UTF-16 can be searched too.
    if xml.count(b"<") - xml.count(b"</") > MAX_ELEMENTS:
        raise too_large(f"{MAX_ELEMENTS} XML elements (about {MAX_CELLS} cells)")
    if b"<!ENTITY" in xml:
        raise ValueError(f"It defines XML entities, which can unpack without limit. {_SAVE_AS}")
    return xml


def _worksheets(content: bytes, notes: list[str], formulas: bool) -> dict[str, list[Row]]:
    """Read each visible worksheet, with either its formulas or their saved values."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    found: dict[str, list[Row]] = {}
    lines = 0
    area = 0
    options = {"read_only": True, "data_only": not formulas, "keep_links": False}
    with _opening(), closing(openpyxl.load_workbook(io.BytesIO(content), **options)) as book:
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                notes.append(f"Skipped the worksheet {sheet.title!r}, which is hidden.")
                continue
            sheet.reset_dimensions()  # Some programs state a size that is too small.
            named = f" of {sheet.title!r}" if len(book.worksheets) > 1 else ""
            for line, row in enumerate(sheet.iter_rows(), start=1):
                lines += 1
                area += len(row)
                if lines > MAX_LINES or area > MAX_BYTES:
                    raise too_large(f"{MAX_LINES} rows or {MAX_BYTES} cells, empty ones included,")
                texts = {
                    index: _text(cell) for index, cell in enumerate(row) if cell is not EMPTY_CELL
                }
                if texts:
                    found.setdefault(sheet.title, []).append(Row(f"row {line}{named}", texts))
    return found


def _text(cell: Any) -> str:
    """What a cell shows."""
    value = cell.value
    if value is None:
        return _NO_VALUE if cell.data_type == "n" else ""  # A formula may have given empty text.
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return number_formats.text(value, cell.number_format)


@contextmanager
def _opening() -> Iterator[None]:
    """Turn any error of openpyxl into one message, and hide its warnings about unread features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except LimitError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"It is a damaged workbook ({cause:.80}). {_SAVE_AS}") from None
