"""Reading a CSV file or a workbook as tables, and writing CSV."""

import codecs
import csv
import io
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count, islice
from pathlib import Path

from bfo_tune.cli._sheets import cells, workbook
from bfo_tune.cli._sheets.cells import MAX_BYTES, MAX_CELLS, MAX_HEADINGS, MAX_LINES, Row, too_large

_SEPARATORS = ",;\t|"
# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# The first header must start within this many filled lines and characters.
_TOP_LINES, _TOP_CHARACTERS = 1000, 2**18
# A heading may hold line breaks, as between a name and its unit.
_MOST_HEADER_LINES = 300

# Returns the number of known headings in a row, or 0 if the row is no header.
HeaderTest = Callable[[Iterable[str]], int]


@dataclass(frozen=True)
class Table:
    """A header and the rows under it. A workbook's table has no separator."""

    separator: str
    header: Row
    rows: list[Row]


class Reader:
    """Reads the tables of a file, or of standard input for "-".

    Sheets pasted under each other give several tables, and so do a workbook's worksheets. A file's
    content, not its name, says whether it is a workbook.

    Args:
        source: The file's name.
        known: Recognises a header.
        wanted: What a header needs, for the message that none was found.

    Attributes:
        tables: The tables, in order.
        notes: What the user should know about the parts that were left out.
    """

    def __init__(self, source: str, known: HeaderTest, wanted: str) -> None:
        self.tables: list[Table] = []
        self.notes: list[str] = []
        self._known, self._first_line, self._cells, self._headings = known, "", 0, 0
        content, advice = _content(source), ""
        if content.startswith(workbook.ZIP_MARK):
            for title, rows in workbook.read(content, self.notes).items():
                if not self._collect("", rows) and any(row.cells for row in rows):
                    self.notes.append(f"Skipped the worksheet {title!r}, which lacks {wanted}.")
        else:
            self._collect(*_read_csv(content, known))
            advice = " If a spreadsheet shows it in one column, use ask --pending -o runs.xlsx."
        if not self._first_line:
            raise ValueError(" ".join(["It is empty.", *self.notes]))
        if not self.tables:
            raise ValueError(
                f"No line has {wanted}, each in a cell of its own. The first line is "
                f"{self._first_line!r:.100}. Use the headings that bfo-tune ask writes.{advice}"
            )
        # A title can look like a header, but has no rows of its own.
        self.tables = [table for table in self.tables if table.rows] or self.tables[-1:]

    def _collect(self, separator: str, rows: Iterable[Row]) -> bool:
        """Add the tables among `rows`, and return whether there were any."""
        table = None
        for raw in rows:
            # A sparse row takes as long to check as a full one, so it counts as wide as its header.
            self._cells += max(len(raw.cells), len(table.header.cells) if table else 0)
            if self._cells > MAX_CELLS:
                raise too_large(f"{MAX_CELLS} cells")
            row = Row(raw.place, {k: x for k, cell in raw.cells.items() if (x := cells.tidy(cell))})
            self._first_line = self._first_line or ",".join(row.cells.values())
            if self._known(row.cells.values()):
                self._headings += len(row.cells)
                if self._headings > MAX_HEADINGS:
                    raise too_large(f"{MAX_HEADINGS} headings")
                self.tables.append(table := Table(separator, row, []))
            elif table and row.cells:
                table.rows.append(row)
        return table is not None


def write_csv(rows: Iterable[Sequence[str]], decimal_comma: bool) -> str:
    """Return CSV in which no cell runs as a formula."""

    def text(cell: str) -> str:
        comma = decimal_comma and isinstance(cell, cells.Numeral)
        return cells.guarded(cell.replace(".", ",") if comma else cell)

    out = io.StringIO()
    writer = csv.writer(out, delimiter=";" if decimal_comma else ",", lineterminator="\n")
    writer.writerows(map(text, row) for row in rows)
    return out.getvalue()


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


def _read_csv(content: bytes, known: HeaderTest) -> tuple[str, Iterator[Row]]:
    """Return the separator and the filled rows, from the first header on if there is one."""
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise too_large(f"{MAX_LINES} lines")
    lines = io.StringIO(text).readlines()
    # A title may hold any separator, so the one that gives the fullest header wins.
    options = []
    for separator in _SEPARATORS:
        counts = ((known(_possible_header(lines, k, separator)), k) for k in _top_lines(lines))
        if found := [(headings, k) for headings, k in counts if headings]:
            options.append((max(found)[0], found[0][1], separator))
    if not options:
        return "", (Row(f"line {k + 1}", {0: lines[k].strip()}) for k in _top_lines(lines))
    _, start, separator = max(options, key=lambda option: option[0])
    return separator, _rows(lines, start, separator)


def _decode(content: bytes) -> str:
    encoding = next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    if encoding is None and content.count(0) > len(content) / 4:  # UTF-16 without its mark.
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        # Bytes of a legacy code page are kept for `cells.spellings`.
        text = content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeError:
        raise ValueError(f"It is cut short, or is not {encoding} text. Save it as CSV.") from None
    return text.replace("\x00", "").replace("\ufeff", "").removesuffix("\x1a")


def _top_lines(lines: list[str]) -> Iterator[int]:
    """The numbers of the filled lines on which the first header may start."""
    seen = 0
    for number in islice(compress(count(), map(str.strip, lines)), _TOP_LINES):
        yield number
        seen += len(lines[number])
        if seen > _TOP_CHARACTERS:
            return


def _possible_header(lines: list[str], start: int, separator: str) -> list[str]:
    """The filled cells of the row that starts on a line. Faulty CSV gives none, and no error."""
    top = lines[start : start + _MOST_HEADER_LINES]
    reader = csv.reader(top, delimiter=separator, skipinitialspace=True)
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
