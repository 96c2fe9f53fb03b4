"""From a file as a spreadsheet saved it to rows of cells under a header."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bfo_tune.cli import _cells
from bfo_tune.cli._columns import SCORE, TRIAL

MAX_SHEET_BYTES = 16 * 2**20
# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Row:
    """The cells of a row, and the line of the file on which it starts."""

    line: int
    cells: Sequence[str]

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A header and the rows under it."""

    separator: str
    header: Row
    rows: list[Row]


def read(source: str) -> list[Table]:
    """Read a file, or standard input for "-". Sheets pasted under each other give several."""
    lines = io.StringIO(_decode(_content(source)), newline=None).readlines()
    if not any(line.strip() for line in lines):
        raise ValueError("It is empty.")
    for separator in ",;\t":
        for index, line in enumerate(lines):
            if SCORE in _cells.key(line) and _is_header(_loosely(line, separator)):
                return _tables(lines, index, separator)
    raise ValueError(
        f"No line has both the headings {TRIAL!r} and {SCORE!r}, each in a cell of its own. "
        f"The first line is {next(line for line in lines if line.strip()).strip()!r:.100}. "
        "Keep the headings that bfo-tune ask wrote, and save the sheet as CSV. If your "
        "spreadsheet shows it all in one column, print it with ask --pending --decimal-comma."
    )


def _content(source: str) -> bytes:
    if source == "-":
        content = sys.stdin.buffer.read(MAX_SHEET_BYTES + 1) if sys.stdin else b""
    else:
        with Path(source).open("rb") as file:
            content = file.read(MAX_SHEET_BYTES + 1)
    if content.startswith(_WORKBOOKS):
        raise ValueError("It is a workbook. In your spreadsheet, use Save As and choose CSV.")
    if len(content) > MAX_SHEET_BYTES:
        raise ValueError(f"It is above the limit of {MAX_SHEET_BYTES // 2**20} MiB for a sheet.")
    return content


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 4:  # UTF-16 without its mark.
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        # Bytes of a legacy code page are kept for `_cells.spellings`.
        text = content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeError:
        raise ValueError(f"It is cut short, or is not {encoding} text. Save it as CSV.") from None
    return re.sub("[\x00\ufeff]", "", text).removesuffix("\x1a")


def _loosely(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _is_header(cells: Sequence[str]) -> bool:
    return {TRIAL, SCORE} <= {_cells.key(cell) for cell in cells}


def _tables(lines: list[str], start: int, separator: str) -> list[Table]:
    tables: list[Table] = []
    for row in _rows(lines, start, separator):
        if not tables or _is_header(row.cells):
            tables.append(Table(separator, row, []))
        elif any(row.cells):
            tables[-1].rows.append(row)
    return tables


def _rows(lines: list[str], start: int, separator: str) -> Iterator[Row]:
    # Strict, because a quote that is never closed would swallow the rows below it.
    trimmed = (line.rstrip(" \n") + "\n" for line in lines[start:])
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield Row(line, [_cells.tidy(cell) for cell in cells])
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} is not CSV ({error}). Look for a stray quote.") from None
