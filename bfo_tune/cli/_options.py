"""The arguments that several commands take."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bfo_tune import _checks
from bfo_tune.cli import _variables
from bfo_tune.cli._sheets import cells

MAX_POINTS = 1001
POINTS = 11
SHEET_HELP = "a CSV or .xlsx file, or - to read a pipe"


def file(parser: ArgumentParser) -> None:
    """Add the file of the search."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the file of the search")


def points(parser: ArgumentParser) -> None:
    """Add --points."""
    parser.add_argument(
        "--points",
        type=whole(2, MAX_POINTS),
        default=POINTS,
        metavar="N",
        help=f"set-points for each schedule, from a run's start to its end (default: {POINTS})",
    )


def json(parser: ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print JSON, for other programs")


def definition(parser: ArgumentParser) -> None:
    """Add what defines a search: its variables, budget, baseline and confirming runs."""
    for kind in _variables.FORMS:
        parser.add_argument(f"--{kind}", nargs="+", action=_Variable, help=SUPPRESS)
    parser.set_defaults(variables=[])
    parser.add_argument(
        "--budget", type=_budget, metavar="RUNS", help="the most to spend, in full runs"
    )
    parser.add_argument(
        "--baseline",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="what you use today, once for each setting: a value, or a schedule's set-points",
    )
    parser.add_argument(
        "--confirm",
        type=whole(0, _checks.MAX_BATCH),
        metavar="N",
        help="after the budget, N fresh runs of the best settings and N of the baseline",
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


def _budget(text: str) -> float:
    try:
        return cells.real(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


class _Variable(Action):
    """Collects variables of every kind in one list: their order is that of the sheet's columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.variables = [*namespace.variables, (self.dest, values)]
