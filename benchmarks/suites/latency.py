"""The time of a suggestion, `study.ask()` and `suggest_schedule`, on a study of random curves."""

import math
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import optuna

from bfo_tune.optuna import BFOSampler, suggest_length

from .. import tables
from ..methods import studies
from ..problem import Formula, Params
from ..suite import Family, Method, Suite

REPEATS = 7
_TARGET = 0.02 * np.linspace(1.0, 0.1, 16) ** 2


def _bowl(params: Params) -> float:
    """Only its cost to model matters here."""
    return math.log1p(np.mean(np.log(params["lr"].steps(16) / _TARGET) ** 2))


BOWL = Formula(loss=_bowl, low=1e-4, steps=16, noise=0.02)


def _suggestions(study: optuna.Study, count: int) -> Iterator[float]:
    for _ in range(count):
        start, trial = time.perf_counter(), study.ask()
        params = BOWL.suggest(trial, studies.curve)
        yield time.perf_counter() - start
        study.tell(trial, BOWL.observe(params, trial.number))


def timed(trials: int, seed: int, budgets, *, sampler: str, sqlite: bool) -> Iterator[dict]:
    """The first suggestion is kept apart: ours reads the whole study, and GPSampler fits anew."""
    # Imports are no part of a suggestion, so the sampler first makes some that do not count.
    list(_suggestions(studies.create(sampler, BOWL, seed), 7))
    list(_suggestions(random := studies.create("random", BOWL, seed), trials))
    with tempfile.TemporaryDirectory() as folder:
        storage = f"sqlite:///{folder}/study.db" if sqlite else None
        study = optuna.create_study(
            sampler=studies.create(sampler, BOWL, seed).sampler, storage=storage
        )
        study.add_trials(random.get_trials(deepcopy=False))
        first, *later = 1e3 * np.array(list(_suggestions(study, 1 + REPEATS)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    # The peak is that of the whole process, so it says nothing once GPSampler has loaded torch.
    memory = {} if "torch" in sys.modules else {"megabytes": round(peak / 1e6)}
    yield {"score": np.median(later), "first": first, **memory}


def timed_with_length(trials: int, seed: int, budgets) -> Iterator[dict]:
    """The suggestions that follow so many trials of the search's own, with a length and a number.

    That search is past its first rung, so both of its models are fitted.
    """
    study, times = optuna.create_study(sampler=BFOSampler(seed=seed, budget=10)), []
    for _ in range(trials + 1 + REPEATS):
        start, trial = time.perf_counter(), study.ask()
        params = BOWL.suggest(trial, studies.curve)
        number = trial.suggest_float("number", 0, 1)
        steps = suggest_length(trial, "steps", 100, 1600)
        times.append(1e3 * (time.perf_counter() - start))
        study.tell(trial, BOWL.observe(params, trial.number) + number**2 + 5 * steps**-0.3)
    yield {"score": np.median(times[trials + 1 :]), "first": times[trials]}


def _report(rows: tables.Rows) -> Iterator[str]:
    fields = {"Median, ms": "score", "First, ms": "first", "Peak memory, MB": "megabytes"}
    columns = {name: tables.middle(field, ",.0f") for name, field in fields.items()}
    return tables.table("Wall time on one thread.", rows, columns, ("problem", "method"))


SUITES = {
    "latency": Suite(
        "The time of a suggestion, by the number of trials in the study.",
        {str(n): Family(lambda _, n=n: n, seeds=1) for n in (5000, 20, 100, 500)},
        {
            f"{sampler}{storage}": Method(
                partial(timed, sampler=sampler, sqlite=bool(storage)), [0], only
            )
            for sampler, only in [("ours", ["*"]), ("gp", ["??", "???"])]
            for storage in ("", "-sqlite")
        }
        | {"ours-length": Method(timed_with_length, [0], ["20"])},
        _report,
    )
}
