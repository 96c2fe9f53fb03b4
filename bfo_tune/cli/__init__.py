"""The `bfo-tune` command: a search run by hand, through a saved `Search` and sheets of runs."""

import argparse
import io
import re
import sys
from collections.abc import Sequence

from bfo_tune import __version__
from bfo_tune.cli import _console
from bfo_tune.cli._commands import add, ask, define, show, tell

__all__ = ["main"]

# The exit statuses of a program that SIGINT or SIGPIPE ends.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_NEGATIVE = re.compile(r"-([.,]?\d[\d.,]*(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)

_OVERVIEW = """\
a round of experiments:
  bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
  bfo-tune ask fibre.json --batch 6 -o round1.xlsx
  (make the runs, and type their scores into round1.xlsx)
  bfo-tune tell fibre.json round1.xlsx
  bfo-tune best fibre.json

Every command has its own help, such as: bfo-tune init --help"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, 1 if it is refused, 2 if it is misspelt."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output is UTF-8 whatever the locale, so that no name is lost from a sheet.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        try:
            arguments = _parse(sys.argv[1:] if argv is None else argv)
        except SystemExit as stop:
            _console.write("")  # Flushes --help here, where a failure can be reported.
            return 2 if stop.code else 0
        arguments.run(arguments)
        return 0
    except KeyboardInterrupt:
        _console.note("bfo-tune: interrupted. No search is left half-written; see bfo-tune status.")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        named = error.filename and error.strerror
        _console.note(f"bfo-tune: {f'{error.filename}: {error.strerror}.' if named else error}")
    except (ValueError, ImportError) as error:
        _console.note(f"bfo-tune: {error}")
    return 1


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read a command line. The result's `run` is the command's function."""
    parser = argparse.ArgumentParser(
        prog="bfo-tune",
        description="Find the best schedule for a process in few runs, one sheet at a time.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bfo-tune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (define, ask, tell, add, show):
        module.declare(commands)

    # argparse takes -1e-3 and -0,5 for options. With a space before them, they are values.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]
    if words and words[0] in commands.choices:
        # Otherwise "tell FILE --overwrite SHEET" would lose its sheet.
        return commands.choices[words[0]].parse_intermixed_args(words[1:])
    parser.parse_args(words)
    parser.exit(2, parser.format_help())
