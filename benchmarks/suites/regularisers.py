"""Searches of the rate and several regularisers, on small networks that overfit."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import tables
from ..methods import ours, studies
from ..problems.regularised import PROBLEMS
from ..suite import Family, Method, Suite
from ..tables import Rows, best_median

COSTS, REFERENCE = (3, 5), 20
HELD_OUT = ("features",)


def _report(rows: Rows) -> Iterator[str]:
    def mean(own: Rows) -> str:
        return tables.number(float(np.mean(tables.excess(own))), ".2f")

    best = {name: best_median(rows, name, ["gp-full"], REFERENCE) for name in PROBLEMS}
    relative = [row | {"best": best[row["problem"]]} for row in rows if best[row["problem"]] > 0]
    caption = f"Median test loss, in per cent above GPSampler's median after {REFERENCE} full runs."
    more = {"Diverged": tables.share("diverged"), "Warned": tables.share("warned")}
    yield from tables.by_problem(caption, relative, tables.spread, **more)
    yield from tables.by_problem("The mean of the same.", relative, mean)
    yield from tables.by_problem("Median test loss.", rows, tables.middle("score", ".4g"))


SUITES = {
    "regularisers": Suite(
        "Networks that overfit, with a length and two or three regularisers to search.",
        {n: Family(lambda _, p=p: p, held_out=n in HELD_OUT) for n, p in PROBLEMS.items()},
        {
            "ours-linear": Method(ours.linear, COSTS),
            "gp-full": Method(partial(studies.study, sampler="gp"), (*COSTS, REFERENCE)),
        },
        _report,
    )
}
