"""Searches on small problems whose runs are long enough to shorten, compared by cost."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .. import plots, tables
from ..methods import ours, rungs, schedules, studies
from ..problems.long import PROBLEMS
from ..suite import Family, Method, Suite
from ..tables import Rows, best_median

COSTS, REFERENCE = (3, 5, 10), 20
HELD_OUT = ("regression-noise", "mlp-adamw", "convnet")
MISLEADING = ("overfitting", "fine-tuning")  # What is best for short runs is far from best here.
PEERS = ("gp-*", "hyperband*", "smac*")
LINES = {
    "bfo-tune with a budget": ["ours"],
    "GPSampler, full runs": ["gp-full*"],
    "GPSampler, quarter runs": ["gp-quarter*"],
    "TPE with Hyperband": ["hyperband*"],
    "SMAC, multi-fidelity": ["smac*"],
}


def _peers(power: bool) -> dict[str, Method]:
    """With `power` they also search a hold and an exponent, where runs are free."""
    family = schedules.held_decay if power else schedules.decay
    gp = partial(studies.study, sampler="gp", family=family)
    method = partial(Method, budgets=COSTS, only=["regression-*" if power else "*"])
    methods = {
        "gp-full": method(gp, budgets=(*COSTS, REFERENCE)),
        "gp-quarter": method(partial(gp, shortened_by=4)),
        "hyperband": method(partial(studies.hyperband, cut=False, family=family)),
        "hyperband-cut": method(partial(studies.hyperband, cut=True, family=family)),
        "smac": method(partial(rungs.smac, power=power)),
    }
    return {f"{name}-power" if power else name: each for name, each in methods.items()}


def _relative(rows: Rows) -> Rows:
    best = {name: best_median(rows, name, PEERS, REFERENCE) for name in PROBLEMS}
    return [row | {"best": best[row["problem"]]} for row in rows if best[row["problem"]] > 0]


def _report(rows: Rows) -> Iterator[str]:
    def ratio(name: str, cost: int, rivals=PEERS, their_cost: int = 0) -> float:
        theirs = best_median(rows, name, rivals, their_cost or cost)
        return best_median(rows, name, ["ours"], cost) / theirs

    caption = f"Median test loss, in per cent above the best peer's after {REFERENCE} full runs."
    more = {"Diverged": tables.share("diverged"), "Time on workers": tables.middle("time")}
    yield from tables.by_problem(caption, _relative(rows), tables.median_excess, **more)
    yield from tables.by_problem("Median test loss.", rows, tables.middle("score", ".4g"))
    headline = {name: ratio(name, 3, their_cost=REFERENCE) for name in PROBLEMS}
    level = {f"{p} at {c}": ratio(p, c) for p in PROBLEMS for c in COSTS if p not in MISLEADING}
    misled = {f"{p} at {c}": ratio(p, c, (*PEERS, "ours-full")) for p in MISLEADING for c in COSTS}
    if rows:
        yield tables.targets(
            tables.target(
                "Cost 3 is within 1% of the best peer's 20, on 6 of 9", headline, 1.01, 2 / 3
            ),
            tables.target("At equal cost no peer is ahead by over 1%", level, 1.01),
            tables.target(
                "Where short runs mislead, none is by over 2%, nor `ours-full`", misled, 1.02
            ),
        )


def _draw(rows: Rows, folder: Path) -> None:
    label = f"Test loss, % above GPSampler's\nafter {REFERENCE} full runs"
    plots.cost_picture(_relative(rows), LINES, label, folder / "long.png")


SUITES = {
    "long": Suite(
        "Small problems with a length. A budget is a cost in full runs.",
        {n: Family(lambda _, p=p: p, held_out=n in HELD_OUT) for n, p in PROBLEMS.items()},
        {
            "ours": Method(ours.search, COSTS),
            "ours-linear": Method(ours.linear, COSTS),
            "ours-full": Method(partial(ours.search, cheap_runs=False), COSTS),
            "ours-parallel": Method(partial(ours.search, workers=4), (4,)),
        }
        | _peers(power=False)
        | _peers(power=True),
        _report,
        _draw,
    )
}
