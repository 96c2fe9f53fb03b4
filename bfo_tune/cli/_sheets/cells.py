"""One cell of a sheet: numbers as people write them, and text that has been through a program."""

import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from bfo_tune._text import plain

RUINED, CANCELLED = "ruined", "cancelled"
# Stands in a workbook's cell whose formula was never calculated.
UNSAVED = "=(no saved value)"
# Only so much of a name or an option is compared, which bounds the time that a cell can take.
MAX_NAME = 2000

_CODE_PAGES = (
    *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 866)),
    *("mac_roman", "koi8_r", "iso8859_2", "iso8859_15", "euc_jp"),
)
# Not NFKC, which would turn a superscript into one more digit.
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
# A spreadsheet set to another separator splits our cells there, so each part needs the guard.
_FORMULA = re.compile(r"""(^|[,;])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


class Numeral(str):
    """The text of a number that a program wrote: its mark is a point, and it has no thousands."""


def guarded(text: str) -> str:
    """Text that no spreadsheet runs as a formula. A negative number stays a number."""
    if re.fullmatch(r"-\d+([.,]\d+)?(e[-+]?\d+)?", text):
        return text
    return _FORMULA.sub(r"\1'", plain(text))


def tidy(text: str) -> str:
    """A cell without what cannot be seen: colour codes, zero-width marks and outer spaces."""
    return text if isinstance(text, Numeral) else _UNSEEN.sub("", text).strip()


def key(text: str) -> str:
    """What is left of a name whatever a spreadsheet does to its case, spaces and guards."""
    if len(text) > MAX_NAME:
        text = text[: MAX_NAME // 2] + text[-MAX_NAME // 2 :]
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return "".join(folded.split()).replace("'", "")


@lru_cache(maxsize=4096)
def spellings(cell: str) -> tuple[str, ...]:
    """Everything that a cell may have said, the plainest first.

    A file does not state its code page, but we only ask whether a cell holds a text that we know.
    So no guess is needed. Bytes that were not UTF-8 arrive here as surrogates.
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
    check_saved(text)
    found = readings(text)
    if not found:
        raise ValueError(f"{text!r:.60} is not a number.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is not None and mark in text:
        return found[mark]
    small, large = sorted(found.values(), key=abs)
    raise ValueError(f"{text!r} could mean {large} or {small}. Write {large} or {small}0.")


def check_saved(text: str) -> None:
    """Refuse a formula that has no value, rather than take it for an empty cell."""
    if text == UNSAVED:
        raise ValueError(
            "A formula has no saved value. Open the workbook in a spreadsheet and save it there, "
            "or type the value."
        )


def real(text: str) -> float:
    """Read a number from the command line."""
    return float(number(text))


def whole(text: str) -> int:
    """Read a whole number, which a spreadsheet may have written as 3.00."""
    value = number(text)
    if value != int(value):
        raise ValueError(f"{text!r:.60} is not a whole number.")
    return int(value)
