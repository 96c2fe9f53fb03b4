"""Plans the searches that are still missing, and runs them in parallel."""

from __future__ import annotations

import itertools
import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import results
from .methods import METHODS, Candidate, Method
from .problems import PROBLEMS, ExactProblem, Problem
from .problems.base import trial_seed
from .results import BUDGETS, Run

PBT_PROBLEM = "mlp-sgd"
PBT_SEEDS = 5


class Job(NamedTuple):
    problem: str
    method: str
    seed: int
    trials: int


class Outcome(NamedTuple):
    """What a search adds to its job to make a `Run`."""

    scores: dict[int, float]
    facts: dict[str, float]


Perform = Callable[[Job], Outcome]


def measure(problem: Problem, method: Method, seed: int, trials: int) -> dict[int, float]:
    """Run one search. Score its choice at each budget, and on an exact problem at each change."""
    numbers = itertools.count()

    def objective(candidate: Candidate) -> float:
        return problem.loss(*candidate, trial_seed(seed, next(numbers)))

    scores: dict[int, float] = {}
    known: dict[tuple[bytes, str], float] = {}
    latest = None
    for n, choice in enumerate(itertools.islice(method(problem, objective, seed), trials), 1):
        due = n in BUDGETS or n == trials
        if due or isinstance(problem, ExactProblem):
            rates, params = choice()
            key = (rates.tobytes(), repr(params))
            if key not in known:
                known[key] = problem.score(rates, params)
            if due or key != latest:
                scores[n] = known[key]
            latest = key
    return scores


def plan(
    problems: Sequence[str], methods: Sequence[str], seeds: int | None, trials: int
) -> list[Job]:
    """The jobs, with held-out problems last and low seeds first, so that partial results tell."""
    jobs = []
    for name, method in itertools.product(problems, methods):
        if method == "pbt" and name != PBT_PROBLEM:
            continue
        count = seeds or (PBT_SEEDS if method == "pbt" else PROBLEMS[name].seeds)
        jobs += [Job(name, method, seed, trials) for seed in range(count)]

    def order(job: Job) -> tuple[bool, bool, float]:
        problem = PROBLEMS[job.problem]
        return problem.held_out, not isinstance(problem, ExactProblem), job.seed / problem.seeds

    return sorted(jobs, key=order)


def missing(jobs: Iterable[Job], directory: Path) -> list[Job]:
    done = {(r.problem, r.method, r.seed): r.trials for r in results.load(directory)}
    return [job for job in jobs if done.get(job[:3], 0) < job.trials]


def perform(job: Job) -> Outcome:
    """One search of the main benchmark."""
    problem = PROBLEMS[job.problem]
    if job.method == "pbt":
        from .pbt import measure_pbt

        return Outcome(measure_pbt(problem, job.seed, job.trials), {})
    return Outcome(measure(problem, METHODS[job.method], job.seed, job.trials), {})


def _attempt(perform: Perform, job: Job) -> Run | str:
    """The job's result, or its traceback: one failure should not end hours of other jobs."""
    start = time.process_time()
    try:
        scores, facts = perform(job)
    except Exception:
        return f"{job} failed:\n{traceback.format_exc()}"
    return Run(*job, scores, time.process_time() - start, facts)


def _outcomes(perform: Perform, jobs: Sequence[Job], workers: int) -> Iterable[Run | str]:
    attempt = partial(_attempt, perform)
    # PBT stays in this process, where all its seeds share one Ray instance.
    pooled = [job for job in jobs if job.method != "pbt" and workers > 1]
    if pooled:
        with multiprocessing.get_context("spawn").Pool(workers) as pool:
            yield from pool.imap_unordered(attempt, pooled)
    yield from map(attempt, [job for job in jobs if job not in pooled])


def run(perform: Perform, jobs: Sequence[Job], directory: Path, workers: int, redo: bool) -> int:
    """Run the jobs that have no result, saving and printing each. Returns how many failed."""
    if redo:
        for job in jobs:
            results.discard(directory, *job[:3])
    todo = missing(jobs, directory)
    print(f"{len(todo)} of {len(jobs)} searches to run, into {directory}", flush=True)
    failures, start = 0, time.monotonic()
    for count, outcome in enumerate(_outcomes(perform, todo, workers), 1):
        if isinstance(outcome, str):
            failures += 1
            text = outcome
        else:
            results.save(directory, outcome)
            text = (
                f"{outcome.problem} {outcome.method} seed {outcome.seed}: "
                f"{outcome.score(outcome.trials):.5g} ({outcome.cpu_seconds:.1f} CPU s)"
            )
        minutes = (time.monotonic() - start) / 60
        print(f"[{count}/{len(todo)}, {minutes:.1f} min] {text}", flush=True)
    if failures:
        print(f"{failures} searches failed; the same command tries them again.")
    return failures
