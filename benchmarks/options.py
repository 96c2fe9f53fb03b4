"""The command-line options that every suite takes."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from fnmatch import fnmatchcase


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def select(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise SystemExit(f"Nothing is called {pattern!r}. Choose from: {', '.join(names)}.")
    return [name for name in names if any(fnmatchcase(name, p) for p in patterns)]


def add_run_options(
    parser: argparse.ArgumentParser, problems: Sequence[str], methods: Sequence[str]
) -> None:
    parser.add_argument("--problems", nargs="+", help=f"names or patterns: {', '.join(problems)}")
    parser.add_argument("--methods", nargs="+", help=f"names or patterns: {', '.join(methods)}")
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out problems")
    parser.add_argument("--seeds", type=positive, help="how many (default: as many as recorded)")
    parser.add_argument("--workers", type=positive, default=os.cpu_count() or 1)
    parser.add_argument("--redo", action="store_true", help="first discard the results selected")


def check_redo(args: argparse.Namespace) -> None:
    if args.redo and not args.methods:
        raise SystemExit("--redo discards results, so name the --methods ('*' for all of them).")
