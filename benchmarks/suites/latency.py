"""The time of a suggestion, `study.ask()` and `suggest_schedule`, on a study of random curves."""

import math
import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import optuna

from bfo_tune.optuna import BFOSampler, suggest_length

from .. import tables
from ..methods import studies
from ..problem import Params, Problem
from ..suite import Method, Suite, fixed

REPEATS = 7
NOISE = 0.02
_BEST_RATES = 0.02 * np.linspace(1.0, 0.1, 16) ** 2


@dataclass(frozen=True, kw_only=True)
class Bowl(Problem):
    """The distance from one curve. Only the cost of modelling it matters here."""

    def observe(self, params: Params, seed: int) -> float:
        return self.score(params) * math.exp(NOISE * np.random.default_rng(seed).normal())

    def score(self, params: Params) -> float:
        return math.log1p(np.mean(np.log(self.rates(params) / _BEST_RATES) ** 2))


BOWL = Bowl(low=1e-4, steps=len(_BEST_RATES))


def _milliseconds_since(start: float) -> float:
    return 1e3 * (time.perf_counter() - start)


def _run_trials(study: optuna.Study, count: int) -> list[float]:
    """Add trials to a study, and return the time of each one's suggestion."""
    times = []
    for _ in range(count):
        start = time.perf_counter()
        trial = study.ask()
        params = BOWL.suggest(trial, studies.curve)
        times.append(_milliseconds_since(start))
        study.tell(trial, BOWL.observe(params, trial.number))
    return times


def _peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return round(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def timed(
    trials: int, seed: int, budgets: Sequence[float], *, sampler: str, sqlite: bool = False
) -> Iterator[dict]:
    """The first suggestion is kept apart: ours reads the whole study, and GPSampler fits anew."""
    # Imports are no part of a suggestion, so the sampler first makes some that do not count.
    _run_trials(studies.create(sampler, BOWL, seed), REPEATS)
    earlier = studies.create("random", BOWL, seed)
    _run_trials(earlier, trials)
    with tempfile.TemporaryDirectory() as folder:
        storage = f"sqlite:///{folder}/study.db" if sqlite else None
        timed_sampler = studies.make_sampler(sampler, BOWL, seed)
        study = optuna.create_study(sampler=timed_sampler, storage=storage)
        study.add_trials(earlier.get_trials(deepcopy=False))
        first, *later = _run_trials(study, 1 + REPEATS)
    result = {"score": np.median(later), "first": first}
    # The peak is that of the whole process, so it says nothing once GPSampler has loaded torch.
    if "torch" not in sys.modules:
        result["megabytes"] = _peak_megabytes()
    yield result


def timed_with_length(trials: int, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    """The suggestions that follow so many trials of the search's own, with a length and a number.

    That search is past its first rung, so both of its models are fitted.
    """
    study = optuna.create_study(sampler=BFOSampler(seed=seed, budget=10))
    times = []
    for _ in range(trials + 1 + REPEATS):
        start = time.perf_counter()
        trial = study.ask()
        params = BOWL.suggest(trial, studies.curve)
        number = trial.suggest_float("number", 0, 1)
        steps = suggest_length(trial, "steps", 100, 1600)
        times.append(_milliseconds_since(start))
        study.tell(trial, BOWL.observe(params, trial.number) + number**2 + 5 * steps**-0.3)
    first, *later = times[trials:]
    yield {"score": np.median(later), "first": first}


def _report(rows: tables.Rows) -> Iterator[str]:
    fields = {"Median, ms": "score", "First, ms": "first", "Peak memory, MB": "megabytes"}
    columns = {name: tables.median(field, ",.0f") for name, field in fields.items()}
    return tables.table("The wall time on one thread.", rows, columns, ("problem", "method"))


_SMALL_STUDIES = ("20", "100", "500")  # GPSampler is too slow for the largest.
SUITES = {
    "latency": Suite(
        "The time of a suggestion, by the number of trials in the study.",
        # The largest comes first, so that no other study is part of its peak memory.
        {str(trials): fixed(trials, seeds=1) for trials in (5000, 20, 100, 500)},
        {
            "ours": Method(partial(timed, sampler="ours"), [0]),
            "ours-sqlite": Method(partial(timed, sampler="ours", sqlite=True), [0]),
            "gp": Method(partial(timed, sampler="gp"), [0], _SMALL_STUDIES),
            "gp-sqlite": Method(partial(timed, sampler="gp", sqlite=True), [0], _SMALL_STUDIES),
            "ours-length": Method(timed_with_length, [0], only=["20"]),
        },
        _report,
    )
}
