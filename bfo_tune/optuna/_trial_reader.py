"""Reading one Optuna trial as an engine trial, with the schedules that it ran with."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from bfo_tune._trials import ADDED, Ending, Fidelity, Trial, classify, feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna import _declarations, _params, _private_api, _system_attrs
from bfo_tune.optuna._declarations import Declared
from bfo_tune.optuna._distributions import Domain, Domains, canonical, signature
from bfo_tune.optuna._system_attrs import REFUSED, Status, Terms, Ticket
from bfo_tune.space import FidelityVariable, Schedule

# Returns every schedule that a study has declared, by its checksum. It is rarely needed.
_KnownSchedules: TypeAlias = Callable[[], dict[float, Schedule]]


@dataclass(frozen=True)
class Record:
    """One trial with the parameters that it has, where a schedule counts as one.

    Attributes:
        trial: Its outcome and its values.
        domains: The domain from which each of those values was suggested.
        key: The `signature` of the domains.
        unreadable: Its schedules whose arguments are recorded nowhere in the study.
        fidelity_variables: The length and the size that it has asked for, by name.
        ticket: The ticket with which it was admitted, if it needed one.
        cache: The trial as it was converted for other spaces.
    """

    trial: Trial
    domains: Domains
    key: str
    unreadable: frozenset[str]
    fidelity_variables: Mapping[str, FidelityVariable]
    ticket: Ticket | None
    cache: dict[str, Any] = field(default_factory=dict, compare=False)

    def fidelity(self, fidelity_variables: Mapping[str, FidelityVariable]) -> Fidelity:
        """Return the fidelity at which the trial ran or is to run, given a study's variables."""
        return {name: self._value_of(name, v) for name, v in fidelity_variables.items()}

    def _value_of(self, name: str, variable: FidelityVariable) -> Any:
        """Return the trial's length or size, which it may have under another name."""
        own_names = {type(own): own_name for own_name, own in self.fidelity_variables.items()}
        with suppress(KeyError, TypeError, ValueError):
            return feasible.usable(variable, self.trial.params[own_names.get(type(variable), name)])
        if self.trial.value is not None or self.trial.progress:
            return variable._target  # It trained without asking, so it was a full run.
        paid_for = getattr(self.ticket, _declarations.kind(variable), None)
        if paid_for is not None:
            return paid_for
        return variable._nearest(math.inf)  # The cheapest value.

    def ran(self, baseline: Mapping[str, Any] | None) -> bool:
        """Whether the trial's ticket gave it this baseline's values.

        A complete trial is compared only in the parameters that its objective asked for.
        """
        if baseline is None or self.ticket is None or self.ticket.values is None:
            return False
        tried = self.ticket.values
        names = set(self.domains) if self.trial.state == "complete" else {*tried, *baseline}
        return _comparable(tried, names) == _comparable(baseline, names)


def _comparable(baseline: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """Return some of a baseline's values, so that a curve is equal in every format version."""
    found = {name: canonical(baseline[name]) for name in names if name in baseline}
    for name, value in found.items():
        if isinstance(value, Mapping):
            with suppress(ValueError):
                found[name] = Curve.parse(value)
    return found


class _Cached(NamedTuple):
    """A finished trial's record, with the parts of the study's terms that its stage depends on."""

    trial: weakref.ref[FrozenTrial]
    context: object
    record: Record


# A storage hands out one object for each finished trial and never changes it. So its record is
# cached by that object's id, and dropped when the object is collected.
_finished: dict[int, _Cached] = {}


def read(trials: Sequence[FrozenTrial], current: Declared, terms: Terms) -> list[Record]:
    """Translate trials. The `current` schedules also serve for trials that recorded none."""

    @cache
    def known() -> dict[float, Schedule]:
        declarations = [_declarations.declared(trial.user_attrs) for trial in trials]
        return {
            _params.checksum(schedule): schedule
            for declared in [*declarations, current]
            for schedule in _declarations.schedules(declared).values()
        }

    return [_record(trial, known, terms) for trial in trials]


def outcome(trial: FrozenTrial, params: dict[str, Any]) -> Trial:
    """Return the trial with the state that follows from its reports, ending and values."""
    status = _system_attrs.status(trial)
    progress: dict[Any, float] = dict(trial.intermediate_values)
    constraint = _private_api.constraint(trial)
    running = Trial(trial.number, params, progress=progress, constraint=constraint)
    # Optuna does not store a NaN that the objective returned.
    lost_value = math.nan if status.ending == "diverged" else None
    return classify(running, _ending(trial.state, status), trial.values or lost_value)


def _ending(state: TrialState, status: Status) -> Ending:
    if state == TrialState.COMPLETE:
        return "finished"
    if state == TrialState.PRUNED:
        return "cut"
    if status.ending == "lost":
        return "interrupted"
    if state != TrialState.FAIL:
        return "running"
    # Inside `optimize`, a trial that fails by its own doing records an ending.
    if status.in_optimize and status.ending is None:
        return "interrupted"
    return "crashed"


def _record(trial: FrozenTrial, known: _KnownSchedules, terms: Terms) -> Record:
    key = id(trial)
    context = (terms.names, terms.budget is None)
    cached = _finished.get(key)
    if cached is not None and cached.trial() is trial and cached.context == context:
        return cached.record
    record = _translate(trial, known)
    record = replace(record, trial=_staged(trial, record, terms))
    if trial.state.is_finished() and not record.unreadable:
        forget = _finished.pop  # The module may be gone when the last trials are collected.
        reference = weakref.ref(trial, lambda _: forget(key, None))
        _finished[key] = _Cached(reference, context, record)
    return record


def _translate(trial: FrozenTrial, known: _KnownSchedules) -> Record:
    # These are copies, because another thread may be adding to a running trial.
    params = dict(trial.params)
    distributions = dict(trial.distributions)
    declared = _declarations.declared(trial.user_attrs)
    schedules, unreadable = _schedules_of(params, distributions, declared, known)

    values = {}
    domains: dict[str, Domain] = {}
    for key in params.keys() & distributions.keys():
        if not _params.owner(key, schedules) and _params.stem(key) not in unreadable:
            values[key] = canonical(params[key])
            domains[key] = distributions[key]
    for name, schedule in schedules.items():
        curve = _params.decode(name, schedule, params)
        if curve is not None:
            values[name] = curve
            domains[name] = schedule

    fidelity_variables = {}
    for name, variable in _declarations.fidelity_variables(declared).items():
        if name in values:
            values[name] = params[name]
            domains[name] = variable
        # A trial that ended without its length or size may have failed because of their arguments.
        if name in values or not trial.state.is_finished():
            fidelity_variables[name] = variable

    names = sorted(values)
    return Record(
        trial=outcome(trial, {name: values[name] for name in names}),
        domains={name: domains[name] for name in names},
        key=signature(domains),
        unreadable=unreadable,
        fidelity_variables=fidelity_variables,
        ticket=_system_attrs.ticket(trial),
    )


def _schedules_of(
    params: Mapping[str, Any],
    distributions: Mapping[str, BaseDistribution],
    declared: Declared,
    known: _KnownSchedules,
) -> tuple[dict[str, Schedule], frozenset[str]]:
    """Return a trial's schedules, and the names of those whose arguments cannot be found.

    A trial that was added without its attributes has only the checksum to go by.
    """
    schedules = _declarations.schedules(declared)
    unreadable = set()
    for name, spec in _params.specs(params, distributions).items():
        if name in schedules and _params.written_for(schedules[name], spec):
            continue
        if spec in known():
            schedules[name] = known()[spec]
        else:
            unreadable.add(name)
    return schedules, frozenset(unreadable)


def _staged(frozen: FrozenTrial, record: Record, terms: Terms) -> Trial:
    """Return the record's trial with its stage, which decides what it costs and counts towards."""
    ticket = record.ticket
    if ticket is not None and ticket.stage == REFUSED:
        return classify(record.trial, "withdrawn")
    stage = _system_attrs.plan(frozen).stage
    if _is_added(frozen, ticket, terms):
        stage = ADDED
    elif ticket is not None and (stage is None or ticket.values is not None):
        stage = ticket.stage
    return replace(record.trial, stage=stage)


def _is_added(trial: FrozenTrial, ticket: Ticket | None, terms: Terms) -> bool:
    """Whether the trial is free, because it ran elsewhere or was never admitted."""
    if ticket is not None:
        return ticket.study not in terms.names
    if trial.state == TrialState.WAITING or trial.system_attrs.get(_system_attrs.TICKET):
        return True  # It is enqueued, or has only the ticket of the trial that it was copied from.
    plan = _system_attrs.plan(trial)
    if plan.method is not None:
        return plan.study is not None and plan.study not in terms.names
    # Optuna does not mark added trials, but `create_trial` gives them no duration.
    return terms.budget is not None or trial.datetime_start == trial.datetime_complete
