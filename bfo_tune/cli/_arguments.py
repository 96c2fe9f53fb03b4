"""The command line: the commands, and the arguments that each one takes."""

import argparse
import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from bfo_tune import __version__, _checks
from bfo_tune._curves.configs import TRAINERS
from bfo_tune._trials import set_points
from bfo_tune._trials.settings import METHODS
from bfo_tune.cli._argument_types import gpus, metric, positive, real, whole
from bfo_tune.cli._commands import ask, define, record, run, show
from bfo_tune.cli._sheets import columns
from bfo_tune.cli._variables import FORMS
from bfo_tune.shapes import SHAPES

_NEGATIVE = re.compile(r"-([.,]?\d[\d.,]*(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_MAX_SEED = 2**63
# A shorter full run leaves no room for trials that are shorter still.
_FEWEST_STEPS = 4
# A sheet shows at least the start and the end of a schedule.
_FEWEST_POINTS = 2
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

# What `add_subparsers` returns. Its class is private to argparse.
_Commands: TypeAlias = Any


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
    _declare_run(commands)
    _declare_init(commands)
    _declare_edit(commands)
    _declare_ask(commands)
    _declare_tell(commands)
    _declare_cancel(commands)
    _declare_add(commands)
    _declare_best(commands)
    _declare_status(commands)
    _declare_report(commands)

    own, script = _split_off_script(list(argv))
    # argparse takes -1e-3 and -0,5 for options. With a space before them, they are values.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in own]
    if words and words[0] in commands.choices:
        # Only a command's own parser accepts positional arguments after options, as in
        # "tell FILE --overwrite SHEET".
        command_parser: argparse.ArgumentParser = commands.choices[words[0]]
        return command_parser.parse_intermixed_args(words[1:], argparse.Namespace(command=script))
    # This exits after --help, --version or an unknown command. Without a command, the help follows.
    parser.parse_args(words)
    parser.exit(2, parser.format_help())


def _split_off_script(argv: list[str]) -> tuple[list[str], list[str]]:
    """Return the words meant for bfo-tune, and the script's command that follows "--" in `run`."""
    if argv[:1] != ["run"]:
        return argv, []
    if "--" not in argv:
        if any("{" in word for word in argv):
            raise ValueError("Put -- between the options of bfo-tune run and your command.")
        return argv, []
    split = argv.index("--")
    return argv[:split], argv[split + 1 :]


def _declare_run(commands: _Commands) -> None:
    parser = _add_command(commands, run.run)
    parser.usage = "%(prog)s FILE --lr RATE --steps N --metric NAME [...] -- COMMAND ..."
    _add_file(parser)
    parser.add_argument(
        "--lr",
        type=positive,
        metavar="RATE",
        help="your present peak rate: the baseline, "
        "and the middle of a range of 100 times either way",
    )
    parser.add_argument(
        "--steps",
        type=whole(_FEWEST_STEPS, _checks.MAX_LENGTH),
        metavar="N",
        help="the length of a full run; most trials are shorter",
    )
    parser.add_argument(
        "--metric", type=metric, required=True, metavar="NAME", help="as the script prints it"
    )
    parser.add_argument(
        "--mode", choices=_MODES, help="max if high values of the metric are good (default: min)"
    )
    _add_definition(parser)
    _add_method(parser)
    parser.add_argument(
        "--workers",
        type=whole(1, _checks.MAX_BATCH),
        metavar="N",
        help="trials at a time (default: 1, or as many as --gpus or the cluster has room for)",
    )
    parser.add_argument(
        "--gpus", type=gpus, metavar="0,1", help="to hand out through CUDA_VISIBLE_DEVICES"
    )
    parser.add_argument(
        "--gpus-per-trial", type=whole(0, _checks.MAX_BATCH), metavar="N", help="default: 1"
    )
    parser.add_argument(
        "--ray", metavar="ADDRESS", help="run the trials on this Ray cluster, such as auto"
    )


def _declare_init(commands: _Commands) -> None:
    parser = _add_command(commands, define.init)
    parser.usage = "%(prog)s FILE --mode {max,min} --schedule NAME LOW HIGH SHAPE [...]"
    parser.epilog = str(parser.epilog).format(shapes=", ".join(SHAPES), **FORMS)
    _add_file(parser)
    parser.add_argument(
        "--mode", choices=_MODES, help="required: max if high scores are good, min if low"
    )
    _add_definition(parser)
    _add_method(parser)


def _declare_edit(commands: _Commands) -> None:
    parser = _add_command(commands, define.edit)
    parser.usage = "%(prog)s FILE [--schedule NAME LOW HIGH] [--choice NAME OPTION] [...]"
    _add_file(parser)
    _add_definition(parser)


def _declare_ask(commands: _Commands) -> None:
    parser = _add_command(commands, ask.ask)
    _add_file(parser)
    which_runs = parser.add_mutually_exclusive_group()
    which_runs.add_argument(
        "--batch", type=whole(1, _checks.MAX_BATCH), metavar="N", help="new runs (default: 1)"
    )
    which_runs.add_argument(
        "--pending", action="store_true", help="print the unscored runs again, and no new ones"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="SHEET", help="write to this new CSV or .xlsx file"
    )
    parser.add_argument(
        "--decimal-comma",
        action="store_true",
        help="write CSV with 1,5, and semicolons between cells",
    )
    _add_points(parser)
    _add_json(parser)


def _declare_tell(commands: _Commands) -> None:
    parser = _add_command(commands, record.tell)
    _add_file(parser)
    parser.add_argument("sheet", nargs="?", metavar="SHEET", help=_SHEET)
    parser.add_argument(
        "--trial", action="append", default=[], metavar="N", help="a trial, instead of a sheet"
    )
    parser.add_argument("--score", action="append", default=[], help="that trial's score")
    parser.add_argument("--overwrite", action="store_true", help="replace scores told earlier")
    parser.add_argument(
        "--as-run", action="store_true", help="record the sheet's settings where they were changed"
    )


def _declare_cancel(commands: _Commands) -> None:
    parser = _add_command(commands, record.cancel)
    _add_file(parser)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help="the trials' numbers")
    parser.add_argument("--pending", action="store_true", help="every unscored run")


def _declare_add(commands: _Commands) -> None:
    parser = _add_command(commands, record.add)
    _add_file(parser)
    parser.add_argument("sheet", metavar="SHEET", help=_SHEET)
    parser.add_argument(
        "--again", action="store_true", help="rows that equal runs added before are new replicates"
    )


def _declare_best(commands: _Commands) -> None:
    parser = _add_command(commands, show.best)
    _add_file(parser)
    _add_points(parser)
    _add_json(parser)
    parser.add_argument(
        "--config", choices=TRAINERS, help="print the nearest schedule of this trainer, as YAML"
    )
    parser.add_argument(
        "--total-steps",
        type=whole(1, _checks.MAX_LENGTH),
        metavar="N",
        help="for --config, the updates of a full run; for timm, its epochs "
        "(default: the search's)",
    )


def _declare_status(commands: _Commands) -> None:
    parser = _add_command(commands, show.status)
    _add_file(parser)
    _add_json(parser)


def _declare_report(commands: _Commands) -> None:
    parser = _add_command(commands, show.report)
    parser.add_argument(
        "source", metavar="SOURCE", help="a search file, an Optuna storage or a Ray Tune folder"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default="report.html", help="default: report.html"
    )
    parser.add_argument("--study-name", help="the Optuna study, if the storage holds several")
    parser.add_argument("--metric", help="the result that a Ray Tune experiment is judged by")
    parser.add_argument("--mode", choices=_MODES, help="whether it is best high or low")


def _add_command(
    commands: _Commands, function: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Add a command, and return its parser. The function's docstring becomes its help."""
    docstring = inspect.getdoc(function) or ""
    summary, _, details = docstring.partition("\n\n")
    parser: argparse.ArgumentParser = commands.add_parser(
        function.__name__,
        help=summary,
        description=summary,
        epilog=details,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=function)
    return parser


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the file of the search")


def _add_definition(parser: argparse.ArgumentParser) -> None:
    """Add what defines a search: its variables, budget, baseline, confirming runs and roles."""
    # The help of `init` explains these options at more length than argparse's list allows.
    for kind in FORMS:
        parser.add_argument(f"--{kind}", nargs="+", action=_AppendVariable, help=argparse.SUPPRESS)
    parser.set_defaults(variables=[])
    parser.add_argument(
        "--budget", type=real, metavar="RUNS", help="the most to spend, in full runs"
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
    parser.add_argument(
        "--role",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "ROLE"),
        help="in training a model, what a setting is: "
        "learning_rate, batch_size, weight_decay or none",
    )


def _add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=whole(0, _MAX_SEED), help="the same seed repeats a search")
    parser.add_argument(
        "--method", choices=METHODS, help="paper is the algorithm as published (default: auto)"
    )


def _add_points(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--points",
        type=whole(_FEWEST_POINTS, columns.MAX_POINTS),
        default=set_points.POINTS,
        metavar="N",
        help="set-points for each schedule, from a run's start to its end (default: %(default)s)",
    )


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for other programs")


class _AppendVariable(argparse.Action):
    """Collects variables of every kind in one list: their order is that of the sheet's columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.variables = [*namespace.variables, (self.dest, values)]
