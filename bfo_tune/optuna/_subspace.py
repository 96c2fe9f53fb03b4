"""The trials that share some of a study's parameters, as points of the space of those."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from bfo_tune._trials import History, Settings, Trial, feasible
from bfo_tune._trials.record import BASELINE
from bfo_tune.optuna import (
    _baseline,
    _declarations,
    _distributions,
    _params,
    _private_api,
    _system_attrs,
)
from bfo_tune.optuna._distributions import Domains
from bfo_tune.optuna._ranges import Ranges, moved
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._trial_reader import Record
from bfo_tune.space import Schedule, Space, checked_space

# A record caches its conversion for this many spaces: one for each option of a typical choice.
_CACHED_SPACES = 8


@dataclass(frozen=True)
class Subspace:
    """Some of a study's parameters.

    Attributes:
        snapshot: The study.
        domains: The parameters.
        relative: Whether a value whose range depends on an option is moved to the same place in the
            range of `domains`. Every point of the space is then one that a trial can have, so a
            model is never drawn to an option by values that the option does not allow.
    """

    snapshot: StudySnapshot
    domains: Domains
    relative: bool = False

    @cached_property
    def space(self) -> Space:
        """The parameters as the engine's variables."""
        return _distributions.space_of(self.domains)

    @cached_property
    def key(self) -> str:
        """Text that is equal for subspaces in which every trial has the same values."""
        key = _distributions.signature(self.domains)
        for name, ranges in self._moving.items():
            key += f"{name}{ranges.choice}{ranges.by_option}"
        return key

    @cached_property
    def _moving(self) -> dict[str, Ranges]:
        """The parameters whose values are moved between ranges."""
        if not self.relative:
            return {}
        by_option = self.snapshot.by_option
        return {name: ranges for name, ranges in by_option.items() if name in self.domains}

    def history(self, settings: Settings) -> History:
        """Return the trials that have, or are about to have, all these parameters."""
        space = checked_space(self.space)
        trials = []
        faults = set()
        for record in self.snapshot.records:
            try:
                trial = self._point(record)
            except ValueError as error:
                faults.add(str(error))
                continue
            if trial is not None:
                trials.append(trial)
        for fault in sorted(faults):
            warnings.warn(f"Some earlier trials are left out. {fault}", stacklevel=2)
        settings = self.snapshot.with_roles(settings)
        return History(space, self.snapshot.mode, settings, tuple(trials), self._baseline(trials))

    def _baseline(self, trials: list[Trial]) -> dict[str, Any] | None:
        """Return the user's baseline as its run has it, or None if that lacks these parameters."""
        snapshot = self.snapshot
        for trial in trials:
            if trial.stage == BASELINE and snapshot.records[trial.id].ran(snapshot.terms.baseline):
                names = [name for name in self.space if name not in snapshot.fidelity_variables]
                return {name: trial.params[name] for name in names}
        return None

    def values(self, record: Record) -> dict[str, Any]:
        """Return a trial's values for those parameters that it has. Raises if one is unusable."""
        unreadable = record.unreadable & self.domains.keys()
        if unreadable:
            raise ValueError(
                f"Their schedule {min(unreadable)!r} has arguments that the study does not record. "
                "Add such trials with their user_attrs."
            )
        values = record.fidelity(_declarations.fidelity_variables(self.domains))
        for name in self.domains:
            if name in record.domains:
                values[name] = self._suggested(record, name)
            elif name not in values and record.trial.state != "complete":
                values |= self._planned(record, name)
        return values

    def _point(self, record: Record) -> Trial | None:
        """Return the trial as a point of the space, or None if it lacks one of the parameters."""
        if record.key == self.key:
            return record.trial
        trial: Trial | None = record.cache.get(self.key)
        if trial is not None:
            return trial
        values = self.values(record)
        if len(values) < len(self.domains):
            return None
        trial = replace(record.trial, params=values)
        if len(record.cache) >= _CACHED_SPACES:
            record.cache.clear()
        record.cache[self.key] = trial
        return trial

    def _suggested(self, record: Record, name: str) -> Any:
        """Return a value that the trial has asked for, perhaps from another domain."""
        value = record.trial.params[name]
        own = record.domains[name]
        domain = self.domains[name]
        if name in self._moving:
            value = moved(value, self._moving[name].now(record, name), domain)
        if _distributions.surely_usable(own, domain):
            return value
        try:
            return feasible.usable(self.space[name], value)
        except (TypeError, ValueError):
            raise ValueError(
                f"Their {name!r} came from {own} and cannot be written in {domain}. "
                "To use them, search a space that can hold their values."
            ) from None

    def _planned(self, record: Record, name: str) -> dict[str, Any]:
        """Return, under its name, any value that a trial was to get but has not asked for."""
        frozen = self.snapshot.trials[record.trial.id]
        ticket = record.ticket
        if ticket is not None and ticket.params:
            plan = ticket.params
        else:
            plan = _system_attrs.plan(frozen).params
        own = self._domain_in_plan(plan, name)
        with suppress(KeyError, ValueError):
            value = intended(frozen, plan, {name: own})[name]
            if name in self._moving:
                value = moved(value, own, self.domains[name])
            return {name: feasible.usable(self.space[name], value)}
        if ticket is None:
            return {}
        return _baseline.values_in(ticket.values, {name: self.space[name]})

    def _domain_in_plan(self, plan: Mapping[str, float], name: str) -> _distributions.Domain:
        """Return the domain that a plan was made for. Only a schedule's checksum can tell."""
        domain = self.domains[name]
        if isinstance(domain, Schedule):
            spec = plan.get(_params.spec_key(name))
            for earlier in self.snapshot.domains.get(name, ()):
                if isinstance(earlier, Schedule) and _params.written_for(earlier, spec):
                    return earlier
        return domain


def intended(trial: FrozenTrial, plan: Mapping[str, float], domains: Domains) -> dict[str, Any]:
    """Return the values that a trial has or will get: suggested, else enqueued, else planned."""
    given = {**_private_api.enqueued(trial), **dict(trial.params)}
    values = {}
    for name, domain in domains.items():
        # Optuna reports a bad enqueued value itself, when the objective asks for it.
        with suppress(TypeError, ValueError, IndexError):
            if isinstance(domain, Schedule):
                key = _params.spec_key(name)
                checksum = _params.checksum(domain)
                planned = plan if plan.get(key) == checksum else {}
                curve = _params.decode(name, domain, {key: checksum, **planned, **given})
                if curve is not None:
                    values[name] = curve
            elif isinstance(domain, BaseDistribution) and (name in given or name in plan):
                internal = domain.to_internal_repr(given[name]) if name in given else plan[name]
                value = _distributions.canonical(domain.to_external_repr(internal))
                values[name] = feasible.usable(_distributions.variable(name, domain), value)
    return values
