"""From a search's trials to the posterior of the best peak."""

import math
from dataclasses import dataclass

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import ADDED, History, Prediction
from bfo_tune.engine.budget import Blind
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak import edge, posterior
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.peak.posterior import Posterior
from bfo_tune.engine.peak.runs import Run, Rung, Setting
from bfo_tune.engine.surrogate.observations import MOST_TRIALS, Observations, representative
from bfo_tune.space import Size

# These bound the time of a fit. The dearest levels say most about the target.
_MOST_RUNS, _MOST_COMPARED, _MOST_RUNGS = 24, 96, 12
# So many runs can show a valley by themselves.
_ENOUGH = 3
# A loss may change far more steeply with the other params than with the rate, and not have blown
# up. So a lengthscale of theirs counts as this distance in the log peak.
_OTHERS_DISTANCE = 10.0
# Rounding keeps the last digits of rescaled losses from reaching the fit.
_DECIMALS = 9
# Results that all tie are taken to be rounded to this share of the first difference that follows.
_TIED_STEP = 0.01
# A run with other options is left out if it trails the best options' runs by this many spreads.
_FAR_WORSE = 3.0


@dataclass(frozen=True)
class Fitted:
    """The posterior of the best peak, and what it makes of each trial.

    Attributes:
        posterior: The posterior.
        blown_up: The ids of the trials that diverged, or whose loss is far worse than all others.
        learnt: For each other trial by its id, the probability that its rung learnt anything.
        blind: The levels at which the search's own runs have shown nothing.
        reference: The point of the best trial on the dearest rung, whose options the rates suit.
    """

    posterior: Posterior
    blown_up: frozenset[int]
    learnt: dict[int, float]
    blind: Blind
    reference: Array


def fit(history: History, layout: Layout, observed: Observations, config: Config) -> Fitted:
    """Fit the peak's model to the finished trials. It needs `Layout.has_peak`."""
    trials = observed.finished
    x, losses = layout.encode(trials), screened(layout, observed, config)
    keys, is_added = layout.levels(x), _is_added(observed)
    rungs, members = [], []
    # Earlier results are never compared with the search's own, since their task may differ.
    for added in True, False:
        rows = np.flatnonzero(is_added == added)
        levels = [rows[keys[rows] == key] for key in np.unique(keys[rows])[-_MOST_RUNGS:]]
        scaled, seen = _normalised(losses, levels), np.empty(0)
        for level in levels:
            seen = np.append(seen, scaled[level])
            # A placeholder's loss says nothing about its rate.
            shown = [row for row in level if layout.lead not in trials[row]._unused] or list(level)
            rung = _rung(layout, x[shown], scaled[shown], config)
            rungs.append(rung._replace(is_added=added, resolution=_resolution(seen)))
        members += levels
    found = posterior.fit(tuple(rungs), _setting(history, layout), config.peak)
    learnt, blind = dict[int, float](), {}
    for level, each in zip(members, found.evidence, strict=True):
        learnt |= {trials[row].id: each.learnt for row in level if np.isfinite(losses[row])}
        if not each.rung.is_added and each.learnt < config.least_learnt:
            blind[history.fidelity.key(trials[level[0]].params)] = len(each.rung.sound_runs)
    blown_up = frozenset(trials[row].id for row in np.flatnonzero(np.isinf(losses)))
    reference = x[np.lexsort((losses, np.abs(keys), np.isinf(losses)))[:1]]
    return Fitted(found, blown_up, learnt, blind, reference)


def screened(layout: Layout, observed: Observations, config: Config) -> Array:
    """Return the losses of the finished trials, with infinity for those that blew up."""
    x, losses = layout.encode(observed.finished), observed.losses.copy()
    columns = [features.lead_peaks(layout, x)]
    for name in _others(layout):
        group = features.plain(layout.axes[name], x[:, layout.columns[name]], config)
        columns.append(_OTHERS_DISTANCE * group.z / group.lengthscale)
    z, keys, is_added = np.column_stack(columns), layout.levels(x), _is_added(observed)
    for rows in np.flatnonzero(is_added), np.flatnonzero(~is_added):
        rows = rows[-MOST_TRIALS:]
        losses[rows[edge.blown_up(losses[rows], z[rows], keys[rows], config.peak)]] = np.inf
    return losses


def _is_added(observed: Observations) -> Mask:
    return np.array([trial.stage == ADDED for trial in observed.finished], dtype=bool)


def _setting(history: History, layout: Layout) -> Setting:
    extent = layout.rates[str(layout.lead)].extent
    baseline = None
    if history.baseline is not None:
        x = layout.encode([Prediction(history.fidelity.at_target(history.baseline))])
        baseline = round(float(features.lead_rates(layout, x)[0]), _DECIMALS)
    exponents = (proxy.drift for proxy in layout.proxies.values() if isinstance(proxy, Size))
    low, high = math.log(extent.least_height), math.log(extent.top)
    return Setting(low, high, baseline, next(exponents, None))


def _normalised(losses: Array, levels: list[Indices]) -> Array:
    """Measure losses from the first result, in units of the first differences among results.

    So the scale and the shift of the losses have no effect, and nor do dearer rungs on cheaper.
    """
    # Scaled down so that differences between even the largest floats stay finite.
    losses, seen = losses / 4096, np.empty(0)
    for rows in levels:
        seen = np.append(seen, losses[rows][np.isfinite(losses[rows])])
        if len(seen) and np.ptp(seen):
            break
    if not len(seen):
        return losses
    with np.errstate(over="ignore"):
        scaled = np.clip((losses - seen[0]) / (np.ptp(seen) or 1.0), -1e9, 1e9)
    return np.where(np.isinf(losses), np.inf, np.round(scaled, _DECIMALS))


def _resolution(losses: Array) -> float:
    """The step between results if they seem to be rounded: some tie, and all lie on its grid."""
    differences = np.diff(np.sort(losses[np.isfinite(losses)]))
    if differences.all():
        return 0.0
    if not differences.any():
        return _TIED_STEP
    step = float(differences[differences > 0].min())
    is_on_grid = np.allclose(differences / step, np.round(differences / step), rtol=0, atol=0.01)
    return round(step, _DECIMALS) if is_on_grid else 0.0


def _rung(layout: Layout, x: Array, losses: Array, config: Config) -> Rung:
    """The runs of one level that show its valley.

    The other params may matter far more than the rate. So if enough runs share theirs, the rest are
    left out. If not, the rung cannot be shown to be blind, since they would pass for noise.
    """
    held = representative(np.argsort(losses, kind="stable"), _MOST_COMPARED)
    x, losses = x[held], losses[held]
    usual = _usual(layout, x, losses)
    is_shared = layout.same(x[[usual]], x, _others(layout))[0]
    is_controlled = bool(is_shared.all() or np.sum(is_shared & np.isfinite(losses)) >= _ENOUGH)
    rows = np.flatnonzero(is_shared | (not is_controlled))
    rows = rows[representative(np.argsort(losses[rows], kind="stable"), _MOST_RUNS)]

    z = features.scaled(layout, x, config, level=False)
    best = losses[rows].min()
    columns = (
        features.lead_rates(layout, x[rows]),
        features.lead_peaks(layout, x[rows]),
        losses[rows] - best if math.isfinite(best) else losses[rows],
        np.linalg.norm(z[rows] - z[usual], axis=1),
    )
    runs = tuple(Run(*row) for row in np.round(columns, _DECIMALS).T.tolist())
    length, size = layout.log_levels(x[:1])[0].tolist()
    return Rung((length, size), float(best), runs, is_controlled=is_controlled)


def _usual(layout: Layout, x: Array, losses: Array) -> int:
    """The best run of the largest group that shares its other params.

    The group must have the best run's options, since an option may move the valley.
    """
    choices = [name for name, axis in layout.searched.items() if isinstance(axis, ChoiceAxis)]
    has_options = layout.same(x[[np.argmin(losses)]], x, choices)[0]
    sizes = layout.same(x, x, _others(layout)).sum(axis=1)
    return int(np.lexsort((losses, -sizes, ~has_options))[0])


def _others(layout: Layout) -> list[str]:
    """The searched params that are no rate schedules, whether or not this proposal fixes them."""
    return [name for name in layout.searched if name not in layout.rates]
