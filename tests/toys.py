"""Small losses that the tests of the core share."""

import math

import numpy as np

from bfo_tune import Float, Schedule

SPACE = {"lr": Schedule(1e-5, 1.0), "wd": Float(1e-6, 1e-2, log=True)}
_T = (np.arange(20) + 0.5) / 20


def bowl(params, peak=0.02):
    """0 for a curve that holds `peak` and then decays, with a weight decay of 1e-4."""
    ratio = (params["lr"].steps(20) / peak + 0.05) / (1.05 - _T**3)
    return float(np.mean(np.log(ratio) ** 2)) + 0.05 * math.log(params.get("wd", 1e-4) / 1e-4) ** 2


def run(search, loss, trials):
    for _ in range(trials):
        trial = search.ask()
        search.tell(trial.id, loss(trial.params))
    return search


def by_length(params, drift=-0.2):
    """`bowl`, but a shorter run ends higher and prefers a higher rate."""
    share = params["steps"] / 1600
    return bowl(params, peak=0.02 * share**drift) + 1 / math.sqrt(share)
