"""Printing to the terminal.

Names come from users' files, so control characters are spelt out. A closed pipe or a full disk is
reported once, without a traceback.
"""

import errno
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TextIO

from bfo_tune._text import plain


def write(text: str) -> None:
    """Write a command's result to standard output, and flush it."""
    if sys.stdout is None:
        raise OSError(errno.EBADF, "It is closed", "standard output")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        raise OSError(error.errno, error.strerror, "standard output") from None


def say(*lines: str) -> None:
    """Write lines for a person to standard output, leaving out empty ones."""
    write("".join(f"{plain(line)}\n" for line in lines if line))


def note(*texts: str) -> None:
    """Write any texts that are not empty to standard error, which stays out of a piped sheet."""
    message = "\n".join(text for text in texts if text)
    if not message or sys.stderr is None:
        return
    lines = [plain(line) for line in message.split("\n")]
    try:
        print(*lines, sep="\n", file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows as indented lines with aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        line = "  " + "  ".join(padded)
        lines.append(line.rstrip())
    return lines


def trials(ids: Iterable[int]) -> str:
    """Name trials in a phrase such as "trials 2, 6-11"."""
    numbers = set(ids)
    # Each stretch of consecutive numbers has a first and a last one.
    firsts = sorted(number for number in numbers if number - 1 not in numbers)
    lasts = sorted(number for number in numbers if number + 1 not in numbers)
    stretches = []
    for first, last in zip(firsts, lasts, strict=True):
        stretches.append(str(first) if first == last else f"{first}-{last}")
    noun = "trial" if len(numbers) == 1 else "trials"
    return f"{noun} {', '.join(stretches)}"


def _abandon(stream: TextIO) -> None:
    """Point a broken stream at the null device, or Python's flush at exit would fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
