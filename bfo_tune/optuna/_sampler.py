"""The engine as an Optuna sampler."""

import copy
import warnings
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune._trials import Settings
from bfo_tune.optuna import _baseline, _domains, _encoding, _internals, _ledger, _planning, _repeats
from bfo_tune.optuna._admission import Gate
from bfo_tune.optuna._history import Snapshot, mode_of
from bfo_tune.optuna._ledger import REFUSED, Ticket
from bfo_tune.optuna._records import Domain
from bfo_tune.space import Length, Schedule


class BFOSampler(BaseSampler):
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
            spent. A trial for which there is no room is pruned at its first suggestion.
        baseline: The params that you would otherwise train with, by the names in the objective,
            with a `Curve` for a schedule and without the length. They are tried first.
        confirm: How many fresh full runs of the search's choice, and of the baseline, follow once
            the budget is spent. They come on top of it, and give `summary` its verdict.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or `confirm` has no budget. A baseline is
            checked against the space during its trial, as the objective reveals the space.
    """

    # Samplers that an earlier release pickled lack these.
    _budget: float | None = None
    _baseline: dict[str, Any] | None = None
    _confirm = 0

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
        budget: float | None = None,
        baseline: Mapping[str, Any] | None = None,
        confirm: int = 0,
    ) -> None:
        # Builtins only, so that a pickled study does not depend on the engine's classes.
        settings = Settings.checked(seed, n_startup_trials, method, budget, confirm)
        self._seed = None if seed is None else settings.seed
        self._n_startup_trials = settings.n_startup_trials
        self._method = settings.method
        self._budget, self._confirm = settings.budget, settings.confirm
        self._baseline = _baseline.checked(baseline)

    @property
    def budget(self) -> float | None:
        """The most that the study may cost, in full runs. Assign a larger one to go on."""
        return self._budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._budget = Settings(0).with_budget(budget, self._confirm).budget

    @property
    def confirm(self) -> int:
        """How many confirming runs each side gets. Assign it to get a verdict after all."""
        return self._confirm

    @confirm.setter
    def confirm(self, confirm: int) -> None:
        self._confirm = Settings(0).with_budget(self._budget, confirm).confirm

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Record the terms, and admit a trial that has its values and so may never ask for any."""
        if self._has_terms:
            self._gate(study).record_terms()
        given = self._has_terms and (_internals.enqueued(trial) or trial.params)
        if not given and not _ledger.stored_ticket(trial):
            return
        if self._gate(study).admit(trial, _ledger.ticket(trial), wait=False).stage == REFUSED:
            message = f"Trial {trial.number} was enqueued, but the budget has no room for it."
            warnings.warn(f"{message} Raise the budget and enqueue it again.", stacklevel=2)
            _internals.forget_values(trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters that are chosen together and handed out at once."""
        snapshot = Snapshot.of(study, trial)
        # A schedule that this trial has not reached yet may turn out to have new arguments, and a
        # range may depend on an option. Such parameters are planned with the rest, but handed out
        # by `sample_independent`, which can check that.
        space = {
            name: domain
            for name, domain in snapshot.shared().items()
            if isinstance(domain, BaseDistribution) and name not in snapshot.by_option
        }
        for name, schedule in _encoding.schedules(_encoding.declared(trial.user_attrs)).items():
            space.update(_encoding.parts(name, schedule))
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Admit the trial, and choose the parameters that all finished trials share."""
        snapshot = Snapshot.of(study, trial)
        if self._has_terms or snapshot.length:
            held = snapshot.records[trial.number].ticket
            if _allowed(self._gate(study).admit(trial, held)).values is not None:
                return {}
            snapshot = Snapshot.of(study, trial)
        if not search_space:
            return {}
        declared = _encoding.schedules(_encoding.declared(trial.user_attrs))
        later = {
            name: domain
            for name, domain in snapshot.shared().items()
            if isinstance(domain, Schedule) or name in snapshot.by_option
        }
        domains: dict[str, Domain] = {
            **later,
            **{key: d for key, d in search_space.items() if not _encoding.owner(key, declared)},
            **declared,
        }
        domains = dict(sorted(domains.items()))
        plan = _planning.extend(study, trial, snapshot, domains, self._settings(study, snapshot))
        return {
            key: d.to_external_repr(plan[key]) for key, d in search_space.items() if key in plan
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Choose a new or conditional parameter, given the values that the trial already has."""
        mode_of(study)
        if param_distribution.single():
            return _only_value(param_distribution)
        variables, ticket = _encoding.declared(trial.user_attrs), _ledger.ticket(trial)
        if isinstance(variables.get(param_name), Length):
            return _allowed(self._gate(study).admit(trial, ticket)).length
        declared = _encoding.schedules(variables)
        name = _encoding.owner(param_name, declared)
        domain: Domain
        if name is not None and param_name in _encoding.parts(name, declared[name]):
            domain = declared[name]
        else:
            name, domain = param_name, param_distribution
        if ticket is not None and _allowed(ticket).values is not None:
            plan = self._repeat(study, trial, ticket, name, domain)
        else:
            plan = self._plan(study, trial, declared, name, domain)
        return param_distribution.to_external_repr(plan[param_name])

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Stop the study if its budget is spent."""
        if not self._has_terms:
            return
        gate = self._gate(study)
        if _ledger.ticket(trial) is None:
            # It asked for nothing. It still costs, or an objective that always fails never ends.
            gate.charge(trial)
        ended = copy.copy(_internals.all_trials(study)[trial.number])
        ended.state, ended.values = state, values
        gate.close(ended)

    def _plan(
        self,
        study: Study,
        trial: FrozenTrial,
        declared: dict[str, Schedule],
        name: str,
        domain: Domain,
    ) -> Mapping[str, float]:
        plan = _internals.plan(trial)
        spec = plan.get(_encoding.spec_key(name))
        if isinstance(domain, Schedule) and spec == _encoding.checksum(domain):
            return plan
        snapshot = Snapshot.of(study, trial)
        own = {
            key: d
            for key, d in sorted(trial.distributions.items())
            if not _encoding.owner(key, declared) and not _domains.is_single(d)
        }
        others = {key: schedule for key, schedule in sorted(declared.items()) if key != name}
        # A new parameter goes last, so that it gets a column of the initial design to itself.
        domains = {**snapshot.shared(), **own, **others, name: domain}
        settings = self._settings(study, snapshot)
        return _planning.extend(study, trial, snapshot, domains, settings, anew=[name])

    def _repeat(
        self, study: Study, trial: FrozenTrial, ticket: Ticket, name: str, domain: Domain
    ) -> Mapping[str, float]:
        try:
            return _repeats.params(ticket, name, domain)
        except (TypeError, ValueError):
            self._gate(study).abandon(trial)  # The baseline is at fault.
            raise

    @property
    def _has_terms(self) -> bool:
        return self._budget is not None or self._baseline is not None

    def _gate(self, study: Study) -> Gate:
        settings = Settings(0, self._n_startup_trials, self._method, self._budget, self._confirm)
        return Gate(study, self, settings, self._baseline)

    def _settings(self, study: Study, snapshot: Snapshot) -> Settings:
        seed = _seed_of(study, snapshot) if self._seed is None else self._seed
        return Settings(seed, self._n_startup_trials, self._method, self._budget)


def _allowed(ticket: Ticket) -> Ticket:
    if ticket.stage == REFUSED:
        raise optuna.TrialPruned("The budget has no room for it, so it did not run.")
    return ticket


def _seed_of(study: Study, snapshot: Snapshot) -> int:
    """Workers spread their first trials, and foresee each other's, only if they share a seed."""
    began = snapshot.trials[0].datetime_start if snapshot.trials else None
    # Seconds and below read the same in every time zone.
    moment = (began.second, began.microsecond) if began else None
    return zlib.crc32(ascii((study.study_name, moment)).encode())


def _only_value(distribution: BaseDistribution) -> Any:
    return distribution.to_external_repr(getattr(distribution, "low", 0))
