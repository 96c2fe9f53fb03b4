"""Cells and rows: reading numbers as people write them, and names as spreadsheets change them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from bfo_tune._text import plain

RUINED = "ruined"
CANCELLED = "cancelled"
# Only so much of a name or an option is compared, which bounds the time that a cell can take.
MAX_NAME = 2000
# A cell of this many characters or more is not read as a number.
_MAX_NUMBER = 400

# Unicode has a full-width form of each visible ASCII character, at this distance from it.
_FULL_WIDTH_OFFSET = 0xFEE0
# These characters in a number are read as ASCII. Normalising it with NFKC instead would also turn a
# superscript into one more digit.
_TO_ASCII = {
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{EN DASH}"): "-",
    **{code + _FULL_WIDTH_OFFSET: chr(code) for code in range(ord("!"), ord("~") + 1)},
}
# Matches a terminal's colour codes, and characters that have no width.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and this separator of thousands."""
    starts_with_digit = rf"(?=[{mark}]?\d)"
    grouped = rf"[1-9]\d{{0,2}}([{thousands}\s'\u2019]\d{{3}})+"
    decimals = rf"([{mark}]\d*)?"
    exponent = r"([eE][-+]?\d{1,3})?"
    return re.compile(rf"[-+]?{starts_with_digit}(\d*|{grouped}){decimals}{exponent}")


_NUMBERS = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}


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


def tidy(text: str) -> str:
    """Return a cell without what cannot be seen: colour codes, zero-width marks, outer spaces."""
    if isinstance(text, Numeral | Unreadable):
        return text
    return _INVISIBLE.sub("", text).strip()


def key(text: str) -> str:
    """Normalise a name for comparison, ignoring its letter case, spaces and apostrophes."""
    if len(text) > MAX_NAME:
        text = text[: MAX_NAME // 2] + text[-MAX_NAME // 2 :]
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return "".join(folded.split()).replace("'", "")


def says(cell: str, text: str) -> bool:
    """Whether a cell holds `text`, or the number that `text` is."""
    if key(cell) in (key(text), key(plain(text))):
        return True
    return any(value in readings(cell).values() for value in readings(text).values())


@lru_cache(maxsize=4096, typed=True)
def readings(text: str) -> dict[str, Decimal]:
    """The number in a cell under each decimal mark that fits it. 1,250 has two; a word has none."""
    if isinstance(text, Numeral):
        return {".": Decimal(text)} if math.isfinite(float(text)) else {}
    if len(text) >= _MAX_NUMBER:
        return {}
    text = tidy(text).translate(_TO_ASCII).removeprefix("'")
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text):
            ungrouped = re.sub(rf"[^-+\deE{mark}]", "", text)
            number = Decimal(ungrouped.replace(",", "."))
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
