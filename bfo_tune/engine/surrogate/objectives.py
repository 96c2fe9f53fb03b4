"""Several objectives as one, by a random scalarisation for each trial (ParEGO, Knowles 2006)."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bfo_tune._trials import History
from bfo_tune.engine.config import Config
from bfo_tune.engine.surrogate import warping


def scalarised(history: History, rng: Generator, config: Config) -> History:
    """Return a search with one loss: the augmented Chebyshev norm of the warped objectives."""
    complete = [trial for trial in history.trials if trial.state == "complete"]
    values: dict[int, float] = {}
    if complete:
        everything = np.ones(len(complete), dtype=bool)
        columns = np.array([history.losses(trial) for trial in complete]).T
        y = np.array(
            [warping.squash(warping.gaps(x), everything, config.warp_ceiling) for x in columns]
        )
        weighted = rng.dirichlet(np.ones(len(y)))[:, None] * y
        norms = weighted.max(axis=0) + 0.05 * weighted.sum(axis=0)
        values = {trial.id: x for trial, x in zip(complete, norms.tolist(), strict=True)}
    trials = (
        replace(t, value=values.get(t.id, t.value), values=None, progress={})
        for t in history.trials
    )
    return replace(history, mode="min", trials=tuple(trials))
