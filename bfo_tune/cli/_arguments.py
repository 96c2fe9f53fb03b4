"""Declaring a command, and the arguments that several commands take."""

import inspect
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bfo_tune._trials.set_points import POINTS

MAX_POINTS = 1001
JSON_HELP = "print JSON, for other programs"
SHEET_HELP = "a CSV or .xlsx file, or - to read a pipe"


def command(commands: Any, run: Callable[[Namespace], None], file: bool = True) -> ArgumentParser:
    """Add the command `run` to argparse's subparsers. Its docstring becomes its help."""
    summary, _, details = (inspect.getdoc(run) or "").partition("\n\n")
    parser: ArgumentParser = commands.add_parser(
        run.__name__,
        help=summary,
        description=summary,
        epilog=details,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    if file:
        parser.add_argument("file", type=Path, metavar="FILE", help="the file of the search")
    return parser


def flag(parser: Any, name: str, help: str) -> None:
    """Add an option without a value to a parser, or to a group of its options."""
    parser.add_argument(name, action="store_true", help=help)


def points(parser: ArgumentParser) -> None:
    """Add --points."""
    text = f"set-points for each schedule, from a run's start to its end (default: {POINTS})"
    parser.add_argument(
        "--points", type=whole(2, MAX_POINTS), default=POINTS, metavar="N", help=text
    )


def whole(least: int, most: int) -> Callable[[str], int]:
    """Return the type of an argument that is a whole number within limits."""

    def read(text: str) -> int:
        if not re.fullmatch(r"\d{1,20}", text) or not least <= int(text) <= most:
            raise ArgumentTypeError(
                f"needs a whole number from {least} to {most}, got {text.strip()!r:.40}"
            )
        return int(text)

    return read
