"""Reading one Optuna trial as an engine trial, with the schedules that it ran with."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from bfo_tune._trials import ADDED, Ending, Fidelity, Trial, classify, feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna import _params, _private_api, _system_attrs
from bfo_tune.optuna._distributions import Domain, Domains, canonical, signature
from bfo_tune.optuna._system_attrs import REFUSED, Terms, Ticket
from bfo_tune.space import FidelityVariable, Schedule

_ENDINGS: dict[TrialState, Ending] = {TrialState.COMPLETE: "finished", TrialState.PRUNED: "cut"}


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
        cache: The trial as it was converted for other spaces, by their signature.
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
        trial, fidelity = self.trial, {}
        own_names = {type(variable): name for name, variable in self.fidelity_variables.items()}
        for name, variable in fidelity_variables.items():
            paid_for = getattr(self.ticket, _params.kind(variable), None)
            if trial.value is not None or trial.progress:
                # If it trained without asking, it was a full run.
                fidelity[name] = variable._target
            else:
                fidelity[name] = variable._nearest(math.inf) if paid_for is None else paid_for
            with suppress(KeyError, TypeError, ValueError):
                fidelity[name] = feasible.usable(
                    variable, trial.params[own_names.get(type(variable), name)]
                )
        return fidelity

    def ran(self, baseline: Mapping[str, Any] | None) -> bool:
        """Whether the trial's ticket gave it this baseline's values.

        A complete trial is compared only in the parameters that its objective asked for.
        """
        if baseline is None or self.ticket is None or self.ticket.values is None:
            return False
        sides = self.ticket.values, baseline
        names = self.domains if self.trial.state == "complete" else {*sides[0], *sides[1]}
        tried, given = ({n: _comparable(side[n]) for n in names if n in side} for side in sides)
        return tried == given


def _comparable(value: Any) -> Any:
    """Return a baseline's value so that a curve's dict form is equal in every format version."""
    if isinstance(value, Mapping):
        with suppress(ValueError):
            return Curve.parse(value)
    return canonical(value)


# A storage hands out one object for each finished trial and never changes it. So its record is
# cached by that object's id, and dropped when the object is collected.
_finished: dict[int, tuple[weakref.ref[FrozenTrial], object, Record]] = {}


def read(trials: Sequence[FrozenTrial], current: _params.Declared, terms: Terms) -> list[Record]:
    """Translate trials. The `current` schedules also serve for trials that recorded none."""

    @cache
    def known() -> dict[float, Schedule]:
        declared = [*(_params.declared(t.user_attrs) for t in trials), current]
        return {_params.checksum(s): s for d in declared for s in _params.schedules(d).values()}

    return [_record(trial, known, terms) for trial in trials]


def outcome(trial: FrozenTrial, params: dict[str, Any]) -> Trial:
    """Return the trial with the state that follows from its reports, ending and values."""
    progress: dict[Any, float] = dict(trial.intermediate_values)
    constraint, status = _private_api.constraint(trial), _system_attrs.status(trial)
    ending = _ENDINGS.get(trial.state, "interrupted" if status.ending == "lost" else "running")
    if trial.state == TrialState.FAIL and status.ending != "lost":
        ending = "interrupted" if status.in_optimize and status.ending is None else "crashed"
    values = trial.values or (math.nan if status.ending == "diverged" else None)
    running = Trial(trial.number, params, progress=progress, constraint=constraint)
    return classify(running, ending, values)


def _record(trial: FrozenTrial, known: Callable[[], dict[float, Schedule]], terms: Terms) -> Record:
    key, context = id(trial), (terms.names, terms.budget is None)
    if (entry := _finished.get(key)) and entry[0]() is trial and entry[1] == context:
        return entry[2]
    record = _translate(trial, known)
    record = replace(record, trial=_staged(trial, record, terms))
    if trial.state.is_finished() and not record.unreadable:
        forget = _finished.pop  # The module may be gone when the last trials are collected.
        _finished[key] = weakref.ref(trial, lambda _: forget(key, None)), context, record
    return record


def _translate(trial: FrozenTrial, known: Callable[[], dict[float, Schedule]]) -> Record:
    # These are copies, because another thread may be adding to a running trial.
    params, distributions = dict(trial.params), dict(trial.distributions)
    declared = _params.declared(trial.user_attrs)
    schedules, unreadable = _params.schedules(declared), set()
    for name, spec in _params.specs(params, distributions).items():
        if name in schedules and _params.written_for(schedules[name], spec):
            continue
        if spec in known():
            schedules[name] = known()[spec]
        else:
            unreadable.add(name)
    found: dict[str, tuple[Any, Domain]] = {
        key: (canonical(params[key]), distributions[key])
        for key in params.keys() & distributions.keys()
        if not _params.owner(key, schedules) and _params.stem(key) not in unreadable
    }
    for name, schedule in schedules.items():
        if (curve := _params.decode(name, schedule, params)) is not None:
            found[name] = curve, schedule
    # A trial that ended without its length or size may have failed for their arguments.
    running = not trial.state.is_finished()
    fidelity_variables = {
        n: variable
        for n, variable in _params.fidelity_variables(declared).items()
        if running or n in found
    }
    found |= {
        name: (params[name], variable)
        for name, variable in fidelity_variables.items()
        if name in found
    }
    values = {name: found[name][0] for name in sorted(found)}
    domains = {name: found[name][1] for name in values}
    key, ticket = signature(domains), _system_attrs.ticket(trial)
    return Record(
        outcome(trial, values), domains, key, frozenset(unreadable), fidelity_variables, ticket
    )


def _staged(frozen: FrozenTrial, record: Record, terms: Terms) -> Trial:
    """Return the record's trial with its stage, which decides what it costs and counts towards."""
    ticket, stage = record.ticket, _system_attrs.plan(frozen).get("stage")
    if ticket is not None and ticket.stage == REFUSED:
        return classify(record.trial, "withdrawn")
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
        return True
    if "method" in (plan := _system_attrs.plan(trial)):
        return "study" in plan and plan["study"] not in terms.names
    # Optuna does not mark added trials, but `create_trial` gives them no duration.
    return terms.budget is not None or trial.datetime_start == trial.datetime_complete
