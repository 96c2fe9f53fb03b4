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
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.cells import MAX_BYTES, MAX_CELLS, MAX_LINES, Row, too_large

ZIP_MARK = b"PK\x03\x04"
# What Excel wrote before 2007, and still writes for a workbook with a password.
OLD_MARK = b"\xd0\xcf\x11\xe0"
MAX_COLUMNS = 16_384
# Reading takes time for each XML element, and a filled cell has two or three.
MAX_ELEMENTS = 3 * MAX_CELLS
# Marks a cell that has no value at all, not even empty text.
_NO_VALUE = "\0"
_SAVE_AS = "In your spreadsheet, use Save As and choose .xlsx or CSV."
_CALCULATE = "Recalculate the workbook in a spreadsheet and save it there, or type the values."

_FORMULA = re.compile(rb"<(\w+:)?f[\s/>]")
_FORMULA_ALONE = re.compile(rb"</(\w+:)?f>\s*</(\w+:)?c>")
# An array formula over several cells. Only its first cell is marked as a formula.
_SPILLED = re.compile(rb"<(\w+:)?f(?=[^<>]*\bt=.array)[^<>]*\bref=.[$\w]+:")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=.(1|true)|calc(OnSave|Completed)=.(0|false)")
# The parts of a number format that do no arithmetic: quoted and escaped text, padding, colours and
# locales. The group is such text that passes for digits, as in 0"000" or 0\.0.
_LITERAL = re.compile(
    r'(?<=[0#?])("\d+"|\\\d|(?:"\."|\\\.)(?=[0#?]))|"[^"]*"|[\\_*].|\[(?![<>=])[^\]]*\]'
)
_CONDITION = re.compile(r"\[([<>=]+)\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*\]")
# A comma with no digit after it divides by 1000, and each percent sign multiplies by 100.
_SCALED = re.compile(r"[0#?.],+(?![0#?,])|%.*%")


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
    """Return the rows of each visible worksheet by its title, and add to the `notes` for the user.

    A formula gives the value that was saved with it. Nothing is calculated here.
    """
    xml, saved = _checked_xml(content), _worksheets(content, notes, formulas=False)
    rows = list(chain(*saved.values()))
    if _FORMULA.search(xml):
        _check_formulas(xml, rows, chain(*_worksheets(content, [], formulas=True).values()), notes)
    for row in rows:  # Empty cells that only have a style do not count towards the limit.
        for column in [k for k, text in row.cells.items() if text in ("", _NO_VALUE)]:
            del row.cells[column]
    return saved


def _check_formulas(xml: bytes, rows: list[Row], written: Iterator[Row], notes: list[str]) -> None:
    """Mark the formulas in `rows` that were never calculated. `written` shows which are formulas.

    A library cannot calculate, so it stores no value with a formula, or 0 as XlsxWriter does. Its
    0 is told from a real one by the element `calcPr`, which a library leaves out, or in which it
    asks the spreadsheet to recalculate.
    """
    is_stale = not re.search(rb"<(\w+:)?calcPr\b", xml) or _RECALCULATE.search(xml)
    if is_stale and _SPILLED.search(xml):
        raise ValueError(f"The cells of an array formula may have no saved values. {_CALCULATE}")
    stand_ins = {_NO_VALUE, "0", "0%"} if is_stale else {_NO_VALUE}
    if _FORMULA_ALONE.search(xml):  # With the type "str", a missing value reads as empty text.
        stand_ins.add("")
    for row, source in zip(rows, written, strict=True):
        for column in (k for k, text in row.cells.items() if text != source[k]):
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
        raise too_large(f"{MAX_BYTES // 2**20} MiB, unpacked,")
    if "[Content_Types].xml" not in archive.namelist():
        raise ValueError(f"It is an archive, such as .ods, but no Excel workbook. {_SAVE_AS}")
    with _opening():
        parts = [archive.read(x) for x in archive.infolist() if "/media/" not in x.filename]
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
    section, number = _section(cell.number_format, value), repr(value).removesuffix(".0")
    if _SCALED.search(section):
        return cells.Unreadable(
            f"A cell holds {number}, but its format {cell.number_format!r:.60} shows it on another "
            "scale. Give it the format General, and check the number."
        )
    # A percentage holds 0.75 and shows 75%. It keeps its sign, so it is never taken for either.
    return f"{100 * value:.15g}%" if "%" in section else cells.Numeral(number)


def _section(number_format: str, value: float) -> str:
    """Return the section of a number format that shows `value`, without its literal text.

    Sections are for positive numbers, negative ones and zero, unless they state a condition such as
    [>=1000]. The last takes whatever is left. One with an @ is for text.
    """
    # Text that passes for digits scales the number, so it is replaced by a code that does.
    bare = _LITERAL.sub(lambda match: "%%" if match[1] else "", number_format)
    sections = [section for section in bare.split(";")[:3] if "@" not in section]
    signs = {2: [">=", "<=>"], 3: [">", "<", "<=>"]}.get(len(sections), ["<=>"])
    for section, sign in zip(sections, signs, strict=False):
        stated = _CONDITION.search(section)
        sign, limit = (stated[1], float(stated[2])) if stated else (sign, 0.0)
        if ("<" if value < limit else ">" if value > limit else "=") in sign:
            return section
    return ""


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
