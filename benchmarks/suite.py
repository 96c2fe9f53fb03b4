"""The command line of the long, spaces and warmup suites."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from . import results, runner
from .options import add_run_options, check_redo, positive, select
from .results import Run
from .runner import Job, Perform

COMMANDS = """\
run: run the searches that have no result yet, and print the table. show: only print it.
report: also write every method's figures to README.md beside the results."""


class Entry(Protocol):
    """What planning needs to know of a problem."""

    @property
    def seeds(self) -> int: ...

    @property
    def held_out(self) -> bool: ...


@dataclass(frozen=True, kw_only=True)
class Suite:
    """Problems, methods, and how to run and tabulate them.

    Attributes:
        budgets: The trials, or cost in full runs, at which a method is scored on a problem.
            It is empty where the method does not apply.
        summary: A compact table of our methods against the best peer.
        details: The tables of every method.
        borrowed: Runs that another suite recorded and this one shows.
    """

    name: str
    problems: Mapping[str, Entry]
    methods: Sequence[str]
    budgets: Callable[[str, str], Sequence[int]]
    perform: Perform
    summary: Callable[[Sequence[Run]], str]
    details: Callable[[Sequence[Run]], str]
    borrowed: Callable[[], list[Run]] = list

    @property
    def recorded(self) -> Path:
        return results.DIRECTORY / self.name

    def load(self, directory: Path | None = None) -> list[Run]:
        """The runs in `directory`, with the recorded ones of every other method."""
        runs = results.load_with_recorded(directory or self.recorded, self.recorded)
        problems = {run.problem for run in runs}
        return runs + [run for run in self.borrowed() if run.problem in problems]

    def _plan(self, args: argparse.Namespace) -> list[Job]:
        jobs = []
        for name in select(args.problems or ["*"], list(self.problems)):
            problem = self.problems[name]
            for method in select(args.methods or ["*"], self.methods):
                budgets = [n for n in self.budgets(name, method) if n <= (args.up_to or n)]
                if budgets and not (args.tuning and problem.held_out):
                    seeds = range(args.seeds or problem.seeds)
                    jobs += [Job(name, method, seed, max(budgets)) for seed in seeds]
        if not jobs:
            raise SystemExit(
                "That selects nothing: not every method runs on every problem or at every "
                "budget, and --tuning leaves out the held-out problems."
            )
        # Low seeds come first, so that partial results tell.
        return sorted(jobs, key=lambda job: (self.problems[job.problem].held_out, job.seed))

    def main(self, argv: Sequence[str] | None = None) -> int:
        parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{self.name}")
        commands = ("run", "show", "report")
        parser.add_argument("command", nargs="?", default="run", choices=commands, help=COMMANDS)
        add_run_options(parser, list(self.problems), self.methods)
        parser.add_argument("--up-to", type=positive, help="leave out budgets above this")
        parser.add_argument("--results", type=Path, help=f"default: benchmarks/results/{self.name}")
        parser.add_argument("--details", action="store_true", help="also print every method")
        args = parser.parse_args(argv)
        directory, failures = args.results or self.recorded, 0
        if args.command == "run":
            check_redo(args)
            jobs = self._plan(args)
            failures = runner.run(self.perform, jobs, directory, args.workers, args.redo)
        runs = self.load(directory)
        if not runs:
            raise SystemExit(f"There are no results in {directory}.")
        if args.command == "report":
            title = f"# The {self.name} suite\n\nWritten by `{parser.prog} report`."
            page = f"{title}\n\n{self.summary(runs)}\n\n{self.details(runs)}\n"
            (directory / "README.md").write_text(page, encoding="utf-8")
        shown = select(args.problems or ["*"], list(self.problems))
        runs = [run for run in runs if run.problem in shown]
        print(f"{self.details(runs)}\n\n" * args.details + self.summary(runs))
        return int(failures > 0)
