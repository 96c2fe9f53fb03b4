"""The engine as an Optuna sampler."""

import copy
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune import _checks
from bfo_tune._trials.settings import Budgeted, Settings
from bfo_tune.optuna import (
    _declarations,
    _liveness,
    _params,
    _private_api,
    _proposals,
    _repeats,
    _roles,
    _system_attrs,
)
from bfo_tune.optuna._admission import Admission
from bfo_tune.optuna._baseline import checked_argument
from bfo_tune.optuna._distributions import Domain, Domains, is_single
from bfo_tune.optuna._study_reader import StudySnapshot, all_trials, mode_of
from bfo_tune.optuna._system_attrs import REFUSED, Ticket
from bfo_tune.space import FidelityVariable, Schedule


class BFOSampler(Budgeted, BaseSampler):
    """Searches schedules from `suggest_schedule` together with a study's other parameters.

    It keeps nothing but its arguments, so it serves any number of workers, threads and studies,
    and a resumed study goes on as if it had never stopped. A study may have up to four objectives.

    Args:
        seed: Makes a sequential study repeatable. Workers may share one. Without it, each study
            gets its own, on which its workers agree.
        n_startup_trials: How many results to gather before any steers the search. By default, a
            few, depending on the space.
        method: "auto", or "paper" for the algorithm as published.
        budget: The most that the study may cost, in full runs. `study.optimize` returns when it is
            spent. A trial for which there is no room is pruned at its first suggestion. With a
            length or a size it may be below 1, and the recommendation is then a prediction.
        baseline: The params that you would otherwise train with, by the names in the objective,
            with a `Curve` for a schedule and without the length and the size. They run first.
        confirm: How many fresh full runs of the search's choice, and of the baseline, follow once
            the budget is spent. They come on top of it, and give `summary` its verdict.
        roles: "learning_rate", "batch_size", "weight_decay" or None for any parameter whose name
            does not tell, as in `Search`. The study keeps them until a sampler gives others.
        patience: How many seconds to wait for a running trial that shows no sign of life, before
            it is replaced with a warning. A trial inside `optimize` gives a sign every 30 seconds.
            A fresh heartbeat of Optuna's counts as one too.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or `confirm` has no budget. The baseline and
            the roles are checked against the space during trials, as the objective reveals it.
    """

    # A pickled sampler may lack any of these attributes.
    _budget: float | None = None
    _baseline: dict[str, Any] | None = None
    _confirm = 0
    _roles: tuple[tuple[str, str | None], ...] = ()
    _patience = _liveness.PATIENCE

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
        budget: float | None = None,
        baseline: Mapping[str, Any] | None = None,
        confirm: int = 0,
        roles: Mapping[str, str | None] | None = None,
        patience: float = _liveness.PATIENCE,
    ) -> None:
        settings = Settings(seed, n_startup_trials, method, budget, confirm, roles)
        self._settings = settings
        self._seed = None if seed is None else settings.seed
        self._baseline = None if baseline is None else checked_argument(baseline)
        self._patience = _checks.real("patience", patience)
        if not self._patience >= 0:
            raise ValueError(f"patience is a number of seconds from 0 up, got {patience}.")

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Record the terms, and admit an enqueued or retried trial, which may ask for nothing."""
        _liveness.begin(study, trial)
        _roles.record(study, self._roles)
        if self._has_terms:
            self._admission(study).record_terms()
        has_values = bool(_private_api.enqueued(trial) or trial.params)
        has_copied_ticket = _system_attrs.stored_ticket(trial) is not None
        if has_copied_ticket or (self._has_terms and has_values):
            self._admit_at_once(study, trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters that are chosen together and handed out at once."""
        snapshot = StudySnapshot.of(study, trial)
        # A schedule that this trial has not reached yet may turn out to have new arguments, and a
        # range may depend on an option. Such parameters are planned with the rest, but handed out
        # by `sample_independent`, which can check that.
        space = {
            name: domain
            for name, domain in snapshot.shared().items()
            if isinstance(domain, BaseDistribution) and name not in snapshot.by_option
        }
        for name, schedule in _schedules(trial).items():
            space.update(_params.parts(name, schedule))
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Admit the trial, and choose the parameters that all finished trials share."""
        snapshot = StudySnapshot.of(study, trial)
        if self._has_terms or snapshot.fidelity_variables:
            held = snapshot.records[trial.number].ticket
            ticket = self._admission(study).admit(trial, held)
            _prune_if_refused(ticket)
            if ticket.values is not None:
                return {}  # `sample_independent` hands out the ticket's values, and checks each.
            snapshot = StudySnapshot.of(study, trial)
        if not search_space:
            return {}
        schedules = _schedules(trial)
        self._check_roles(study, trial, schedules)
        domains = _joint_domains(snapshot, search_space, schedules)
        plan = _proposals.extend(study, trial, snapshot, domains, self._seeded(snapshot))
        return {
            name: distribution.to_external_repr(plan[name])
            for name, distribution in search_space.items()
            if name in plan
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Choose a new or conditional parameter, given the values that the trial already has."""
        mode_of(study)  # This refuses too many objectives, whatever the parameter.
        if param_distribution.single():
            # A choice has no `low`, and represents its only option by the index 0.
            return param_distribution.to_external_repr(getattr(param_distribution, "low", 0))
        ticket = _system_attrs.ticket(trial)
        variable = _declarations.declared(trial.user_attrs).get(param_name)
        if isinstance(variable, FidelityVariable):
            ticket = self._admission(study).admit(trial, ticket)
            _prune_if_refused(ticket)
            return getattr(ticket, _declarations.kind(variable))

        name, domain = _parameter_of(trial, param_name, param_distribution)
        self._check_roles(study, trial, {name: domain})
        _prune_if_refused(ticket)
        if ticket is None or ticket.values is None:
            plan = self._plan(study, trial, name, domain)
        else:
            try:
                plan = _repeats.from_ticket(ticket, name, domain)
            except (TypeError, ValueError):
                self._admission(study).refuse(trial, stop=True)  # The baseline is at fault.
                raise
        return param_distribution.to_external_repr(plan[param_name])

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Record why a trial failed, check the roles, and stop the study if its budget is spent."""
        _liveness.end(study, trial, state)
        if not (self._has_terms or self._roles):
            return
        # Optuna stores the trial's state only after this call.
        ended = copy.copy(all_trials(study)[trial.number])
        ended.state = state
        ended.values = values
        if self._roles and state == TrialState.COMPLETE:
            _roles.check(StudySnapshot.of(study, ended, ended=True), ended.number, self._roles)
        if self._has_terms:
            self._admission(study).close(ended)

    def _admit_at_once(self, study: Study, trial: FrozenTrial) -> None:
        ticket = self._admission(study).admit(trial, None, wait=False)
        if ticket.stage == REFUSED:
            warnings.warn(
                f"Trial {trial.number} was retried or enqueued, but the budget has no room. "
                "Raise the budget and enqueue it again.",
                stacklevel=3,
            )
            _private_api.forget_values(trial)

    def _check_roles(self, study: Study, trial: FrozenTrial, domains: Domains) -> None:
        try:
            _roles.check_values(domains, self._roles)
        except ValueError:
            self._admission(study).refuse(trial, stop=True)  # Every later trial would fail alike.
            raise

    def _plan(
        self, study: Study, trial: FrozenTrial, name: str, domain: Domain
    ) -> Mapping[str, float]:
        """Return the trial's plan, extended to `name` unless it holds that schedule already."""
        plan = _system_attrs.plan(trial).params
        spec = plan.get(_params.spec_key(name))
        if isinstance(domain, Schedule) and _params.written_for(domain, spec):
            return plan
        snapshot = StudySnapshot.of(study, trial)
        schedules = _schedules(trial)
        own = {
            key: distribution
            for key, distribution in sorted(trial.distributions.items())
            if not _params.owner(key, schedules) and not is_single(distribution)
        }
        others = {key: schedule for key, schedule in sorted(schedules.items()) if key != name}
        # A new parameter goes last, so that it gets a column of the initial design to itself.
        domains = {**snapshot.shared(), **own, **others, name: domain}
        return _proposals.extend(study, trial, snapshot, domains, self._seeded(snapshot), name)

    @property
    def _has_terms(self) -> bool:
        """Whether every trial needs a ticket, even without a length or a size."""
        return self._budget is not None or self._baseline is not None

    @property
    def _settings(self) -> Settings:
        """The settings without the seed, which may depend on the study."""
        return Settings(
            seed=0,
            n_startup_trials=self._n_startup_trials,
            method=self._method,
            budget=self._budget,
            confirm=self._confirm,
            roles=self._roles,
        )

    @_settings.setter
    def _settings(self, settings: Settings) -> None:
        # Only builtins are kept, so that a pickled study does not depend on the engine's classes.
        self._n_startup_trials = settings.n_startup_trials
        self._method = settings.method
        self._budget = settings.budget
        self._confirm = settings.confirm
        self._roles = settings.roles

    def _seeded(self, snapshot: StudySnapshot) -> Settings:
        """Return the settings for a proposal. Confirming runs are decided by their tickets."""
        seed = _seed_of(snapshot) if self._seed is None else self._seed
        return replace(self._settings, seed=seed, confirm=0)

    def _admission(self, study: Study) -> Admission:
        return Admission(study, self, self._settings, self._baseline, self._patience)


def _prune_if_refused(ticket: Ticket | None) -> None:
    if ticket is not None and ticket.stage == REFUSED:
        raise optuna.TrialPruned("It did not run: the budget or the timeout has no room for it.")


def _schedules(trial: FrozenTrial) -> dict[str, Schedule]:
    """Return the schedules that the trial has declared so far."""
    return _declarations.schedules(_declarations.declared(trial.user_attrs))


def _parameter_of(
    trial: FrozenTrial, param_name: str, distribution: BaseDistribution
) -> tuple[str, Domain]:
    """Return the name and the domain of the param's schedule, or else of the param itself."""
    for name, schedule in _schedules(trial).items():
        if param_name in _params.parts(name, schedule):
            return name, schedule
    return param_name, distribution


def _joint_domains(
    snapshot: StudySnapshot,
    search_space: Mapping[str, BaseDistribution],
    schedules: Mapping[str, Schedule],
) -> Domains:
    """Return the parameters to plan together: the search space's, and those that it holds back."""
    domains = {
        name: domain
        for name, domain in snapshot.shared().items()
        if isinstance(domain, Schedule) or name in snapshot.by_option
    }
    for name, distribution in search_space.items():
        if not _params.owner(name, schedules):
            domains[name] = distribution
    domains.update(schedules)
    return dict(sorted(domains.items()))


def _seed_of(snapshot: StudySnapshot) -> int:
    """Return a seed on which a study's workers agree, so that they can predict each other."""
    began = snapshot.trials[0].datetime_start if snapshot.trials else None
    # Seconds and microseconds read the same in every time zone.
    moment = (began.second, began.microsecond) if began else None
    return zlib.crc32(ascii((snapshot.name, moment)).encode())
