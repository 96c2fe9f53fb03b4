"""Optuna's trials in the engine's terms, each decoded with the schedules that it ran with."""

import math
import sys
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from bfo_tune._trials.record import ADDED, Ending, Trial, classify
from bfo_tune.optuna import _encoding, _internals, _ledger
from bfo_tune.optuna._ledger import REFUSED, Ticket
from bfo_tune.space import Length, Schedule

Domain: TypeAlias = Schedule | Length | BaseDistribution
Domains: TypeAlias = Mapping[str, Domain]

# Optuna stores a returned NaN as FAIL, just like a crash. Only a report can tell them apart.
_ENDINGS: dict[TrialState, Ending] = {
    TrialState.COMPLETE: "finished",
    TrialState.PRUNED: "cut",
    TrialState.FAIL: "crashed",
}


class Origin(NamedTuple):
    """What tells a study's own trials from added ones: its names, and whether it has a budget."""

    names: frozenset[str]
    budgeted: bool


@dataclass(frozen=True)
class Record:
    """One trial with the parameters that it has, where a schedule counts as one.

    Attributes:
        trial: Its outcome and its values.
        domains: Where each of those values came from.
        key: The `signature` of the domains.
        unreadable: Its schedules whose arguments are recorded nowhere in the study.
        length: The name and the range of the length that it has asked for, if any.
        ticket: The ticket with which it was admitted, if it needed one.
        memo: What was worked out from it, for whoever needs that again.
    """

    trial: Trial
    domains: Domains
    key: str
    unreadable: frozenset[str]
    length: tuple[str, Length] | None
    ticket: Ticket | None
    memo: dict[str, Any] = field(default_factory=dict, compare=False)

    def run_length(self, name: str, length: Length) -> int:
        """The length that the trial ran or is to run, in a study that now has this one."""
        own = self.trial.params.get(self.length[0] if self.length else name)
        if isinstance(own, int) and own >= 1:
            return own
        # It ran without asking for a length, so it was a full run.
        if self.trial.state not in ("pending", "failed") or self.trial.progress:
            return length.high
        return (self.ticket and self.ticket.length) or length.low


# Storages hand out one object per finished trial and never change it. An entry is found by that
# object's identity and dies with it, so it cannot go stale or pass to another study.
_finished: dict[int, tuple[weakref.ref[FrozenTrial], Origin, Record]] = {}


def read(
    trials: Sequence[FrozenTrial], current: _encoding.Declared, origin: Origin
) -> list[Record]:
    """Translate trials. The `current` schedules also serve for trials that recorded none."""

    @cache
    def known() -> dict[float, Schedule]:
        declared = [*(_encoding.declared(t.user_attrs) for t in trials), current]
        return {_encoding.checksum(s): s for d in declared for s in _encoding.schedules(d).values()}

    return [_record(trial, known, origin) for trial in trials]


def outcome(trial: FrozenTrial, params: dict[str, Any]) -> Trial:
    """Hand a trial's reports, ending and values to the rule that classifies it."""
    progress: dict[Any, float] = dict(trial.intermediate_values)
    record = Trial(trial.number, params, progress=progress, constraint=_internals.constraint(trial))
    return classify(record, _ENDINGS.get(trial.state, "running"), trial.values)


def signature(domains: Mapping[Any, Domain]) -> str:
    """Text that is equal for equal domains, and much quicker to compare."""
    return sys.intern(str([(name, vars(domain)) for name, domain in domains.items()]))


def canonical(value: Any) -> Any:
    """NaN is a legal choice, and can be found among the options only if it is always one object."""
    return math.nan if isinstance(value, float) and math.isnan(value) else value


def _record(
    trial: FrozenTrial, known: Callable[[], dict[float, Schedule]], origin: Origin
) -> Record:
    key = id(trial)
    if (entry := _finished.get(key)) and entry[0]() is trial and entry[1] == origin:
        return entry[2]
    record = _translate(trial, known)
    record = replace(record, trial=_staged(trial, record, origin))
    if trial.state.is_finished() and not record.unreadable:
        forget = _finished.pop  # Bound now: the module may be gone when the last trials die.
        _finished[key] = weakref.ref(trial, lambda _: forget(key, None)), origin, record
    return record


def _translate(trial: FrozenTrial, known: Callable[[], dict[float, Schedule]]) -> Record:
    # Copies, because another thread may be adding to a running trial.
    params, distributions = dict(trial.params), dict(trial.distributions)
    declared = _encoding.declared(trial.user_attrs)
    schedules, unreadable = _encoding.schedules(declared), set()
    # Users' own params may have names such as "image.height" too, but not both of these.
    for name in (key.removesuffix(".p00") for key in params if key.endswith(".p00")):
        spec = params.get(_encoding.spec_key(name))
        if spec is None or (name in schedules and _encoding.written_for(schedules[name], spec)):
            continue
        if spec in known():
            schedules[name] = known()[spec]
        else:
            unreadable.add(name)
    found: dict[str, tuple[Any, Domain]] = {
        key: (canonical(params[key]), distributions[key])
        for key in params.keys() & distributions.keys()
        if not _encoding.owner(key, schedules) and _encoding.stem(key) not in unreadable
    }
    for name, schedule in schedules.items():
        if (curve := _encoding.decode(name, schedule, params)) is not None:
            found[name] = curve, schedule
    if (length := _encoding.length(declared)) and length[0] in found:
        found[length[0]] = int(params[length[0]]), length[1]
    elif trial.state.is_finished():
        length = None  # It never got one, so its arguments may be what it failed for.
    values = {name: found[name][0] for name in sorted(found)}
    domains = {name: found[name][1] for name in values}
    key, ticket = signature(domains), _ledger.ticket(trial)
    return Record(outcome(trial, values), domains, key, frozenset(unreadable), length, ticket)


def _staged(frozen: FrozenTrial, record: Record, origin: Origin) -> Trial:
    """The record's trial with its stage, which decides what it costs and what it counts towards."""
    ticket, stage = record.ticket, _internals.stage(frozen)
    if ticket is not None and ticket.stage == REFUSED:
        return classify(record.trial, "withdrawn")
    if _is_added(frozen, ticket, origin):
        stage = ADDED
    elif ticket is not None and (stage is None or ticket.values is not None):
        stage = ticket.stage
    return replace(record.trial, stage=stage)


def _is_added(trial: FrozenTrial, ticket: Ticket | None, origin: Origin) -> bool:
    """Whether the trial is free: it ran elsewhere, or has not been allowed to start yet."""
    if ticket is not None:
        return ticket.study not in origin.names
    if trial.state == TrialState.WAITING or _ledger.stored_ticket(trial) is not None:
        return True
    if _internals.method(trial) is not None:
        return (home := _internals.planned_in(trial)) is not None and home not in origin.names
    # Optuna does not mark added trials, but `create_trial` gives them no duration.
    return origin.budgeted or trial.datetime_start == trial.datetime_complete
