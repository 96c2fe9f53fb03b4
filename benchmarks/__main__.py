"""Run a suite's missing searches, or report its results: python -m benchmarks SUITE run|report"""

import argparse
import os
from pathlib import Path

if __name__ == "__main__":
    # The problems are too small to share among threads. NumPy reads these when it loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from . import files, suite


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("suite", choices=suite.MODULES)
    add("command", choices=("run", "report"))
    add("--problems", nargs="+", default=["*"], help="names, or patterns such as 'mlp-*'")
    add("--methods", nargs="+", help="names or patterns")
    add("--held-out", action="store_true", help="include the held-out problems")
    add("--seeds", type=_positive, help="run this many (default: the suite's)")
    add("--budgets", nargs="+", type=float, help="run only these of the suite's budgets")
    add("--workers", type=_positive, default=1, help="processes to run")
    add("--redo", action="store_true", help="first discard the results selected")
    add("--write", action="store_true", help="save the report and its pictures beside the results")
    add("--results", type=Path, help="a folder of results (default: benchmarks/results)")
    add("--data-dir", type=Path, dest="data", help="a local copy of the data (default: download)")
    add("--device", choices=("cpu", "cuda"), help="for the paper's networks")
    add("--bfloat16", action="store_true", help="for the same, where the device has it")
    return parser


def _select(patterns: list[str], names: list[str]) -> list[str]:
    for pattern in patterns:
        if not any(suite.matches(name, [pattern]) for name in names):
            raise SystemExit(f"Nothing is called {pattern!r}. Choose from: {', '.join(names)}.")
    return [name for name in names if suite.matches(name, patterns)]


def _report(args: argparse.Namespace, problems: list[str], methods: list[str]) -> None:
    """Print the suite's tables. Their lines and columns are in the order of the suite."""
    chosen = suite.load(args.suite)
    rows = suite.store_of(args.suite).rows()
    rows = [row for row in rows if row["problem"] in problems and row["method"] in methods]
    rows.sort(key=lambda row: (methods.index(row["method"]), problems.index(row["problem"])))
    parts = list(chosen.report(rows))
    if not parts:
        raise SystemExit(f"There are no such results in {files.results_dir()}. Use `run` first.")

    source = f"This page is written by `python -m benchmarks {args.suite} report`."
    page = "\n\n".join([f"# {args.suite}", f"{chosen.about} {source}", *parts])
    print(page)
    if args.write:
        (files.results_dir() / f"{args.suite}.md").write_text(f"{page}\n", encoding="utf-8")
        if chosen.draw:
            chosen.draw(rows, files.results_dir())


def _run(args: argparse.Namespace, problems: list[str], methods: list[str]) -> int:
    """Run the missing searches, and return the command's exit status."""
    if args.redo and not args.methods:
        raise SystemExit("--redo discards results, so name the --methods ('*' for all of them).")
    jobs = suite.plan(args.suite, problems, methods, args.seeds, args.budgets)
    if not jobs:
        raise SystemExit(
            "That selects nothing: not every method runs on every problem or at every budget, "
            "and a held-out problem needs --held-out."
        )
    failures = suite.run(jobs, args.workers, args.redo)
    if failures:
        print(f"{failures} searches failed. The same command tries them again.")
        return 1
    return 0


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    for name in ("results", "data", "device", "bfloat16"):
        if value := getattr(args, name):
            os.environ[f"BFO_BENCHMARK_{name.upper()}"] = str(value)

    chosen = suite.load(args.suite)
    problems = _select(args.problems, list(chosen.problems))
    if not args.held_out:
        problems = [name for name in problems if not chosen.problems[name].held_out]
    methods = _select(args.methods or ["*"], list(chosen.methods))
    if args.command == "run":
        return _run(args, problems, methods)
    _report(args, problems, methods)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
