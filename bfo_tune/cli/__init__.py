"""The `bfo-tune` command: a saved `Search` whose runs are a script's, or are made by hand."""

import io
import signal
import sys
from collections.abc import Sequence

from bfo_tune.cli import _arguments, _console
from bfo_tune.cli._commands.run import Stopped

__all__ = ["main"]

# A program that a signal ends has this exit status, plus the signal's number.
_SIGNALLED = 128
_SIGPIPE = 13  # Windows lacks the name.


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, 1 if it is refused, 2 if it is misspelt."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output is UTF-8 whatever the locale, so that no name is lost from a sheet.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        try:
            arguments = _arguments.parse(sys.argv[1:] if argv is None else argv)
        except SystemExit as stop:
            _console.write("")  # Flushes --help here, where a failure can be reported.
            return 2 if stop.code else 0
        arguments.run(arguments)
        return 0
    except Stopped as stopped:
        _console.note("bfo-tune: stopped. Every result is saved, and the same command goes on.")
        return _SIGNALLED + stopped.signal
    except KeyboardInterrupt:
        _console.note("bfo-tune: interrupted. No search is left half-written; see bfo-tune status.")
        return _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        return _SIGNALLED + _SIGPIPE
    except OSError as error:
        named = error.filename and error.strerror
        _console.note(f"bfo-tune: {f'{error.filename}: {error.strerror}.' if named else error}")
    except (ValueError, ImportError) as error:
        _console.note(f"bfo-tune: {error}")
    return 1
