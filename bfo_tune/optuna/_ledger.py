"""What a study records of a budget, a baseline and run lengths, in two system attributes.

The study holds its `Terms`, and each trial the `Ticket` with which it was admitted. A study that
uses none of the three has neither. Both came with version 2 of the stored format.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune._formats import codec
from bfo_tune.optuna import _internals

_VERSION = 2
_TERMS, _TICKET = "bfo_tune:terms", "bfo_tune:ticket"
_TICKET_FIELDS = ("study", "number", "stage", "length", "bounds", "worker", "time", "waited")

# Tickets have these stages besides those of `_trials.record`. They are stored, and cannot change.
SEARCH, REFUSED = "search", "refused"


@dataclass(frozen=True)
class Terms:
    """The sampler's arguments that a summary needs.

    Attributes:
        budget: The most that the study may cost, in full runs.
        confirm: How many confirming runs each side gets.
        baseline: The user's params in builtin types.
        names: The names that the study has had. A copy of a study keeps those of the original.
    """

    budget: float | None = None
    confirm: int = 0
    baseline: Mapping[str, Any] | None = None
    names: tuple[str, ...] = ()

    @property
    def in_use(self) -> bool:
        """Whether there is a budget or a baseline."""
        return self.budget is not None or self.baseline is not None


@dataclass(frozen=True)
class Ticket:
    """A trial's permission to run, and its claim on the budget.

    Attributes:
        study: The name of the study that admitted it.
        number: The trial's number there. Optuna copies attributes to retried and added trials.
        stage: What the trial is for, or `REFUSED`.
        length: The length that it is charged for, if the study is known to have one.
        bounds: The range from which that length was chosen.
        values: For a baseline or a confirming run, its values by name.
        params: If it repeats a trial, that trial's params in their internal representation.
        worker: The thread that runs it.
        time: When it was admitted, in seconds since the epoch.
        waited: For how many seconds it waited for other trials before that.
    """

    study: str
    number: int
    stage: str
    length: int | None = None
    bounds: list[int] | None = None
    values: Mapping[str, Any] | None = None
    params: Mapping[str, float] = field(default_factory=dict)
    worker: str = field(default="", compare=False)
    time: float = field(default=0.0, compare=False)
    waited: float = field(default=0.0, compare=False)


def terms(study: Study) -> Terms:
    """Return the terms of the last sampler that had any."""
    data, source = _internals.study_attr(study, _TERMS), f"The study attribute {_TERMS!r}"
    if data is None:
        return Terms()
    _check_version(data, source)
    with codec.reading(source):
        baseline = codec.value_from_json(data["baseline"])
        return Terms(data["budget"], data["confirm"], baseline, tuple(data["names"]))


def write_terms(study: Study, new: Terms) -> None:
    """Record a sampler's terms, unless the study has them already."""
    data = {
        "version": _VERSION,
        "budget": new.budget,
        "confirm": new.confirm,
        "baseline": codec.value_to_json(new.baseline),
        "names": sorted({*terms(study).names, study.study_name}),
    }
    if data != _internals.study_attr(study, _TERMS):
        _internals.set_study_attr(study, _TERMS, data)


def stored_ticket(trial: FrozenTrial) -> Any:
    """Return the trial's ticket as it is stored, which is quick to compare."""
    return trial.system_attrs.get(_TICKET)


def any_ticket(trial: FrozenTrial) -> Ticket | None:
    """Return the ticket in the trial's attributes, even if it was copied from another trial."""
    data, source = stored_ticket(trial), f"The trial attribute {_TICKET!r}"
    if data is None:
        return None
    _check_version(data, source)
    with codec.reading(source):
        values, params = codec.value_from_json(data["values"]), dict(data["params"])
        return Ticket(**{key: data[key] for key in _TICKET_FIELDS}, values=values, params=params)


def ticket(trial: FrozenTrial) -> Ticket | None:
    """Return the ticket with which this trial was admitted or refused."""
    found = any_ticket(trial)
    return found if found is not None and found.number == trial.number else None


def write_ticket(study: Study, trial: FrozenTrial, new: Ticket | None) -> None:
    """Record a ticket, or withdraw one."""
    data = new and {
        "version": _VERSION,
        **{key: getattr(new, key) for key in _TICKET_FIELDS},
        "values": codec.value_to_json(new.values),
        "params": dict(new.params),
    }
    _internals.set_trial_attr(study, trial, _TICKET, data)


def _check_version(data: Any, source: str) -> None:
    codec.check_version(data.get("version") if isinstance(data, dict) else None, _VERSION, source)
