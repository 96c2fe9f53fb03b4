"""Names and numbers as readers see them."""

import re
from collections.abc import Iterable

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """Spell out the characters that would steer a terminal, break a line or fail to encode."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def label(text: str, most: int = 40) -> str:
    """Shorten a name in the middle: nested names differ at either end."""
    text = plain(text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def digits(values: Iterable[float]) -> int:
    """How many significant digits tell these values apart: at least 4, at most 10."""
    distinct = {float(f"{x:.10g}") for x in values}
    return next(
        (n for n in range(4, 10) if len({f"{x:.{n}g}" for x in distinct}) == len(distinct)), 10
    )


def percent(share: float) -> str:
    """Such as "3%" or "6.25%"."""
    return f"{100 * share:.3g}%"


def count(n: int, noun: str) -> str:
    """Such as "1 trial" or "2 trials"."""
    return f"{n} {noun}{'' if n == 1 else 's'}"
