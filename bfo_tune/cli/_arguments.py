"""The command line: each command's arguments, and how they are read."""

import argparse
import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bfo_tune import __version__, _checks
from bfo_tune._curves.configs import TRAINERS
from bfo_tune._trials import set_points
from bfo_tune._trials.settings import METHODS
from bfo_tune.cli._commands import ask, define, record, run, show
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._variables import FORMS
from bfo_tune.shapes import SHAPES

_NEGATIVE = re.compile(r"-([.,]?\d[\d.,]*(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_MODES = ("max", "min")
_SHEET = "a CSV or .xlsx file, or - to read a pipe"
_OVERVIEW = """\
a training script:
  bfo-tune run search.json --lr 3e-4 --steps 2000 --metric "val loss" -- \\
      python train.py --lr {lr} --max-steps {steps}

a round of experiments:
  bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
  bfo-tune ask fibre.json --batch 6 -o round1.xlsx
  (make the runs, and type their scores into round1.xlsx)
  bfo-tune tell fibre.json round1.xlsx
  bfo-tune best fibre.json

Every command has its own help, such as: bfo-tune init --help"""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read a command line. The result's `run` is the command's function."""
    parser = argparse.ArgumentParser(
        prog="bfo-tune",
        description="Find the best schedule for a training script or a process, in few runs.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bfo-tune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    _declare(commands)

    script: Sequence[str] = []
    if list(argv[:1]) == ["run"] and "--" in argv:
        split = argv.index("--")
        argv, script = argv[:split], argv[split + 1 :]
    # argparse takes -1e-3 and -0,5 for options. With a space before them, they are values.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]
    if words and words[0] in commands.choices:
        # Otherwise "tell FILE --overwrite SHEET" would lose its sheet.
        arguments = argparse.Namespace(command=list(script))
        return commands.choices[words[0]].parse_intermixed_args(words[1:], arguments)
    parser.parse_args(words)
    parser.exit(2, parser.format_help())


def _declare(commands: Any) -> None:
    """Add each command and its arguments to the subparsers."""
    _declare_run(_command(commands, run.run))

    parser = _command(commands, define.init)
    parser.epilog = str(parser.epilog).format(shapes=", ".join(SHAPES), **FORMS)
    parser.usage = "%(prog)s FILE --mode {max,min} --schedule NAME LOW HIGH SHAPE [...]"
    add = parser.add_argument
    add("--mode", choices=_MODES, help="required: max if high scores are good, min if low")
    _definition(parser)
    _method(parser)

    parser = _command(commands, define.edit)
    parser.usage = "%(prog)s FILE [--schedule NAME LOW HIGH] [--choice NAME OPTION] [...]"
    _definition(parser)

    parser = _command(commands, ask.ask)
    add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    either("--batch", type=_whole(1, _checks.MAX_BATCH), metavar="N", help="new runs (default: 1)")
    either("--pending", action="store_true", help="print the unscored runs again, and no new ones")
    add("-o", "--output", type=Path, metavar="SHEET", help="write to this new CSV or .xlsx file")
    text = "write CSV with 1,5, and semicolons between cells"
    add("--decimal-comma", action="store_true", help=text)
    _output(parser, with_points=True)

    add = _command(commands, record.tell).add_argument
    add("sheet", nargs="?", metavar="SHEET", help=_SHEET)
    add("--trial", action="append", default=[], metavar="N", help="a trial, instead of a sheet")
    add("--score", action="append", default=[], help="that trial's score")
    add("--overwrite", action="store_true", help="replace scores told earlier")
    add("--as-run", action="store_true", help="record the sheet's settings where they were changed")

    add = _command(commands, record.cancel).add_argument
    add("trials", nargs="*", metavar="TRIAL", help="the trials' numbers")
    add("--pending", action="store_true", help="every unscored run")

    add = _command(commands, record.add).add_argument
    add("sheet", metavar="SHEET", help=_SHEET)
    add("--again", action="store_true", help="rows that equal runs added before are new replicates")

    parser = _command(commands, show.best)
    _output(parser, with_points=True)
    add = parser.add_argument
    add("--config", choices=TRAINERS, help="print the nearest schedule of this trainer, as YAML")
    text = "for --config, the updates of a full run; for timm, its epochs (default: the search's)"
    add("--total-steps", type=_whole(1, _checks.MAX_LENGTH), metavar="N", help=text)

    _output(_command(commands, show.status), with_points=False)

    add = _command(commands, show.report, file=False).add_argument
    add("source", metavar="SOURCE", help="a search file, an Optuna storage or a Ray Tune folder")
    add("-o", "--output", type=Path, default="report.html", help="default: report.html")
    add("--study-name", help="the Optuna study, if the storage holds several")
    add("--metric", help="the result that a Ray Tune experiment is judged by")
    add("--mode", choices=_MODES, help="whether it is best high or low")


def _declare_run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --lr RATE --steps N --metric NAME [...] -- COMMAND ..."
    add = parser.add_argument
    text = "your present peak rate: the baseline, and the middle of a range of 100 times either way"
    add("--lr", type=_positive, metavar="RATE", help=text)
    text = "the length of a full run; most trials are shorter"
    add("--steps", type=_whole(4, _checks.MAX_LENGTH), metavar="N", help=text)
    add("--metric", type=_metric, required=True, metavar="NAME", help="as the script prints it")
    add("--mode", choices=_MODES, help="max if high values of the metric are good (default: min)")
    _definition(parser)
    _method(parser)
    text = "trials at a time (default: 1, or as many as --gpus or the cluster has room for)"
    add("--workers", type=_whole(1, _checks.MAX_BATCH), metavar="N", help=text)
    add("--gpus", type=_gpus, metavar="0,1", help="to hand out through CUDA_VISIBLE_DEVICES")
    add("--gpus-per-trial", type=_whole(0, _checks.MAX_BATCH), metavar="N", help="default: 1")
    add("--ray", metavar="ADDRESS", help="run the trials on this Ray cluster, such as auto")


def _command(
    commands: Any, function: Callable[[argparse.Namespace], None], file: bool = True
) -> Any:
    """Add a command, and return its parser. The function's docstring becomes its help."""
    summary, _, details = (inspect.getdoc(function) or "").partition("\n\n")
    parser = commands.add_parser(
        function.__name__,
        help=summary,
        description=summary,
        epilog=details,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=function)
    if file:
        parser.add_argument("file", type=Path, metavar="FILE", help="the file of the search")
    return parser


def _definition(parser: argparse.ArgumentParser) -> None:
    """Add what defines a search: its variables, budget, baseline, confirming runs and roles."""
    add = parser.add_argument
    for kind in FORMS:
        add(f"--{kind}", nargs="+", action=_Variable, help=argparse.SUPPRESS)
    parser.set_defaults(variables=[])
    add("--budget", type=_real, metavar="RUNS", help="the most to spend, in full runs")
    text = "what you use today, once for each setting: a value, or a schedule's set-points"
    add("--baseline", nargs="+", action="append", default=[], metavar=("NAME", "VALUE"), help=text)
    text = "after the budget, N fresh runs of the best settings and N of the baseline"
    add("--confirm", type=_whole(0, _checks.MAX_BATCH), metavar="N", help=text)
    text = "in training a model, what a setting is: learning_rate, batch_size, weight_decay or none"
    add("--role", nargs=2, action="append", default=[], metavar=("NAME", "ROLE"), help=text)


def _method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=_whole(0, 2**63), help="the same seed repeats a search")
    add("--method", choices=METHODS, help="paper is the algorithm as published (default: auto)")


def _output(parser: argparse.ArgumentParser, with_points: bool) -> None:
    """Add --json, and --points for a command that prints schedules."""
    add, usual = parser.add_argument, set_points.POINTS
    if with_points:
        text = f"set-points for each schedule, from a run's start to its end (default: {usual})"
        add("--points", type=_whole(2, columns.MAX_POINTS), default=usual, metavar="N", help=text)
    add("--json", action="store_true", help="print JSON, for other programs")


class _Variable(argparse.Action):
    """Collects variables of every kind in one list: their order is that of the sheet's columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.variables = [*namespace.variables, (self.dest, values)]


def _real(text: str) -> float:
    try:
        return cells.real(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _positive(text: str) -> float:
    if (number := _real(text)) <= 0:
        raise argparse.ArgumentTypeError(f"needs a number above 0, got {text.strip()!r:.40}")
    return number


def _metric(text: str) -> str:
    """Read a metric's name, without any separator that was copied along with it."""
    if not (name := " ".join(text.split()).rstrip(":= ")):
        raise argparse.ArgumentTypeError('needs a name, such as "val loss"')
    return name


def _gpus(text: str) -> list[str]:
    if not re.fullmatch(r"[\w/-]+( *, *[\w/-]+)*", text):
        raise argparse.ArgumentTypeError(f"needs a list such as 0,1,2,3, got {text!r:.40}")
    return [name.strip() for name in text.split(",")]


def _whole(least: int, most: int) -> Callable[[str], int]:
    """Return the type of an argument that is a whole number within limits."""

    def read(text: str) -> int:
        if not re.fullmatch(r"\d{1,20}", text) or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(
                f"needs a whole number from {least} to {most}, got {text.strip()!r:.40}"
            )
        return int(text)

    return read
