"""Replay searches of the peak together with a batch size, a weight decay or a second rate."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bfo_tune.engine.config import Config

from .. import tables
from ..methods import ours, plain, priorband, smac
from ..problem import Problem
from ..suite import Family, Method, Suite
from ..sweeps import pair_replay, prior, step_law_pairs
from ..sweeps.pairs import PAIRS
from ..sweeps.step_law_pairs import MOE, TARGETS
from ..tables import Rows

Searches = Callable[..., Iterator[dict[str, Any]]]


def _family(name: str) -> Family:
    """Each problem has one budget."""
    if name in PAIRS:
        draw = partial(pair_replay.problem, name)
        return Family(draw, held_out=PAIRS[name].held_out, budgets=(4,))
    budget = 0.25 if TARGETS[name].sizes else 3
    return Family(partial(step_law_pairs.problem, name), held_out=name in MOE, budgets=(budget,))


def _unseen(search: Searches, problem: Problem, seed: int, budgets: Sequence[float]) -> Iterator:
    """Our search, under a prior for the peak that was fitted without the problem's model."""
    source = PAIRS[problem.name].task.name if problem.name in PAIRS else problem.name
    return search(problem, seed, budgets, config=Config(peak=prior.saved(source)))


def _from_baseline(search: Searches, problem: Any, seed: int, budgets: Sequence[float]) -> Iterator:
    source = pair_replay if problem.name in PAIRS else step_law_pairs
    return search(source.with_baseline(problem), seed, budgets)


def _coverage(name: str, low: float, high: float, best: float) -> dict[str, Any]:
    return {f"{name} holds": low <= best <= high, f"{name} span": high / low}


def _with_coverage(row: dict[str, Any]) -> dict[str, Any]:
    """The row with the "span" of each interval, and whether it "holds" the best recorded value."""
    if "least_peak" in row:
        row = row | _coverage("peak", row["least_peak"], row["most_peak"], row["best_peak"])
    second = PAIRS[row["problem"]].second if row["problem"] in PAIRS else "batch_size"
    if second in row.get("intervals", {}):
        low, high = row["intervals"][second]
        row = row | _coverage("second", low, high, row["best_value"])
    return row


def _median_ratio(rows: Rows) -> str:
    return f"{np.median([row['value'] / row['best_value'] for row in rows]):.2g}"


def _report(rows: Rows) -> Iterator[str]:
    cells = {
        "The median loss, in per cent above the best recorded one.": tables.median_excess,
        "The mean of the same excess.": tables.mean_excess,
        "The median of the second number that was chosen, over its best value.": _median_ratio,
    }
    for caption, cell in cells.items():
        columns = tables.across(rows, "method", cell)
        yield from tables.table(caption, rows, columns, down=("problem", "budget"))

    our_rows = [_with_coverage(row) for row in rows if row["method"].startswith("ours")]
    columns = {
        "Searches": tables.count,
        "Median cost": tables.median("spent"),
        "Peak: intervals": tables.count_with("peak holds"),
        "Peak: held": tables.share("peak holds"),
        "Peak: median span": tables.median("peak span"),
        "Second: intervals": tables.count_with("second holds"),
        "Second: held": tables.share("second holds"),
        "Second: median span": tables.median("second span"),
    }
    caption = "How often a 90% interval holds the best recorded value, and the ratio of its ends."
    yield from tables.table(caption, our_rows, columns, down=("method", "problem"))


SUITES = {
    "roles": Suite(
        "Replayed searches of the peak with a batch size, a weight decay or a second rate.",
        {name: _family(name) for name in (*TARGETS, *PAIRS)},
        {
            "ours-linear": Method(partial(_unseen, ours.linear)),
            "ours-baseline": Method(partial(_from_baseline, partial(_unseen, ours.linear))),
            "ours-plain": Method(partial(_unseen, plain.search)),
            "smac": Method(smac.search),
            "smac-baseline": Method(partial(_from_baseline, smac.search)),
            "priorband": Method(priorband.search),
            "priorband-baseline": Method(partial(_from_baseline, priorband.search)),
        },
        _report,
    )
}
