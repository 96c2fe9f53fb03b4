"""Plans the searches that are still missing, and runs them in parallel."""

from __future__ import annotations

import itertools
import multiprocessing
import time
import traceback
from collections.abc import Iterable, Sequence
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


def _attempt(job: Job) -> Run | str:
    """The job's result, or its traceback: one failure should not end hours of other jobs."""
    problem, start = PROBLEMS[job.problem], time.process_time()
    try:
        if job.method == "pbt":
            from .pbt import measure_pbt

            scores = measure_pbt(problem, job.seed, job.trials)
        else:
            scores = measure(problem, METHODS[job.method], job.seed, job.trials)
    except Exception:
        return f"{job} failed:\n{traceback.format_exc()}"
    return Run(*job, scores, time.process_time() - start)


def _outcomes(jobs: Sequence[Job], workers: int) -> Iterable[Run | str]:
    # PBT stays in this process, where all its seeds share one Ray instance.
    pooled = [job for job in jobs if job.method != "pbt" and workers > 1]
    if pooled:
        with multiprocessing.get_context("spawn").Pool(workers) as pool:
            yield from pool.imap_unordered(_attempt, pooled)
    yield from map(_attempt, [job for job in jobs if job not in pooled])


def run(jobs: Sequence[Job], directory: Path, workers: int) -> int:
    """Run the jobs, saving and printing each as it ends. Returns how many failed."""
    failures, start = 0, time.monotonic()
    for count, outcome in enumerate(_outcomes(jobs, workers), 1):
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
        print(f"[{count}/{len(jobs)}, {minutes:.1f} min] {text}", flush=True)
    return failures
