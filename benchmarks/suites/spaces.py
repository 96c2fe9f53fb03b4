"""Whole Optuna studies, with choices, conditions, constraints or several objectives."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import tables
from ..methods import studies
from ..problem import Problem
from ..problems import fronts, spaces
from ..suite import Family, Method, Suite
from ..tables import Rows

TRIALS = 20
FRONT_TRIALS = 30  # A study of several objectives gets this many.

# Each family's recipe, its number of members and its number of trials.
_RECIPES = {
    "optimizers": (spaces.optimizers, 16, TRIALS),
    "conditional": (spaces.conditional, 16, TRIALS),
    "plain-mixed": (spaces.plain_mixed, 16, TRIALS),
    "plain-conditional": (spaces.plain_conditional, 16, TRIALS),
    "network": (spaces.network, 12, TRIALS),
    "graded-constraint": (partial(spaces.constrained, graded=True), 12, TRIALS),
    "yes-no-constraint": (partial(spaces.constrained, graded=False), 12, TRIALS),
    "two-objectives": (fronts.loss_and_size, 8, FRONT_TRIALS),
    "three-objectives": (fronts.loss_time_memory, 8, FRONT_TRIALS),
    "four-objectives": (fronts.sphere, 8, FRONT_TRIALS),
}


def _family(name: str, recipe: Callable, members: int, trials: int) -> Family:
    def draw(seed: int) -> Problem:
        # The name is part of the seed, so that families with one recipe differ in their members.
        return recipe(np.random.default_rng([seed, *name.encode()]))

    return Family(draw, seeds=members, budgets=(trials,))


def _comparable(rows: Rows) -> Rows:
    """Members differ in difficulty, so only those count that every method present has run."""
    kept = []
    for family in tables.grouped(rows, "problem").values():
        methods = len(tables.grouped(family, "method"))
        for member in tables.grouped(family, "budget", "seed").values():
            if len(member) == methods:
                kept += member
    return kept


def _standard_error(scores: list[float]) -> float:
    return np.std(scores) / math.sqrt(max(len(scores) - 1, 1))


def _by_method(caption: str, rows: Rows, cell: tables.Cell) -> Iterator[str]:
    return tables.table(caption, rows, tables.across(rows, "method", cell), ("problem", "budget"))


def _report(rows: Rows) -> Iterator[str]:
    rows = _comparable(rows)
    single = [row for row in rows if "seconds" not in row]
    several = [row for row in rows if "seconds" in row]
    mean = tables.statistic("score", np.mean, ".3f")
    error = tables.statistic("score", _standard_error, ".3f")
    yield from _by_method("The mean regret, or for `network` the mean test loss.", single, mean)
    yield from _by_method("The standard error of that mean.", single, error)
    yield from _by_method("The mean hypervolume, where larger is better.", several, mean)
    yield from _by_method("The standard error of that mean.", several, error)
    caption = "The median processor time of a suggestion, in seconds."
    yield from _by_method(caption, several, tables.median("seconds"))


SUITES = {
    "spaces": Suite(
        "Whole Optuna studies. The peers tune the peak of a linear decay.",
        {name: _family(name, *recipe) for name, recipe in _RECIPES.items()},
        {name: Method(partial(studies.study, sampler=name)) for name in ("ours", "gp", "tpe")},
        _report,
    )
}
