"""Printing, when the reader may be gone and the text may come from a file."""

import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

from bfo_tune._text import plain


def write(text: str) -> None:
    """Write a command's result to standard output, now."""
    if sys.stdout is None:
        raise OSError(errno.EBADF, "It is closed", "standard output")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        raise OSError(error.errno, error.strerror, "standard output") from None


def say(*lines: str) -> None:
    """Write lines for a person to standard output."""
    write("".join(f"{plain(line)}\n" for line in lines))


def note(text: str) -> None:
    """Write to standard error, which stays out of a redirected sheet."""
    if sys.stderr is not None:
        try:
            print(*map(plain, text.split("\n")), sep="\n", file=sys.stderr, flush=True)
        except OSError:
            _abandon(sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def trials(ids: Iterable[int]) -> str:
    """Name trials in a phrase such as "trials 2, 6-11"."""
    spans: list[list[int]] = []
    for number in sorted(ids):
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in spans)
    return f"trial {text}" if text.isdigit() else f"trials {text}"


@contextmanager
def as_options() -> Iterator[None]:
    """Reword the errors of `Search` for a command line: "budget=0" becomes "--budget 0"."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r'\b(budget|baseline|confirm|method)=(?:"(\w+)"| )?', r"--\1 \2", str(error))
        raise ValueError(text) from None


def _abandon(stream: TextIO) -> None:
    """Python flushes again at exit, and would print the same failure."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
