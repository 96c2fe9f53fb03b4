"""Whether results that were added from elsewhere agree with the search's own."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, History, Trial
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp import kernel

# It takes this many of the search's own results to contradict the added ones.
_FEWEST_PAIRS = 3
# The best so many of each source are compared, which bounds the time.
_MOST_TRIALS = 64
# This is added to each distance, so that noise between near neighbours is no steep slope.
_NEAR = 0.1


def trusted(history: History, layout: Layout, config: Config) -> History:
    """Return the history without its added results, if the search's own contradict them.

    Each of the search's results is compared with the nearest added one of its fidelity. If they
    come from one task, the loss changes between them no faster than between neighbours of one
    source.
    """
    complete = [trial for trial in history.trials if trial.state == "complete"]
    added = [trial for trial in complete if trial.stage == ADDED]
    own = [trial for trial in complete if trial.stage != ADDED]
    if not added or len(own) < _FEWEST_PAIRS:
        return history
    key, across, within = history.fidelity_space.key, [], []
    for fidelity in {key(t.params) for t in added} & {key(t.params) for t in own}:
        ours, theirs = (
            sorted((t for t in trials if key(t.params) == fidelity), key=history.loss)[
                :_MOST_TRIALS
            ]
            for trials in (own, added)
        )
        across += list(_slopes(history, layout, ours, theirs, config))
        for trials in ours, theirs:
            within += list(_slopes(history, layout, trials, trials, config))
    if len(across) < _FEWEST_PAIRS or not within:
        return history
    if abs(np.median(across)) <= config.contradiction * np.median(np.abs(within)):
        return history
    return history.only([trial for trial in history.trials if trial.stage != ADDED])


def _slopes(
    history: History, layout: Layout, trials: list[Trial], others: list[Trial], config: Config
) -> Array:
    """How steeply the loss rises to each trial from its nearest neighbour among the others."""
    z, other_z = (features.scaled(layout, layout.encode(t), config) for t in (trials, others))
    distances = np.sqrt(kernel.squared_distances(z, other_z))
    if trials is others:
        np.fill_diagonal(distances, np.inf)
    nearest, distance = distances.argmin(axis=1), distances.min(axis=1)
    # Scaled down so that slopes between even the largest floats stay finite.
    losses, other_losses = (np.array(list(map(history.loss, t))) / 4096 for t in (trials, others))
    slopes = (losses - other_losses[nearest]) / (distance + _NEAR)
    return np.asarray(slopes[np.isfinite(distance)])
