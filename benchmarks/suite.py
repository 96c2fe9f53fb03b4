"""A suite crosses problems with methods. This plans its searches, and runs the missing ones."""

import ast
import hashlib
import multiprocessing
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from fnmatch import fnmatchcase
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from bfo_tune import engine

from . import files
from .store import Store

# Each suite's module in `benchmarks.suites`, which has it under this name in `SUITES`.
MODULES = {
    name: module
    for module, names in {
        "sweeps": "tables fine-tuning size length",
        "pair_tables": "pair-tables",
        "roles": "roles",
        "regularisers": "regularisers",
        "real": "real scale shape",
        "small": "full-length warmup spaces optima",
        "long": "long",
        "drawn": "random",
        "ablation": "ablation joint",
        "studies": "calibration workers batches stopping",
        "latency": "latency",
        "paper": "paper synthetic",
    }.items()
    for name in names.split()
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
    suite: str
    problem: str
    method: str
    seed: int
    budgets: tuple[float, ...]


def load(name: str) -> Suite:
    return import_module(f".suites.{MODULES[name]}", __package__).SUITES[name]


def store_of(name: str) -> Store:
    return Store(files.results_dir() / f"{name}.jsonl")


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


@cache
def engine_digest(folder: Path = Path(engine.__file__).parent) -> str:
    """A checksum of the engine's code, which comments, docstrings and formatting do not change."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:6]


def plan(name: str, problems: list[str], methods: list[str], seeds=None, wanted=None) -> list[Job]:
    """The jobs, at the `wanted` budgets. Low seeds come first, so that partial results tell."""
    suite, jobs = load(name), []
    for problem in problems:
        for label in methods:
            family, method = suite.problems[problem], suite.methods[label]
            budgets = tuple(b for b in family.budgets or method.budgets if b in (wanted or [b]))
            if budgets and matches(problem, method.only):
                count = seeds or method.seeds or family.seeds
                jobs += [Job(name, problem, label, seed, budgets) for seed in range(count)]
    return sorted(jobs, key=lambda job: job.seed)


def perform(job: Job) -> Iterator[dict]:
    """Run one search, and yield its row for each budget."""
    suite = load(job.suite)
    problem = suite.problems[job.problem].draw(job.seed)
    results = suite.methods[job.method].search(problem, job.seed, job.budgets)
    for budget, result in zip(job.budgets, results, strict=True):
        if "params" in result:
            result |= problem.judge(result.pop("params"))
        row = {"problem": job.problem, "method": job.method, "seed": job.seed, "budget": budget}
        yield row | {k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in result.items()}


def _attempt(job: Job) -> tuple[Job, str]:
    """Save the job's rows, or return its traceback: one failure should not end hours of others."""
    try:
        for row in perform(job):
            store_of(job.suite).add(row)
    except Exception:
        return job, traceback.format_exc()
    return job, ""


def _key(row: dict) -> tuple:
    return row["problem"], row["method"], row["seed"], row["budget"]


def run(jobs: list[Job], workers: int = 1, redo: bool = False) -> int:
    """Run those of a suite's jobs and budgets that have no result. Return how many failed."""
    store = store_of(jobs[0].suite)
    if redo:
        selected = {(*job[1:4], budget) for job in jobs for budget in job.budgets}
        store.discard(lambda row: _key(row) in selected)
    done, todo, failures = set(map(_key, store.rows())), [], 0
    for job in jobs:
        if missing := tuple(b for b in job.budgets if (*job[1:4], b) not in done):
            todo.append(job._replace(budgets=missing))
    print(f"{len(todo)} of {len(jobs)} searches to run, into {store.path}", flush=True)
    with (
        multiprocessing.get_context("spawn").Pool(workers) if workers > 1 else nullcontext() as pool
    ):
        ended = pool.imap_unordered(_attempt, todo) if pool else map(_attempt, todo)
        for count, (job, error) in enumerate(ended, 1):
            failures += bool(error)
            print(f"[{count}/{len(todo)}]", *job[1:4], error, flush=True)
    return failures
