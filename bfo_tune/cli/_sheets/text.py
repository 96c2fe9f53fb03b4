"""Sheets as text: CSV in the encodings and with the separators that spreadsheets use."""

import codecs
import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, count, islice

from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.rows import MAX_HEADINGS, MAX_LINES, Row, too_large

_SEPARATORS = ",;\t|"
# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The first header is looked for among so many filled lines, and so many characters.
_TOP_LINES, _TOP_CHARACTERS = 1000, 2**18
# A heading may hold line breaks, as between a name and its unit.
_MOST_HEADER_LINES = 300


def write(rows: Iterable[Sequence[str]], decimal_comma: bool) -> str:
    """Return CSV in which no cell runs as a formula."""

    def text(cell: str) -> str:
        comma = decimal_comma and isinstance(cell, cells.Numeral)
        return cells.guarded(cell.replace(".", ",") if comma else cell)

    out = io.StringIO()
    writer = csv.writer(out, delimiter=";" if decimal_comma else ",", lineterminator="\n")
    writer.writerows(map(text, row) for row in rows)
    return out.getvalue()


def read(content: bytes, known: Callable[[Iterable[str]], int]) -> tuple[str, Iterator[Row]]:
    """Return the separator and the filled rows, from the first header on if there is one.

    `known` counts the headings in a row, and gives 0 for a row that is no header.
    """
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise too_large(f"{MAX_LINES} lines")
    lines = io.StringIO(text).readlines()
    # A title may hold any separator, so the one that gives the fullest header wins.
    options = []
    for separator in _SEPARATORS:
        found = [(n, k) for k in _top(lines) if (n := known(_loosely(lines, k, separator)))]
        if found:
            options.append((max(found)[0], found[0][1], separator))
    if not options:
        return "", (Row(f"line {k + 1}", {0: lines[k].strip()}) for k in _top(lines))
    _, start, separator = max(options, key=lambda option: option[0])
    return separator, _rows(lines, start, separator)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 4:  # UTF-16 without its mark.
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        # Bytes of a legacy code page are kept for `cells.spellings`.
        text = content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeError:
        raise ValueError(f"It is cut short, or is not {encoding} text. Save it as CSV.") from None
    return text.replace("\x00", "").replace("\ufeff", "").removesuffix("\x1a")


def _top(lines: list[str]) -> Iterator[int]:
    """The numbers of the filled lines on which the first header may start."""
    seen = 0
    for number in islice(compress(count(), map(str.strip, lines)), _TOP_LINES):
        yield number
        seen += len(lines[number])
        if seen > _TOP_CHARACTERS:
            return


def _loosely(lines: list[str], start: int, separator: str) -> list[str]:
    """The filled cells of the row that starts on a line, if it may be a header."""
    reader = csv.reader(
        lines[start : start + _MOST_HEADER_LINES], delimiter=separator, skipinitialspace=True
    )
    try:
        return list(islice(filter(None, next(reader)), MAX_HEADINGS + 1))
    except csv.Error:
        return []


def _rows(lines: list[str], start: int, separator: str) -> Iterator[Row]:
    # Strict, because a quote that is never closed would swallow the rows below it.
    trimmed = (line.rstrip(" \n") + "\n" for line in islice(lines, start, None))
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for row in reader:
            if any(row):
                yield Row(f"line {line}", {k: row[k] for k in compress(count(), row)})
            line = start + reader.line_num + 1
    except csv.Error as error:
        advice = "Look for a stray quote"
        if "field limit" in str(error):
            advice += ", or shorten that cell"
        raise ValueError(f"line {line} is not CSV ({error}). {advice}.") from None
