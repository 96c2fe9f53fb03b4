"""Runs one method on one long problem, and scores its choice at each cost."""

from __future__ import annotations

import statistics

from ..problems import ExactProblem
from ..problems.base import mean_loss
from ..runner import Job, Outcome
from . import ours, peers
from .problems import PROBLEMS

COSTS = (3, 5, 10)
REFERENCE_COST = 20
WORKERS, PARALLEL_BUDGET = 4, 4
OURS = ("ours", "ours-full", "ours-parallel")
METHODS = (*OURS, *peers.PEERS)


def costs(problem: str, method: str) -> tuple[int, ...]:
    """The costs at which the method is scored. The power family runs only where runs are free."""
    if method.endswith("-power") and not isinstance(PROBLEMS[problem].task, ExactProblem):
        return ()
    if method == "ours-parallel":
        return (PARALLEL_BUDGET,)
    return (*COSTS, REFERENCE_COST) if method.startswith("gp-full") else COSTS


def perform(job: Job) -> Outcome:
    problem, facts = PROBLEMS[job.problem], {}
    due = [cost for cost in costs(job.problem, job.method) if cost <= job.trials]
    if job.method in peers.PEERS:
        chosen = peers.choices(problem, job.method, job.seed, due)
    elif job.method == "ours-full":
        chosen = ours.full_length(problem, job.seed, due)
    else:
        chosen = {}
        workers = WORKERS if job.method == "ours-parallel" else 1
        for cost in due:
            found = ours.budgeted(problem, job.seed, cost, workers)._asdict()
            chosen[cost] = found.pop("choice")
            facts.update({f"{name} {cost}": value for name, value in found.items()})
    scores, known = {}, {}
    for cost, (rates, params) in chosen.items():
        key = (rates.tobytes(), repr(params))
        if key not in known:
            known[key] = problem.task.scoring_runs(rates, params)
        scores[cost] = mean_loss(known[key])
        if share := statistics.mean(map(problem.diverged, known[key])):
            facts[f"diverged {cost}"] = share
    return Outcome(scores, facts)
