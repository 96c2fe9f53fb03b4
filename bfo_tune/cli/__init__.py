"""The `bfo-tune` command: a saved `Search` whose runs are a script's, or are made by hand."""

import io
import signal
import sys
from collections.abc import Sequence

from bfo_tune.cli import _arguments, _console
from bfo_tune.cli._commands.run import Stopped

__all__ = ["main"]

_REFUSED = 1
_MISSPELT = 2
# A program that a signal ends has this exit status, plus the signal's number.
_SIGNALLED = 128
_SIGPIPE = 13  # Windows lacks the name.


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, 1 if it is refused, 2 if it is misspelt."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output is UTF-8 whatever the locale, so that no name is lost from a sheet.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if argv is None:
        argv = sys.argv[1:]
    try:
        return _parse_and_run(argv)
    except Stopped as stopped:
        _console.note("bfo-tune: stopped. Every result is saved, and the same command goes on.")
        return _SIGNALLED + stopped.signal
    except KeyboardInterrupt:
        _console.note("bfo-tune: interrupted. No search is left half-written; see bfo-tune status.")
        return _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        return _SIGNALLED + _SIGPIPE
    except (OSError, ValueError, ImportError) as error:
        _console.note(f"bfo-tune: {_message(error)}")
        return _REFUSED


def _parse_and_run(argv: Sequence[str]) -> int:
    try:
        arguments = _arguments.parse(argv)
    except SystemExit as stop:
        _console.write("")  # Flushes --help here, where a failure can be reported.
        return _MISSPELT if stop.code else 0
    arguments.run(arguments)
    return 0


def _message(error: Exception) -> str:
    """Return an error's text. An error about a file is given without its error number."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)
