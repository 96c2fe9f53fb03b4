"""From a search's trials to the posterior of the best peak."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import ADDED, History, Prediction
from bfo_tune.engine import lines
from bfo_tune.engine.budget import Blind
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak import edge, laws, posterior
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.peak.posterior import Posterior
from bfo_tune.engine.peak.runs import FinishedRun, Rung, Setting
from bfo_tune.engine.surrogate.observations import MOST_TRIALS, Observations, representative
from bfo_tune.space import Size

# These bound the time of a fit. The dearest fidelities say most about the target.
MOST_RUNS, MOST_COMPARED, _MOST_RUNGS = 24, 96, 12
# So many runs can show a valley by themselves.
_ENOUGH = 3
# A loss may change far more steeply with the other params than with the rate, and not have blown
# up. So a lengthscale of theirs counts as this distance in the log peak.
_OTHERS_DISTANCE = 10.0
# Rounding keeps the last digits of rescaled losses from reaching the fit.
DECIMALS = 9
# Results that all tie are taken to be rounded to this share of the first difference that follows.
_TIED_STEP = 0.01


@dataclass(frozen=True)
class Fitted:
    """The posterior of the best peak, and what it makes of each trial.

    Attributes:
        posterior: The posterior.
        blown_up: The ids of the trials that diverged, or whose loss is far worse than all others.
        learnt: For each other trial by its id, the probability that its rung learnt anything.
        blind: The fidelities at which the search's own runs have shown nothing.
        reference: The point of the best trial on the dearest rung, whose options the rates suit.
    """

    posterior: Posterior
    blown_up: frozenset[int]
    learnt: dict[int, float]
    blind: Blind
    reference: Array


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


def fit(history: History, layout: Layout, observed: Observations, config: Config) -> Fitted:
    """Fit the peak's model to the finished trials. It needs `Layout.has_peak`."""
    trials = observed.finished
    x, losses = layout.encode(trials), screened(layout, observed, config)
    groups, rungs = by_fidelity(layout, observed, losses), []
    for group in groups:
        # A placeholder's loss says nothing about its rate.
        is_shown = np.array([layout.main not in trials[row]._unused for row in group.rows])
        is_shown |= not is_shown.any()
        rung = _rung(layout, x[group.rows[is_shown]], group.losses[is_shown], config)
        rungs.append(rung._replace(is_added=group.is_added, resolution=group.resolution))
    others = frozenset(layout.roles[name] for name in layout.carried)
    prior = laws.main_prior(others, config.laws, config.peak)
    found = posterior.fit(tuple(rungs), _setting(history, layout, config), prior)
    learnt, blind = dict[int, float](), {}
    for (rows, *_), each in zip(groups, found.evidence, strict=True):
        learnt |= {trials[row].id: each.learnt for row in rows if np.isfinite(losses[row])}
        if not each.rung.is_added and each.learnt < config.least_learnt:
            blind[history.fidelity_space.key(trials[rows[0]].params)] = len(each.rung.sound_runs)
    blown_up = frozenset(trials[row].id for row in np.flatnonzero(np.isinf(losses)))
    reference = x[np.lexsort((losses, np.abs(layout.fidelity_keys(x)), np.isinf(losses)))[:1]]
    return Fitted(found, blown_up, learnt, blind, reference)


def by_fidelity(layout: Layout, observed: Observations, losses: Array) -> list[Runs]:
    """Split the finished trials, whose screened `losses` are given, in the order of the rungs."""
    keys, is_added = layout.fidelity_keys(layout.encode(observed.finished)), _is_added(observed)
    groups = []
    # Earlier results are never compared with the search's own, since their task may differ.
    for added in True, False:
        own = np.flatnonzero(is_added == added)
        by_key = [own[keys[own] == key] for key in np.unique(keys[own])[-_MOST_RUNGS:]]
        scaled, raw = (_normalised(each, losses, by_key) for each in (losses, observed.losses))
        seen = np.empty(0)
        for rows in by_key:
            seen = np.append(seen, scaled[rows])
            groups.append(Runs(rows, scaled[rows], raw[rows], added, _resolution(seen)))
    return groups


def screened(layout: Layout, observed: Observations, config: Config) -> Array:
    """Return the losses of the finished trials, with infinity for those that blew up."""
    x, losses = layout.encode(observed.finished), observed.losses.copy()
    columns = [features.main_peaks(layout, x)]
    for name in _others(layout):
        part = x[:, layout.columns[name]]
        if name in layout.rates:
            group = features.rate(layout.rates[name], part, config).mean
        else:
            group = features.plain(layout.axes[name], part, config)
        columns.append(_OTHERS_DISTANCE * group.z / group.lengthscale)
    z, keys, is_added = np.column_stack(columns), layout.fidelity_keys(x), _is_added(observed)
    for rows in np.flatnonzero(is_added), np.flatnonzero(~is_added):
        rows = rows[-MOST_TRIALS:]
        losses[rows[edge.blown_up(losses[rows], z[rows], keys[rows], config.peak)]] = np.inf
    return losses


def _is_added(observed: Observations) -> Mask:
    return np.array([trial.stage == ADDED for trial in observed.finished], dtype=bool)


def _setting(history: History, layout: Layout, config: Config) -> Setting:
    extent = layout.rates[str(layout.main)].extent
    baseline = None
    if history.baseline is not None:
        x = layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
        baseline = round(
            float(features.role_values(layout, str(layout.main), x, config)[0]), DECIMALS
        )
    exponents = (
        variable.drift
        for variable in layout.fidelity_variables.values()
        if isinstance(variable, Size)
    )
    low, high = math.log(extent.least_top), math.log(extent.top)
    return Setting(low, high, baseline, next(exponents, None))


def _normalised(losses: Array, sound: Array, groups: list[Indices]) -> Array:
    """Measure losses from the first `sound` one, in units of the first differences among those.

    So the scale and the shift of the losses have no effect, and nor do dearer rungs on cheaper.
    """
    # Scaled down so that differences between even the largest floats stay finite.
    losses, sound, seen = losses / 4096, sound / 4096, np.empty(0)
    for rows in groups:
        seen = np.append(seen, sound[rows][np.isfinite(sound[rows])])
        if len(seen) and np.ptp(seen):
            break
    if not len(seen):
        return losses
    with np.errstate(over="ignore"):
        scaled = np.clip((losses - seen[0]) / (np.ptp(seen) or 1.0), -1e9, 1e9)
    return np.where(np.isinf(losses), np.inf, np.round(scaled, DECIMALS))


def _resolution(losses: Array) -> float:
    """The step between results if they seem to be rounded: some tie, and all lie on its grid."""
    differences = np.diff(np.sort(losses[np.isfinite(losses)]))
    if differences.all():
        return 0.0
    if not differences.any():
        return _TIED_STEP
    step = float(differences[differences > 0].min())
    is_on_grid = np.allclose(differences / step, np.round(differences / step), rtol=0, atol=0.01)
    return round(step, DECIMALS) if is_on_grid else 0.0


def _rung(layout: Layout, x: Array, losses: Array, config: Config) -> Rung:
    """The runs of one fidelity that show its valley.

    The other params may matter far more than the rate. So if enough runs share theirs, the rest are
    left out. If not, the rung cannot be shown to be blind, since they would pass for noise.
    """
    held = representative(np.argsort(losses, kind="stable"), MOST_COMPARED)
    x, losses = x[held], losses[held]
    groups = lines.along(str(layout.main), layout, x, losses, config) if layout.carried else []
    is_controlled = any(len(rows) > 1 for rows in groups)
    if not is_controlled:
        usual = _usual(layout, x, losses)
        is_shared = layout.same(x[[usual]], x, _others(layout))[0]
        is_controlled = bool(is_shared.all() or np.sum(is_shared & np.isfinite(losses)) >= _ENOUGH)
        rows = np.flatnonzero(is_shared | (not is_controlled))
        rows = rows[representative(np.argsort(losses[rows], kind="stable"), MOST_RUNS)]
        usuals, numbers = np.full(len(rows), usual), np.zeros(len(rows), dtype=np.intp)
    else:
        rows = np.concatenate(groups)[:MOST_RUNS]
        numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups])[:MOST_RUNS]
        usuals = np.array([group[0] for group in groups])[numbers]

    z, best = features.scaled(layout, x, config, fidelity=False), losses[rows].min()
    coupling = features.coupling(layout, x[rows], config)
    columns = (
        features.main_rates(layout, x[rows]) - coupling,
        features.main_peaks(layout, x[rows]) - coupling,
        losses[rows] - best if math.isfinite(best) else losses[rows],
        np.linalg.norm(z[rows] - z[usuals], axis=1),
        numbers,
    )
    runs = tuple(FinishedRun(*row) for row in np.round(columns, DECIMALS).T.tolist())
    length, size = layout.log_fidelities(x[:1])[0].tolist()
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
    """The searched params that are not scaled with the main rate, whether fixed or not."""
    return [n for n in layout.searched if n not in layout.rates or n in layout.carried]
