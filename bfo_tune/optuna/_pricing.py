"""The length and the size that a trial is charged for.

A trial gets its ticket at its first suggestion, which may come before the objective has declared a
length or a size. So the price rests on earlier trials, and is corrected if this one differs.
"""

from contextlib import suppress
from dataclasses import replace

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune._trials import ADDED, Fidelity, feasible
from bfo_tune.optuna import _declarations, _private_api
from bfo_tune.optuna._declarations import Declared
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._system_attrs import Ticket
from bfo_tune.optuna._whole_study import WholeStudy
from bfo_tune.space import Length, Size


def charged(ticket: Ticket, fidelity: Fidelity, snapshot: StudySnapshot) -> Ticket:
    """Return the ticket with the length and the size of this fidelity."""
    variables = snapshot.fidelity_variables
    by_kind = {_declarations.kind(variable): fidelity[name] for name, variable in variables.items()}
    return replace(ticket, **by_kind, bounds=_length_bounds(variables))


def covers(ticket: Ticket, trial: FrozenTrial) -> bool:
    """Whether the ticket was priced for the length and the size that its trial has declared."""
    declared = _declarations.declared(trial.user_attrs)
    has_size = any(isinstance(variable, Size) for variable in declared.values())
    if has_size and ticket.size is None:
        return False
    bounds = _length_bounds(declared)
    return bounds is None or bounds == ticket.bounds


def is_unpriced(whole: WholeStudy) -> bool:
    """Whether the budget is below 1, and no trial has shown yet what a cheap run costs.

    Only the objective knows its length and size. So one trial runs at the cheapest fidelity that it
    turns out to have, and the budget is checked once it has ended.
    """
    budget = whole.ledger.settings.budget
    if budget is None or budget >= 1:
        return False
    own = [t for t in whole.ledger.trials if t.stage != ADDED and t.state != "cancelled"]
    records = whole.snapshot.records
    return all(
        trial.state in ("failed", "stopped") and not records[trial.id].fidelity_variables
        for trial in own
    )


def fixed_fidelity(
    study: Study, sampler: BaseSampler, trial: FrozenTrial, snapshot: StudySnapshot
) -> Fidelity:
    """Return the trial's length and size, where they are not for `sampler` to choose."""
    innermost, given = _private_api.sampler_of(study)
    given.update(_private_api.enqueued(trial))
    chosen = {name: value for name, value in trial.params.items() if name not in given}
    settled = given | chosen
    variables = snapshot.fidelity_variables
    # `suggest_length` and `suggest_size` give full runs under a sampler that they do not know.
    inside_another_sampler = innermost is not sampler
    # A run that was planned as a full one before its second variable was known stays full.
    began_in_full = any(chosen.get(name) == v._target for name, v in variables.items())

    fidelity = {}
    for name, variable in variables.items():
        if inside_another_sampler or began_in_full or _is_dropped(name, trial, snapshot):
            fidelity[name] = variable._target
        if name in settled:
            with suppress(TypeError, ValueError):  # The suggestion itself reports a bad value.
                fidelity[name] = feasible.allowed(variable, settled[name])
    return fidelity


def check_sizes(snapshot: StudySnapshot) -> None:
    """Refuse a study whose trials have declared different options for the size."""
    had = {
        variable.options
        for record in snapshot.records
        for variable in record.fidelity_variables.values()
        if isinstance(variable, Size)
    }
    if len(had) > 1:
        raise ValueError(
            f"Optuna cannot change the sizes of a study, and this one is given {list(had)!r:.200}. "
            "Keep the sizes that it began with, or start a new study."
        )


def _is_dropped(name: str, trial: FrozenTrial, snapshot: StudySnapshot) -> bool:
    """Whether the objective no longer asks for a length or size, and so always runs in full."""
    if name in _declarations.declared(trial.user_attrs):
        return False
    for record in reversed(snapshot.records):
        if record.trial.stage == ADDED:
            continue
        if name in record.fidelity_variables:
            return False
        if record.trial.state == "complete":
            return True
    return False


def _length_bounds(variables: Declared) -> list[int] | None:
    for variable in variables.values():
        if isinstance(variable, Length):
            return [variable.low, variable.high]
    return None
