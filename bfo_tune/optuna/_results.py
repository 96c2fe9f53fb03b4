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
from bfo_tune.optuna import _distributions, _params, _system_attrs
from bfo_tune.optuna._study_reader import StudySnapshot, WholeStudy, baseline_in
from bfo_tune.optuna._suggest import suggest_fidelity_variable, suggest_schedule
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
    found, given = engine.result(whole.history), whole.snapshot.terms.baseline

    def named(candidate: Candidate) -> Candidate:
        return replace(candidate, params=whole.as_suggested(candidate.params)[0])

    choice, baseline = named(found.choice), found.baseline and named(found.baseline)
    if found.baseline and given is not None and not whole.source(found.baseline.params)[1]:
        # No full run shows which parameters the baseline reaches, so they are those that it names.
        names, params = {*given, *whole.snapshot.fidelity_variables}, found.baseline.params
        baseline = replace(found.baseline, params={n: x for n, x in params.items() if n in names})
    domains = whole.as_suggested(found.choice.params)[1]
    names_of = {whole.column(name, domain): name for name, domain in domains.items()}
    intervals = {names_of[column]: x for column, x in found.intervals.items() if column in names_of}
    found = replace(found, intervals=intervals)
    if whole.history.main_rate not in names_of:  # The chosen option does without it.
        reasons = tuple(reason for reason in found.reasons if reason not in ABOUT_THE_PEAK)
        found = replace(found, peak_interval=None, reasons=reasons)
    if Reason.UNFINISHED in found.reasons and jobs.next_fidelity(whole.ledger, DEFAULT) is None:
        # Trials that the model cannot use have spent the rest of the budget.
        found = replace(found, reasons=tuple(r for r in found.reasons if r != Reason.UNFINISHED))
    return replace(found, choice=choice, baseline=baseline, costs=whole.ledger.split_cost())


def read_study(study: Study | StudySnapshot) -> History:
    """Read a study of any sampler, to show it. A trial's id is its number.

    The space has the parameters that all finished trials share, and the best trial's schedules.
    Trials that lack one of them are left out.
    """
    snapshot = _snapshot(study)
    own = {n: d for n, d in snapshot.best_domains.items() if n in snapshot.domains}
    shown = {**_params.schedules(own), **(snapshot.shared() or own)}
    spans = {name: snapshot.span(name, type(own.get(name, d))) for name, d in shown.items()}
    domains = {name: d for name, d in spans.items() if not _distributions.is_single(d)}
    _require_parameters(snapshot, domains)
    history = snapshot.history(snapshot.with_fidelity_variables(domains), _settings(snapshot))
    baseline = baseline_in(snapshot.terms.baseline, history.space)
    return replace(history, baseline=baseline if baseline.keys() >= domains.keys() else None)


def _snapshot(study: Study | StudySnapshot) -> StudySnapshot:
    if not isinstance(study, Study | StudySnapshot):
        raise TypeError(f"study must be an Optuna study, got {study!r:.80}.")
    return StudySnapshot.of(study) if isinstance(study, Study) else study


def _settings(snapshot: StudySnapshot) -> Settings:
    """Return the settings under which the study last ran, as far as its result depends on them."""
    methods = (_system_attrs.plan(trial).get("method") for trial in reversed(snapshot.trials))
    method = next((m for m in methods if m in METHODS and not snapshot.fidelity_variables), "auto")
    return Settings(0, None, str(method), snapshot.terms.budget, snapshot.terms.confirm)


def _whole(snapshot: StudySnapshot) -> WholeStudy:
    if not isinstance(snapshot.mode, str):
        raise ValueError(
            f"A recommendation needs one objective, and this study has {len(snapshot.mode)}. "
            "Choose from study.best_trials, its Pareto front."
        )
    whole = WholeStudy(snapshot, _settings(snapshot), snapshot.terms.baseline)
    _require_parameters(snapshot, whole.columns)
    # A confirming run that was lost and replaced may lack the status "lost", and look pending.
    sides = (confirmation.runs(whole.history, stage) for stage in CONFIRMING)
    ended = (s for s in sides if sum(t.value is not None for t in s) >= snapshot.terms.confirm)
    lost = {trial.id for side in ended for trial in side if trial.state == "pending"}
    whole.history = whole.history.only([t for t in whole.history.trials if t.id not in lost])
    return whole


def _require_parameters(snapshot: StudySnapshot, domains: _distributions.Domains) -> None:
    if not domains:
        message = f"The study {snapshot.name!r} has no trial with parameters yet. Run some first."
        raise ValueError(message)


def _untested(values: dict[str, Any], domains: _distributions.Domains) -> FrozenTrial:
    """Return a trial that has not run, from which the objective's suggestions read these values."""
    params = values | _distributions.encode(values, _params.schedules(domains))
    trial, others = FixedTrial(params), {}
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
