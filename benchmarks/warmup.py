"""Fix the warm-up, search it, or leave it to the curve? python -m benchmarks.warmup --help"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from . import _one_thread, results, runner, tables  # noqa: F401
from .families import warmup_stable_decay
from .methods import Method, ours, peer
from .problems import PROBLEMS
from .results import Run
from .runner import Job, Outcome
from .suite import Suite

BUDGETS = (10, 20)
NAMES = ("transformer", "multi-power-law")
METHODS: dict[str, Method] = {
    "ours-fixed": partial(ours, schedule={"shape": "decreasing", "warmup": 0.03}),
    "ours-searched": partial(
        ours, schedule={"shape": "decreasing", "warmup": (0.0, 0.35), "hold": (0.0, 0.6)}
    ),
    "ours-searched-long-hold": partial(
        ours, schedule={"shape": "decreasing", "warmup": (0.0, 0.1), "hold": (0.0, 0.85)}
    ),
    "ours-unimodal": partial(ours, schedule={"shape": "unimodal"}),
    "gp-wsd": partial(peer, "gp", warmup_stable_decay),
}
# The main benchmark records these, with the same seeds.
RECORDED_PEERS = ("gp-cosine", "gp-linear", "gp-power")


def perform(job: Job) -> Outcome:
    scores = runner.measure(PROBLEMS[job.problem], METHODS[job.method], job.seed, job.trials)
    return Outcome({n: score for n, score in scores.items() if n in BUDGETS}, {})


def table(runs: Sequence[Run], trials: int) -> str:
    found = {name: tables.summaries(runs, name, trials) for name in NAMES}
    rows = [
        [method, *(tables.cell(found[name].get(method), name) for name in NAMES)]
        for method in (*METHODS, *RECORDED_PEERS)
    ]
    header = ["Method", *(f"{name} ({tables.unit(name)})" for name in NAMES)]
    return f"Medians after {trials} trials, with 95% intervals.\n\n{tables.markdown(header, rows)}"


SUITE = Suite(
    name="warmup",
    problems={name: PROBLEMS[name] for name in NAMES},
    methods=list(METHODS),
    budgets=lambda problem, method: BUDGETS,
    perform=perform,
    summary=partial(table, trials=BUDGETS[1]),
    details=partial(table, trials=BUDGETS[0]),
    borrowed=lambda: [r for r in results.load(results.DIRECTORY) if r.method in RECORDED_PEERS],
)

if __name__ == "__main__":
    raise SystemExit(SUITE.main())
