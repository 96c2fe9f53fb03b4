"""What `BFOSampler` records in Optuna's system attributes.

    bfo_tune:terms    on the study: the budget, the baseline, the number of confirming runs, roles
    bfo_tune:ticket   on a trial: what it was admitted for, and at what cost
    bfo_tune:plan     on a trial: its whole proposal, for other workers to see
    bfo_tune:status   on a trial: who runs it, its last sign of life, and why it failed

A study without a budget, a baseline, a length or a size has no tickets, and terms only for roles.
Terms and tickets share a version. Version 3 adds a size and a budget below 1, and 4 adds roles.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune._formats import codec
from bfo_tune._trials import roles as role_rules
from bfo_tune.optuna import _private_api

TERMS = "bfo_tune:terms"
TICKET = "bfo_tune:ticket"
PLAN = "bfo_tune:plan"
STATUS = "bfo_tune:status"
# The stage of a trial that was not allowed to run. It is stored, so its text cannot change.
REFUSED = "refused"

_VERSION = 4
_PLAN_VERSION = 1
_STATUS_VERSION = 1
# A ticket of version 2 may lack its size, and terms of versions 2 and 3 lack their roles.
_DEFAULTS = {"size": None, "roles": None}
# These fields hold the user's values, which need not be JSON types, so they go through the codec.
_TAGGED = ("baseline", "values")
_Record = TypeVar("_Record", "Terms", "Ticket", "Status")


@dataclass(frozen=True)
class Terms:
    """The sampler's arguments that a summary needs.

    Attributes:
        budget: The most that the study may cost, in full runs.
        confirm: How many confirming runs each side gets.
        baseline: The user's params in builtin types.
        names: The names that the study has had. A copy of a study keeps those of the original.
        roles: The roles that the user gave, as `Settings` keeps them.
    """

    budget: float | None = None
    confirm: int = 0
    baseline: Mapping[str, Any] | None = None
    names: list[str] = field(default_factory=list)
    roles: role_rules.Given = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "roles", role_rules.checked(self.roles))


@dataclass(frozen=True)
class Ticket:
    """A trial's permission to run, and its claim on the budget.

    Attributes:
        study: The name of the study that admitted it.
        number: The trial's number there. Optuna copies attributes to retried and added trials.
        stage: The purpose of its `engine.Run`, or `REFUSED`.
        length: The length that it is charged for, if the study is known to have one.
        bounds: The range from which that length was chosen.
        size: The size that it is charged for, if the study is known to have one.
        values: For a baseline or a confirming run, its values by name.
        params: If it repeats a trial, that trial's params in their internal representation.
    """

    study: str
    number: int
    stage: str
    length: int | None = None
    bounds: list[int] | None = None
    size: Any = None
    values: Mapping[str, Any] | None = None
    params: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Status:
    """What the sampler knows of a run beyond Optuna's state.

    Attributes:
        worker: Its machine, process and thread.
        time: Its last sign of life, in seconds since the epoch.
        in_optimize: Whether `optimize` runs it. If it then fails without an `ending`, it was ended
            from outside.
        ending: "diverged" if it returned NaN, "crashed" if its objective raised, and "lost" if
            another worker has given up on it.
    """

    worker: list[int]
    time: float
    in_optimize: bool = False
    ending: Literal["diverged", "crashed", "lost"] | None = None


@dataclass(frozen=True)
class Plan:
    """A trial's whole proposal. Without it, other workers see only the params suggested so far.

    Attributes:
        params: The proposal as Optuna's params, in their internal representation.
        method: The method of the sampler that made it.
        stage: The stage of the search that proposed it.
        study: The name of the study that it was made for.
        roles: The names for which the sampler was given a role.
    """

    params: Mapping[str, float] = field(default_factory=dict)
    method: str | None = None
    stage: str | None = None
    study: str | None = None
    roles: Sequence[str] = ()


def terms(study: Study) -> Terms:
    """Return the terms of the last sampler that had any."""
    return _read(Terms, _private_api.study_attrs(study), TERMS) or Terms()


def write_terms(study: Study, new: Terms) -> None:
    """Record a sampler's terms."""
    data = _stored(new, _VERSION)
    data["roles"] = dict(new.roles)
    _private_api.set_study_attr(study, TERMS, data)


def stored_ticket(trial: FrozenTrial) -> Ticket | None:
    """Return the ticket in the trial's attributes, even if it was copied from another trial."""
    return _read(Ticket, trial.system_attrs, TICKET)


def ticket(trial: FrozenTrial) -> Ticket | None:
    """Return the ticket with which this trial was admitted or refused.

    A retry has a copy of an earlier trial's ticket, which is not its own. In a study that was
    rebuilt without some trials, the others have lower numbers than their tickets, and keep them.
    """
    found = stored_ticket(trial)
    return found if found is not None and found.number >= trial.number else None


def write_ticket(study: Study, trial: FrozenTrial, new: Ticket | None) -> None:
    """Record a ticket, or withdraw one."""
    data = None if new is None else _stored(new, _VERSION)
    _private_api.set_trial_attr(study, trial, TICKET, data)


def status(trial: FrozenTrial) -> Status:
    """Return the trial's status. If it has none, its start was its last sign of life."""
    began = trial.datetime_start.timestamp() if trial.datetime_start else 0.0
    return _read(Status, trial.system_attrs, STATUS) or Status(worker=[0, 0, 0], time=began)


def write_status(study: Study, trial: FrozenTrial, new: Status) -> bool:
    """Record a status. Return False if the trial has ended meanwhile."""
    try:
        _private_api.set_trial_attr(study, trial, STATUS, _stored(new, _STATUS_VERSION))
    except RuntimeError:  # Optuna 4.2 has no narrower class for it.
        return False
    return True


def plan(trial: FrozenTrial) -> Plan:
    """Return the trial's plan. It is empty if the trial has none, or one in another format."""
    data = trial.system_attrs.get(PLAN)
    if not isinstance(data, dict) or data.get("version") != _PLAN_VERSION:
        return Plan()
    return Plan(
        params=data["params"],
        method=data.get("method"),
        stage=data.get("stage"),
        study=data.get("study"),
        roles=data.get("roles", ()),
    )


def write_plan(study: Study, trial: FrozenTrial, new: Plan) -> None:
    """Show a plan to the other workers."""
    data = {"version": _PLAN_VERSION, **vars(new)}
    if not new.roles:
        del data["roles"]
    _private_api.set_trial_attr(study, trial, PLAN, data)


def _stored(record: Terms | Ticket | Status, version: int) -> dict[str, Any]:
    data: dict[str, Any] = {"version": version}
    for name, value in vars(record).items():
        data[name] = codec.value_to_json(value) if name in _TAGGED else value
    return data


def _read(kind: type[_Record], attributes: Mapping[str, Any], key: str) -> _Record | None:
    data = attributes.get(key)
    if data is None:
        return None
    source = f"The attribute {key!r}"
    version = data.get("version") if isinstance(data, dict) else None
    codec.check_version(version, _VERSION, source)
    data = _DEFAULTS | data
    with codec.reading(source):
        values: dict[str, Any] = {entry.name: data[entry.name] for entry in fields(kind)}
        for name in values.keys() & _TAGGED:
            values[name] = codec.value_from_json(values[name])
        return kind(**values)
