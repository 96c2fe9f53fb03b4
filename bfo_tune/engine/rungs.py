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
from bfo_tune.engine.gp import kernel
from bfo_tune.engine.peak import edge, posterior
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.peak.posterior import Posterior
from bfo_tune.engine.peak.runs import Run, Rung, Setting
from bfo_tune.engine.surrogate.observations import Observations, representative
from bfo_tune.space import Size

# These bound the time of a fit. The dearest levels say most about the target.
_MOST_RUNS, _MOST_RUNGS = 24, 12
# Rounding keeps the last digits of rescaled losses from reaching the fit.
_DECIMALS = 9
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
    x, losses = layout.encode(trials), observed.losses.copy()
    keys, others = layout.levels(x), features.scaled(layout, x, config, level=False)
    # A lengthscale of the other params counts for as much as one of the rate.
    z = np.column_stack([features.lead_peaks(layout, x), config.mean_lengthscale * others])
    is_added = np.array([trial.stage == ADDED for trial in trials], dtype=bool)
    rungs, members = [], []
    # Earlier results are never compared with the search's own, since their task may differ.
    for added in True, False:
        rows = np.flatnonzero(is_added == added)
        lost = edge.blown_up(losses[rows], z[rows], keys[rows], config.peak)
        losses[rows[lost]] = np.inf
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
            count = sum(run.unlike < config.blind_reach for run in each.rung.sound_runs)
            blind[history.fidelity.key(trials[level[0]].params)] = count
    blown_up = frozenset(trials[row].id for row in np.flatnonzero(np.isinf(losses)))
    reference = x[np.lexsort((losses, np.abs(keys), np.isinf(losses)))[:1]]
    return Fitted(found, blown_up, learnt, blind, reference)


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
    unit = np.ptp(seen) or 1.0
    shifted = np.clip(losses - seen[0], -1e9 * unit, 1e9 * unit)
    return np.where(np.isinf(losses), np.inf, np.round(shifted / unit, _DECIMALS))


def _resolution(losses: Array) -> float:
    """The least difference between results, if some of them tie. Otherwise 0."""
    differences = np.diff(np.sort(losses[np.isfinite(losses)]))
    if differences.all():
        return 0.0
    # If all tie, they have no unit yet, so any number will do.
    return round(float(differences[differences > 0].min(initial=1.0)), _DECIMALS)


def _rung(layout: Layout, x: Array, losses: Array, config: Config) -> Rung:
    # Beside an option that is far worse, the valley of the best one would look like noise.
    has_options, is_finite = _has_best_options(layout, x, losses), np.isfinite(losses)
    if len(own := losses[has_options & is_finite]) > 1:
        kept = ~is_finite | (losses <= own.max() + _FAR_WORSE * np.ptp(own))
        x, losses = x[kept], losses[kept]
    held = representative(np.argsort(losses, kind="stable"), _MOST_RUNS)
    x, losses = x[held], losses[held]
    best = losses.min()
    columns = (
        features.lead_rates(layout, x),
        features.lead_peaks(layout, x),
        losses - best if math.isfinite(best) else losses,
        _unlike(layout, x, losses, config),
    )
    runs = tuple(Run(*row) for row in np.round(columns, _DECIMALS).T.tolist())
    length, size = layout.log_levels(x[:1])[0].tolist()
    return Rung((length, size), float(best), runs)


def _has_best_options(layout: Layout, x: Array, losses: Array) -> Mask:
    choices = [name for name, axis in layout.searched.items() if isinstance(axis, ChoiceAxis)]
    return np.asarray(layout.same(x[[np.argmin(losses)]], x, choices)[0])


def _unlike(layout: Layout, x: Array, losses: Array, config: Config) -> Array:
    """Each run's distance, in all but the rate, from the runs that show the valley.

    Those are the largest group of alike runs with the best run's options, since an option may move
    the valley. Among groups of one size, it is that of the best run.
    """
    others = features.scaled(layout, x, config, level=False)
    distances = np.sqrt(kernel.squared_distances(others, others))
    has_options = _has_best_options(layout, x, losses)
    sizes = np.sum(distances < config.alike, axis=1)
    return np.asarray(distances[np.lexsort((losses, -sizes, ~has_options))[0]])
