"""Compare searches by the trials they need. `run` resumes where it stopped; `report` writes up."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from . import results, runner
from .methods import METHODS
from .options import add_run_options, check_redo, positive, select
from .problems import PROBLEMS, ExactProblem, optimum
from .results import BUDGETS

ROOT = Path(__file__).parents[1]
QUICK_RESULTS = ROOT / "runs" / "quick"
ALL_METHODS = (*METHODS, "pbt")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run the searches that have no result yet")
    add_run_options(run, list(PROBLEMS), ALL_METHODS)
    run.add_argument("--trials", type=positive, help=f"in each search (default: {BUDGETS[-1]})")
    run.add_argument(
        "--quick",
        action="store_true",
        help="default to auto on the exact tuning problems, 3 seeds of 20 trials, afresh, "
        "in runs/quick; then print it beside the recorded peers",
    )
    report = commands.add_parser("report", help="write the tables and plots beside the results")
    show = commands.add_parser("show", help="print the tables; recorded results fill any gaps")
    for command in (run, report, show):
        command.add_argument("--results", type=Path, help="default: benchmarks/results")
    commands.add_parser("optima", help="solve the exact problems and store their optima")
    return parser


def _show(directory: Path) -> None:
    from .tables import sections

    runs = results.load_with_recorded(directory, results.DIRECTORY)
    print(*sections(runs).values(), sep="\n\n")


def _run(args: argparse.Namespace) -> int:
    check_redo(args)
    exact = [name for name, p in PROBLEMS.items() if isinstance(p, ExactProblem)]
    problems = select(args.problems or (exact if args.quick else ["*"]), list(PROBLEMS))
    if args.tuning or args.quick:
        problems = [name for name in problems if not PROBLEMS[name].held_out]
    methods = select(args.methods or ["auto" if args.quick else "*"], ALL_METHODS)
    seeds = args.seeds or (3 if args.quick else None)
    jobs = runner.plan(problems, methods, seeds, args.trials or (20 if args.quick else BUDGETS[-1]))
    if not jobs:
        raise SystemExit(
            f"That selects nothing: pbt runs only on {runner.PBT_PROBLEM}, "
            "and --quick and --tuning leave out the held-out problems."
        )
    directory = args.results or (QUICK_RESULTS if args.quick else results.DIRECTORY)
    redo = args.redo or directory == QUICK_RESULTS
    failures = runner.run(runner.perform, jobs, directory, args.workers, redo)
    if args.quick:
        _show(directory)
    return int(failures > 0)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if args.command == "run":
        return _run(args)
    if args.command == "optima":
        optimum.store(p for p in PROBLEMS.values() if isinstance(p, ExactProblem))
        return 0
    directory = args.results or results.DIRECTORY
    if not results.load(directory):
        raise SystemExit(f"There are no results in {directory}. Use `run` first.")
    if args.command == "show":
        _show(directory)
    else:
        from .report import write

        write(results.load(directory), directory)
    return 0
