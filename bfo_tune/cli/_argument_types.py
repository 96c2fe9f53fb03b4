"""The `type` functions for argparse, each of which reads and checks one option's value."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from bfo_tune.cli._sheets import cells

# Twenty digits hold any 64-bit number.
_WHOLE = re.compile(r"\d{1,20}")
# CUDA knows a device by its index, or by a name such as GPU-8932f937 or MIG-GPU-8932f937/1/0.
_DEVICES = re.compile(r"[\w/-]+( *, *[\w/-]+)*")


def real(text: str) -> float:
    """Read a number, as in a sheet's cell."""
    try:
        return cells.real(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def positive(text: str) -> float:
    """Read a number above 0."""
    number = real(text)
    if number <= 0:
        raise ArgumentTypeError(f"needs a number above 0, got {text.strip()!r:.40}")
    return number


def whole(least: int, most: int) -> Callable[[str], int]:
    """Return a function that reads a whole number within these limits."""

    def read(text: str) -> int:
        if not _WHOLE.fullmatch(text) or not least <= int(text) <= most:
            raise ArgumentTypeError(
                f"needs a whole number from {least} to {most}, got {text.strip()!r:.40}"
            )
        return int(text)

    return read


def metric(text: str) -> str:
    """Read a metric's name, without any separator that was copied along with it."""
    name = " ".join(text.split()).rstrip(":= ")
    if not name:
        raise ArgumentTypeError('needs a name, such as "val loss"')
    return name


def gpus(text: str) -> list[str]:
    """Read a list of devices with commas between them."""
    if not _DEVICES.fullmatch(text):
        raise ArgumentTypeError(f"needs a list such as 0,1,2,3, got {text!r:.40}")
    return [name.strip() for name in text.split(",")]
