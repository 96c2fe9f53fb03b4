"""Reading and writing sheets as CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count, islice

import charset_normalizer

from bfo_tune._text import plain
from bfo_tune.cli._sheets.cells import Numeral, Row
from bfo_tune.cli._sheets.limits import MAX_HEADINGS, MAX_LINES, too_large

SAVE_AS_UTF8 = (
    "If accented or non-Latin letters came out wrong, save the sheet as CSV UTF-8 or as .xlsx."
)

# These are the encodings that spreadsheets write. A sheet has too few letters for
# charset_normalizer to choose well among all those that it knows.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_WINDOWS_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gbk", "cp949", "cp950"),
]
# charset_normalizer rejects a decoding that looks messier than this. Its default of 0.2 suits
# prose, and can reject a sheet for its symbols. From 0.5 on, it may take ASCII for UTF-16.
_MOST_MESS = 0.35
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"

_SEPARATORS = ",;\t|"
# The first header must start within this many filled lines and characters.
_TOP_LINES = 1000
_TOP_CHARACTERS = 2**18
# A heading may hold line breaks, as between a name and its unit.
_MOST_HEADER_LINES = 300

_NEGATIVE_NUMBER = re.compile(r"-\d+([.,]\d+)?(e[-+]?\d+)?")
# Matches where a formula could start. A spreadsheet that expects another separator splits a cell at
# a comma or a semicolon, so the text after one counts too.
_FORMULA_START = re.compile(r"""(^|[,;])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")

# Returns the number of known headings in a row, or 0 if the row is no header.
HeadingCounter = Callable[[Iterable[str]], int]


@dataclass(frozen=True)
class Dialect:
    """How a file was written. The defaults describe a workbook.

    Attributes:
        separator: The character between cells.
        in_code_page: Whether the text is in a code page rather than in Unicode. A file does not
            name its code page, so any letter outside ASCII may have been misread.
    """

    separator: str = ""
    in_code_page: bool = False


def write(rows: Iterable[Sequence[str]], decimal_comma: bool) -> str:
    """Return CSV in which no cell runs as a formula."""

    def text(cell: str) -> str:
        if decimal_comma and isinstance(cell, Numeral):
            cell = cell.replace(".", ",")
        return _without_formula(cell)

    out = io.StringIO()
    writer = csv.writer(out, delimiter=";" if decimal_comma else ",", lineterminator="\n")
    writer.writerows(map(text, row) for row in rows)
    return out.getvalue()


def read(content: bytes, count_headings: HeadingCounter) -> tuple[Dialect, Iterator[Row]]:
    """Return the dialect and the filled rows, from the first header on if there is one."""
    decoded = charset_normalizer.from_bytes(
        content,
        threshold=_MOST_MESS,
        cp_isolation=_UNICODE + _WINDOWS_CODE_PAGES,
        preemptive_behaviour=False,  # Words such as "coding: latin1" in a cell declare nothing.
    ).best()
    if decoded is None:
        raise ValueError("It is cut short, or is not text. Save it as CSV UTF-8 or as .xlsx.")
    lines = _lines(str(decoded))
    header = _find_header(lines, count_headings)
    if header is None:
        top = (Row(f"line {index + 1}", {0: lines[index].strip()}) for index in _top_lines(lines))
        return Dialect(), top
    start, separator = header
    in_code_page = decoded.encoding in _WINDOWS_CODE_PAGES
    if in_code_page and separator == "|":
        # Unlike the other separators, a bar can be the second byte of an East Asian character. The
        # wrong code page could thus move a number into the column of scores.
        raise ValueError("With bars between its cells, a sheet must be saved as UTF-8.")
    return Dialect(separator, in_code_page), _rows(lines, start, separator)


def _without_formula(text: str) -> str:
    """Put an apostrophe before text that would run as a formula. A negative number needs none."""
    if _NEGATIVE_NUMBER.fullmatch(text):
        return text
    return _FORMULA_START.sub(r"\1'", plain(text))


def _lines(text: str) -> list[str]:
    """Split text into lines that end in a line feed."""
    # Files that were joined have a byte-order mark at the start of each part.
    text = text.replace(_BYTE_ORDER_MARK, "").removesuffix(_DOS_END_OF_FILE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise too_large(f"{MAX_LINES} lines")
    return io.StringIO(text).readlines()


def _find_header(lines: list[str], count_headings: HeadingCounter) -> tuple[int, str] | None:
    """Return the index of the first header's line and the separator, or None without a header.

    A title may hold any separator, so the one that gives the fullest header wins.
    """
    found = None
    most_headings = 0
    for separator in _SEPARATORS:
        counts = {
            index: count_headings(_possible_header(lines, index, separator))
            for index in _top_lines(lines)
        }
        fullest = max(counts.values(), default=0)
        if fullest > most_headings:
            most_headings = fullest
            first = next(index for index, headings in counts.items() if headings)
            found = first, separator
    return found


def _top_lines(lines: list[str]) -> Iterator[int]:
    """Yield the indices of the filled lines on which the first header may start."""
    filled = compress(count(), map(str.strip, lines))
    characters = 0
    for index in islice(filled, _TOP_LINES):
        yield index
        characters += len(lines[index])
        if characters > _TOP_CHARACTERS:
            return


def _possible_header(lines: list[str], start: int, separator: str) -> list[str]:
    """Return the filled cells of the row that starts on a line, or none if it is faulty CSV."""
    top = lines[start : start + _MOST_HEADER_LINES]
    reader = csv.reader(top, delimiter=separator, skipinitialspace=True)
    try:
        row = next(reader)
    except csv.Error:
        return []
    return list(islice(filter(None, row), MAX_HEADINGS + 1))


def _rows(lines: list[str], start: int, separator: str) -> Iterator[Row]:
    """Yield the filled rows from the line with the index `start` on."""
    trimmed = (line.rstrip(" \n") + "\n" for line in islice(lines, start, None))
    # The reader is strict, because a quote that is never closed would swallow the rows below it.
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for row in reader:
            if any(row):
                yield Row(f"line {line}", {index: cell for index, cell in enumerate(row) if cell})
            line = start + reader.line_num + 1
    except csv.Error as error:
        advice = "Look for a stray quote"
        if "field limit" in str(error):
            advice += ", or shorten that cell"
        raise ValueError(f"line {line} is not CSV ({error}). {advice}.") from None
