"""The commands' options and their help."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bfo_tune import __version__, _checks
from bfo_tune._trials import METHODS
from bfo_tune.cli import _commands, _define
from bfo_tune.shapes import SHAPES

MAX_POINTS = 1001
_NEGATIVE = re.compile(r"-[.,]?\d[\d.,]*([eE][-+]?\d+)?")

_OVERVIEW = """\
a round of experiments:
  bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
  bfo-tune ask fibre.json --batch 6 -o round1.csv
  (make the runs, and type their scores into round1.csv)
  bfo-tune tell fibre.json round1.csv
  bfo-tune best fibre.json

Every command has its own help, such as: bfo-tune init --help"""

_INIT = f"""\
what can vary (repeat an option for more of a kind):
  {_define.FORMS["schedule"]}
      a setting that changes during a run. SHAPE is one of
      {", ".join(SHAPES)}
      (unimodal rises, then falls). start= and end= pin its first and last value.
  {_define.FORMS["float"]}
      a number that stays the same during a run
  {_define.FORMS["int"]}
      a whole number
  {_define.FORMS["choice"]}
      one of several things
  Add the word log only where a range spans powers of ten, such as 0.001 to 1.

examples:
  bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
  bfo-tune init oven.json --mode min --schedule "heat (C)" 20 250 unimodal start=20 \\
      --float salt 0 2 step=0.1 --int folds 1 6 --choice flour wheat rye"""

_ASK = """\
examples:
  bfo-tune ask fibre.json --batch 6 -o round1.csv
  bfo-tune ask fibre.json --pending --points 21     the unscored runs again, in more detail"""

_TELL = """\
a score is one of:
  a number     7, 7.5 or 7,5
  ruined       the settings spoilt the run: it counts as worse than any score
  cancelled    the run was not made, or an accident spoilt it: it does not count
  (blank)      the run still waits for its score

If any row is wrong, nothing is recorded. Telling a sheet twice is harmless.

examples:
  bfo-tune tell fibre.json round1.csv
  bfo-tune tell fibre.json --trial 3 --score 7
  bfo-tune tell fibre.json --trial 3 --score 8 --overwrite     correct a score"""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read a command line. The result's `run` is the command's function."""
    parser = argparse.ArgumentParser(
        prog="bfo-tune",
        description="Find the best schedule for a process in few runs, one sheet at a time.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bfo-tune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    command = partial(_command, commands)

    init = command(_commands.init, _INIT)
    init.usage = "%(prog)s FILE --mode {max,min} --schedule NAME LOW HIGH SHAPE [...]"
    init.add_argument(
        "--mode", choices=("max", "min"), help="required: max if high scores are good, min if low"
    )
    for kind in _define.FORMS:
        init.add_argument(f"--{kind}", nargs="+", action=_Variable, help=argparse.SUPPRESS)
    init.add_argument("--seed", type=_whole(0, 2**63), help="the same seed repeats a search")
    init.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto (the default), or paper for the algorithm as published",
    )
    init.set_defaults(variables=[])

    ask = command(_commands.ask, _ASK)
    which = ask.add_mutually_exclusive_group()
    which.add_argument(
        "--batch", type=_whole(1, _checks.MAX_BATCH), metavar="N", help="new runs (default: 1)"
    )
    which.add_argument(
        "--pending", action="store_true", help="print the unscored runs again, and no new ones"
    )
    _points(ask)
    ask.add_argument("-o", "--output", type=Path, metavar="SHEET", help="write to this new file")
    ask.add_argument(
        "--decimal-comma",
        action="store_true",
        help="write 1,5 and separate cells by semicolons, if your spreadsheet does",
    )

    tell = command(_commands.tell, _TELL)
    tell.add_argument("sheet", nargs="?", metavar="SHEET", help="a CSV file, or - to read a pipe")
    tell.add_argument("--trial", action="append", metavar="N", help="a trial, instead of a sheet")
    tell.add_argument("--score", action="append", help="that trial's score")
    tell.add_argument("--overwrite", action="store_true", help="replace scores told earlier")

    cancel = command(_commands.cancel, "example:\n  bfo-tune cancel fibre.json 4 5")
    cancel.add_argument("trials", nargs="*", metavar="TRIAL", help="the trials' numbers")
    cancel.add_argument("--pending", action="store_true", help="every unscored run")

    best = command(_commands.best, "example:\n  bfo-tune best fibre.json --points 21")
    _points(best)
    status = command(_commands.status, "example:\n  bfo-tune status fibre.json --json")
    for reader in (best, status):
        reader.add_argument("--json", action="store_true", help="print JSON, for other programs")

    report = command(_commands.report, "example:\n  bfo-tune report fibre.json -o fibre.html")
    report.add_argument(
        "source", metavar="SOURCE", help="a search file, an Optuna storage or a Ray Tune folder"
    )
    report.add_argument(
        "-o", "--output", type=Path, default="report.html", help="default: report.html"
    )
    report.add_argument("--study-name", help="the Optuna study, if the storage holds several")
    report.add_argument("--metric", help="the result that a Ray Tune experiment is judged by")
    report.add_argument("--mode", choices=("max", "min"), help="whether it is best high or low")

    # argparse takes -1e-3 and -0,5 for options, but not after a space.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]
    if words and words[0] in commands.choices:
        # Otherwise "tell FILE --overwrite SHEET" would lose its sheet.
        return commands.choices[words[0]].parse_intermixed_args(words[1:])
    parser.parse_args(words)
    parser.exit(2, parser.format_help())


class _Variable(argparse.Action):
    """Collects variables of every kind in one list: their order is that of the sheet's columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.variables = [*namespace.variables, (self.dest, values)]


def _command(commands: Any, run: Callable[..., None], examples: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        run.__name__,
        help=run.__doc__,
        description=run.__doc__,
        epilog=examples,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    if run is not _commands.report:
        parser.add_argument("file", type=Path, metavar="FILE", help="the file of the search")
    return parser


def _points(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--points",
        type=_whole(2, MAX_POINTS),
        default=11,
        metavar="N",
        help="set-points for each schedule, from the start of a run to its end (default: 11)",
    )


def _whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not re.fullmatch(r"\d{1,20}", text) or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(
                f"needs a whole number from {least} to {most}, got {text.strip()!r:.40}"
            )
        return int(text)

    return read
