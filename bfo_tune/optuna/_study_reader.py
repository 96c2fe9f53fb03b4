"""A study at one moment, and the parameters that its trials have had.

In Optuna each trial may have other parameters, whereas the engine needs one space. So a snapshot is
turned into the engine's `History` in two ways. `_subspace` takes the trials that share some
parameters, in order to propose those. `_whole_study` takes every trial, for the budget and the
result.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_tune._trials import FidelitySpace, Mode, Settings, check_room
from bfo_tune._trials.history import checked_mode
from bfo_tune.optuna import _declarations, _system_attrs, _trial_reader
from bfo_tune.optuna._distributions import Domain, Domains, is_single
from bfo_tune.optuna._ranges import Ranges, hull
from bfo_tune.optuna._trial_reader import Record
from bfo_tune.space import FidelityVariable, Length


@dataclass(frozen=True)
class StudySnapshot:
    """A study at one moment. It needs no storage once it is made.

    Attributes:
        name: The study's name.
        mode: Its directions.
        trials: Its trials, by number.
        records: The record of each.
        terms: Its budget, baseline and roles.
        fidelity_variables: Its length and size by name, with the arguments that they last had.
    """

    name: str
    mode: Mode
    trials: Sequence[FrozenTrial]
    records: Sequence[Record]
    terms: _system_attrs.Terms
    fidelity_variables: Mapping[str, FidelityVariable]

    @classmethod
    def of(
        cls, study: Study, trial: FrozenTrial | None = None, *, ended: bool = False
    ) -> StudySnapshot:
        """Read the study as `trial` sees it. If that has `ended`, it replaces the stored one."""
        mode = mode_of(study)
        trials = all_trials(study)
        check_room(len(trials))
        if ended and trial is not None:
            trials = [trial if other.number == trial.number else other for other in trials]
        terms = _system_attrs.terms(study)
        terms = replace(terms, names=[*terms.names, study.study_name])
        current = {} if trial is None else _declarations.declared(trial.user_attrs)
        records = _trial_reader.read(trials, current, terms)

        asked = []
        # With several objectives, only other samplers run a length or a size, and always in full.
        if isinstance(mode, str):
            asked = [record.fidelity_variables for record in records]
        asked.append(_declarations.fidelity_variables(current))
        return cls(study.study_name, mode, trials, records, terms, _newest_of_each_kind(asked))

    @cached_property
    def domains(self) -> dict[str, list[Domain]]:
        """The domains that each parameter but the length and size has had, with the newest last."""
        newest_first = {record.key: record.domains for record in reversed(self.records)}
        found: dict[str, list[Domain]] = {}
        for domains in reversed(newest_first.values()):
            for name, domain in domains.items():
                if not isinstance(domain, FidelityVariable) and name not in self.fidelity_variables:
                    found.setdefault(name, []).append(domain)
        return dict(sorted(found.items()))

    @cached_property
    def ranges(self) -> dict[str, Ranges]:
        """The `Ranges` of each parameter that has had more than one."""
        return {
            name: Ranges.of(self.records, name)
            for name, had in self.domains.items()
            if any(domain != had[0] for domain in had)
        }

    @cached_property
    def by_option(self) -> dict[str, Ranges]:
        """The parameters whose range depends on the option of a choice."""
        return {name: found for name, found in self.ranges.items() if found.choice is not None}

    @cached_property
    def retired(self) -> set[tuple[str, type]]:
        """Each name with a kind of domain that the objective has given up for another.

        That happens when a plain learning rate becomes a schedule. The old kind still counts until
        a trial of the new one has completed.
        """
        found: set[tuple[str, type]] = set()
        for name, ranges in self.ranges.items():
            in_force = {type(domain) for domain in ranges.in_force}
            given_up = {type(domain) for domain in self.domains[name]} - in_force
            complete = (record for record in self.records if record.trial.state == "complete")
            if given_up and any(type(record.domains.get(name)) in in_force for record in complete):
                found.update((name, kind) for kind in given_up)
        return found

    def is_outdated(self, record: Record) -> bool:
        """Whether the objective could no longer run this trial, since a domain of it is retired."""
        return any(type(record.domains.get(name)) is kind for name, kind in self.retired)

    @cached_property
    def best_domains(self) -> Domains:
        """The domains of the best trial among those that are nearest to a full run."""
        fidelity_space = FidelitySpace(self.fidelity_variables)
        first_mode = self.mode if isinstance(self.mode, str) else self.mode[0]
        sign = -1 if first_mode == "max" else 1

        def rank(record: Record) -> tuple[bool, bool, float, float, int]:
            trial = record.trial
            complete = trial.state == "complete"
            cost = fidelity_space.cost(record.fidelity(self.fidelity_variables))
            distance_from_full = abs(math.log(cost))
            loss = sign * (trial.value or 0.0) if complete else 0.0
            return not complete, not trial.feasible, distance_from_full, loss, -len(record.domains)

        with_params = [record for record in self.records if record.domains]
        with_params = [record for record in with_params if not self.is_outdated(record)]
        return min(with_params, key=rank).domains if with_params else {}

    def shared(self) -> dict[str, Domain]:
        """Return the parameters that all trials with a result have, as they were last suggested.

        Unlike Optuna's intersection space, it survives changed bounds and trials without params.
        """
        distinct = {
            (record.key, record.unreadable): record
            for record in self.records
            if record.trial.value is not None and record.domains
        }
        if not distinct:
            return {}
        names = set(self.domains)
        for record in distinct.values():
            names &= record.domains.keys() | record.unreadable
        newest = {name: self.domains[name][-1] for name in sorted(names)}
        return {name: domain for name, domain in newest.items() if not is_single(domain)}

    def span(self, name: str, kind: type) -> Domain:
        """Return a domain of this kind that holds every value that `name` could still get."""
        had = [domain for domain in self.domains[name] if type(domain) is kind]
        if name not in self.ranges:
            return hull(had)
        in_force = [domain for domain in self.ranges[name].in_force if type(domain) is kind]
        return hull(in_force) if in_force else had[-1]

    def with_fidelity_variables(self, domains: Domains) -> dict[str, Domain]:
        """Return these domains, followed by the study's length and size in place of their own."""
        others = {name: d for name, d in domains.items() if not isinstance(d, FidelityVariable)}
        return {**others, **self.fidelity_variables}

    def with_roles(self, settings: Settings) -> Settings:
        """Return these settings with the study's roles, unless they have their own."""
        return replace(settings, roles=settings.roles or self.terms.roles)


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return every trial, uncopied. Hyperband's subclass of `Study` would show only one bracket."""
    return Study.get_trials(study, deepcopy=False)


def mode_of(study: Study) -> Mode:
    """Return the study's directions as the engine's mode. Raises if it has too many."""
    modes = ["min" if d == StudyDirection.MINIMIZE else "max" for d in study.directions]
    return checked_mode(modes)


def _newest_of_each_kind(
    asked: Iterable[Mapping[str, FidelityVariable]],
) -> dict[str, FidelityVariable]:
    """Return the last size and then the last length that were asked for, by name."""
    newest = {}
    for variables in asked:
        for name, variable in variables.items():
            newest[type(variable)] = (name, variable)
    return dict(sorted(newest.values(), key=lambda pair: isinstance(pair[1], Length)))
