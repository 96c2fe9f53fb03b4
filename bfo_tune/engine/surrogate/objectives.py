"""Turn a search with several objectives into searches with one, which the models can fit."""

from dataclasses import replace

import numpy as np

from bfo_tune._trials import History
from bfo_tune.engine.config import Config
from bfo_tune.engine.surrogate import warping


def separately(history: History) -> list[History]:
    """Return a search for each objective, with its loss as the value."""
    losses = {t.id: history.losses(t) for t in history.trials if t.state == "complete"}
    searches = []
    for objective in range(len(history.modes)):
        values = {number: own[objective] for number, own in losses.items()}
        searches.append(_with_values(history, values))
    return searches


def summed(history: History, config: Config) -> History:
    """Return a search of the sum of the warped objectives, for the stages before the main one."""
    complete = [trial for trial in history.trials if trial.state == "complete"]
    everything = np.ones(len(complete), dtype=bool)
    total = np.zeros(len(complete))
    for losses in np.array([history.losses(trial) for trial in complete]).T:
        total += warping.squash(warping.gaps(losses), everything, config.warp_ceiling)
    ids = [trial.id for trial in complete]
    return _with_values(history, dict(zip(ids, total.tolist(), strict=True)))


def _with_values(history: History, values: dict[int, float]) -> History:
    """A search that minimises these values, which are given by trial id."""
    trials = (
        replace(trial, value=values.get(trial.id, trial.value), values=None, progress={})
        for trial in history.trials
    )
    return replace(history, mode="min", trials=tuple(trials))
