"""The families' mean regrets and hypervolumes, as Markdown."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from ..results import Run
from ..tables import markdown, scores_by_method
from .families import FAMILIES, FRONTS
from .measure import METHODS

BUDGETS = sorted({n for name, f in FAMILIES.items() if name not in FRONTS for n in f.budgets})
ORDER = " / ".join(METHODS)


def _means(found: dict[str, list[float]], places: int = 3) -> str:
    cells = (f"{statistics.mean(found[m]):.{places}f}" if m in found else "-" for m in METHODS)
    return " / ".join(cells) if found else ""


def paired(runs: Sequence[Run]) -> list[Run]:
    """The runs on members that every method present has run, since members differ in difficulty."""
    done = {(r.problem, r.method, r.seed) for r in runs}
    methods = {name: {r.method for r in runs if r.problem == name} for name in FAMILIES}
    return [r for r in runs if all((r.problem, m, r.seed) in done for m in methods[r.problem])]


def summary(runs: Sequence[Run]) -> str:
    runs, regrets, fronts = paired(runs), [], []
    for name, family in FAMILIES.items():
        own = {m: [r for r in runs if (r.problem, r.method) == (name, m)] for m in METHODS}
        if not any(own.values()):
            continue
        row = [name, str(max(map(len, own.values())))]
        if name in FRONTS:
            times = {m: [1e3 * r.facts["seconds"] for r in own[m]] for m in METHODS if own[m]}
            volumes = scores_by_method(runs, name, family.budgets[-1])
            fronts.append([*row, _means(volumes), _means(times, places=0)])
        else:
            regrets.append([*row, *(_means(scores_by_method(runs, name, n)) for n in BUDGETS)])
    parts = []
    if regrets:
        parts.append(f"Mean regret by cost in full runs, as {ORDER}. For `network`, test loss.")
        parts.append(markdown(["Family", "Seeds", *map(str, BUDGETS)], regrets))
    if fronts:
        parts.append(f"Means after 30 trials, as {ORDER}. A larger hypervolume is better.")
        parts.append(markdown(["Problem", "Seeds", "Hypervolume", "CPU ms a suggestion"], fronts))
    return "\n\n".join(parts)


def details(runs: Sequence[Run]) -> str:
    runs, rows = paired(runs), []
    for name, family in FAMILIES.items():
        for budget in family.budgets:
            for method, scores in scores_by_method(runs, name, budget).items():
                error = statistics.stdev(scores) / len(scores) ** 0.5 if len(scores) > 1 else 0
                worst = min(scores) if name in FRONTS else max(scores)
                figures = (statistics.mean(scores), error, statistics.median(scores), worst)
                rows.append([name, str(budget), method, *(f"{x:.4f}" for x in figures)])
    return markdown(["Family", "Cost", "Method", "Mean", "Standard error", "Median", "Worst"], rows)
