"""From a search's trials to the posterior of the best value of each role but the main rate.

Each has the main rate's model under its own prior, and reads the lines along which it alone varies.
"""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Prediction
from bfo_tune.engine import lines, rungs
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak import laws, posterior
from bfo_tune.engine.peak.posterior import Evidence, Posterior
from bfo_tune.engine.peak.prior import Normal
from bfo_tune.engine.peak.runs import FinishedRun, Rung, Setting
from bfo_tune.engine.surrogate.observations import Observations, representative

# A run that diverges counts as this many of the main rate's scales above its line's best.
_DIVERGED = 10.0
# No run counts as more than this many of them.
_WORST = 30.0
# A run misses its line's valley by this many scales for each unit by which other roles differ.
_OFF_THE_LINE = 1.5


def fit(
    name: str,
    history: History,
    layout: Layout,
    observed: Observations,
    main: Posterior | None,
    config: Config,
) -> Posterior:
    """Fit the model of one of `layout.carried`. The `main` rate's shows which rungs have learnt."""
    x = layout.encode(observed.finished)
    own = []
    losses = rungs.screened(layout, observed, config) if main else observed.losses
    for index, group in enumerate(rungs.by_fidelity(layout, observed, losses)):
        seen = main.evidence[index] if main else None
        # A placeholder's loss says nothing about its value.
        is_shown = np.array([name not in observed.finished[row]._unused for row in group.rows])
        has_learnt = seen is None or seen.learnt >= config.least_learnt
        if has_learnt and np.isfinite(group.raw[is_shown]).any():
            rung = _rung(name, layout, x[group.rows[is_shown]], group.raw[is_shown], seen, config)
            own.append(rung._replace(is_added=group.is_added, resolution=group.resolution))
    prior = laws.prior_of(layout.roles[name], config.laws, config.peak)
    return posterior.fit(tuple(own), _setting(name, history, layout, config), prior)


def _setting(name: str, history: History, layout: Layout, config: Config) -> Setting:
    extent = layout.carried[name].extent
    baseline = None
    if history.baseline is not None:
        x = layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
        baseline = round(float(features.role_values(layout, name, x, config)[0]), rungs.DECIMALS)
    return Setting(math.log(extent.least_top), math.log(extent.top), baseline)


def _rung(
    name: str, layout: Layout, x: Array, losses: Array, main: Evidence | None, config: Config
) -> Rung:
    held = representative(np.argsort(losses, kind="stable"), rungs.MOST_COMPARED)
    x = x[held]
    losses = losses[held]
    values = features.role_values(layout, name, x, config)
    others = lines.held_values(name, layout, x, config)
    belief = main.belief if main else None
    if belief is None:
        scale = float(np.ptp(losses[np.isfinite(losses)])) or 1.0
    else:
        scale = math.exp(belief.log_scale.mean)
    runs: list[FinishedRun] = []
    for line, rows in enumerate(lines.along(name, layout, x, losses, config)):
        if np.isfinite(losses[rows[0]]):
            gaps = _gaps(losses[rows], scale)
            unlike = _OFF_THE_LINE * np.linalg.norm(others[:, rows] - others[:, rows[:1]], axis=0)
            table = np.round([values[rows], gaps, unlike], rungs.DECIMALS)
            # A carried role has no edge, so its value also stands in for its log peak.
            for value, gap, distance in table.T.tolist():
                runs.append(FinishedRun(value, value, gap, distance, line))
    length, size = layout.log_fidelities(x[:1])[0].tolist()
    rung = Rung((length, size), float(losses.min()), tuple(runs[: rungs.MOST_RUNS]))
    if belief is None:
        return rung
    # Rounding lets the cached fit be used again when the main rate's has hardly changed.
    main_scale = Normal(*np.round(belief.log_scale, 1).tolist())
    return rung._replace(stall_odds=belief.stall_odds, main_scale=main_scale)


def _gaps(losses: Array, scale: float) -> Array:
    """How far each run of a line lies above the first, its best. Every gap is made finite.

    Each line has a floor of its own, so only the differences along it matter.
    """
    gaps = losses - losses[0]
    diverged = max(_DIVERGED * scale, gaps[np.isfinite(gaps)].max())
    return np.asarray(np.minimum(np.where(np.isinf(gaps), diverged, gaps), _WORST * scale))
