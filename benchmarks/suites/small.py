"""The suites that set us against other tuners, on small problems."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .. import tables
from ..methods import ours, schedules, studies
from ..problems import optimum, spaces
from ..problems.full_length import PROBLEMS
from ..suite import Family, Method, Suite
from ..tables import Rows

TRIALS = (10, 20, 40)
_SLOW = ("transformer", "mlp-five", "convnet")
FULL_LENGTH = {
    name: Family(
        lambda _, p=p: p, 5 if name in _SLOW else 10, name in ("multi-power-law", "convnet")
    )
    for name, p in PROBLEMS.items()
}
EXACT = {name: family for name, family in FULL_LENGTH.items() if PROBLEMS[name].exact}
_FAMILIES = (schedules.cosine, schedules.linear, schedules.power, schedules.coefficients)


def _peer(sampler: str, family: Callable, budgets=TRIALS) -> Method:
    return Method(partial(studies.study, sampler=sampler, family=family), budgets)


def _pbt(*arguments) -> Iterator[dict]:
    from ..methods import pbt

    return pbt.search(*arguments)


def _linear_study(problem, seed: int, budgets) -> Iterator[dict]:
    return studies.study(replace(problem, shape="linear"), seed, budgets, sampler="ours")


def _medians(rows: Rows) -> Iterator[str]:
    caption = "The median and its 95% interval: of the regret in %, or on a network the test loss."
    return tables.by_problem(caption, rows, tables.spread)


def _solve(problem, seed: int, budgets) -> Iterator[dict]:
    rates = [float(f"{rate:.6g}") for rate in optimum.solve(problem)]
    yield {"score": problem.value(np.array(rates)), "definition": repr(problem), "rates": rates}


_WARMUPS = {
    "ours-fixed": {"shape": "decreasing", "warmup": 0.03},
    "ours-searched": {"shape": "decreasing", "warmup": (0.0, 0.35), "hold": (0.0, 0.6)},
    "ours-searched-long-hold": {"shape": "decreasing", "warmup": (0.0, 0.1), "hold": (0.0, 0.85)},
    "ours-unimodal": {"shape": "unimodal"},
    "ours-linear": {"shape": "linear", "warmup": (0.0, 0.35)},
}


def _member(name: str, family: Callable, **options) -> tuple[str, Family]:
    """Seeded by the name too, so that families which share a recipe differ in their members."""
    options = {"seeds": 16, "budgets": TRIALS} | options
    return name, Family(
        lambda seed: family(np.random.default_rng([seed, *name.encode()])), **options
    )


def _spaces_report(rows: Rows) -> Iterator[str]:
    """Members differ in difficulty, so only those count that every method present has run."""
    methods = {
        name: len(tables.grouped(own, "method"))
        for (name,), own in tables.grouped(rows, "problem").items()
    }
    groups = tables.grouped(rows, "problem", "budget", "seed").items()
    rows = [row for (name, *_), own in groups if len(own) == methods[name] for row in own]

    def mean(own: Rows) -> str:
        scores = [row["score"] for row in own]
        return f"{np.mean(scores):.3f} ± {np.std(scores) / math.sqrt(max(len(scores) - 1, 1)):.3f}"

    fronts = [row for row in rows if "seconds" in row]
    for caption, own, cell in [
        (
            "Mean regret (for `network`, test loss) and its standard error.",
            [r for r in rows if "seconds" not in r],
            mean,
        ),
        ("Mean hypervolume, where larger is better.", fronts, mean),
        ("Median CPU seconds of a suggestion.", fronts, tables.middle("seconds")),
    ]:
        yield from tables.table(
            caption, own, tables.across(own, "method", cell), ("problem", "budget")
        )


SUITES = {
    "full-length": Suite(
        "Searches without a length. A budget is a number of trials.",
        FULL_LENGTH,
        {
            "auto": Method(ours.search, TRIALS),
            "auto-linear": Method(ours.linear, TRIALS),
            "paper": Method(partial(ours.search, method="paper"), TRIALS),
            **{f"{s}-{f.__name__}": _peer(s, f) for s in ("gp", "tpe") for f in _FAMILIES},
            "random": _peer("random", schedules.power),
            "pbt": Method(_pbt, TRIALS, only=["mlp-sgd"], seeds=5),
        },
        _medians,
    ),
    "warmup": Suite(
        "Fix the warm-up, search it, or leave it to the curve? `full-length` has more peers.",
        {name: FULL_LENGTH[name] for name in ("transformer", "multi-power-law")},
        {name: Method(partial(ours.search, schedule=s), (10, 20)) for name, s in _WARMUPS.items()}
        | {"gp-wsd": _peer("gp", schedules.warmup_stable_decay, (10, 20))},
        _medians,
    ),
    "spaces": Suite(
        "Whole Optuna studies. The peers tune the peak of a linear decay.",
        dict(
            [
                _member("optimizers", spaces.optimizers),
                _member("conditional", spaces.conditional),
                _member("plain-mixed", spaces.plain_mixed),
                _member("plain-conditional", spaces.plain_conditional),
                _member("network", spaces.network, seeds=12),
                _member("graded-constraint", partial(spaces.constrained, graded=True), seeds=12),
                _member("yes-no-constraint", partial(spaces.constrained, graded=False), seeds=12),
                _member(
                    "length",
                    lambda rng: replace(spaces.optimizers(rng), shortest=200),
                    budgets=(5, *TRIALS),
                ),
                _member("two-objectives", spaces.loss_and_size, seeds=8, budgets=(30,)),
                _member("three-objectives", spaces.loss_time_memory, seeds=8, budgets=(30,)),
                _member("four-objectives", spaces.sphere, seeds=8, budgets=(30,)),
            ]
        ),
        {sampler: _peer(sampler, schedules.decay) for sampler in ("ours", "gp", "tpe")}
        | {"ours-linear": Method(_linear_study, only=("optimizers", "conditional", "network"))},
        _spaces_report,
    ),
    "optima": Suite(
        "The best per-step rates of each exact problem, from which regret is measured.",
        EXACT,
        {"gradient": Method(_solve, (0,), seeds=1)},
        partial(tables.by_problem, "The least loss.", cell=tables.middle("score", ".6g")),
    ),
}
