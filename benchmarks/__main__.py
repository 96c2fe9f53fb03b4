"""Run a suite's missing searches, or report its results: python -m benchmarks SUITE run|report"""

import argparse
import os
from collections import Counter
from pathlib import Path

if __name__ == "__main__":  # Before numpy loads: the problems are too small to share among threads.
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


def _report(name: str, rows: list[dict], write: bool) -> None:
    chosen = suite.load(name)
    if not (parts := list(chosen.report(rows))):
        raise SystemExit(f"There are no such results in {files.results_dir()}. Use `run` first.")
    if engines := Counter(row["engine"] for row in rows if "engine" in row):
        counts = ", ".join(f"{count} from {engine}" for engine, count in engines.items())
        parts.append(
            f"Our results by engine: {counts}. The present one is {suite.engine_digest()}."
        )
    title = f"# {name}\n\n{chosen.about} Written by `python -m benchmarks {name} report`."
    print(page := "\n\n".join([title, *parts]))
    if write:
        (files.results_dir() / f"{name}.md").write_text(f"{page}\n", encoding="utf-8")
        if chosen.draw:
            chosen.draw(rows, files.results_dir())


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    for name in ("results", "data", "device", "bfloat16"):
        if value := getattr(args, name):
            os.environ[f"BFO_BENCHMARK_{name.upper()}"] = str(value)
    chosen = suite.load(args.suite)
    named = _select(args.problems, list(chosen.problems))
    problems = [name for name in named if args.held_out or not chosen.problems[name].held_out]
    methods = _select(args.methods or ["*"], list(chosen.methods))
    if args.command == "report":
        rows = suite.store_of(args.suite).rows()
        rows = [row for p in problems for row in rows if row["problem"] == p]
        _report(args.suite, [r for m in methods for r in rows if r["method"] == m], args.write)
        return 0
    if args.redo and not args.methods:
        raise SystemExit("--redo discards results, so name the --methods ('*' for all of them).")
    if not (jobs := suite.plan(args.suite, problems, methods, args.seeds, args.budgets)):
        raise SystemExit(
            "That selects nothing: not every method runs on every problem or at every budget, "
            "and a held-out problem needs --held-out."
        )
    if failures := suite.run(jobs, args.workers, args.redo):
        print(f"{failures} searches failed. The same command tries them again.")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
