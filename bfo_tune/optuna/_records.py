"""Optuna's trials in the engine's terms, each decoded with the schedules that it ran with."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from bfo_tune._trials.record import Ending, Trial, classify
from bfo_tune.optuna import _encoding, _internals
from bfo_tune.space import Schedule

Domain: TypeAlias = Schedule | BaseDistribution
Domains: TypeAlias = Mapping[str, Domain]

# Optuna stores a returned NaN as FAIL, just like a crash. Only a report can tell them apart.
_ENDINGS: dict[TrialState, Ending] = {
    TrialState.COMPLETE: "finished",
    TrialState.PRUNED: "cut",
    TrialState.FAIL: "crashed",
}


@dataclass(frozen=True)
class Record:
    """One trial with the parameters that it has, where a schedule counts as one.

    Attributes:
        trial: Its outcome and its values.
        domains: Where each of those values came from.
        unreadable: Its schedules whose arguments are recorded nowhere in the study.
    """

    trial: Trial
    domains: Domains
    unreadable: frozenset[str]


# Storages hand out one object per finished trial and never change it. An entry is found by that
# object's identity and dies with it, so it cannot go stale or pass to another study.
_finished: dict[int, tuple[weakref.ref[FrozenTrial], Record]] = {}


def read(trials: Sequence[FrozenTrial], current: Mapping[str, Schedule]) -> list[Record]:
    """Translate trials. The `current` schedules also serve for trials that recorded none."""

    @cache
    def known() -> dict[float, Schedule]:
        found = [s for t in trials for s in _encoding.declared(t.user_attrs).values()]
        return {_encoding.checksum(s): s for s in (*found, *current.values())}

    return [_record(trial, known) for trial in trials]


def outcome(trial: FrozenTrial, params: dict[str, Any]) -> Trial:
    """Hand a trial's reports, ending and value to the rule that classifies it."""
    progress: dict[Any, float] = dict(trial.intermediate_values)
    constraint, stage = _internals.constraint(trial), _internals.stage(trial)
    record = Trial(trial.number, params, progress=progress, constraint=constraint, stage=stage)
    return classify(record, _ENDINGS.get(trial.state, "running"), trial.value)


def canonical(value: Any) -> Any:
    """NaN is a legal choice, and can be found among the options only if it is always one object."""
    return math.nan if isinstance(value, float) and math.isnan(value) else value


def _record(trial: FrozenTrial, known: Callable[[], dict[float, Schedule]]) -> Record:
    key = id(trial)
    if (entry := _finished.get(key)) and entry[0]() is trial:
        return entry[1]
    record = _translate(trial, known)
    if trial.state.is_finished() and not record.unreadable:
        forget = _finished.pop  # Bound now: the module may be gone when the last trials die.
        _finished[key] = weakref.ref(trial, lambda _: forget(key, None)), record
    return record


def _translate(trial: FrozenTrial, known: Callable[[], dict[float, Schedule]]) -> Record:
    # Copies, because another thread may be adding to a running trial.
    params, distributions = dict(trial.params), dict(trial.distributions)
    declared = _encoding.declared(trial.user_attrs)
    values: dict[str, Any] = {}
    domains: dict[str, Domain] = {}
    unreadable = set()
    for key in sorted(params.keys() & distributions.keys()):
        name = _encoding.owner(key)
        if name is None or not _is_schedule(name, params, declared):
            values[key], domains[key] = canonical(params[key]), distributions[key]
        elif key == _encoding.spec_key(name) and f"{name}.p00" in params:
            schedule = declared.get(name)
            if schedule is None or _encoding.checksum(schedule) != params[key]:
                schedule = known().get(params[key])
            if schedule is None:
                unreadable.add(name)
            elif (curve := _encoding.decode(name, schedule, params)) is not None:
                values[name], domains[name] = curve, schedule
    return Record(outcome(trial, values), domains, frozenset(unreadable))


def _is_schedule(name: str, params: Mapping[str, Any], declared: Mapping[str, Schedule]) -> bool:
    """Users' own params may have names such as "image.height" too."""
    return name in declared or (_encoding.spec_key(name) in params and f"{name}.p00" in params)
