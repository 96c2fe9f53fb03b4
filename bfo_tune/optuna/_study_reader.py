"""Reading a study as the engine's `History`.

In Optuna each trial may have other parameters, whereas the engine needs one space. So there are two
views. `StudySnapshot.history` has the trials that share some parameters, and is used to propose
those. `WholeStudy` has every trial, and is used for the budget and the result.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_tune import _checks
from bfo_tune._trials import (
    FidelitySpace,
    History,
    Mode,
    Settings,
    Trial,
    check_room,
    feasible,
    roles,
)
from bfo_tune._trials.history import checked_mode
from bfo_tune._trials.record import ADDED, BASELINE, SEARCH
from bfo_tune._trials.roles import LEARNING_RATE
from bfo_tune.optuna import _distributions, _params, _private_api, _system_attrs, _trial_reader
from bfo_tune.optuna._distributions import Domain, Domains, Ranges, is_single, signature
from bfo_tune.optuna._trial_reader import Record
from bfo_tune.space import FidelityVariable, Length, Schedule, Space, checked_space

# A record caches its conversion for this many spaces: one for each option of a typical choice.
_CACHED_SPACES = 8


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
        mode, trials, terms = mode_of(study), all_trials(study), _system_attrs.terms(study)
        check_room(len(trials))
        if ended and trial is not None:
            trials = [trial if other.number == trial.number else other for other in trials]
        current = _params.declared(trial.user_attrs if trial else {})
        terms = replace(terms, names=[*terms.names, study.study_name])
        records = _trial_reader.read(trials, current, terms)
        # With several objectives, only another sampler can have run a length or size, and always in
        # full.
        asked = [
            *(r.fidelity_variables for r in records if isinstance(mode, str)),
            _params.fidelity_variables(current),
        ]
        newest = {
            type(variable): (name, variable) for own in asked for name, variable in own.items()
        }
        fidelity_variables = dict(
            sorted(newest.values(), key=lambda pair: isinstance(pair[1], Length))
        )
        return cls(study.study_name, mode, trials, records, terms, fidelity_variables)

    @cached_property
    def domains(self) -> dict[str, list[Domain]]:
        """The domains that each parameter but the length and size has had, with the newest last."""
        found: dict[str, list[Domain]] = {}
        for domains in reversed({r.key: r.domains for r in reversed(self.records)}.values()):
            for name, domain in domains.items():
                if not isinstance(domain, FidelityVariable) and name not in self.fidelity_variables:
                    found.setdefault(name, []).append(domain)
        return dict(sorted(found.items()))

    @cached_property
    def ranges(self) -> dict[str, Ranges]:
        """The `Ranges` of each parameter that has had more than one."""
        several = (name for name, had in self.domains.items() if any(d != had[0] for d in had))
        return {name: Ranges.of(self.records, name) for name in several}

    @cached_property
    def by_option(self) -> dict[str, Ranges]:
        """The parameters whose range depends on the option of a choice."""
        return {name: found for name, found in self.ranges.items() if found.choice is not None}

    @cached_property
    def best_domains(self) -> Domains:
        """The domains of the best trial among those that are nearest to a full run."""
        fidelity_space, sign = (
            FidelitySpace(self.fidelity_variables),
            -1 if "max" in (self.mode, self.mode[0]) else 1,
        )

        def rank(record: Record) -> tuple[bool, bool, float, float, int]:
            trial, complete = record.trial, record.trial.state == "complete"
            from_full = abs(math.log(fidelity_space.cost(record.fidelity(self.fidelity_variables))))
            loss = sign * (trial.value or 0.0) if complete else 0.0
            return not complete, not trial.feasible, from_full, loss, -len(record.domains)

        best = min((record for record in self.records if record.domains), key=rank, default=None)
        return best.domains if best else {}

    def shared(self) -> dict[str, Domain]:
        """Return the parameters that all trials with a result have, as they were last suggested.

        Unlike Optuna's intersection space, it survives changed bounds and trials without params.
        """
        results = {(r.key, r.unreadable): r for r in self.records if r.trial.value is not None}
        owned = [r.domains.keys() | r.unreadable for r in results.values() if r.domains]
        newest = {name: had[-1] for name, had in self.domains.items() if owned}
        return {n: d for n, d in newest.items() if all(n in o for o in owned) and not is_single(d)}

    def span(self, name: str, kind: type) -> Domain:
        """Return a domain of this kind that holds every value that `name` could still get."""
        had = [domain for domain in self.domains[name] if type(domain) is kind]
        in_force = self.ranges[name].in_force if name in self.ranges else had
        return _distributions.hull([d for d in in_force if type(d) is kind] or had[-1:])

    def with_fidelity_variables(self, domains: Domains) -> dict[str, Domain]:
        """Return these domains, followed by the study's length and size in place of their own."""
        return {n: d for n, d in domains.items() if not isinstance(d, FidelityVariable)} | dict(
            self.fidelity_variables
        )

    def with_roles(self, settings: Settings) -> Settings:
        """Return these settings with the study's roles, unless they have their own."""
        return replace(settings, roles=settings.roles or self.terms.roles)

    def history(self, domains: Domains, settings: Settings, *, relative: bool = False) -> History:
        """Return the trials that have, or are about to have, all these parameters.

        With `relative`, a value whose range depends on an option is moved to the same place in the
        range of `domains`. Every point of the space is then one that a trial can have, so a model
        is never drawn to an option by values that the option does not allow.
        """
        space = checked_space({n: _distributions.variable(n, d) for n, d in domains.items()})
        moving = {n: found for n, found in self.by_option.items() if relative and n in domains}
        key = signature(domains) + "".join(f"{n}{r.choice}{r.by_option}" for n, r in moving.items())
        trials, faults = [], set()
        for record in self.records:
            try:
                if trial := self.convert(record, key, domains, space, moving):
                    trials.append(trial)
            except ValueError as error:
                faults.add(str(error))
        for fault in sorted(faults):
            warnings.warn(f"Some earlier trials are left out. {fault}", stacklevel=2)
        return History(space, self.mode, self.with_roles(settings), tuple(trials))

    def convert(
        self, record: Record, key: str, domains: Domains, space: Space, moving: Mapping[str, Ranges]
    ) -> Trial | None:
        """Return the trial as a point of `space`, or None if it lacks one of the parameters."""
        if record.key == key:
            return record.trial
        if (trial := record.cache.get(key)) is None:
            if len(params := self.values(record, domains, space, moving)) < len(domains):
                return None
            if len(record.cache) >= _CACHED_SPACES:
                record.cache.clear()
            trial = record.cache[key] = replace(record.trial, params=params)
        return trial

    def values(
        self, record: Record, domains: Domains, space: Space, moving: Mapping[str, Ranges]
    ) -> dict[str, Any]:
        """Return a trial's values for those of `domains` that it has. Raises if one is unusable."""
        if unreadable := sorted(record.unreadable & domains.keys()):
            raise ValueError(
                f"Their schedule {unreadable[0]!r} has arguments that the study does not record. "
                "Add such trials with their user_attrs."
            )
        params = record.fidelity(_params.fidelity_variables(domains))
        for name, domain in domains.items():
            if name in record.domains:
                value, own = record.trial.params[name], record.domains[name]
                if name in moving:
                    value = _distributions.moved(value, moving[name].now(record, name), domain)
                try:
                    sure = _distributions.surely_usable(own, domain)
                    params[name] = value if sure else feasible.usable(space[name], value)
                except (TypeError, ValueError):
                    raise ValueError(
                        f"Their {name!r} came from {own} and cannot be written in {domain}. "
                        "To use them, search a space that can hold their values."
                    ) from None
            elif name not in params and record.trial.state != "complete":
                params |= self._planned(record, name, domain, name in moving)
        return params

    def _planned(self, record: Record, name: str, domain: Domain, move: bool) -> dict[str, Any]:
        """Return the value, by its name, that a trial was to get but has not asked for."""
        frozen, ticket = self.trials[record.trial.id], record.ticket
        plan = (ticket and ticket.params) or _system_attrs.plan(frozen)["params"]
        spec, own = plan.get(_params.spec_key(name)), domain
        if isinstance(domain, Schedule):
            had = (d for d in self.domains.get(name, ()) if isinstance(d, Schedule))
            own = next((d for d in had if _params.written_for(d, spec)), domain)
        variable = _distributions.variable(name, domain)
        with suppress(KeyError, ValueError):
            value = intended(frozen, plan, {name: own})[name]
            value = _distributions.moved(value, own, domain) if move else value
            return {name: feasible.usable(variable, value)}
        return baseline_in(ticket.values if ticket else None, {name: variable})


class WholeStudy:
    """A study's trials in a space with a column for each parameter that any of them has.

    A trial gets a placeholder in each column that it lacks. So trials under different options are
    ranked together, and two are repeats only if all their params are equal.

    Args:
        snapshot: The study.
        settings: The budget and the number of confirming runs.
        baseline: The user's baseline.
        without: The number of a trial to leave out.

    Attributes:
        columns: The domain of each column but the fidelity variables.
        discrete: The columns on which the objective may branch.
        ledger: Every trial that has started, for the engine's decisions and the costs.
        history: The same without the trials whose values the space cannot hold, for the model.
    """

    def __init__(
        self,
        snapshot: StudySnapshot,
        settings: Settings,
        baseline: Mapping[str, Any] | None,
        without: int | None = None,
    ) -> None:
        self.snapshot = snapshot
        settings = snapshot.with_roles(settings)
        self.columns = self._find_columns(settings.roles)
        rivals = dict.fromkeys(self._rival_rates(settings.roles))
        settings = replace(settings, roles=dict(settings.roles) | rivals)
        self.discrete = [name for name, d in self.columns.items() if _distributions.is_discrete(d)]
        # The engine needs a parameter even before the first one is known.
        searched = self.columns or {"": FloatDistribution(0, 1)}
        self._domains = snapshot.with_fidelity_variables(searched)
        self._space = {name: _distributions.variable(name, d) for name, d in self._domains.items()}
        self._placeholders = {n: _distributions.placeholder(self._space[n]) for n in searched}
        key, everything, usable, as_run = signature(self._domains), [], [], None
        for record in snapshot.records:
            if record.trial.id == without or self._is_waiting(record):
                continue
            trial, informs = (record.trial, True) if record.key == key else self._row(record, key)
            if trial.stage == BASELINE and not record.ran(baseline):
                trial = replace(trial, stage=SEARCH)  # The user has changed the baseline since.
            elif trial.stage == BASELINE and trial.state == "complete":
                # Its own range may have moved the baseline a little, and repeats must be exact.
                as_run = as_run or {name: trial.params[name] for name in searched}
            everything.append(trial)
            if informs:
                usable.append(trial)
        if baseline is not None:
            baseline = as_run or self._placeholders | baseline_in(baseline, self._space)
        self.ledger = History(self._space, snapshot.mode, settings, tuple(everything), baseline)
        self.history = self.ledger.only(usable)

    def source(self, params: Mapping[str, Any]) -> tuple[Record, bool]:
        """Return the trial that is most like `params`, and whether it ran exactly these."""

        def likeness(trial: Trial) -> tuple[int, int, bool]:
            same = {n for n, x in params.items() if trial.params[n] is x or trial.params[n] == x}
            return len(same.intersection(self.discrete)), len(same), trial.state == "complete"

        found = max(self.history.trials, key=likeness)
        return self.snapshot.records[found.id], likeness(found)[1:] == (len(params), True)

    def as_suggested(self, params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Domain]]:
        """Return the values and the domains that the objective would ask for, given these params.

        Parameters that its options do not reach are dropped, and the rest keep to their own ranges.
        """
        record, exact = self.source(params)
        values = record.trial.params | self.ledger.fidelity_space.fidelity_of(params)
        for name, domain in record.domains.items():
            column = self.column(name, domain)
            if not exact and column in self.columns and not is_single(domain):
                variable = _distributions.variable(name, domain)
                values[name] = _distributions.nearest(variable, params[column])
        domains = self.snapshot.with_fidelity_variables(record.domains)
        return {name: values[name] for name in domains}, domains

    def _is_waiting(self, record: Record) -> bool:
        """Whether the trial has not been admitted yet, although Optuna may show it as running."""
        fidelity_variables, trial = self.snapshot.fidelity_variables, record.trial
        lacks_fidelity = (
            fidelity_variables
            and record.ticket is None
            and fidelity_variables.keys().isdisjoint(trial.params)
        )
        return trial.state == "pending" and (trial.stage == ADDED or bool(lacks_fidelity))

    def _find_columns(self, given: roles.Given) -> dict[str, Domain]:
        columns = {}
        for name, had in self.snapshot.domains.items():
            for kind, domain in {type(domain): domain for domain in had}.items():
                if not is_single(span := self.snapshot.span(name, kind)):
                    columns[self.column(name, domain)] = span
        if self.snapshot.fidelity_variables and len(rates := self._rates(columns, given)) > 1:
            # The engine takes the first rate for the main one: that should be the best option's.
            best = rates & self.snapshot.best_domains.keys()
            columns = dict(sorted(columns.items(), key=lambda column: column[0] not in best))
        if len(columns) <= (room := _checks.MAX_PARAMETERS - len(self.snapshot.fidelity_variables)):
            return columns
        counts = Counter(name for record in self.snapshot.records for name in record.domains)
        return {name: columns[name] for name in sorted(columns, key=lambda n: -counts[n])[:room]}

    def _rival_rates(self, given: roles.Given) -> set[str]:
        """The rates that other options use in place of the best trial's. They get no role.

        The engine would take them for further rates, and carry their placeholders.
        """
        if (
            not self.snapshot.fidelity_variables
            or len(rates := self._rates(self.columns, given)) < 2
        ):
            return set()
        best = rates & self.snapshot.best_domains.keys()
        beside = (r.domains for r in self.snapshot.records if not best.isdisjoint(r.domains))
        return rates.difference(*beside) if best else set()

    @staticmethod
    def _rates(columns: Domains, given: roles.Given) -> set[str]:
        """The columns that hold a schedule or a plain learning rate."""
        space = {name: _distributions.variable(name, d) for name, d in columns.items()}
        plain = (n for n, role in roles.assigned(space, given).items() if role == LEARNING_RATE)
        return {*_params.schedules(columns), *plain}

    def column(self, name: str, domain: Domain) -> str:
        """A name that is a curve under one option and a number under another has two columns."""
        newest = self.snapshot.domains.get(name, [domain])[-1]
        return name if type(domain) is type(newest) else f"{name} ({type(domain).__name__})"

    def _row(self, record: Record, key: str) -> tuple[Trial, bool]:
        """Return the trial with a value in every column, and whether the model can use it."""
        if (known := record.cache.get("row", [None]))[0] == key:
            return known[1], known[2]
        column = {name: self.column(name, domain) for name, domain in record.domains.items()}
        values = {column[name]: value for name, value in record.trial.params.items()}
        domains = {column[name]: domain for name, domain in record.domains.items()}
        renamed = replace(record, trial=replace(record.trial, params=values), domains=domains)
        params = record.fidelity(self.snapshot.fidelity_variables)
        with suppress(ValueError):
            params = self.snapshot.values(renamed, self._domains, self._space, {})
        unused = frozenset(self._placeholders.keys() - params.keys())
        row = replace(record.trial, params=self._placeholders | params, _unused=unused)
        record.cache["row"] = key, row, (informs := not self.columns.keys().isdisjoint(params))
        return row, informs


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return every trial, uncopied. Hyperband's subclass of `Study` would show only one bracket."""
    return Study.get_trials(study, deepcopy=False)


def mode_of(study: Study) -> Mode:
    """Return the study's directions as the engine's mode. Raises if it has too many."""
    minimized = (direction == StudyDirection.MINIMIZE for direction in study.directions)
    return checked_mode(["min" if lower else "max" for lower in minimized])


def baseline_in(baseline: Mapping[str, Any] | None, space: Space) -> dict[str, Any]:
    """Return those of a baseline's values that `space` can hold, without the fidelity variables."""
    found = {}
    for name, variable in space.items():
        if baseline is not None and name in baseline and not isinstance(variable, FidelityVariable):
            with suppress(TypeError, ValueError):
                found[name] = feasible.usable(variable, baseline[name])
                found[name] = feasible.allowed(variable, baseline[name])
    return found


def intended(trial: FrozenTrial, plan: Mapping[str, float], domains: Domains) -> dict[str, Any]:
    """Return the values that a trial has or will get: suggested, else enqueued, else planned."""
    given = {**_private_api.enqueued(trial), **dict(trial.params)}
    values = {}
    for name, domain in domains.items():
        # Optuna reports a bad enqueued value itself, when the objective asks for it.
        with suppress(TypeError, ValueError, IndexError):
            if isinstance(domain, Schedule):
                key, checksum = _params.spec_key(name), _params.checksum(domain)
                planned = plan if plan.get(key) == checksum else {}
                if curve := _params.decode(name, domain, {key: checksum, **planned, **given}):
                    values[name] = curve
            elif isinstance(domain, BaseDistribution) and (name in given or name in plan):
                inner = domain.to_internal_repr(given[name]) if name in given else plan[name]
                value = _distributions.canonical(domain.to_external_repr(inner))
                values[name] = feasible.usable(_distributions.variable(name, domain), value)
    return values
