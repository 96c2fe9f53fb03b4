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
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._trials import Settings
from bfo_tune.engine import Done, Wait
from bfo_tune.optuna import (
    _baseline,
    _completion,
    _liveness,
    _pricing,
    _private_api,
    _system_attrs,
    _tickets,
)
from bfo_tune.optuna._study_reader import StudySnapshot, all_trials
from bfo_tune.optuna._system_attrs import REFUSED, TICKET, Terms, Ticket
from bfo_tune.optuna._whole_study import WholeStudy

# The threads of one process take turns, so they never have to withdraw a ticket.
_LOCK = threading.RLock()
# The seconds between two looks at the study grow by a factor, so a long wait spares the storage.
_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 5.0
_PAUSE_GROWTH = 1.2
# A pause shrinks at random to as little as this share, so that two workers do not clash again.
_LEAST_SHARE_OF_PAUSE = 0.2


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
        if held is not None and (held.stage == REFUSED or _pricing.covers(held, trial)):
            return held
        wait = wait and held is None and _private_api.optimizing(self.study)
        _liveness.keep_alive(self.study, trial)
        try:
            return self._keep_claiming(trial, held, wait)
        except (KeyboardInterrupt, TypeError, ValueError):
            self.refuse(trial, stop=True)  # The error would recur, even if the study catches it.
            raise

    def refuse(self, trial: FrozenTrial, *, stop: bool = False) -> Ticket:
        """Record that a trial does not run. It costs nothing, and the engine ignores it."""
        if stop:
            self._stop()
        ticket = Ticket(self.study.study_name, trial.number, REFUSED)
        _system_attrs.write_ticket(self.study, trial, ticket)
        return ticket

    def record_terms(self) -> None:
        """Record what `summary` needs. A baseline stays for as long as the verdict on it stands."""
        old = _system_attrs.terms(self.study)
        new = Terms(
            budget=self.settings.budget,
            confirm=self.settings.confirm,
            baseline=self.baseline,
            names=sorted({*old.names, self.study.study_name}),
            roles=self.settings.roles or old.roles,
        )
        if old.baseline != new.baseline:
            whole = WholeStudy.of(StudySnapshot.of(self.study), self.settings, old.baseline)
            job = engine.next_job(whole.ledger)
            if _tickets.confirms_another_baseline(whole, job, self.baseline):
                new = replace(new, baseline=old.baseline)
        if new != old:
            _system_attrs.write_terms(self.study, new)

    def close(self, ended: FrozenTrial) -> None:
        """Check what a trial has revealed of the space, and stop the study if it is done."""
        snapshot = StudySnapshot.of(self.study, ended, ended=True)
        whole = WholeStudy.of(snapshot, self.settings, self.baseline)
        _baseline.check_names(self.baseline, snapshot.records)
        _completion.check_settings(whole)
        if _completion.is_over(whole):
            self._stop()

    def _keep_claiming(self, trial: FrozenTrial, held: Ticket | None, wait: bool) -> Ticket:
        pause = _FIRST_PAUSE
        while (ticket := self._claim(trial, held, wait)) is None:
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE)
            # Workers may have seeded the global generator alike, so it cannot keep them apart.
            time.sleep(pause * random.SystemRandom().uniform(_LEAST_SHARE_OF_PAUSE, 1.0))
            _private_api.fail_stale_trials(self.study)
            if wait and (_private_api.stop_was_called(self.study) or _private_api.timed_out()):
                return self.refuse(trial)
        return ticket

    def _claim(self, trial: FrozenTrial, held: Ticket | None, wait: bool) -> Ticket | None:
        """Record and return the trial's ticket, or return None if it has to ask again later."""
        with _LOCK:
            before = StudySnapshot.of(self.study, trial)
            ticket = self._decide(trial, before, held, wait)
            if ticket is None or ticket.stage == REFUSED:
                return ticket
            _system_attrs.write_ticket(self.study, trial, ticket)
            if _claims(all_trials(self.study), trial) == _claims(before.trials, trial):
                return ticket
            # Another worker has claimed something meanwhile, which may or may not matter.
            after = StudySnapshot.of(self.study, trial)
            if self._decide(trial, after, held, wait) == ticket:
                return ticket
            _system_attrs.write_ticket(self.study, trial, held)
            return None

    def _decide(
        self, trial: FrozenTrial, snapshot: StudySnapshot, held: Ticket | None, wait: bool
    ) -> Ticket | None:
        """Return the ticket for the engine's next job, or None if the trial should wait."""
        whole = WholeStudy.of(snapshot, self.settings, self.baseline, without=trial.number)
        job = engine.next_job(whole.ledger)
        self._check_arguments(whole, job)
        awaited = [snapshot.trials[number] for number in _awaited(job)]
        if wait and awaited:
            _liveness.give_up_on_lost(self.study, awaited, self.patience)
            return None
        fixed = _pricing.fixed_fidelity(self.study, self.sampler, trial, snapshot)
        answer = _tickets.issue(trial, whole, job, held=held, baseline=self.baseline, fixed=fixed)
        if isinstance(answer, _tickets.Refusal):
            _warn_if_overspent(whole)
            return self.refuse(trial, stop=answer.stops_study)
        return answer

    def _check_arguments(self, whole: WholeStudy, job: engine.Job) -> None:
        """Refuse a baseline or sizes that contradict the study's earlier trials."""
        _baseline.check_names(self.baseline, whole.snapshot.records)
        _pricing.check_sizes(whole.snapshot)
        if self.baseline is None:
            return
        if _tickets.confirms_another_baseline(whole, job, self.baseline):
            raise ValueError(
                "The confirming runs of this study were made for another baseline. Keep that one, "
                "or raise the budget, which searches on and confirms afresh."
            )

    def _stop(self) -> None:
        with suppress(RuntimeError):  # Optuna raises this outside `optimize`.
            self.study.stop()


def _warn_if_overspent(whole: WholeStudy) -> None:
    """Warn of a budget that was set without counting the trials that the study already had."""
    budget = whole.ledger.settings.budget
    spent, _ = whole.ledger.split_cost()
    if budget is not None and spent >= budget + 1:
        warnings.warn(
            f"BFOSampler has already spent {spent:.3g} full runs in this study, so budget="
            f"{budget:g} allows no trial. Raise the budget above that, or start a new study.",
            stacklevel=2,
        )


def _awaited(job: engine.Job) -> tuple[int, ...]:
    """Return the numbers of the running trials whose end may change the job."""
    if isinstance(job, Wait):
        return job.ids
    if isinstance(job, Done):
        return job.running  # A trial that is stopped or lost frees some of the budget.
    return ()


def _claims(trials: Sequence[FrozenTrial], trial: FrozenTrial) -> dict[int, Any]:
    """Return the other trials' tickets as they are stored, which is quick to compare."""
    tickets = ((other.number, other.system_attrs.get(TICKET)) for other in trials)
    return {number: data for number, data in tickets if data and number != trial.number}
