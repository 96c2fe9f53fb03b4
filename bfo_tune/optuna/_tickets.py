"""Which ticket a starting trial gets for the engine's next job. Nothing here touches a storage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._trials import Fidelity
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRMING, GIVEN, SEARCH
from bfo_tune.engine import Done, Run, Wait, budget, confirmation
from bfo_tune.optuna import _pricing, _private_api, _repeats, _system_attrs
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._system_attrs import REFUSED, Ticket
from bfo_tune.optuna._whole_study import WholeStudy


@dataclass(frozen=True)
class Refusal:
    """The trial may not run. If every later one would be refused too, it `stops_study`."""

    stops_study: bool = False


def issue(
    trial: FrozenTrial,
    whole: WholeStudy,
    job: engine.Job,
    *,
    held: Ticket | None,
    baseline: Mapping[str, Any] | None,
    fixed: Fidelity,
) -> Ticket | Refusal:
    """Return the ticket of a trial that starts now.

    Args:
        trial: The trial.
        whole: The study without it.
        job: What the engine wants next.
        held: The trial's earlier ticket, which keeps its purpose and is only priced again.
        baseline: The user's baseline.
        fixed: The trial's length and size, where they are not for the engine to choose.
    """
    ledger = whole.ledger
    run = _without_waiting(job)
    unpriced = _pricing.is_unpriced(whole)
    if unpriced:
        purpose = BASELINE if ledger.baseline_is_due else SEARCH
        run = Run(purpose, budget.last_fidelity(ledger))

    ticket = held or _for_given(trial, whole.snapshot) or _for_run(trial, whole, run, baseline)
    if isinstance(ticket, Refusal):
        return ticket
    if ticket.stage in CONFIRMING:
        return _pricing.charged(ticket, ledger.fidelity_space.target, whole.snapshot)

    # The search's next fidelity is known already, so the engine need not plan it again.
    planned = run.fidelity if run is not None and run.purpose not in CONFIRMING else {}
    if unpriced:
        return _pricing.charged(ticket, planned | fixed, whole.snapshot)
    admitted = engine.admit(ledger, planned | fixed)
    if isinstance(admitted, Done):
        # The search's next trial would be refused alike, unless a running one frees some budget.
        return Refusal(stops_study=ticket.stage != GIVEN and not admitted.running)
    return _pricing.charged(ticket, admitted.fidelity, whole.snapshot)


def confirms_another_baseline(
    whole: WholeStudy, job: engine.Job, baseline: Mapping[str, Any] | None
) -> bool:
    """Whether another baseline has confirming runs that no further search is going to void."""
    run = _without_waiting(job)
    if run is not None and run.purpose in (SEARCH, BASELINE):
        return False
    runs = confirmation.runs(whole.ledger, CONFIRM_BASELINE)
    return not all(whole.snapshot.records[trial.id].ran(baseline) for trial in runs)


def _without_waiting(job: engine.Job) -> Run | None:
    """Return what a trial that does not wait may run, if there is anything."""
    if isinstance(job, Wait):
        return job.early
    return job if isinstance(job, Run) else None


def _for_given(trial: FrozenTrial, snapshot: StudySnapshot) -> Ticket | None:
    """Return a ticket, still to be priced, if the trial was enqueued or retries another."""
    retried = _system_attrs.stored_ticket(trial)
    if retried is not None and retried.stage == BASELINE:
        return Ticket(snapshot.name, trial.number, BASELINE, values=retried.values)
    if retried is not None or _private_api.enqueued(trial):
        return Ticket(snapshot.name, trial.number, GIVEN)
    return None


def _for_run(
    trial: FrozenTrial, whole: WholeStudy, run: Run | None, baseline: Mapping[str, Any] | None
) -> Ticket | Refusal:
    """Return a ticket, still to be priced, for the run that the engine wants."""
    if run is None or _is_overtaken(trial, whole.snapshot, run):
        return Refusal()
    ticket = Ticket(whole.snapshot.name, trial.number, run.purpose)
    if run.purpose in (BASELINE, CONFIRM_BASELINE):
        ticket = replace(ticket, values=baseline)
    if run.purpose not in CONFIRMING:
        return ticket
    if not whole.history.recent():  # No trial has params that could be confirmed.
        return Refusal(stops_study=True)
    return _repeats.confirming(ticket, run, whole)


def _is_overtaken(trial: FrozenTrial, snapshot: StudySnapshot, run: Run) -> bool:
    """Whether a later trial was admitted to the other phase, search or confirming, meanwhile.

    The engine reads the order of the phases from the trials' numbers. So this trial gives way, and
    the worker's next one takes the job.
    """
    is_confirming = run.purpose in CONFIRMING
    later = (record.ticket for record in snapshot.records[trial.number + 1 :])
    admitted = (ticket for ticket in later if ticket is not None and ticket.stage != REFUSED)
    return any((ticket.stage in CONFIRMING) != is_confirming for ticket in admitted)
