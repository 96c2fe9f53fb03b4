"""What a study found: the trial to train with, the summary, and the history for plots."""

import copy
from dataclasses import replace
from typing import Any

from optuna.study import Study
from optuna.trial import FixedTrial, FrozenTrial, TrialState, create_trial

from bfo_tune import engine
from bfo_tune._formats import codec
from bfo_tune._trials import (
    ABOUT_THE_PEAK,
    CONFIRMING,
    Candidate,
    History,
    Reason,
    Result,
    Settings,
)
from bfo_tune._trials.settings import METHODS
from bfo_tune.engine import confirmation, jobs
from bfo_tune.engine.config import DEFAULT
from bfo_tune.optuna import _baseline, _declarations, _distributions, _system_attrs
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._subspace import Subspace
from bfo_tune.optuna._suggest import suggest_fidelity_variable, suggest_schedule
from bfo_tune.optuna._whole_study import WholeStudy
from bfo_tune.space import FidelityVariable, Schedule
from bfo_tune.summary import Summary


def recommended_trial(study: Study) -> FrozenTrial:
    """Return the trial to train with, in a study of any sampler.

    Use it in place of `study.best_trial`, which is partly the luckiest trial, and which compares
    short runs with full ones.

    Args:
        study: A study with one objective.

    Returns:
        The finished full run that the model ranks best among those that meet their constraints, or
        the baseline's if that did better in the confirming runs. If no full run has finished, or if
        params that none has tried are clearly better, it is a trial with the number -1 and no
        value.

    Raises:
        TypeError: If `study` is no Optuna study.
        ValueError: While no trial has a finite value, or if there are several objectives.
    """
    whole = _whole(_snapshot(study))
    found = engine.result(whole.history).recommended
    if found.id >= 0:
        return copy.deepcopy(whole.snapshot.trials[found.id])
    return _untested(*whole.as_suggested(found.params))


def summary(study: Study) -> Summary:
    """Return the recommendation, what it cost, and whether it beat the baseline.

    The study records its budget, baseline and roles, so it may be loaded without its sampler.

    Args:
        study: A study with one objective.

    Returns:
        The summary. Its params are by the names in the objective, with a `Curve` for a schedule.

    Raises:
        TypeError: If `study` is no Optuna study.
        ValueError: While no trial has a finite value, or if there are several objectives.
    """
    return result(study).summary()


def result(study: Study | StudySnapshot) -> Result:
    """Return the engine's result, with the choice and the baseline as the objective names them.

    Its other trials keep the params of `WholeStudy`, so the engine can read its `history`.
    """
    whole = _whole(_snapshot(study))
    found = engine.result(whole.history)
    values, domains = whole.as_suggested(found.choice.params)
    names = {whole.column(name, domain): name for name, domain in domains.items()}
    intervals = {names[column]: ends for column, ends in found.intervals.items() if column in names}

    untrue: set[Reason] = set()
    if whole.history.main_rate not in names:  # The chosen option does without it.
        found = replace(found, peak_interval=None)
        untrue.update(ABOUT_THE_PEAK)
    if Reason.UNFINISHED in found.reasons and jobs.next_fidelity(whole.ledger, DEFAULT) is None:
        untrue.add(Reason.UNFINISHED)  # Trials that the model cannot use have spent the rest.
    return replace(
        found,
        choice=replace(found.choice, params=values),
        baseline=_named_baseline(whole, found.baseline),
        intervals=intervals,
        reasons=tuple(reason for reason in found.reasons if reason not in untrue),
        costs=whole.ledger.split_cost(),
    )


def read_study(study: Study | StudySnapshot) -> History:
    """Read a study of any sampler, to show it. A trial's id is its number.

    The space has the parameters that all finished trials share, and the best trial's schedules.
    Trials that lack one of them are left out.
    """
    snapshot = _snapshot(study)
    domains = _shown_domains(snapshot)
    _require_parameters(snapshot, domains)
    subspace = Subspace(snapshot, snapshot.with_fidelity_variables(domains))
    history = subspace.history(_settings(snapshot))
    baseline = _baseline.values_in(snapshot.terms.baseline, history.space)
    if baseline.keys() >= domains.keys():
        return replace(history, baseline=baseline)
    return history


def _shown_domains(snapshot: StudySnapshot) -> _distributions.Domains:
    best = {name: d for name, d in snapshot.best_domains.items() if name in snapshot.domains}
    shared = snapshot.shared() or best
    domains = {}
    for name, domain in {**_declarations.schedules(best), **shared}.items():
        # A name that has been both a curve and a number is shown as in the best trial.
        span = snapshot.span(name, type(best.get(name, domain)))
        if not _distributions.is_single(span):
            domains[name] = span
    return domains


def _named_baseline(whole: WholeStudy, baseline: Candidate | None) -> Candidate | None:
    """Return the baseline with only the params that the objective asks it for."""
    if baseline is None:
        return None
    given = whole.snapshot.terms.baseline
    _, has_run_in_full = whole.source(baseline.params)
    if has_run_in_full or given is None:
        values, _ = whole.as_suggested(baseline.params)
    else:
        # No full run shows which parameters the baseline reaches, so they are those that it names.
        names = {*given, *whole.snapshot.fidelity_variables}
        values = {name: value for name, value in baseline.params.items() if name in names}
    return replace(baseline, params=values)


def _snapshot(study: Study | StudySnapshot) -> StudySnapshot:
    if not isinstance(study, Study | StudySnapshot):
        raise TypeError(f"study must be an Optuna study, got {study!r:.80}.")
    return StudySnapshot.of(study) if isinstance(study, Study) else study


def _settings(snapshot: StudySnapshot) -> Settings:
    """Return the settings under which the study last ran, as far as its result depends on them."""
    terms = snapshot.terms
    return Settings(0, method=_last_method(snapshot), budget=terms.budget, confirm=terms.confirm)


def _last_method(snapshot: StudySnapshot) -> str:
    if snapshot.fidelity_variables:
        return "auto"  # No other method takes a length or a size.
    for trial in reversed(snapshot.trials):
        method = _system_attrs.plan(trial).method
        if method is not None and method in METHODS:
            return method
    return "auto"


def _whole(snapshot: StudySnapshot) -> WholeStudy:
    if not isinstance(snapshot.mode, str):
        raise ValueError(
            f"A recommendation needs one objective, and this study has {len(snapshot.mode)}. "
            "Choose from study.best_trials, its Pareto front."
        )
    whole = WholeStudy.of(snapshot, _settings(snapshot), snapshot.terms.baseline)
    _require_parameters(snapshot, whole.columns)
    return replace(whole, history=_without_replaced_runs(whole.history))


def _without_replaced_runs(history: History) -> History:
    """Drop the confirming runs that look pending although their side has all its results.

    A stored run that was lost and replaced need not have the status "lost".
    """
    replaced: set[int] = set()
    for stage in CONFIRMING:
        side = confirmation.runs(history, stage)
        results = sum(trial.value is not None for trial in side)
        if results >= history.settings.confirm:
            replaced.update(trial.id for trial in side if trial.state == "pending")
    return history.only([trial for trial in history.trials if trial.id not in replaced])


def _require_parameters(snapshot: StudySnapshot, domains: _distributions.Domains) -> None:
    if not domains:
        message = f"The study {snapshot.name!r} has no trial with parameters yet. Run some first."
        raise ValueError(message)


def _untested(values: dict[str, Any], domains: _distributions.Domains) -> FrozenTrial:
    """Return a trial that has not run, from which the objective's suggestions read these values."""
    params = values | _distributions.encode(values, _declarations.schedules(domains))
    trial = FixedTrial(params)
    others = {}
    for name, domain in domains.items():
        if isinstance(domain, Schedule):
            suggest_schedule(trial, name, **codec.arguments(domain))
        elif isinstance(domain, FidelityVariable):
            suggest_fidelity_variable(trial, name, domain)
        else:
            others[name] = domain
    return create_trial(
        state=TrialState.WAITING,
        params=trial.params | {name: params[name] for name in others},
        distributions=trial.distributions | others,
        user_attrs=trial.user_attrs,
    )
