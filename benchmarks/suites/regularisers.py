"""Searches of the rate and several regularisers, on small networks that overfit."""

from collections.abc import Iterator
from functools import partial

from .. import tables
from ..methods import ours, studies
from ..problems.regularised import PROBLEMS
from ..store import select
from ..suite import Method, Suite, fixed
from ..tables import Rows

COSTS = (3, 5)
REFERENCE = 20  # Losses are compared with GPSampler's after this many full runs.
HELD_OUT = ("features",)


def _report(rows: Rows) -> Iterator[str]:
    relative = tables.relative_to(rows, select(rows, method="gp-full", budget=REFERENCE))
    caption = f"The median test loss, in per cent above GPSampler's after {REFERENCE} full runs."
    yield from tables.medians_with_intervals(caption, relative, tables.excess, ".2f")
    yield from tables.by_problem("The mean of the same excess.", relative, tables.mean_excess)
    yield from tables.by_problem("The median test loss.", rows, tables.median("score", ".4g"))
    columns = {
        "Searches": tables.count,
        "Diverged": tables.share("diverged"),
        "Warned": tables.share("warned"),
    }
    yield from tables.table("All problems together.", rows, columns)


SUITES = {
    "regularisers": Suite(
        "Networks that overfit, with a length and two or three regularisers to search.",
        {name: fixed(problem, held_out=name in HELD_OUT) for name, problem in PROBLEMS.items()},
        {
            "ours-linear": Method(ours.linear, COSTS),
            "gp-full": Method(partial(studies.study, sampler="gp"), (*COSTS, REFERENCE)),
        },
        _report,
    )
}
