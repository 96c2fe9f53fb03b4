"""Reading a run's result from its output: the last number that follows the metric's name."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# The log is read from its end, in blocks of this many bytes.
_BLOCK = 2**20
# An excerpt of the output has at most this many lines and bytes.
_TAIL_LINES = 20
_TAIL_BYTES = 4000
# A reading is shown with at most this many characters of its line on either side.
_CONTEXT = 60

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# After one of these words, a name is another metric's: "loss" in "val loss", "acc" in "best acc".
_QUALIFIERS = (
    *("train", "training", "val", "valid", "validation", "dev", "eval", "evaluation", "test"),
    *("best", "lowest", "highest", "min", "max", "ema", "aux"),
)
_VALUE = r"""
    ["']?                                     # The end of a quoted key.
    (?: [ \t]* [:=|│]+ [ \t]* ["'\[]? | [ \t]+ )
    (?: [\w.]+ \( \[? )?                      # A wrapper, as in tensor(1.23).
    (?P<number> [-+]? (?:
        (?: \d{1,3} (?:,\d{3})+ (?:\.\d+)? | \d+ (?:\.\d*)? | \.\d+ ) (?:[eE][-+]?\d+)?
        (?! \d | \.\d | %\| | it\b )          # Neither a version nor a progress bar's count.
        | (?i: nan | inf (?:inity)? ) \b
    ))
"""


class Reading(NamedTuple):
    """A value of the metric, and the text that it was read from."""

    value: float
    context: str


def last_reading(log: Path, name: str, start: int = 0) -> Reading | None:
    """Return the metric's last value in the bytes of `log` from `start` on, if it has one.

    A qualified name, such as "test loss" for "loss", counts only if the name never stands alone.
    """
    for pattern in (_pattern(name, _QUALIFIERS), _pattern(name, ())):
        for text in _blocks_from_the_end(log, start):
            if matches := list(pattern.finditer(text)):
                last = matches[-1]
                return Reading(float(last["number"].replace(",", "")), _context(last))
    return None


def _context(match: re.Match[str]) -> str:
    before = match.string[max(match.start() - _CONTEXT, 0) : match.start()]
    after = match.string[match.end() : match.end() + _CONTEXT]
    return re.split(r"[\r\n]", before)[-1] + match[0] + re.split(r"[\r\n]", after)[0]


def tail(log: Path, start: int = 0) -> str:
    """Return the last lines of the output, with only the final state of each progress bar."""
    text = next(_blocks_from_the_end(log, start, _TAIL_BYTES), "")
    lines = [line.rstrip().rpartition("\r")[2] for line in text.split("\n")]
    return "\n".join([line for line in lines if line][-_TAIL_LINES:])


def _pattern(name: str, qualifiers: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern for a name that is no part of a longer one, and the number after it."""
    first, *others = map(re.escape, name.split())
    longer = [r"\w", r"\w[./@]", "-", *(f"(?i:{word})[ ]" for word in qualifiers)]
    # The checks follow the first word, since a pattern that starts with plain text is far faster.
    checks = "".join(f"(?<!{prefix}{first})" for prefix in longer)
    return re.compile(r"[ \t]+".join([first + checks, *others]) + _VALUE, re.VERBOSE)


def _blocks_from_the_end(log: Path, start: int, size: int = _BLOCK) -> Iterator[str]:
    """Yield the log's text without colour codes, in blocks that start where a line does."""
    with log.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end > start:
            begin = file.seek(max(end - size, start))
            block = file.read(end - begin)
            # The first line is left to the next block, which has its start.
            if begin > start and (line_end := re.search(rb"[\r\n]", block[: size // 2])):
                begin += line_end.end()
                block = block[line_end.end() :]
            yield _COLOUR_CODE.sub("", block.decode(errors="replace"))
            end = begin
