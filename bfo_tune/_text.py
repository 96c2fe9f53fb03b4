"""Formatting names and numbers for people to read."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

# Control characters, line separators, marks that change the direction of text, and surrogates.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# The range of significant digits with which results are shown.
_FEWEST_DIGITS = 4
_MOST_DIGITS = 10


def plain(text: str) -> str:
    """Spell out the characters that would steer a terminal, break a line or fail to encode."""
    # `ascii` gives the escape sequence between quotes, which the slice removes.
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def label(text: str, most: int = 40) -> str:
    """Shorten a name to `most` characters. The middle goes, as nested names differ at the ends."""
    text = plain(text)
    if len(text) <= most:
        return text
    start = text[: most // 2 - 1]
    end = text[-most // 2 :]
    return f"{start}…{end}"


def digits(values: Iterable[float]) -> int:
    """Return how many significant digits it takes to tell these values apart, within limits."""
    distinct = {float(f"{value:.{_MOST_DIGITS}g}") for value in values}
    for precision in range(_FEWEST_DIGITS, _MOST_DIGITS):
        texts = {f"{value:.{precision}g}" for value in distinct}
        if len(texts) == len(distinct):
            return precision
    return _MOST_DIGITS


def decimal(number: float) -> str:
    """A float's exact text without an exponent, since many YAML readers take 1e-05 for a word."""
    return np.format_float_positional(number, trim="0")


def percent(share: float) -> str:
    """Return a share as a percentage, such as "3%" or "6.25%"."""
    return f"{100 * share:.3g}%"


def count(n: float, noun: str) -> str:
    """Return a number with its noun, such as "1 trial", "2 trials" or "0.125 full runs"."""
    number = f"{n:.3g}" if n < 1 else f"{round(n, 2):.12g}"
    ending = "" if number == "1" else "s"
    return f"{number} {noun}{ending}"


def listing(items: Sequence[str]) -> str:
    """Join items into a phrase, such as "a", "a and b" or "a, b and c"."""
    if not items:
        return ""
    *others, last = items
    parts = [", ".join(others), last]
    return " and ".join(part for part in parts if part)


def bounds(interval: tuple[float, float], whole: bool = False) -> str:
    """Return an interval such as "0.0012 to 0.034", or "128 to 512" for `whole` numbers."""
    if whole:
        low, high = (str(round(end)) for end in interval)
    else:
        low, high = (f"{end:.2g}" for end in interval)
    return f"about {low}" if low == high else f"{low} to {high}"


def better(mode: str) -> str:
    """Return "lower" or "higher", for the values that are better in this mode."""
    return "lower" if mode == "min" else "higher"
