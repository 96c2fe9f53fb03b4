"""Reading a command line."""

import argparse
import re
from collections.abc import Sequence

from bfo_tune import __version__
from bfo_tune.cli._commands import COMMANDS

_NEGATIVE = re.compile(r"-([.,]?\d[\d.,]*(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)

_OVERVIEW = """\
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
        description="Find the best schedule for a process in few runs, one sheet at a time.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bfo-tune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            epilog=module.EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(run=module.run)
        module.options(command)

    # argparse takes -1e-3 and -0,5 for options, but not after a space.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]
    if words and words[0] in commands.choices:
        # Otherwise "tell FILE --overwrite SHEET" would lose its sheet.
        return commands.choices[words[0]].parse_intermixed_args(words[1:])
    parser.parse_args(words)
    parser.exit(2, parser.format_help())
