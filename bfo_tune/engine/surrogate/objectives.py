"""A search with several objectives as searches with one, which the rest of the engine takes."""

from dataclasses import replace

import numpy as np

from bfo_tune._trials import History
from bfo_tune.engine.config import Config
from bfo_tune.engine.surrogate import warping


def separately(history: History) -> list[History]:
    """Return a search for each objective, with its loss as the value."""
    losses = {t.id: history.losses(t) for t in history.trials if t.state == "complete"}
    return [
        _valued(history, {i: x[k] for i, x in losses.items()}) for k in range(len(history.modes))
    ]


def summed(history: History, config: Config) -> History:
    """Return a search of the sum of the warped objectives, for the stages before the main one."""
    complete = [trial for trial in history.trials if trial.state == "complete"]
    everything, total = np.ones(len(complete), dtype=bool), np.zeros(len(complete))
    for losses in np.array([history.losses(trial) for trial in complete]).T:
        total += warping.squash(warping.gaps(losses), everything, config.warp_ceiling)
    return _valued(history, {t.id: x for t, x in zip(complete, total.tolist(), strict=True)})


def _valued(history: History, values: dict[int, float]) -> History:
    trials = (
        replace(t, value=values.get(t.id, t.value), values=None, progress={})
        for t in history.trials
    )
    return replace(history, mode="min", trials=tuple(trials))
