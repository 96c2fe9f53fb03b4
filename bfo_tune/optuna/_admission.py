"""Carrying out the engine's decision on a starting trial, while other workers do the same.

Optuna starts a trial before it asks the sampler anything, so a trial that has to wait does so at
its first suggestion, and one that may not run is pruned there.

Optuna's storages have no locks. So a worker writes its ticket and then reads the study again. Of
two workers that claimed the same part of the budget, at least one sees the other, withdraws its
ticket and tries again.
"""

import random
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._trials import Fidelity, Settings, feasible
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRM_BASELINE, CONFIRMING, GIVEN, SEARCH
from bfo_tune.engine import Done, Run, Wait, budget, confirmation
from bfo_tune.optuna import _liveness, _params, _private_api, _proposals, _system_attrs
from bfo_tune.optuna._study_reader import StudySnapshot, WholeStudy, all_trials
from bfo_tune.optuna._system_attrs import REFUSED, TICKET, Terms, Ticket
from bfo_tune.space import Length, Size

# The threads of one process take turns, so they never have to withdraw a ticket.
_LOCK = threading.RLock()
# The least and the most seconds between two looks at the study.
_PAUSES = (0.02, 5.0)
# A trial that ends before it can be priced does not use up the budget. This many in a row stop the
# study, which would otherwise run a broken objective for ever.
_MOST_FALSE_STARTS = 10


@dataclass(frozen=True)
class Admission:
    """Gives the trials of a study their tickets, under a sampler's settings and baseline."""

    study: Study
    sampler: BaseSampler
    settings: Settings
    baseline: dict[str, Any] | None
    patience: float

    def admit(self, trial: FrozenTrial, held: Ticket | None, *, wait: bool = True) -> Ticket:
        """Return the trial's ticket. Inside `optimize`, wait first if the engine says so.

        A ticket that it `held` is renewed if the trial has since declared another length or size.
        """
        if held and (held.stage == REFUSED or _covers(held, _params.declared(trial.user_attrs))):
            return held
        wait, pause = wait and held is None and _private_api.optimizing(self.study), _PAUSES[0]
        _liveness.keep_alive(self.study, trial)
        try:
            while (ticket := self._claim(trial, held, wait)) is None:
                # The pauses are random, so that two workers that withdrew do not meet again.
                pause = min(1.2 * pause, _PAUSES[1])
                time.sleep(pause * random.SystemRandom().uniform(0.2, 1.0))
                _private_api.fail_stale_trials(self.study)
                if wait and _private_api.stopping(self.study):
                    return self.refuse(trial)
        except (KeyboardInterrupt, TypeError, ValueError):
            self.refuse(trial, stop=True)  # The error would recur, even if the study catches it.
            raise
        return ticket

    def refuse(self, trial: FrozenTrial, *, stop: bool = False) -> Ticket:
        """Record that a trial does not run. It costs nothing, and the engine ignores it."""
        if stop:
            self._stop()
        ticket = Ticket(self.study.study_name, trial.number, REFUSED)
        _system_attrs.write_ticket(self.study, trial, ticket)
        return ticket

    def record_terms(self) -> None:
        """Record what `summary` needs. A baseline stays for as long as the verdict on it stands."""
        old, settings = _system_attrs.terms(self.study), self.settings
        names = sorted({*old.names, self.study.study_name})
        new = Terms(
            settings.budget, settings.confirm, self.baseline, names, settings.roles or old.roles
        )
        if old.baseline != new.baseline:
            whole = WholeStudy(StudySnapshot.of(self.study), settings, old.baseline)
            if self._confirms_another_baseline(whole, engine.next_job(whole.ledger)):
                new = replace(new, baseline=old.baseline)
        if new != old:
            _system_attrs.write_terms(self.study, new)

    def close(self, ended: FrozenTrial) -> None:
        """Check what a trial has revealed of the space, and stop the study if it is done."""
        snapshot = StudySnapshot.of(self.study, ended, ended=True)
        whole = WholeStudy(snapshot, self.settings, self.baseline)
        self._check_baseline_names(snapshot)
        if any(t.state == "complete" and t.stage != ADDED for t in whole.ledger.trials):
            # An option that has not been tried yet may still bring a schedule to compare with.
            # The roles may name parameters that are still to come, so `_roles` checks those.
            history = replace(whole.history, settings=replace(self.settings, roles=()))
            (budget.check if whole.discrete else engine.check)(history)
        job = engine.next_job(whole.ledger)
        spent = isinstance(job, Done) and not job.running and not self._is_unpriced(whole)
        if spent or self._only_false_starts(snapshot):
            self._stop()

    def _claim(self, trial: FrozenTrial, held: Ticket | None, wait: bool) -> Ticket | None:
        """Record and return the trial's ticket, or return None if it has to ask again later."""
        with _LOCK:
            before = StudySnapshot.of(self.study, trial)
            ticket = self._decide(trial, before, held, wait)
            if ticket is None or ticket.stage == REFUSED:
                return ticket
            _system_attrs.write_ticket(self.study, trial, ticket)
            same = _claims(all_trials(self.study), trial) == _claims(before.trials, trial)
            if (
                same
                or self._decide(trial, StudySnapshot.of(self.study, trial), held, wait) == ticket
            ):
                return ticket
            _system_attrs.write_ticket(self.study, trial, held)
            return None

    def _decide(
        self, trial: FrozenTrial, snapshot: StudySnapshot, held: Ticket | None, wait: bool
    ) -> Ticket | None:
        """Return the ticket for the engine's next job, or None if the trial should wait."""
        whole = WholeStudy(snapshot, self.settings, self.baseline, trial.number)
        job = engine.next_job(whole.ledger)
        self._check_baseline_names(snapshot)
        _check_sizes(snapshot)
        if self.baseline is not None and self._confirms_another_baseline(whole, job):
            raise ValueError(
                "The confirming runs of this study were made for another baseline. Keep that one, "
                "or raise the budget, which searches on and confirms afresh."
            )
        # Even a spent budget is waited on, since a trial that is cut or lost frees some of it.
        awaited = job.ids if isinstance(job, Wait) else job.running if isinstance(job, Done) else ()
        if wait and awaited:
            running = (snapshot.trials[number] for number in awaited)
            _liveness.give_up_on_lost(self.study, running, self.patience)
            return None
        run = job.early if isinstance(job, Wait) else job
        if unpriced := self._is_unpriced(whole):
            purpose = BASELINE if whole.ledger.baseline_is_due else SEARCH
            run = Run(purpose, budget.last_fidelity(whole.ledger))
        ticket = held or self._ticket_of_given(trial)
        if ticket is None:
            if not isinstance(run, Run) or _is_overtaken(trial, snapshot, run):
                return self.refuse(trial)
            values = self.baseline if run.purpose in (BASELINE, CONFIRM_BASELINE) else None
            ticket = Ticket(self.study.study_name, trial.number, run.purpose, values=values)
            if run.purpose in CONFIRMING:
                if not whole.history.recent():  # No trial has params that could be confirmed.
                    return self.refuse(trial, stop=True)
                ticket = _proposals.confirming(ticket, run, whole)
        fixed = self._fixed_fidelity(trial, snapshot)
        if ticket.stage in CONFIRMING:
            run = Run(ticket.stage, whole.ledger.fidelity_space.target)
        elif unpriced and isinstance(run, Run):
            run = replace(run, fidelity=run.fidelity | fixed)
        else:
            # The search's next fidelity is known already, so the engine need not plan it again.
            planned = run.fidelity if isinstance(run, Run) and run.purpose not in CONFIRMING else {}
            run = engine.admit(whole.ledger, planned | fixed)
        if isinstance(run, Done):
            # The search's next trial would be refused alike, unless a running one frees budget.
            return self.refuse(trial, stop=ticket.stage != GIVEN and not run.running)
        fields = {
            _params.kind(variable): run.fidelity[n]
            for n, variable in snapshot.fidelity_variables.items()
        }
        return replace(ticket, **fields, bounds=_bounds(snapshot.fidelity_variables))

    def _is_unpriced(self, whole: WholeStudy) -> bool:
        """Whether the budget is below 1, and no trial has shown yet what a cheap run costs.

        Only the objective knows its length and size. So one trial runs at the cheapest fidelity
        that it turns out to have, and `close` then checks the budget.
        """
        own = [t for t in whole.ledger.trials if t.stage != ADDED and t.state != "cancelled"]
        return (self.settings.budget or 1) < 1 and all(
            t.state in ("failed", "stopped") and not whole.snapshot.records[t.id].fidelity_variables
            for t in own
        )

    def _only_false_starts(self, snapshot: StudySnapshot) -> bool:
        """Whether each of the latest trials ended before it could be priced."""
        latest = [r for r in snapshot.records[-_MOST_FALSE_STARTS:] if r.trial.state != "pending"]
        if self.settings.budget is None or len(latest) < _MOST_FALSE_STARTS:
            return False
        if self.settings.budget < 1:
            return not any(record.fidelity_variables for record in latest)
        return not any(record.ticket or record.trial.value is not None for record in latest)

    def _ticket_of_given(self, trial: FrozenTrial) -> Ticket | None:
        """Return a ticket, still to be priced, if the trial was enqueued or retries another."""
        ticket = Ticket(self.study.study_name, trial.number, GIVEN)
        if (retried := _system_attrs.stored_ticket(trial)) and retried.stage == BASELINE:
            return replace(ticket, stage=BASELINE, values=retried.values)
        return ticket if retried or _private_api.enqueued(trial) else None

    def _fixed_fidelity(self, trial: FrozenTrial, snapshot: StudySnapshot) -> Fidelity:
        """Return the trial's length and size, where they are not for the engine to choose."""
        sampler, fixed = _private_api.sampler_of(self.study)
        fixed = {**fixed, **_private_api.enqueued(trial)}
        # A run that was planned as a full one before its second variable was known stays full.
        chosen = {name: value for name, value in trial.params.items() if name not in fixed}
        full = any(
            chosen.get(name) == variable._target
            for name, variable in snapshot.fidelity_variables.items()
        )
        declared, fidelity = _params.declared(trial.user_attrs), {}
        for name, variable in snapshot.fidelity_variables.items():
            # Runs are full inside another sampler, and once the objective has dropped the variable.
            own = (r for r in reversed(snapshot.records) if r.trial.stage != ADDED)
            last = next(
                (r for r in own if name in r.fidelity_variables or r.trial.state == "complete"),
                None,
            )
            dropped = (
                last is not None and name not in last.fidelity_variables and name not in declared
            )
            if full or dropped or sampler is not self.sampler:
                fidelity[name] = variable._target
            with suppress(KeyError, TypeError, ValueError):
                fidelity[name] = feasible.allowed(variable, (fixed | chosen)[name])
        return fidelity

    def _confirms_another_baseline(self, whole: WholeStudy, job: engine.Job) -> bool:
        """Whether another baseline has confirming runs that no further search is going to void."""
        run = job.early if isinstance(job, Wait) else job
        if isinstance(run, Run) and run.purpose in (SEARCH, BASELINE):
            return False
        runs = confirmation.runs(whole.ledger, CONFIRM_BASELINE)
        return not all(whole.snapshot.records[trial.id].ran(self.baseline) for trial in runs)

    def _check_baseline_names(self, snapshot: StudySnapshot) -> None:
        """Refuse names that a whole run of the baseline never asked for."""
        for record in (r for r in snapshot.records if r.trial.stage == BASELINE):
            unknown = [name for name in self.baseline or () if name not in record.domains]
            if unknown and record.trial.state == "complete" and record.ran(self.baseline):
                raise ValueError(
                    f"The baseline has unknown parameters {unknown}: for it, the objective "
                    f"suggested only {list(record.domains)}. Correct the baseline and resume. "
                    f"Trial {record.trial.id} is kept."
                )

    def _stop(self) -> None:
        with suppress(RuntimeError):  # Optuna raises this outside `optimize`.
            self.study.stop()


def _is_overtaken(trial: FrozenTrial, snapshot: StudySnapshot, run: Run) -> bool:
    """Whether a later trial was admitted to the other phase, search or confirming, meanwhile.

    The engine reads the order of the phases from the trials' numbers. So this trial gives way, and
    the worker's next one takes the job.
    """
    later = (record.ticket for record in snapshot.records[trial.number + 1 :])
    phases = {t.stage in CONFIRMING for t in later if t is not None and t.stage != REFUSED}
    return bool(phases - {run.purpose in CONFIRMING})


def _covers(ticket: Ticket, declared: _params.Declared) -> bool:
    """Whether the ticket was priced for the length and the size that its trial has declared."""
    has_size = any(isinstance(variable, Size) for variable in declared.values())
    return _bounds(declared) in (None, ticket.bounds) and not (has_size and ticket.size is None)


def _bounds(variables: _params.Declared) -> list[int] | None:
    return next(([v.low, v.high] for v in variables.values() if isinstance(v, Length)), None)


def _check_sizes(snapshot: StudySnapshot) -> None:
    variables = (v for record in snapshot.records for v in record.fidelity_variables.values())
    if len(had := {v.options for v in variables if isinstance(v, Size)}) > 1:
        raise ValueError(
            f"Optuna cannot change the sizes of a study, and this one is given {list(had)!r:.200}. "
            "Keep the sizes that it began with, or start a new study."
        )


def _claims(trials: Sequence[FrozenTrial], trial: FrozenTrial) -> dict[int, Any]:
    """Return the other trials' tickets as they are stored, which is quick to compare."""
    tickets = ((other.number, other.system_attrs.get(TICKET)) for other in trials)
    return {number: data for number, data in tickets if data and number != trial.number}
