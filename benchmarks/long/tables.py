"""The long suite's median losses, and the verdict on each target, as Markdown."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from ..results import Run
from ..tables import markdown, scores_by_method, verdict
from .measure import COSTS, METHODS, OURS, PARALLEL_BUDGET, REFERENCE_COST, WORKERS
from .problems import PROBLEMS


def medians(runs: Sequence[Run], problem: str, cost: int) -> dict[str, float]:
    return {m: statistics.median(s) for m, s in scores_by_method(runs, problem, cost).items()}


def best_peer(runs: Sequence[Run], problem: str, cost: int) -> tuple[float, str] | None:
    peers = [(loss, m) for m, loss in medians(runs, problem, cost).items() if m not in OURS]
    return min(peers, default=None)


def present(runs: Sequence[Run]) -> list[str]:
    return [name for name in PROBLEMS if any(run.problem == name for run in runs)]


def _label(problem: str) -> str:
    entry = PROBLEMS[problem]
    return problem + " (held out)" * entry.held_out + " (misleading)" * entry.misleading


def _excess(loss: float | None, reference: float) -> str:
    if loss is None:
        return "-"
    excess = 100 * (loss / reference - 1)
    return f"{excess:+.1f}" if excess < 1000 else "diverged"


def _row(runs: Sequence[Run], problem: str) -> list[str]:
    reference, _ = best_peer(runs, problem, REFERENCE_COST) or (float("nan"), "")
    row = [_label(problem), f"{reference:.4g}"]
    for cost in COSTS:
        found, peer = medians(runs, problem, cost), best_peer(runs, problem, cost)
        row.append(" / ".join(_excess(found.get(m), reference) for m in ("ours", "ours-full")))
        row.append(f"{_excess(peer[0], reference)} {peer[1]}" if peer else "-")
    return row


def _verdicts(runs: Sequence[Run]) -> list[list[str]]:
    def within(problem: str, cost: int, other: float | None, margin: float) -> bool | None:
        ours = medians(runs, problem, cost).get("ours")
        return None if ours is None or other is None else ours <= other * (1 + margin)

    def peer(problem: str, cost: int) -> float | None:
        return (best_peer(runs, problem, cost) or [None])[0]

    def in_time(problem: str) -> bool | None:
        chosen = [run for run in runs if (run.problem, run.method) == (problem, "ours-parallel")]
        times = [run.facts[f"wall_time {PARALLEL_BUDGET}"] for run in chosen]
        return statistics.median(times) <= 2 if times else None

    cells = [(p, c, 0.02 if PROBLEMS[p].misleading else 0.01) for p in PROBLEMS for c in COSTS]
    return [
        verdict(
            f"Cost 3 is within 1% of the best peer's {REFERENCE_COST} runs, on 2/3 of the problems",
            {p: within(p, 3, peer(p, REFERENCE_COST), 0.01) for p in PROBLEMS},
            share=2 / 3,
        ),
        verdict(
            "At equal cost no peer is ahead by more than 1%, or 2% where short runs mislead",
            {f"{p} at {c}": within(p, c, peer(p, c), margin) for p, c, margin in cells},
        ),
        verdict(
            "Where short runs mislead, our full-length search is not ahead by more than 2%",
            {
                f"{p} at {c}": within(p, c, medians(runs, p, c).get("ours-full"), margin)
                for p, c, margin in cells
                if PROBLEMS[p].misleading
            },
        ),
        verdict(
            f"{WORKERS} workers spend a budget of {PARALLEL_BUDGET} in the time of two full runs",
            {p: in_time(p) for p in PROBLEMS},
        ),
    ]


def _divergences(runs: Sequence[Run]) -> str:
    """How many choices diverged in at least one of their scoring runs."""
    flags = [f"diverged {cost}" in run.facts for run in runs for cost in run.scores]
    return f"{sum(flags)} of {len(flags)}"


def summary(runs: Sequence[Run]) -> str:
    header = ["Problem", f"Best peer at {REFERENCE_COST}"]
    header += [f"{who} at {cost}" for cost in COSTS for who in ("Ours / full", "Best peer")]
    parts = [
        f"Median test loss, in per cent above that of the best peer after {REFERENCE_COST} full "
        'runs. "Full" is our search without a length.',
        markdown(header, [_row(runs, problem) for problem in present(runs)]),
    ]
    if ours := [run for run in runs if run.method in ("ours", "ours-parallel")]:
        seconds = [v for run in ours for k, v in run.facts.items() if k.startswith("seconds")]
        parts += [
            markdown(["Target", "Verdict", "Passed", "Fails on"], _verdicts(runs)),
            f"With a length, {_divergences(ours)} recommendations diverged at full length, and "
            f"the search took a median of {1e3 * statistics.median(seconds):.0f} CPU ms a trial.",
        ]
    return "\n\n".join(parts)


def details(runs: Sequence[Run]) -> str:
    costs = sorted({*COSTS, PARALLEL_BUDGET, REFERENCE_COST})
    parts = ["Median test loss by cost in full runs, with the worst seed in brackets."]
    for problem in present(runs):
        rows, columns = [], [scores_by_method(runs, problem, cost) for cost in costs]
        for method in METHODS:
            if own := [run for run in runs if (run.problem, run.method) == (problem, method)]:
                found = (column.get(method) for column in columns)
                cells = [f"{statistics.median(s):.4g} ({max(s):.4g})" if s else "-" for s in found]
                rows.append([method, str(len(own)), *cells, _divergences(own)])
        header = ["Method", "Seeds", *map(str, costs), "Diverged"]
        parts.append(f"## {_label(problem)}\n\n{markdown(header, rows)}")
    return "\n\n".join(parts)
