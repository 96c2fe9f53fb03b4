"""Random problems: what a search loses, whether it warns, and what its interval holds."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bfo_tune import Search

from .. import tables
from ..methods import ours
from ..problems.drawn import KINDS, Drawn, draw
from ..store import select
from ..suite import Family, Method, Suite
from ..tables import Rows, target

BUDGETS, SIZE_BUDGETS = (0.5, 1, 1.5, 2, 3, 4), (0.25, 0.5, 1, 3)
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


def measure(problem: Drawn, seed: int, budget: float, **options) -> dict:
    """Run one search, with the options of `ours.search`, and return what is recorded of it."""
    if _is_refused(problem, budget):
        return {"refused": True}
    (result,) = ours.search(problem, seed, [budget], **options)
    params = result.pop("params")
    result |= problem.judge(params)
    result["silent"] = result["lost"] > BAD_LOSS and not result["warned"]
    if "least_peak" in result:
        least, most = result.pop("least_peak"), result.pop("most_peak")
        result["covered"] = bool(least <= problem.best_peak_for(params) <= most)
        result["span"] = most / least if least else math.inf
    return result


def _search(problem: Drawn, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    return (measure(problem, seed, budget) for budget in budgets)


def _mean(rows: Rows, field: str) -> float:
    """The mean of a field among the rows that have it, or NaN if none does."""
    values = [row[field] for row in rows if field in row]
    return float(np.mean(values)) if values else math.nan


def _percent(field: str) -> tables.Cell:
    return lambda rows: "-" if math.isnan(mean := _mean(rows, field)) else f"{100 * mean:.1f}"


_CELLS = {
    "Lost: the mean share of the best run's gain over chance, in per cent.": _percent("lost"),
    "Clearly worse than the baseline, in per cent of the searches with one.": _percent("worse"),
    "Lost over a quarter without a warning, in per cent of searches.": _percent("silent"),
    "Warned, in per cent of searches.": _percent("warned"),
    "The 90% interval holds the best peak, in per cent of those given.": _percent("covered"),
    "No interval, in per cent of searches.": _percent("no_interval"),
    "The interval's median span, as a factor.": tables.middle("span"),
    "The recommendation was tested in a full run, in per cent of searches.": _percent("tested"),
    "The median cost, in full runs.": tables.middle("spent"),
    "The number of searches. A budget that was refused has none.": lambda rows: str(len(rows)),
}


def _means(rows: Rows, field: str, by: str) -> dict[str, float]:
    groups = tables.grouped(rows, by)
    return {f"{by} {value}": _mean(own, field) for (value,), own in groups.items()}


def _targets(rows: Rows) -> Iterator[list[str]]:
    for budget, limit in (3, 0.05), (4, 0.03):
        lost = _mean(select(rows, kind="late", budget=budget), "lost")
        text = f"Late learners lose at most {limit:.0%} at a budget of {budget}"
        yield target(text, {"late": lost}, limit)

    ample = [row for row in rows if row["budget"] >= 1.5]
    goals = [
        ("Under 5% end clearly worse than their baseline", ample, "worse", 0.05),
        ("Under 3% lose a quarter without a warning", ample, "silent", 0.03),
        ("Under 10% of ordinary searches warn", select(ample, kind="ordinary"), "warned", 0.1),
    ]
    for text, own, field, limit in goals:
        shares = _means(own, field, by="budget") or {"any": math.nan}
        yield target(f"{text}, at each budget from 1.5", shares, math.nextafter(limit, 0))

    missed = {kind: 1 - share for kind, share in _means(rows, "covered", by="kind").items()}
    yield target("The interval holds the best peak in 85% of each kind", missed, 0.15 + 1e-9)


def _report(rows: Rows) -> Iterator[str]:
    searches = [
        row
        | {"kind": row["problem"].removeprefix("fresh-"), "no_interval": "covered" not in row}
        | {"draws": "fresh" if row["problem"].startswith("fresh-") else "usual"}
        for row in rows
        if "refused" not in row
    ]
    for (method, draws), own in tables.grouped(searches, "method", "draws").items():
        yield f"## `{method}` on the {draws} draws"
        own = sorted(own, key=lambda row: row["budget"])
        lines = sorted(own, key=lambda row: list(KINDS).index(row["kind"]))
        lines += [row | {"kind": "all"} for row in own]
        for caption, cell in _CELLS.items():
            yield from tables.table(caption, lines, tables.across(own, "budget", cell), ("kind",))
        yield tables.targets(*_targets(own))


SUITES = {
    "random": Suite(
        "Searches on random formulas, by kind of problem and budget. Each seed draws a new one.",
        {
            prefix + kind: Family(
                partial(draw, prefix + kind),
                seeds=60,
                held_out=bool(prefix),
                budgets=SIZE_BUDGETS if kind == "sizes" else BUDGETS,
            )
            for prefix in ("", "fresh-")
            for kind in KINDS
        },
        {"ours": Method(_search)},
        _report,
    )
}
