"""A study as the engine's `History`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_tune._trials import METHODS, History, Mode, Settings, check_room, checked_mode, feasible
from bfo_tune.optuna import _domains, _encoding, _internals, _ledger, _ranges, _records
from bfo_tune.optuna._ledger import Terms
from bfo_tune.optuna._records import Domain, Domains, Record
from bfo_tune.space import Length, Schedule, Space, checked_space

# How many histories a trial remembers its place in: one for each option of a choice.
_MEMO_SIZE = 8


@dataclass(frozen=True)
class Snapshot:
    """A study's trials at one moment, each with its record.

    `length` is the name and the range of the study's length, as it was last asked for.
    """

    mode: Mode
    trials: Sequence[FrozenTrial]
    records: Sequence[Record]
    terms: Terms
    length: tuple[str, Length] | None

    @classmethod
    def of(cls, study: Study, trial: FrozenTrial | None = None, *, ended: bool = False) -> Snapshot:
        """Read the study as `trial` sees it. If that has `ended`, it replaces its stored self."""
        mode, trials, terms = mode_of(study), _internals.all_trials(study), _ledger.terms(study)
        check_room(len(trials))
        if ended and trial is not None:
            trials = [trial if other.number == trial.number else other for other in trials]
        current = _encoding.declared(trial.user_attrs if trial else {})
        names = frozenset([study.study_name, *terms.names])
        records = _records.read(trials, current, _records.Origin(names, terms.budget is not None))
        # With several objectives, only another sampler can have run a length, and always in full.
        lengths = (r.length for r in reversed(records) if r.length and isinstance(mode, str))
        return cls(mode, trials, records, terms, _encoding.length(current) or next(lengths, None))

    @cached_property
    def domains(self) -> dict[str, list[Domain]]:
        """The domains that each parameter but the length has had, with the newest last."""
        found: dict[str, list[Domain]] = {}
        for domains in reversed({r.key: r.domains for r in reversed(self.records)}.values()):
            for name, domain in domains.items():
                if not isinstance(domain, Length):
                    found.setdefault(name, []).append(domain)
        found.pop(self.length[0] if self.length else None, None)  # type: ignore[arg-type]
        return dict(sorted(found.items()))

    @cached_property
    def ranges(self) -> dict[str, _ranges.Ranges]:
        """What is known of the parameters that have had more than one range."""
        several = (name for name, had in self.domains.items() if any(d != had[0] for d in had))
        return {name: _ranges.find(self.records, name) for name in several}

    @cached_property
    def by_option(self) -> dict[str, _ranges.Ranges]:
        """The parameters whose range depends on the option of a choice."""
        return {name: found for name, found in self.ranges.items() if found.choice is not None}

    def shared(self) -> dict[str, Domain]:
        """The parameters that all trials with a result have, as they were last suggested.

        Unlike Optuna's intersection space, it survives changed bounds and trials without params.
        """
        results = {(r.key, r.unreadable): r for r in self.records if r.trial.value is not None}
        owned = [r.domains.keys() | r.unreadable for r in results.values() if r.domains]
        newest = {name: had[-1] for name, had in self.domains.items() if owned}
        return {
            name: domain
            for name, domain in newest.items()
            if all(name in own for own in owned) and not _domains.is_single(domain)
        }

    def span(self, name: str, kind: type) -> Domain:
        """A domain of this kind that holds every value that a trial could still get for `name`."""
        had = [domain for domain in self.domains[name] if type(domain) is kind]
        in_force = self.ranges[name].in_force if name in self.ranges else had
        return _domains.hull([d for d in in_force if type(d) is kind] or had[-1:])

    def with_length(self, domains: Domains) -> dict[str, Domain]:
        """These domains, followed by the study's length if it has one."""
        others = {name: d for name, d in domains.items() if not isinstance(d, Length)}
        return others | dict([self.length] if self.length else [])

    def settings(self) -> Settings:
        """The settings under which the study last ran, as far as its outcome depends on them."""
        methods = (_internals.method(trial) for trial in reversed(self.trials))
        method = next((method for method in methods if method in METHODS), "auto")
        method = "auto" if self.length else method
        return Settings(0, None, method, self.terms.budget, self.terms.confirm)

    def history(self, domains: Domains, settings: Settings, *, relative: bool = False) -> History:
        """The trials that have, or are about to have, all these parameters.

        With `relative`, a value whose range depends on an option is moved to the same place in the
        range of `domains`. Every point of the space is then one that a trial can have, so a model
        is never drawn to an option by values that the option does not allow.
        """
        space = checked_space({name: _domains.variable(name, d) for name, d in domains.items()})
        moving = {n: found for n, found in self.by_option.items() if relative and n in domains}
        key = _records.signature(dict(sorted(domains.items())))
        memo_key = key + str([(n, found.choice, found.by_option) for n, found in moving.items()])
        trials, faults = [], set()
        for record in self.records:
            if record.key == key and not moving:
                trials.append(record.trial)
            elif (known := record.memo.get(memo_key)) is not None:
                trials.append(known)
            else:
                try:
                    params = self.values(record, domains, space, moving)
                except ValueError as error:
                    faults.add(str(error))
                    continue
                if len(params) == len(domains):
                    trials.append(replace(record.trial, params=params))
                    if moving and len(record.memo) >= _MEMO_SIZE:
                        record.memo.clear()
                    if moving:
                        record.memo[memo_key] = trials[-1]
        for fault in sorted(faults):
            warnings.warn(f"Some earlier trials are left out. {fault}", stacklevel=2)
        return History(space, self.mode, settings, tuple(trials))

    def values(
        self, record: Record, domains: Domains, space: Space, moving: Mapping[str, _ranges.Ranges]
    ) -> dict[str, Any]:
        """A trial's values for those of `domains` that it has. Raises if one cannot be used."""
        if unreadable := sorted(record.unreadable & domains.keys()):
            raise ValueError(
                f"Their schedule {unreadable[0]!r} has arguments that the study does not record. "
                "Add such trials with their user_attrs."
            )
        params: dict[str, Any] = {}
        for name, domain in domains.items():
            if isinstance(domain, Length):
                params[name] = record.run_length(name, domain)
            elif name in record.domains:
                value, own = record.trial.params[name], record.domains[name]
                if name in moving:
                    value = _domains.moved(value, moving[name].of(record, name), domain)
                try:
                    sure = _surely_usable(own, domain)
                    params[name] = value if sure else feasible.usable(space[name], value)
                except (TypeError, ValueError):
                    raise ValueError(
                        f"Their {name!r} came from {own} and cannot be written in {domain}. "
                        "To use them, search a space that can hold their values."
                    ) from None
        if record.trial.state != "complete":
            for name in (name for name in domains if name not in params):
                params |= self._expected(record, name, domains[name], name in moving)
        return params

    def _expected(self, record: Record, name: str, domain: Domain, move: bool) -> dict[str, Any]:
        """The value, by its name, that a trial which has not asked for it yet was to get."""
        frozen, ticket = self.trials[record.trial.id], record.ticket
        plan = (ticket and ticket.params) or _internals.plan(frozen)
        spec, own = plan.get(_encoding.spec_key(name)), domain
        if isinstance(domain, Schedule):
            had = (d for d in self.domains.get(name, ()) if isinstance(d, Schedule))
            own = next((d for d in had if _encoding.written_for(d, spec)), domain)
        variable = _domains.variable(name, domain)
        with suppress(KeyError, ValueError):
            value = intended(frozen, plan, {name: own})[name]
            value = _domains.moved(value, own, domain) if move else value
            return {name: feasible.usable(variable, value)}
        return baseline_in(ticket.values if ticket else None, {name: variable})


def read_study(study: Study, snapshot: Snapshot | None = None) -> History:
    """Read a study of any sampler, to show it. A trial's id is its number.

    The space has the parameters that all finished trials share, and the best trial's schedules.
    Trials that lack one of them are left out.
    """
    snapshot = snapshot or Snapshot.of(study)
    sign = 1 if study.directions[0] == StudyDirection.MINIMIZE else -1

    def rank(record: Record) -> tuple[bool, bool, float, float, int]:
        trial, length = record.trial, snapshot.length
        loss = sign * trial.value if trial.state == "complete" and trial.value is not None else None
        shortfall = abs(math.log(record.run_length(*length) / length[1].high)) if length else 0.0
        return loss is None, not trial.feasible, shortfall, loss or 0.0, -len(record.domains)

    best = min((r for r in snapshot.records if r.domains), key=rank, default=None)
    own = {n: d for n, d in (best.domains if best else {}).items() if n in snapshot.domains}
    shown = {**_encoding.schedules(own), **(snapshot.shared() or own)}
    spans = {name: snapshot.span(name, type(own.get(name, d))) for name, d in shown.items()}
    domains = {name: domain for name, domain in spans.items() if not _domains.is_single(domain)}
    require_parameters(study, domains)
    history = snapshot.history(snapshot.with_length(domains), snapshot.settings())
    baseline = baseline_in(snapshot.terms.baseline, history.space)
    whole = snapshot.terms.baseline is not None and baseline.keys() >= domains.keys()
    return replace(history, baseline=baseline if whole else None)


def require_parameters(study: Study, names: Iterable[str]) -> None:
    """Refuse a study that has nothing to show yet."""
    if not list(names):
        raise ValueError(
            f"The study {study.study_name!r} has no trial with parameters yet. Run some first."
        )


def baseline_in(baseline: Mapping[str, Any] | None, space: Space) -> dict[str, Any]:
    """Those of a baseline's values that `space` can hold, without the length."""
    found = {}
    for name, variable in space.items():
        if baseline is not None and name in baseline and not isinstance(variable, Length):
            with suppress(TypeError, ValueError):
                found[name] = feasible.usable(variable, baseline[name])
                found[name] = feasible.allowed(variable, baseline[name])
    return found


def mode_of(study: Study) -> Mode:
    """The study's directions as the engine's mode. Raises if it has too many."""
    return checked_mode(
        ["min" if d == StudyDirection.MINIMIZE else "max" for d in study.directions]
    )


def intended(trial: FrozenTrial, plan: Mapping[str, float], domains: Domains) -> dict[str, Any]:
    """The values that a trial has or will get: suggested, else enqueued, else in `plan`."""
    given = {**_internals.enqueued(trial), **dict(trial.params)}
    values = {}
    for name, domain in domains.items():
        # Optuna reports a bad enqueued value itself, when the objective asks for it.
        with suppress(TypeError, ValueError, IndexError):
            if isinstance(domain, Schedule):
                key, checksum = _encoding.spec_key(name), _encoding.checksum(domain)
                planned = plan if plan.get(key) == checksum else {}
                curve = _encoding.decode(name, domain, {key: checksum, **planned, **given})
                if curve is not None:
                    values[name] = curve
            elif isinstance(domain, BaseDistribution) and (name in given or name in plan):
                inner = domain.to_internal_repr(given[name]) if name in given else plan[name]
                value = _records.canonical(domain.to_external_repr(inner))
                values[name] = feasible.usable(_domains.variable(name, domain), value)
    return values


def _surely_usable(own: Domain, domain: Domain) -> bool:
    """Spares checking thousands of curves, for every suggestion, after a change of range."""
    if not (isinstance(own, Schedule) and isinstance(domain, Schedule)):
        return own == domain
    return own.max_order <= domain.max_order and (own.low >= 0 or not domain.log)
