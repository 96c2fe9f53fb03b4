"""Medians, their intervals and the verdict on each target, as Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .methods import METHODS
from .problems import PROBLEMS, ExactProblem
from .problems.base import UNTRAINED_SHARE, Array
from .results import BUDGETS, Run

OURS = "auto"
MANY_VARIABLES = "mlp-five"
REGRET_TARGET = 2.0  # per cent


class Summary(NamedTuple):
    """Over the seeds of one method: the median, its 95% interval, and the worst."""

    method: str
    median: float
    low: float
    high: float
    worst: float
    seeds: int


def figures(runs: Iterable[Run], problem: str, method: str, trials: int) -> Array:
    """One figure for each seed: regret in per cent on an exact problem, else the test loss."""
    chosen = [r for r in runs if (r.problem, r.method) == (problem, method)]
    scores = np.array([r.score(trials) for r in chosen if min(r.scores) <= trials <= r.trials])
    exact = PROBLEMS[problem]
    with np.errstate(over="ignore"):  # A loss near the largest float has infinite regret.
        return 100 * (scores / exact.optimum - 1) if isinstance(exact, ExactProblem) else scores


def scores_by_method(runs: Iterable[Run], problem: str, budget: int) -> dict[str, list[float]]:
    """Each seed's score, for the methods that were scored at exactly this budget."""
    found: dict[str, list[float]] = {}
    for run in runs:
        if run.problem == problem and budget in run.scores:
            found.setdefault(run.method, []).append(run.scores[budget])
    return found


def summarise(method: str, values: Array) -> Summary:
    resamples = np.random.default_rng(0).choice(values, (4000, len(values)))
    # Interpolating between infinite medians would give NaN.
    low, high = np.quantile(np.median(resamples, axis=1), [0.025, 0.975], method="nearest")
    return Summary(method, float(np.median(values)), low, high, values.max(), len(values))


def summaries(runs: Sequence[Run], problem: str, trials: int) -> dict[str, Summary]:
    methods = dict.fromkeys([*METHODS, *(run.method for run in runs)])
    values = {method: figures(runs, problem, method, trials) for method in methods}
    return {method: summarise(method, v) for method, v in values.items() if len(v)}


def best_peer(found: dict[str, Summary]) -> Summary | None:
    return min(
        (s for s in found.values() if s.method != OURS), key=lambda s: s.median, default=None
    )


def _number(value: float, problem: str) -> str:
    if not math.isfinite(value):
        return "diverged"
    if abs(value) >= 1e4:
        return f"{value:.0e}"
    places = 2 if isinstance(PROBLEMS[problem], ExactProblem) else 3
    return f"{value:.{places if abs(value) < 100 else 0}f}"


def cell(s: Summary | None, problem: str) -> str:
    if s is None:
        return "-"
    median, low, high = (_number(x, problem) for x in (s.median, s.low, s.high))
    return f"{median} ({low}, {high})"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


Grid = dict[str, dict[int, dict[str, Summary]]]  # by problem, trials and method


def unit(problem: str) -> str:
    return "regret, %" if isinstance(PROBLEMS[problem], ExactProblem) else "test loss"


def _details(problem: str, by_budget: dict[int, dict[str, Summary]]) -> str:
    rows = []
    for method, first in by_budget[BUDGETS[0]].items():
        found = [by_budget[n].get(method) for n in BUDGETS]
        worst = " / ".join(_number(s.worst, problem) if s else "-" for s in found)
        rows.append([method, str(first.seeds), *(cell(s, problem) for s in found), worst])
    header = ["Method", "Seeds", *(f"{n} trials" for n in BUDGETS), "Worst seed at each"]
    held_out = "; held out" if PROBLEMS[problem].held_out else ""
    return f"### {problem} ({unit(problem)}{held_out})\n\n{markdown(header, rows)}"


def _overview(grid: Grid) -> str:
    rows = []
    for problem, by_budget in grid.items():
        row = [f"{problem} ({unit(problem)})"]
        for n in BUDGETS:
            ours, peer = by_budget[n].get(OURS), best_peer(by_budget[n])
            row.append(_number(ours.median, problem) if ours else "-")
            row.append(f"{_number(peer.median, problem)} {peer.method}" if peer else "-")
        rows.append(row)
    header = [f"{who}, {n}" for n in BUDGETS for who in (f"`{OURS}`", "Best peer")]
    return markdown(["Problem", *header], rows)


def verdict(target: str, checks: dict[str, bool | None], share: float = 1.0) -> list[str]:
    """A row for a target that needs `share` of its checks to pass. None is a check without data."""
    passed = sum(check is True for check in checks.values())
    misses = [name for name, check in checks.items() if check is False]
    needed = math.ceil(share * len(checks))
    open_ = len(checks) - passed - len(misses)
    word = "met" if passed >= needed else "undecided" if passed + open_ >= needed else "missed"
    count = f"{passed} of {len(checks)}" + (f", {open_} not run" if open_ else "")
    return [target, word, count, ", ".join(misses) or "-"]


def verdicts(grid: Grid, runs: Sequence[Run]) -> list[list[str]]:
    """One row for each target: its wording, the verdict, the count and where it fails."""

    def at(problem: str, trials: int) -> dict[str, Summary]:
        return grid.get(problem, {}).get(trials, {})

    def matches(problem: str, ours_at: int, peer_at: int, bound: str) -> bool | None:
        ours, peer = at(problem, ours_at).get(OURS), best_peer(at(problem, peer_at))
        return bool(ours.median <= getattr(peer, bound)) if ours and peer else None

    def trained(problem: str) -> bool | None:
        ours = [r for r in runs if (r.problem, r.method) == (problem, OURS)]
        scores = [r.score(n) for r in ours for n in BUDGETS if n <= r.trials]
        return max(scores) < UNTRAINED_SHARE * PROBLEMS[problem].untrained if scores else None

    def near_optimum(problem: str) -> bool | None:
        ours = at(problem, 20).get(OURS)
        return ours.median <= REGRET_TARGET if ours else None

    def ahead(prefix: str) -> bool | None:
        found = at(MANY_VARIABLES, 40)
        peers = [s.median for s in found.values() if s.method.startswith(prefix)]
        return found[OURS].median < min(peers) if peers and OURS in found else None

    exact = [name for name, p in PROBLEMS.items() if isinstance(p, ExactProblem)]
    return [
        *(
            verdict(
                f"After {n} trials, as good as the best peer after 40, on 3/4 of the problems",
                {p: matches(p, n, 40, "median") for p in PROBLEMS},
                share=0.75,
            )
            for n in (20, 10)
        ),
        verdict(
            "Never above the best peer's interval at equal trials",
            {f"{p} at {n}": matches(p, n, n, "high") for p in PROBLEMS for n in BUDGETS},
        ),
        verdict("No seed ends diverged or untrained", {p: trained(p) for p in PROBLEMS}),
        verdict(
            f"Within {REGRET_TARGET:g}% of the exact optimum after 20 trials",
            {p: near_optimum(p) for p in exact},
        ),
        verdict(
            "With five more hyperparameters, ahead of GPSampler and TPE after 40 trials",
            {"GPSampler": ahead("gp-"), "TPE": ahead("tpe-")},
        ),
    ]


def tabulate(runs: Sequence[Run]) -> Grid:
    present = [name for name in PROBLEMS if any(run.problem == name for run in runs)]
    return {name: {n: summaries(runs, name, n) for n in BUDGETS} for name in present}


def sections(runs: Sequence[Run]) -> dict[str, str]:
    """The generated parts of the report, by name."""
    grid = tabulate(runs)
    return {
        "details": "\n\n".join(_details(*item) for item in grid.items()),
        "overview": _overview(grid),
        "targets": markdown(["Target", "Verdict", "Passed", "Fails on"], verdicts(grid, runs)),
    }
