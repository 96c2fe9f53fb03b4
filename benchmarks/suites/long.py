"""Searches on small problems whose runs are long enough to shorten, compared by cost."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import tables
from ..methods import hyperband, ours, schedules, smac, studies
from ..problems.long import PROBLEMS
from ..store import select
from ..suite import Method, Suite, fixed
from ..tables import Rows

COSTS = (3, 5)
REFERENCE = 20  # Losses are compared with GPSampler's after this many full runs.
HELD_OUT = ("regression-noise", "mlp-adamw", "convnet")


def _peers(power: bool) -> dict[str, Method]:
    """With `power` they also search a hold and an exponent, on the problems whose runs are free."""
    family = schedules.held_decay if power else schedules.decay
    only = ["regression-*"] if power else ["*"]
    suffix = "-power" if power else ""
    gp = partial(studies.study, sampler="gp", family=family)
    pruned = partial(hyperband.search, family=family)
    return {
        f"gp-full{suffix}": Method(gp, (*COSTS, REFERENCE), only),
        f"gp-quarter{suffix}": Method(partial(gp, shortened_by=4), COSTS, only),
        f"hyperband{suffix}": Method(partial(pruned, resumes=False), COSTS, only),
        f"hyperband-cut{suffix}": Method(partial(pruned, resumes=True), COSTS, only),
        f"smac{suffix}": Method(partial(smac.search, power=power), COSTS, only),
    }


def _reference(rows: Rows) -> Rows:
    """For each problem, the rows of the method with the lowest median at the cost `REFERENCE`."""
    reference = []
    for own in tables.grouped(select(rows, budget=REFERENCE), "problem").values():
        methods = tables.grouped(own, "method").values()
        reference += min(methods, key=lambda searches: np.median(tables.scores(searches)))
    return reference


def _report(rows: Rows) -> Iterator[str]:
    relative = tables.relative_to(rows, _reference(rows))
    caption = f"The median test loss, in per cent above GPSampler's after {REFERENCE} full runs."
    yield from tables.by_problem(caption, relative, tables.median_excess)
    yield from tables.by_problem("The median test loss.", rows, tables.median("score", ".4g"))
    columns = {"Searches": tables.count, "Diverged": tables.share("diverged")}
    yield from tables.table("All problems together.", rows, columns)


SUITES = {
    "long": Suite(
        "Small problems with a length. A budget is a cost in full runs.",
        {name: fixed(problem, held_out=name in HELD_OUT) for name, problem in PROBLEMS.items()},
        {"ours": Method(ours.search, COSTS), **_peers(power=False), **_peers(power=True)},
        _report,
    )
}
