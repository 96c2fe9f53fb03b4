"""A suite crosses problems with methods. This plans its searches, and runs the missing ones."""

import multiprocessing
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from . import files
from .store import Store

# Each suite's module in `benchmarks.suites`, which has it under this name in `SUITES`.
MODULES = {
    "random": "drawn",
    "tables": "peak_tables",
    "pair-tables": "pair_tables",
    "fine-tuning": "sweeps",
    "size": "sweeps",
    "length": "sweeps",
    "roles": "roles",
    "regularisers": "regularisers",
    "real": "real",
    "shape": "real",
    "long": "long",
    "calibration": "calibration",
    "full-length": "full_length",
    "optima": "full_length",
    "spaces": "spaces",
    "latency": "latency",
    "synthetic": "synthetic",
    "paper": "paper",
}


class Family(NamedTuple):
    """A problem for each seed. Its `budgets`, if it has any, replace those of the methods."""

    draw: Callable[[int], Any]
    seeds: int = 8
    held_out: bool = False
    budgets: Sequence[float] = ()


class Method(NamedTuple):
    """`search(problem, seed, budgets)` yields a result for each budget, in order.

    A budget is a cost in full runs. A result holds the chosen "params", for the problem to judge,
    or else its own "score", and whatever else is worth recording. `only` holds patterns for the
    names of the problems that the method suits, and `seeds` replaces their number of seeds.
    """

    search: Callable[..., Iterator[dict]]
    budgets: Sequence[float] = ()
    only: Sequence[str] = ("*",)
    seeds: int = 0


class Suite(NamedTuple):
    """`report` turns the rows of results into paragraphs and tables, and `draw` into pictures."""

    about: str
    problems: Mapping[str, Family]
    methods: Mapping[str, Method]
    report: Callable[[list[dict]], Iterable[str]]
    draw: Callable[[list[dict], Path], None] | None = None


class Job(NamedTuple):
    """One method's search of one problem from one seed, which gives a row for each budget."""

    suite: str
    problem: str
    method: str
    seed: int
    budgets: tuple[float, ...]

    def key(self, budget: float) -> dict[str, Any]:
        """The fields that identify the row of one budget."""
        return {"problem": self.problem, "method": self.method, "seed": self.seed, "budget": budget}


def fixed(problem: Any, **options: Any) -> Family:
    """The family that has the same problem for every seed."""
    return Family(lambda seed: problem, **options)


def load(name: str) -> Suite:
    return import_module(f".suites.{MODULES[name]}", __package__).SUITES[name]


def store_of(name: str) -> Store:
    return Store(files.results_dir() / f"{name}.jsonl")


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def plan(
    name: str,
    problems: list[str],
    methods: list[str],
    seeds: int | None = None,
    wanted_budgets: Sequence[float] | None = None,
) -> list[Job]:
    """The jobs. Low seeds come first, so that an unfinished command has covered every problem."""
    suite = load(name)
    jobs = []
    for problem in problems:
        family = suite.problems[problem]
        for label in methods:
            method = suite.methods[label]
            budgets = tuple(family.budgets or method.budgets)
            if wanted_budgets:
                budgets = tuple(budget for budget in budgets if budget in wanted_budgets)
            if budgets and matches(problem, method.only):
                count = seeds or method.seeds or family.seeds
                jobs += [Job(name, problem, label, seed, budgets) for seed in range(count)]
    return sorted(jobs, key=lambda job: job.seed)


def rounded(value: Any) -> Any:
    """A float with the six significant digits that are recorded. Other values stay as they are."""
    return float(f"{value:.6g}") if isinstance(value, float) else value


def perform(job: Job) -> Iterator[dict]:
    """Run one search, and yield its row for each budget."""
    suite = load(job.suite)
    problem = suite.problems[job.problem].draw(job.seed)
    results = suite.methods[job.method].search(problem, job.seed, job.budgets)
    for budget, result in zip(job.budgets, results, strict=True):
        if "params" in result:
            result |= problem.judge(result.pop("params"))
        yield job.key(budget) | {field: rounded(value) for field, value in result.items()}


def _attempt(job: Job) -> tuple[Job, str]:
    """Save the job's rows, or return its traceback: one failure should not end hours of others."""
    try:
        for row in perform(job):
            store_of(job.suite).add(row)
    except Exception:
        return job, traceback.format_exc()
    return job, ""


def _attempt_all(jobs: list[Job], workers: int) -> Iterator[tuple[Job, str]]:
    if workers == 1:
        yield from map(_attempt, jobs)
        return
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        yield from pool.imap_unordered(_attempt, jobs)


def _identity(row: dict) -> tuple:
    return row["problem"], row["method"], row["seed"], row["budget"]


def _unfinished(jobs: list[Job], store: Store) -> Iterator[Job]:
    """The jobs that lack a row, each with only the budgets that do."""
    done = {_identity(row) for row in store.rows()}
    for job in jobs:
        missing = [budget for budget in job.budgets if _identity(job.key(budget)) not in done]
        if missing:
            yield job._replace(budgets=tuple(missing))


def run(jobs: list[Job], workers: int = 1, redo: bool = False) -> int:
    """Run those of a suite's jobs and budgets that have no result. Return how many failed."""
    store = store_of(jobs[0].suite)
    if redo:
        selected = {_identity(job.key(budget)) for job in jobs for budget in job.budgets}
        store.discard(lambda row: _identity(row) in selected)
    todo = list(_unfinished(jobs, store))
    print(f"{len(todo)} of {len(jobs)} searches to run, into {store.path}", flush=True)

    failures = 0
    for count, (job, error) in enumerate(_attempt_all(todo, workers), 1):
        if error:
            failures += 1
        print(f"[{count}/{len(todo)}]", job.problem, job.method, job.seed, error, flush=True)
    return failures
