"""Cells and rows: reading numbers as people write them, and names as spreadsheets change them."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from bfo_tune._text import plain

RUINED, CANCELLED = "ruined", "cancelled"
# Only so much of a name or an option is compared, which bounds the time that a cell can take.
MAX_NAME = 2000
MAX_BYTES = 16 * 2**20
# A spreadsheet may save every row that it has, so up to this many empty ones are skipped.
MAX_LINES = 2**20
# This is enough for a batch of 1024 runs with 100 set-points each. It is read in a few seconds.
MAX_CELLS = 150_000
MAX_HEADINGS = 5_000

_CODE_PAGES = (
    *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 866)),
    *("mac_roman", "koi8_r", "iso8859_2", "iso8859_15", "euc_jp"),
)
# Minus signs and full-width characters. NFKC would also turn a superscript into one more digit.
_TO_ASCII = {
    0x2212: "-",
    0x2013: "-",
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}\s'\u2019]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d{{1,3}})?"
    )
    for mark, group in (".,", ",.")
}
# Where a formula could start. A spreadsheet that expects another separator splits a cell at a comma
# or a semicolon, so the text after one counts too.
_FORMULA = re.compile(r"""(^|[,;])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


class Numeral(str):
    """The text of a number that a program wrote: its mark is a point, and it has no thousands."""


class Unreadable(str):
    """Why a workbook's cell has no sure value. That is an error only if the cell is used."""


@dataclass(frozen=True)
class Row:
    """The filled cells of a row by their column, and its place, such as "line 3"."""

    place: str
    cells: dict[int, str]

    def __getitem__(self, index: int) -> str:
        return self.cells.get(index, "")


class LimitError(ValueError):
    """A sheet is past a limit, so reading it further is pointless."""


def too_large(limit: str) -> LimitError:
    """The error for a sheet that is past a limit."""
    return LimitError(f"It is above the limit of {limit} for a sheet. Split it, or remove columns.")


def guarded(text: str) -> str:
    """Put an apostrophe before text that would run as a formula. A negative number needs none."""
    if re.fullmatch(r"-\d+([.,]\d+)?(e[-+]?\d+)?", text):
        return text
    return _FORMULA.sub(r"\1'", plain(text))


def tidy(text: str) -> str:
    """A cell without what cannot be seen: colour codes, zero-width marks and outer spaces."""
    return text if isinstance(text, Numeral | Unreadable) else _UNSEEN.sub("", text).strip()


def key(text: str) -> str:
    """Normalise a name for comparison, ignoring its letter case, spaces and apostrophes."""
    if len(text) > MAX_NAME:
        text = text[: MAX_NAME // 2] + text[-MAX_NAME // 2 :]
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return "".join(folded.split()).replace("'", "")


@lru_cache(maxsize=4096)
def spellings(cell: str) -> tuple[str, ...]:
    """Return a cell's text under each legacy code page, starting with the text as it was read.

    A CSV file does not state its code page. Callers only look for names that they know, so they can
    try every spelling and need not guess. Bytes that were not UTF-8 arrive here as surrogates.
    """
    found = [cell := cell[: 4 * MAX_NAME]]
    if not cell.isascii():
        found.append(re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), cell))
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                found.append(cell.encode(errors="surrogateescape").decode(page))
            with suppress(UnicodeError):  # Our UTF-8, opened in this code page and saved again.
                found.append(cell.encode(page).decode())
    return tuple(dict.fromkeys(found))


def says(cell: str, text: str) -> bool:
    """Whether a cell holds `text`, or the number that `text` is."""
    keys = {key(text), key(plain(text))}
    if key(cell) in keys or any(x in readings(cell).values() for x in readings(text).values()):
        return True
    return not text.isascii() and any(key(x) in keys for x in spellings(cell))


@lru_cache(maxsize=4096, typed=True)
def readings(text: str) -> dict[str, Decimal]:
    """The number in a cell under each decimal mark that fits it. 1,250 has two; a word has none."""
    if isinstance(text, Numeral):
        return {".": Decimal(text)} if math.isfinite(float(text)) else {}
    if len(text) >= 400:
        return {}
    text = tidy(text).translate(_TO_ASCII).removeprefix("'")
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text):
            number = Decimal(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
            if math.isfinite(number):
                found[mark] = number
    return found


def number(text: str, mark: str | None = ".") -> Decimal:
    """Read a number. `mark` is the decimal mark of the numbers around it, if that is known."""
    check_readable(text)
    found = readings(text)
    if not found:
        raise ValueError(f"{text!r:.60} is not a number.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is not None and mark in text:
        return found[mark]
    small, large = sorted(found.values(), key=abs)
    raise ValueError(f"{text!r} could mean {large} or {small}. Write {large} or {small}0.")


def check_readable(text: str) -> None:
    """Refuse a cell whose value is in doubt, and say why."""
    if isinstance(text, Unreadable):
        raise ValueError(text)


def real(text: str) -> float:
    """Read a number from the command line."""
    return float(number(text))


def whole(text: str) -> int:
    """Read a whole number, which a spreadsheet may have written as 3.00."""
    value = number(text)
    if value != int(value):
        raise ValueError(f"{text!r:.60} is not a whole number.")
    return int(value)
