"""How often is the verdict wrong, and how often does its interval cover the true gain?"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune import Curve, Schedule, Search, Summary

from ..problems.network import FIRST_SCORING_SEED
from ..tables import markdown
from .cells import Cells

SEARCHES, NETWORK_SEARCHES, CONFIRM = 1000, 40, 3
# Each has a mean of 0 and a deviation of 1, among the runs that do not diverge.
NOISES: dict[str, Callable[[Generator], float]] = {
    "Gaussian": lambda rng: rng.normal(),
    "skewed (exponential)": lambda rng: rng.exponential() - 1,
    "Gaussian, 3% diverge": lambda rng: math.nan if rng.random() < 0.03 else rng.normal(),
    "Gaussian, 10% diverge": lambda rng: math.nan if rng.random() < 0.1 else rng.normal(),
}
# The peak of each network's baseline: the best one for a linear decay, and a poor one.
NETWORKS = {"mlp-sgd": (0.028, 0.005), "fine-tuning": (0.0066, 0.002)}
# The true loss of a choice is the mean of this many further runs.
TRUTH_RUNS = 64


def _facts(summary: Summary, true_gain: float) -> list[float]:
    """Whether "better" was said, whether there is an interval, whether it covers, and the gain."""
    low, high = summary.interval or (math.inf, -math.inf)
    return [summary.verdict == "better", low <= high, low <= true_gain <= high, true_gain]


def simulated(noise: str, gain: float, seed: int) -> list[float]:
    """A whole search in which every curve but the baseline is better by `gain` deviations."""
    rng, baseline = np.random.default_rng([seed, 7]), Curve.cosine(0.01)
    search = Search(
        {"lr": Schedule(0, 1)}, seed=seed, budget=6, baseline={"lr": baseline}, confirm=CONFIRM
    )
    search.optimize(lambda params: NOISES[noise](rng) - gain * (params["lr"] != baseline))
    return _facts(search.summary(), gain)


def trained(name: str, peak: float, seed: int) -> list[float]:
    """A search of `budget=3` on a network of the long suite."""
    from ..long.problems import PROBLEMS

    problem, rng = PROBLEMS[name], np.random.default_rng([seed, 7])
    baseline = {"lr": Curve.linear(peak, end=problem.task.low, warmup=problem.warmup)}
    search = Search(problem.space(), seed=seed, budget=3, baseline=baseline, confirm=CONFIRM)
    search.optimize(lambda params: problem.loss(params, int(rng.integers(10**8))))

    def truth(params: Mapping[str, Any]) -> float:
        seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + TRUTH_RUNS)
        return float(np.mean([problem.loss(params, each) for each in seeds]))

    if (name, peak) not in _BASELINES:
        _BASELINES[name, peak] = truth(search.trials[-1].params)
    return _facts(search.summary(), _BASELINES[name, peak] - truth(search.trials[-2].params))


_BASELINES: dict[tuple[str, float], float] = {}


def _said_better(facts: np.ndarray) -> str:
    return f"{facts[:, 0].mean():.1%} of {len(facts)}" if len(facts) else "-"


def table(cells: Cells) -> str:
    found = {
        noise: np.vstack(
            [cells.get(f"{noise}, {g}", SEARCHES, partial(simulated, noise, g)) for g in (0, 4)]
        )
        for noise in NOISES
    }
    for name, peaks in NETWORKS.items():
        runs = [(f"{name}, {peak}", partial(trained, name, peak)) for peak in peaks]
        found[name] = np.vstack([cells.get(key, NETWORK_SEARCHES, run) for key, run in runs])
    rows = []
    for name, facts in found.items():
        # On a network, the searches with a large gain are those that had the poor baseline.
        large = facts[len(facts) // 2 :]
        covered = f"{facts[:, 2].sum() / facts[:, 1].sum():.1%}"
        rows.append([name, _said_better(facts[facts[:, 3] <= 0]), _said_better(large), covered])
    header = [
        "Noise or network",
        '"Better", with no gain',
        '"Better", with a large gain',
        "Coverage",
    ]
    return markdown(header, rows)
