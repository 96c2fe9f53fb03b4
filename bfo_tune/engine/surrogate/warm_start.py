"""Whether results that were added from elsewhere agree with the search's own."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, History, Trial
from bfo_tune.engine import overflow
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp import kernel

# It takes this many of the search's own results to contradict the added ones.
_FEWEST_PAIRS = 3
# At most this many of each source's best trials are compared, which bounds the time.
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
    key = history.fidelity_space.key
    across: list[float] = []
    within: list[float] = []
    for fidelity in {key(t.params) for t in added} & {key(t.params) for t in own}:
        ours = _best_at(history, own, fidelity)
        theirs = _best_at(history, added, fidelity)
        across.extend(_slopes(history, layout, ours, theirs, config))
        within.extend(_slopes(history, layout, ours, ours, config))
        within.extend(_slopes(history, layout, theirs, theirs, config))
    if len(across) < _FEWEST_PAIRS or not within:
        return history
    if abs(np.median(across)) <= config.contradiction * np.median(np.abs(within)):
        return history
    return history.only([trial for trial in history.trials if trial.stage != ADDED])


def _best_at(history: History, trials: list[Trial], key: tuple[float, ...]) -> list[Trial]:
    """The best of these trials at the fidelity with this key."""
    alike = [trial for trial in trials if history.fidelity_space.key(trial.params) == key]
    return sorted(alike, key=history.loss)[:_MOST_TRIALS]


def _slopes(
    history: History, layout: Layout, trials: list[Trial], others: list[Trial], config: Config
) -> Array:
    """How steeply the loss rises to each trial from its nearest neighbour among the others."""
    z = features.scaled(layout, layout.encode(trials), config)
    other_z = features.scaled(layout, layout.encode(others), config)
    distances = np.sqrt(kernel.squared_distances(z, other_z))
    if trials is others:
        np.fill_diagonal(distances, np.inf)
    nearest = distances.argmin(axis=1)
    distance = distances.min(axis=1)
    losses = overflow.shrunk(np.array([history.loss(trial) for trial in trials]))
    other_losses = overflow.shrunk(np.array([history.loss(trial) for trial in others]))
    slopes = (losses - other_losses[nearest]) / (distance + _NEAR)
    return np.asarray(slopes[np.isfinite(distance)])
