"""What a study found: the trial to train with, and the summary."""

import copy
from dataclasses import replace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune import engine
from bfo_tune._trials import History, Trial, cost
from bfo_tune._trials.record import CONFIRMING
from bfo_tune._trials.wording import summarize
from bfo_tune.engine import confirmation
from bfo_tune.optuna import _domains, _encoding
from bfo_tune.optuna._history import Snapshot, require_parameters
from bfo_tune.optuna._overview import Overview
from bfo_tune.optuna._records import Domains
from bfo_tune.space import Length, Schedule
from bfo_tune.summary import Summary


def recommended_trial(study: Study) -> FrozenTrial:
    """Return the trial to train with, in a study of any sampler.

    Use it in place of `study.best_trial`, which is partly the luckiest trial, and which compares
    short runs with full ones.

    Args:
        study: A study with one objective.

    Returns:
        The finished full run that the model ranks best among those that meet their constraints, or
        the baseline's if that did better in the confirming runs. While no full run has finished, it
        is the untested prediction for one: a trial with the number -1 and no value.

    Raises:
        TypeError: If `study` is no Optuna study.
        ValueError: While no trial has a finite value, or if there are several objectives.
    """
    snapshot, overview = _read(study)
    found = engine.recommend(overview.history)
    if found.id >= 0:
        return copy.deepcopy(snapshot.trials[found.id])
    return _untested(*overview.as_suggested(found.params))


def summary(study: Study) -> Summary:
    """Return the recommendation, what it cost, and whether it beat the baseline.

    The study records its budget and baseline, so it may have been loaded without its sampler.

    Args:
        study: A study with one objective.

    Returns:
        The summary. Its params are by the names in the objective, with a `Curve` for a schedule.

    Raises:
        TypeError: If `study` is no Optuna study.
        ValueError: While no trial has a finite value, or if there are several objectives.
    """
    return _result(*_read(study))[1]


def result(study: Study, snapshot: Snapshot) -> tuple[Trial, Summary, History]:
    """Return the recommended trial, the summary, and all trials with their own params."""
    overview = _overview(study, snapshot)
    (trial, found), whole = _result(snapshot, overview), overview.history
    own = [replace(t, params=snapshot.records[t.id].trial.params) for t in whole.trials]
    return replace(trial, params=found.params), found, whole.only(own)


def _result(snapshot: Snapshot, overview: Overview) -> tuple[Trial, Summary]:
    result, given = engine.result(overview.history), snapshot.terms.baseline
    found = summarize(result)
    trial = (
        Trial(result.recommended.id, result.recommended.params)
        if result.recommended.id < 0
        else result.recommended
    )
    baseline = found.baseline
    if baseline is not None and (given is None or overview.source(baseline)[1]):
        baseline = overview.as_suggested(baseline)[0]
    elif baseline is not None and given is not None:
        names = (*given, overview.ledger.length_name)
        baseline = {name: value for name, value in baseline.items() if name in names}
    params = overview.as_suggested(found.params)[0]
    spent = cost.spent(overview.ledger)
    return trial, replace(found, params=params, baseline=baseline, spent=spent)


def _read(study: Study) -> tuple[Snapshot, Overview]:
    if not isinstance(study, Study):
        raise TypeError(f"study must be an Optuna study, got {study!r:.80}.")
    snapshot = Snapshot.of(study)
    if not isinstance(snapshot.mode, str):
        raise ValueError(
            f"A recommendation needs one objective, and this study has {len(snapshot.mode)}. "
            "Choose from study.best_trials, its Pareto front."
        )
    return snapshot, _overview(study, snapshot)


def _overview(study: Study, snapshot: Snapshot) -> Overview:
    settings, baseline = snapshot.settings(), snapshot.terms.baseline
    overview = Overview(snapshot, settings, baseline)
    require_parameters(study, overview.columns)
    # A confirming run that was taken for lost and was replaced must not hold up the verdict.
    replaced = []
    for stage in CONFIRMING:
        runs = confirmation.runs(overview.history, stage)
        if sum(trial.value is not None for trial in runs) >= settings.confirm:
            replaced += [trial.id for trial in runs if trial.state == "pending"]
    return Overview(snapshot, settings, baseline, lost=replaced) if replaced else overview


def _untested(values: dict[str, Any], domains: Domains) -> FrozenTrial:
    """A trial that has not run, from which the objective's suggestions read these values."""
    params: dict[str, Any] = {}
    distributions: dict[str, BaseDistribution] = {}
    attributes: list[tuple[str, Any]] = []
    for name, domain in domains.items():
        if isinstance(domain, Schedule):
            params |= _domains.encode(values, {name: domain})
            key = _encoding.spec_key(name)
            distributions[key] = FloatDistribution(params[key], params[key])
            distributions |= _encoding.parts(name, domain)
            attributes.append(_encoding.description(name, values[name]))
        elif isinstance(domain, Length):
            params[name], distributions[name] = values[name], _encoding.length_distribution(domain)
        else:
            params[name], distributions[name] = values[name], domain
        if isinstance(domain, Schedule | Length):
            attributes.append(_encoding.declaration(name, domain))
    return optuna.trial.create_trial(
        state=TrialState.WAITING,
        params=params,
        distributions=distributions,
        user_attrs=dict(attributes),
    )
