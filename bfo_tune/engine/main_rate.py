"""From a search's trials to the posterior of the main learning rate's best peak."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Prediction
from bfo_tune.engine import lines, rungs
from bfo_tune.engine.budget import Blind
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak import laws, posterior
from bfo_tune.engine.peak.forms import Indices
from bfo_tune.engine.peak.posterior import Posterior
from bfo_tune.engine.peak.runs import FinishedRun, Rung, Setting
from bfo_tune.engine.surrogate.observations import Observations, representative
from bfo_tune.space import Size

# This many runs that share their other params can show a valley by themselves, if their log rates
# cover this share of the span that the rung's runs cover.
_ENOUGH_RUNS = 3
_LEAST_SPAN = 0.5


@dataclass(frozen=True)
class Fitted:
    """The posterior of the best peak, and what it makes of each trial.

    Attributes:
        posterior: The posterior.
        blown_up: The ids of the trials that diverged, or whose loss is far worse than all others.
        learnt: For each other trial by its id, the probability that its rung learnt anything.
        blind: The fidelities at which the search's own runs have shown nothing.
        reference: The point of the best trial on the rung nearest to the target. The posterior's
            rates are those that suit its options.
    """

    posterior: Posterior
    blown_up: frozenset[int]
    learnt: dict[int, float]
    blind: Blind
    reference: Array


class _Selection(NamedTuple):
    """The runs of a rung that are fitted.

    Attributes:
        rows: Their positions in the rung.
        usual_rows: For each, the run whose shape and other params it is compared with.
        line_numbers: The line that each lies on.
        is_controlled: Whether the runs of a line share their other params.
    """

    rows: Indices
    usual_rows: Indices
    line_numbers: Indices
    is_controlled: bool


def fit(history: History, layout: Layout, observed: Observations, config: Config) -> Fitted:
    """Fit the peak's model to the finished trials. It needs `Layout.has_peak`."""
    trials = observed.finished
    x = layout.encode(trials)
    losses = rungs.screened(layout, observed, config)
    groups = rungs.by_fidelity(layout, observed, losses)

    own = []
    for group in groups:
        # A placeholder's loss says nothing about its rate, so it counts only if there is no other.
        is_shown = np.array([layout.main not in trials[row]._unused for row in group.rows])
        if not is_shown.any():
            is_shown[:] = True
        rung = _rung(layout, x[group.rows[is_shown]], group.losses[is_shown], config)
        own.append(rung._replace(is_added=group.is_added, resolution=group.resolution))
    other_roles = frozenset(layout.roles[name] for name in layout.carried)
    prior = laws.main_prior(other_roles, config.laws, config.peak)
    found = posterior.fit(tuple(own), _setting(history, layout, config), prior)

    learnt: dict[int, float] = {}
    blind = {}
    for group, evidence in zip(groups, found.evidence, strict=True):
        sound = [trials[row] for row in group.rows if np.isfinite(losses[row])]
        learnt |= {trial.id: evidence.learnt for trial in sound}
        if not group.is_added and evidence.learnt < config.least_learnt:
            key = history.fidelity_space.key(trials[group.rows[0]].params)
            blind[key] = len(evidence.rung.sound_runs)
    blown_up = frozenset(trials[row].id for row in np.flatnonzero(np.isinf(losses)))
    # The last key comes first: sound runs, then the fidelity nearest to the target, then the loss.
    ranking = np.lexsort((losses, np.abs(layout.fidelity_keys(x)), np.isinf(losses)))
    return Fitted(found, blown_up, learnt, blind, reference=x[ranking[:1]])


def _setting(history: History, layout: Layout, config: Config) -> Setting:
    name = str(layout.main)
    baseline = None
    if history.baseline is not None:
        x = layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
        rate = float(features.role_values(layout, name, x, config)[0])
        baseline = round(rate, rungs.DECIMALS)
    sizes = [v for v in layout.fidelity_variables.values() if isinstance(v, Size)]
    size_exponent = sizes[0].drift if sizes else None
    extent = layout.rates[name].extent
    return Setting(math.log(extent.least_top), math.log(extent.top), baseline, size_exponent)


def _rung(layout: Layout, x: Array, losses: Array, config: Config) -> Rung:
    """The runs of one fidelity that show its valley."""
    held = representative(np.argsort(losses, kind="stable"), rungs.MOST_COMPARED)
    x = x[held]
    losses = losses[held]
    selection = _on_lines(layout, x, losses, config) or _with_shared_params(layout, x, losses)
    rows = selection.rows

    best = losses[rows].min()
    gaps = losses[rows] - best if math.isfinite(best) else losses[rows]
    coupling = features.coupling(layout, x[rows], config)
    rates = features.main_rates(layout, x[rows]) - coupling
    log_peaks = features.main_peaks(layout, x[rows]) - coupling
    z = features.scaled(layout, x, config, fidelity=False)
    unlike = np.linalg.norm(z[rows] - z[selection.usual_rows], axis=1)
    table = np.round((rates, log_peaks, gaps, unlike, selection.line_numbers), rungs.DECIMALS)
    runs = tuple(FinishedRun(*row) for row in table.T.tolist())
    length, size = layout.log_fidelities(x[:1])[0].tolist()
    return Rung((length, size), float(best), runs, is_controlled=selection.is_controlled)


def _on_lines(layout: Layout, x: Array, losses: Array, config: Config) -> _Selection | None:
    """With carried roles, the lines along which only the main rate varies, if there are any."""
    if not layout.carried:
        return None
    found = lines.along(str(layout.main), layout, x, losses, config)
    if not any(len(line) > 1 for line in found):
        return None
    rows = np.concatenate(found)[: rungs.MOST_RUNS]
    numbers = np.repeat(np.arange(len(found)), [len(line) for line in found])[: rungs.MOST_RUNS]
    best_of_line = np.array([line[0] for line in found])
    return _Selection(rows, best_of_line[numbers], numbers, is_controlled=True)


def _with_shared_params(layout: Layout, x: Array, losses: Array) -> _Selection:
    """The runs that share their other params if there are enough of them, or else all runs.

    The other params may matter far more than the rate. Where they differ, the rung cannot be shown
    to be blind, since their effects would pass for noise.
    """
    usual = _usual(layout, x, losses)
    is_shared = layout.same(x[[usual]], x, rungs.other_names(layout))[0]
    has_enough = np.sum(is_shared & np.isfinite(losses)) >= _ENOUGH_RUNS
    # Runs that all lie near the bottom of a valley tie, although the rung is not blind.
    rates = features.main_rates(layout, x)
    is_wide = np.ptp(rates[is_shared]) >= _LEAST_SPAN * np.ptp(rates)
    is_controlled = bool(is_shared.all() or (has_enough and is_wide))
    rows = np.flatnonzero(is_shared) if is_controlled else np.arange(len(x))
    rows = rows[representative(np.argsort(losses[rows], kind="stable"), rungs.MOST_RUNS)]
    one_line = np.zeros(len(rows), dtype=np.intp)
    return _Selection(rows, np.full(len(rows), usual), one_line, is_controlled)


def _usual(layout: Layout, x: Array, losses: Array) -> int:
    """The best run of the largest group that shares its other params.

    The group must have the best run's options, since an option may move the valley.
    """
    choices = [name for name, axis in layout.searched.items() if isinstance(axis, ChoiceAxis)]
    has_options = layout.same(x[[np.argmin(losses)]], x, choices)[0]
    group_sizes = layout.same(x, x, rungs.other_names(layout)).sum(axis=1)
    return int(np.lexsort((losses, -group_sizes, ~has_options))[0])
