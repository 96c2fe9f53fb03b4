"""Replay searches of the peak together with a batch size, a weight decay or a second rate."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import tables
from ..methods import ours, plain, priorband, rungs
from ..problem import Problem
from ..store import select
from ..suite import Family, Method, Suite
from ..sweeps import pair_replay, prior, step_law_pairs
from ..sweeps.pairs import PAIRS
from ..sweeps.step_law_pairs import DENSE, MOE, TARGETS
from ..tables import Rows

Searches = Callable[..., Iterator[dict[str, Any]]]

# Each problem has one budget, at which its target is set.
BUDGETS = {name: 0.25 if target.sizes else 3 for name, target in TARGETS.items()}
BUDGETS |= dict.fromkeys(PAIRS, 4)
SECONDS = dict.fromkeys(TARGETS, "batch_size") | {name: p.second for name, p in PAIRS.items()}
# Our methods, each with the peers that were given the same.
RIVALS = {
    "ours-linear": ("smac", "priorband"),
    "ours-baseline": ("smac-baseline", "priorband-baseline"),
}


def _family(name: str) -> Family:
    source, held_out = (
        (pair_replay, PAIRS[name].held_out) if name in PAIRS else (step_law_pairs, name in MOE)
    )
    return Family(partial(source.problem, name), held_out=held_out, budgets=(BUDGETS[name],))


def _unseen(search: Searches, problem: Problem, seed: int, budgets: Sequence[float]) -> Iterator:
    """Our search, under a prior for the peak that was fitted without the problem's model."""
    source = PAIRS[problem.name].task.name if problem.name in PAIRS else problem.name
    return search(problem, seed, budgets, config={"peak": prior.saved(source)})


def _from_baseline(search: Searches, problem: Any, seed: int, budgets: Sequence[float]) -> Iterator:
    source = pair_replay if problem.name in PAIRS else step_law_pairs
    return search(source.with_baseline(problem), seed, budgets)


def _with_intervals(row: dict[str, Any]) -> dict[str, Any]:
    """The row with the "span" of each interval, and whether it "holds" the best recorded value."""
    found = {}
    if "least_peak" in row:
        found["lr"] = row["least_peak"], row["most_peak"], row["best_peak"]
    if (second := SECONDS[row["problem"]]) in row.get("intervals", ()):
        found["second"] = *row["intervals"][second], row["best_value"]
    for name, (low, high, best) in found.items():
        row = row | {f"{name} holds": low <= best <= high, f"{name} span": high / low}
    return row


def _excess(rows: Rows, average: Callable, **key: Any) -> float:
    """An average of the per cent above the best loss, or NaN if no such search has run."""
    return float(average(tables.excess(own))) if (own := select(rows, **key)) else math.nan


def _targets(rows: Rows, method: str) -> Iterator[list[str]]:
    def ours_on(names: Sequence[str], average: Callable) -> dict[str, float]:
        return {name: _excess(rows, average, problem=name, method=method) for name in names}

    shown = {row["problem"] for row in rows}
    names = [name for name in BUDGETS if name in shown or not _family(name).held_out]
    for group, text in [(DENSE, "dense models"), (MOE, "mixtures of experts")]:
        if medians := ours_on([name for name in names if name in group], np.median):
            text = f"`{method}`: the median is within 0.2% on Step Law's {text}"
            yield tables.target(text, medians, 0.2)
    means = ours_on([name for name in names if name in PAIRS], np.mean)
    yield tables.target(f"`{method}`: the mean is within 2% on our tables", means, 2)

    # The searches of all tables are pooled, since one table has too few. No interval is a miss.
    missed = {}
    for name in ("lr", *dict.fromkeys(SECONDS.values())):
        own = [r for r in select(rows, method=method) if name in ("lr", SECONDS[r["problem"]])]
        misses = [not row.get("lr holds" if name == "lr" else "second holds") for row in own]
        missed[name] = float(np.mean(misses)) if own else math.nan
    yield tables.target(f"`{method}`: each interval holds the best value in 80%", missed, 0.2)

    for rival in RIVALS[method]:
        behind = {
            name: median - _excess(rows, np.median, problem=name, method=rival)
            for name, median in ours_on(names, np.median).items()
        }
        most = (len(names) // 2 + 0.5) / len(names)
        text = f"`{method}`: the median is ahead of `{rival}`'s on most tables"
        yield tables.target(text, behind, -1e-9, most)


def _report(rows: Rows) -> Iterator[str]:
    def mean(own: Rows) -> str:
        return tables.number(float(np.mean(tables.excess(own))), ".2f")

    def value(own: Rows) -> str:
        return f"{np.median([row['value'] / row['best_value'] for row in own]):.2g}"

    rows = [_with_intervals(row) for row in rows]
    for caption, cell in [
        ("Median loss, in per cent above the best recorded one.", tables.median_excess),
        ("The mean of the same.", mean),
        ("The median of the second number chosen, over its best value.", value),
    ]:
        columns = tables.across(rows, "method", cell)
        yield from tables.table(caption, rows, columns, down=("problem", "budget"))
    intervals = {
        "Searches": lambda own: str(len(own)),
        "The peak's holds": tables.share("lr holds"),
        "Its median span": tables.middle("lr span"),
        "The second's holds": tables.share("second holds"),
        "The second's span": tables.middle("second span"),
        "Median cost": tables.middle("spent"),
    }
    caption = "How often a 90% interval holds the best recorded value, and the ratio of its ends."
    own = [row for row in rows if "engine" in row]
    yield from tables.table(caption, own, intervals, down=("method", "problem"))
    if lines := [line for m in RIVALS if select(rows, method=m) for line in _targets(rows, m)]:
        yield tables.targets(*lines)


SUITES = {
    "roles": Suite(
        "Replayed searches of the peak with a batch size, a weight decay or a second rate.",
        {name: _family(name) for name in BUDGETS},
        {
            "ours-linear": Method(partial(_unseen, ours.linear)),
            "ours-baseline": Method(partial(_from_baseline, partial(_unseen, ours.linear))),
            "ours-plain": Method(partial(_unseen, plain.search)),
            "smac": Method(rungs.smac),
            "smac-baseline": Method(partial(_from_baseline, rungs.smac)),
            "priorband": Method(priorband.search),
            "priorband-baseline": Method(partial(_from_baseline, priorband.search)),
        },
        _report,
    )
}
