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
    lines = [plain(line) for text in texts if text for line in text.split("\n")]
    if lines and sys.stderr is not None:
        try:
            print(*lines, sep="\n", file=sys.stderr, flush=True)
        except OSError:
            _abandon(sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def trials(ids: Iterable[int]) -> str:
    """Name trials in a phrase such as "trials 2, 6-11"."""
    numbers = set(ids)
    firsts = sorted(k for k in numbers if k - 1 not in numbers)
    lasts = sorted(k for k in numbers if k + 1 not in numbers)
    text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return f"trial {text}" if text.isdigit() else f"trials {text}"


def _abandon(stream: TextIO) -> None:
    """Point a broken stream at the null device, or Python's flush at exit would fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
