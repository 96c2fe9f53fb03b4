"""Random problems: what a search loses, whether it warns, and what its interval holds."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bfo_tune import Search
from bfo_tune.engine.config import Config

from .. import tables
from ..methods import ours
from ..problems.drawn import KINDS, Drawn, draw
from ..suite import Family, Method, Suite
from ..tables import Rows

BUDGETS = (0.5, 1, 1.5, 2, 3, 4)
SIZE_BUDGETS = (0.25, 0.5, 1, 3)
# A search that loses more than this share of the gain ought to warn.
BAD_LOSS = 0.25


def _is_refused(problem: Drawn, budget: float) -> bool:
    """Whether the budget is too small for the problem's cheapest runs."""
    if budget >= 1:
        return False
    try:
        Search(problem.space(), budget=budget)
    except ValueError:
        return True
    return False


def measure(problem: Drawn, seed: int, budget: float, config: Config | None = None) -> dict:
    """Run one search, and return what is recorded of it. An ablation passes its own `config`."""
    if _is_refused(problem, budget):
        return {"refused": True}
    (result,) = ours.search(problem, seed, [budget], config=config)
    params = result.pop("params")
    result |= problem.judge(params)
    result["silent"] = result["lost"] > BAD_LOSS and not result["warned"]
    if "least_peak" in result:
        least = result.pop("least_peak")
        most = result.pop("most_peak")
        result["covered"] = bool(least <= problem.best_peak_for(params) <= most)
        result["span"] = most / least if least else math.inf
    return result


def _search(problem: Drawn, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    return (measure(problem, seed, budget) for budget in budgets)


def _percent(field: str) -> tables.Cell:
    return tables.statistic(field, lambda values: 100 * np.mean(values), ".1f")


_CELLS = {
    "Lost: the mean share of the best run's gain over chance, in per cent.": _percent("lost"),
    "Clearly worse than the baseline, in per cent of the searches with one.": _percent("worse"),
    "Lost over a quarter without a warning, in per cent of searches.": _percent("silent"),
    "Warned, in per cent of searches.": _percent("warned"),
    "The 90% interval holds the best peak, in per cent of those given.": _percent("covered"),
    "No interval, in per cent of searches.": _percent("no_interval"),
    "The interval's median span, as a factor.": tables.median("span"),
    "The recommendation was tested in a full run, in per cent of searches.": _percent("tested"),
    "The median cost, in full runs.": tables.median("spent"),
    "The number of searches. A budget that was refused has none.": tables.count,
}


def _labelled(row: dict) -> dict:
    """The row with the fields by which the tables are arranged."""
    is_fresh = row["problem"].startswith("fresh-")
    return row | {
        "kind": row["problem"].removeprefix("fresh-"),
        "draws": "fresh" if is_fresh else "usual",
        "no_interval": "covered" not in row,
    }


def _report(rows: Rows) -> Iterator[str]:
    searches = [_labelled(row) for row in rows if "refused" not in row]
    for (draws,), own in tables.grouped(searches, "draws").items():
        yield f"## The {draws} draws"
        by_budget = sorted(own, key=lambda row: row["budget"])
        pooled = [row | {"kind": "all"} for row in own]
        for caption, cell in _CELLS.items():
            columns = tables.across(by_budget, "budget", cell)
            yield from tables.table(caption, own + pooled, columns, down=("kind",))


def _family(kind: str, prefix: str) -> Family:
    budgets = SIZE_BUDGETS if kind == "sizes" else BUDGETS
    return Family(partial(draw, prefix + kind), seeds=60, held_out=bool(prefix), budgets=budgets)


SUITES = {
    "random": Suite(
        "Searches on random formulas, by kind of problem and budget. Each seed draws a new one.",
        {prefix + kind: _family(kind, prefix) for prefix in ("", "fresh-") for kind in KINDS},
        {"ours": Method(_search)},
        _report,
    )
}
