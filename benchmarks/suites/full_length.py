"""Searches of a schedule without a length, against other tuners on small problems."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .. import tables
from ..methods import ours, schedules, studies
from ..problems import optimum
from ..problems.exact import ExactProblem
from ..problems.full_length import PROBLEMS
from ..suite import Family, Method, Suite, fixed, rounded
from ..tables import Rows

TRIALS = (20,)
SLOW = ("transformer", "mlp-five", "convnet")
HELD_OUT = ("multi-power-law", "convnet")
PEER_SCHEDULES = (schedules.cosine, schedules.linear, schedules.power, schedules.coefficients)


def _family(name: str) -> Family:
    seeds = 5 if name in SLOW else 10
    return fixed(PROBLEMS[name], seeds=seeds, held_out=name in HELD_OUT)


def _peer(sampler: str, family: schedules.Schedules) -> Method:
    return Method(partial(studies.study, sampler=sampler, family=family), TRIALS)


def _report(rows: Rows) -> Iterator[str]:
    formulas = [row for row in rows if "best" in row]
    caption = "Formulas: the median loss, in per cent above the optimum."
    yield from tables.medians_with_intervals(caption, formulas, tables.excess, ".2f")
    networks = [row for row in rows if "best" not in row]
    caption = "Networks: the median test loss."
    yield from tables.medians_with_intervals(caption, networks, tables.scores, ".3f")


def _solve(problem: ExactProblem, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    rates = [rounded(rate) for rate in optimum.solve(problem)]
    yield {"score": problem.value(np.array(rates)), "definition": repr(problem), "rates": rates}


def _optima_report(rows: Rows) -> Iterator[str]:
    return tables.by_problem("The least loss.", rows, tables.median("score", ".6g"))


SUITES = {
    "full-length": Suite(
        "Searches without a length. A budget is a number of trials.",
        {name: _family(name) for name in PROBLEMS},
        {
            "auto": Method(ours.search, TRIALS),
            "auto-linear": Method(ours.linear, TRIALS),
            **{
                f"{sampler}-{family.__name__}": _peer(sampler, family)
                for sampler in ("gp", "tpe")
                for family in PEER_SCHEDULES
            },
            "random": _peer("random", schedules.power),
        },
        _report,
    ),
    "optima": Suite(
        "The best per-step rates of each exact problem, from which regret is measured.",
        {name: _family(name) for name, problem in PROBLEMS.items() if problem.exact},
        {"gradient": Method(_solve, (0,), seeds=1)},
        _optima_report,
    ),
}
