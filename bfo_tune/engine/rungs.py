"""Group a search's finished trials into rungs, with losses that the peak's model can compare.

`main_rate` and `carried` fit their models to these groups.
"""

from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import ADDED
from bfo_tune.engine import overflow
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak import edge
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.surrogate.observations import MOST_TRIALS, Observations

# These limits bound the time of a fit. Of a rung's trials, `MOST_COMPARED` are considered, and
# `MOST_RUNS` of those are fitted. The most expensive rungs are kept, since they say most about the
# target.
MOST_COMPARED = 96
MOST_RUNS = 24
_MOST_RUNGS = 12
# Rounding keeps the last digits of rescaled losses from reaching the fit.
DECIMALS = 9
# Normalised losses are clipped to this size, so that their squares fit in single precision.
_LARGEST_LOSS = 1e9
# A loss may change far more steeply with the other params than with the rate, and not have blown
# up. So a lengthscale of theirs counts as this distance in the log peak.
_OTHERS_DISTANCE = 10.0
# Results that all tie are taken to be rounded to this share of the first difference that follows.
_TIED_STEP = 0.01
# A result lies on the grid of a rounding step if it misses it by at most this share of the step.
_GRID_TOLERANCE = 0.01


class Runs(NamedTuple):
    """The finished trials of one fidelity, either the search's own or added ones.

    Attributes:
        rows: Their positions among the finished trials.
        losses: Their normalised losses, with infinity for those that blew up.
        raw: The same, with infinity only for those that diverged.
        is_added: Whether they are earlier results.
        resolution: The step to which the results up to this fidelity seem to be rounded.
    """

    rows: Indices
    losses: Array
    raw: Array
    is_added: bool
    resolution: float


def screened(layout: Layout, observed: Observations, config: Config) -> Array:
    """Return the losses of the finished trials, with infinity for those that blew up."""
    x = layout.encode(observed.finished)
    z = _peaks_and_others(layout, x, config)
    keys = layout.fidelity_keys(x)
    is_added = _is_added(observed)
    losses = observed.losses.copy()
    for is_from_source in (is_added, ~is_added):
        rows = np.flatnonzero(is_from_source)[-MOST_TRIALS:]
        blown_up = edge.blown_up(losses[rows], z[rows], keys[rows], config.peak)
        losses[rows[blown_up]] = np.inf
    return losses


def by_fidelity(layout: Layout, observed: Observations, losses: Array) -> list[Runs]:
    """Split the finished trials, whose screened `losses` are given, in the order of the rungs."""
    keys = layout.fidelity_keys(layout.encode(observed.finished))
    groups = []
    # Earlier results are never compared with the search's own, since their task may differ.
    for is_added in (True, False):
        own = np.flatnonzero(_is_added(observed) == is_added)
        by_key = [own[keys[own] == key] for key in np.unique(keys[own])[-_MOST_RUNGS:]]
        scaled = _normalised(losses, losses, by_key)
        raw = _normalised(observed.losses, losses, by_key)
        seen = np.empty(0)
        for rows in by_key:
            seen = np.append(seen, scaled[rows])
            groups.append(Runs(rows, scaled[rows], raw[rows], is_added, _resolution(seen)))
    return groups


def other_names(layout: Layout) -> list[str]:
    """Return the searched params that are not scaled with the main rate, whether fixed or not."""
    return [name for name in layout.searched if name not in layout.rates or name in layout.carried]


def _peaks_and_others(layout: Layout, x: Array, config: Config) -> Array:
    """Each point's log peak, followed by the features of its other params, (points, features)."""
    columns = [features.main_peaks(layout, x)]
    for name in other_names(layout):
        part = x[:, layout.columns[name]]
        if name in layout.rates:
            group = features.rate(layout.rates[name], part, config).mean
        else:
            group = features.plain(layout.axes[name], part, config)
        columns.append(_OTHERS_DISTANCE * group.z / group.lengthscale)
    return np.column_stack(columns)


def _is_added(observed: Observations) -> Mask:
    return np.array([trial.stage == ADDED for trial in observed.finished], dtype=bool)


def _normalised(losses: Array, sound: Array, groups: list[Indices]) -> Array:
    """Shift and scale the losses, so that the user's unit and offset have no effect.

    The origin is the first finite loss in `sound`. The unit is the range of those on the cheapest
    rungs, up to the first rung where two differ. So later rungs do not change earlier ones' fits.
    """
    losses = overflow.shrunk(losses)
    sound = overflow.shrunk(sound)
    seen = np.empty(0)
    for rows in groups:
        own = sound[rows]
        seen = np.append(seen, own[np.isfinite(own)])
        if len(seen) and np.ptp(seen):
            break
    if not len(seen):
        return losses
    unit = np.ptp(seen) or 1.0
    with np.errstate(over="ignore"):
        scaled = np.clip((losses - seen[0]) / unit, -_LARGEST_LOSS, _LARGEST_LOSS)
    return np.where(np.isinf(losses), np.inf, np.round(scaled, DECIMALS))


def _resolution(losses: Array) -> float:
    """The step between results if they seem to be rounded: some tie, and all lie on its grid."""
    differences = np.diff(np.sort(losses[np.isfinite(losses)]))
    if differences.all():
        return 0.0
    if not differences.any():
        return _TIED_STEP
    step = float(differences[differences > 0].min())
    steps = differences / step
    is_on_grid = np.allclose(steps, np.round(steps), rtol=0, atol=_GRID_TOLERANCE)
    return round(step, DECIMALS) if is_on_grid else 0.0
