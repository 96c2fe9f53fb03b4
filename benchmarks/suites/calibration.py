"""How often the verdict on the baseline is wrong, in simulated searches with a known gain."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bfo_tune import Curve, Schedule, Search

from .. import tables
from ..problem import Params
from ..suite import Method, Suite, fixed

BASELINE = Curve.cosine(0.01)
GAINS = (0, 4)


def _diverging(probability: float) -> Callable[[Generator], float]:
    return lambda rng: math.nan if rng.random() < probability else rng.normal()


# Each has a mean of 0 and a deviation of 1, among the runs that do not diverge.
NOISES = {
    "gaussian": lambda rng: rng.normal(),
    "skewed": lambda rng: rng.exponential() - 1,
    "3%-diverge": _diverging(0.03),
    "10%-diverge": _diverging(0.1),
}


class Case(NamedTuple):
    """Every curve but the baseline is better by `gain` deviations of the noise."""

    noise: Callable[[Generator], float]
    gain: float


def _verdict(case: Case, seed: int, budget: float) -> dict:
    rng = np.random.default_rng([seed, 7])

    def loss(params: Params) -> float:
        gain = 0 if params["lr"] == BASELINE else case.gain
        return case.noise(rng) - gain

    space = {"lr": Schedule(0, 1)}
    search = Search(space, seed=seed, budget=budget, baseline={"lr": BASELINE}, confirm=3)
    search.optimize(loss)
    summary = search.summary()

    result = {"score": float(case.gain)}
    field = "found" if case.gain > 0 else "wrong"
    result[field] = summary.verdict == "better"
    if summary.interval:
        low, high = summary.interval
        result["covered"] = low <= case.gain <= high
    return result


def _search(case: Case, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    return (_verdict(case, seed, budget) for budget in budgets)


def _report(rows: tables.Rows) -> Iterator[str]:
    columns = {
        "Searches": tables.count,
        '"Better", with no gain': tables.share("wrong"),
        '"Better", with a gain': tables.share("found"),
        "Intervals": tables.count_with("covered"),
        "The 95% interval holds the gain": tables.share("covered"),
    }
    return tables.table("Each search has `confirm=3`.", rows, columns, down=("problem",))


SUITES = {
    "calibration": Suite(
        "How often the verdict is wrong. A problem is named after its kind of noise and its true "
        "gain, in standard deviations.",
        {
            f"{name}/{gain}": fixed(Case(noise, gain), seeds=500)
            for name, noise in NOISES.items()
            for gain in GAINS
        },
        {"ours": Method(_search, budgets=[6])},
        _report,
    )
}
