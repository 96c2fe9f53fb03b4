"""A study as the engine's `History`."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_tune import _feasible, engine
from bfo_tune._trials import METHODS, History, Settings, check_room
from bfo_tune.optuna import _encoding, _internals, _records
from bfo_tune.optuna._records import Domain, Domains, Record
from bfo_tune.space import Choice, Float, Int, Schedule, Variable, checked_space


@dataclass(frozen=True)
class Snapshot:
    """A study's trials at one moment, each with its record."""

    mode: str
    trials: Sequence[FrozenTrial]
    records: Sequence[Record]

    @classmethod
    def of(cls, study: Study, current: Mapping[str, Schedule] | None = None) -> Snapshot:
        mode, trials = mode_of(study), _internals.all_trials(study)
        check_room(len(trials))
        return cls(mode, trials, _records.read(trials, current or {}))

    def shared(self) -> dict[str, Domain]:
        """The parameters that all trials with a result have, as they were last suggested.

        Unlike Optuna's intersection space, it survives changed bounds and trials without params.
        """
        names: set[str] | None = None
        for record in self.records:
            if record.trial.value is None or not record.domains:
                continue
            if names is None or not record.domains.keys() >= names:
                own = record.domains.keys() | record.unreadable
                names = own if names is None else names & own
        return self.latest(names or ())

    def latest(self, names: Iterable[str]) -> dict[str, Domain]:
        """The newest domain of each of these parameters, without those that have one value."""
        found = {}
        for name in sorted(names):
            domain = next((r.domains[name] for r in self.records[::-1] if name in r.domains), None)
            if isinstance(domain, Schedule) or (domain is not None and not domain.single()):
                found[name] = domain
        return found

    def history(self, domains: Domains, settings: Settings) -> History:
        """The trials that have, or are about to have, all these parameters."""
        space = checked_space({name: _variable(name, domain) for name, domain in domains.items()})
        trials, faults = [], set()
        for frozen, record in zip(self.trials, self.records, strict=True):
            if record.domains == domains:
                trials.append(record.trial)
                continue
            try:
                params = _params(frozen, record, domains, space)
            except ValueError as error:
                faults.add(str(error))
                continue
            if len(params) == len(domains):
                trials.append(replace(record.trial, params=params))
        for fault in sorted(faults):
            warnings.warn(f"Some earlier trials are left out. {fault}", stacklevel=2)
        return History(space, self.mode, settings, tuple(trials))


def read_study(study: Study) -> History:
    """Read a study of any sampler. A trial's id is its number.

    The space has the parameters that all finished trials share, and the best trial's schedules.
    Trials that lack one of them are left out.
    """
    snapshot = Snapshot.of(study)
    sign = 1 if snapshot.mode == "min" else -1

    def rank(record: Record) -> tuple[bool, bool, float, int]:
        trial = record.trial
        loss = sign * trial.value if trial.state == "complete" and trial.value is not None else None
        return loss is None, not trial.feasible, loss or 0.0, -len(record.domains)

    best = min((r for r in snapshot.records if r.domains), key=rank, default=None)
    own = snapshot.latest(best.domains if best else ())
    schedules = {name: domain for name, domain in own.items() if isinstance(domain, Schedule)}
    domains = {**schedules, **(snapshot.shared() or own)}
    if not domains:
        raise ValueError(
            f"The study {study.study_name!r} has no trial with parameters yet. Run some first."
        )
    methods = (_internals.method(trial) for trial in reversed(snapshot.trials))
    method = next((method for method in methods if method in METHODS), "auto")
    return snapshot.history(domains, Settings(seed=0, method=method))


def recommended_trial(study: Study) -> FrozenTrial:
    """Return the finished trial that the model ranks best, in a study of any sampler.

    When results are noisy, `study.best_trial` is partly the luckiest trial; this one is the safer
    choice. It meets its constraints.
    """
    number = engine.recommend(read_study(study)).id
    return copy.deepcopy(next(t for t in _internals.all_trials(study) if t.number == number))


def mode_of(study: Study) -> str:
    """The study's direction as the engine's mode. Raises if it has several."""
    if len(study.directions) > 1:
        raise ValueError(
            f"bfo-tune optimises one objective, and this study has {len(study.directions)}. "
            "Combine them into one value, turn the others into constraints, or use "
            "suggest_schedule with a multi-objective sampler such as NSGAIISampler."
        )
    return "min" if study.directions[0] == StudyDirection.MINIMIZE else "max"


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
            elif name in given or name in plan:
                inner = domain.to_internal_repr(given[name]) if name in given else plan[name]
                value = _records.canonical(domain.to_external_repr(inner))
                values[name] = _feasible.usable(_variable(name, domain), value)
    return values


def _params(
    frozen: FrozenTrial, record: Record, domains: Domains, space: Mapping[str, Variable]
) -> dict[str, Any]:
    """A trial's values for those of `domains` that it has. Raises if the model cannot use one."""
    if unreadable := sorted(record.unreadable & domains.keys()):
        raise ValueError(
            f"Their schedule {unreadable[0]!r} has arguments that the study does not record. "
            "Add such trials with their user_attrs."
        )
    params, lacking = {}, {}
    for name, domain in domains.items():
        if name not in record.domains:
            lacking[name] = domain
            continue
        params[name], own = record.trial.params[name], record.domains[name]
        if own != domain and not _surely_usable(own, domain):
            try:
                params[name] = _feasible.usable(space[name], params[name])
            except (TypeError, ValueError):
                raise ValueError(
                    f"Their {name!r} came from {own} and cannot be written in {domain}. "
                    "To use them, search a space that can hold their values."
                ) from None
    if lacking and record.trial.state != "complete":
        params |= intended(frozen, _internals.plan(frozen), lacking)
    return params


def _surely_usable(own: Domain, domain: Domain) -> bool:
    """Spares checking thousands of curves, for every suggestion, after a change of range."""
    if not (isinstance(own, Schedule) and isinstance(domain, Schedule)):
        return False
    return own.max_order <= domain.max_order and (own.low >= 0 or not domain.log)


def _variable(name: str, domain: Domain) -> Variable:
    try:
        if isinstance(domain, FloatDistribution):
            return Float(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, IntDistribution):
            return Int(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, CategoricalDistribution):
            return Choice([_records.canonical(option) for option in domain.choices])
        if isinstance(domain, Schedule):
            return domain
        raise TypeError(f"{domain!r:.80} is no float, integer or categorical distribution.")
    except (TypeError, ValueError) as error:
        raise type(error)(f"Parameter {name!r}: {error}") from None
