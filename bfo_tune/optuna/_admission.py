"""Deciding whether a trial may run, what for, and for how long, while other workers do the same.

Optuna starts a trial before it asks the sampler anything, and its storages have no locks. So a
worker writes a ticket and then reads the study again. Of two workers that claimed the same part of
the budget at least one sees the other, withdraws its ticket and tries again.
"""

import random
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._trials import History, Settings, feasible
from bfo_tune._trials.history import check_comparable
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRM_BASELINE, CONFIRMING, GIVEN
from bfo_tune.engine import confirmation
from bfo_tune.optuna import _baseline, _domains, _encoding, _internals, _ledger, _repeats, _waiting
from bfo_tune.optuna._history import Snapshot
from bfo_tune.optuna._ledger import REFUSED, SEARCH, Terms, Ticket
from bfo_tune.optuna._overview import Overview

# Threads take turns, which spares them the retries.
_LOCK = threading.RLock()
# The least and the most seconds between two looks at the study.
_PAUSES = (0.02, 5.0)


@dataclass(frozen=True)
class Gate:
    """Admits the trials of a study under a sampler's settings and baseline."""

    study: Study
    sampler: BaseSampler
    settings: Settings
    baseline: dict[str, Any] | None

    def admit(self, trial: FrozenTrial, held: Ticket | None, *, wait: bool = True) -> Ticket:
        """Return the trial's ticket. One that it `held` is renewed if it is for another length."""
        length = _encoding.length(_encoding.declared(trial.user_attrs))
        if held is not None and (
            held.stage == REFUSED or not length or held.bounds == [length[1].low, length[1].high]
        ):
            return held
        return self._settle(
            trial, held, wait and held is None and _internals.optimizing(self.study)
        )

    def charge(self, trial: FrozenTrial) -> None:
        """Charge a trial that ended before its first suggestion, or stop if there is no room."""
        if self._settle(trial, Ticket(self.study.study_name, trial.number, GIVEN)).stage == REFUSED:
            _internals.stop(self.study)

    def refuse(self, trial: FrozenTrial) -> Ticket:
        """Record that a trial does not run. It costs nothing, and the engine ignores it."""
        ticket = Ticket(self.study.study_name, trial.number, REFUSED)
        _ledger.write_ticket(self.study, trial, ticket)
        return ticket

    def abandon(self, trial: FrozenTrial) -> None:
        """Refuse a trial for an error that would recur, and end even a study that catches it."""
        self.refuse(trial)
        _internals.stop(self.study)

    def close(self, ended: FrozenTrial) -> None:
        """Check what a trial has revealed of the space, and stop the study if it is done."""
        snapshot = Snapshot.of(self.study, ended, ended=True)
        _baseline.check_names(self.baseline, snapshot.records)
        overview = Overview(snapshot, self.settings, self.baseline)
        # An option that has not been tried yet may still bring a schedule.
        branches = any(map(_domains.is_discrete, overview.columns.values()))
        if overview.history.ranked() and not branches:
            check_comparable(overview.history)
        if self.settings.budget is not None and engine.status(overview.ledger) == "done":
            _internals.stop(self.study)

    def record_terms(self) -> None:
        """Record what `summary` needs. A baseline stays for as long as the verdict on it stands."""
        old = _ledger.terms(self.study).baseline
        keep = not _baseline.same(old, self.baseline) and _is_confirming(
            Overview(Snapshot.of(self.study), self.settings, old).ledger
        )
        terms = Terms(self.settings.budget, self.settings.confirm, old if keep else self.baseline)
        _ledger.write_terms(self.study, terms)

    def _settle(self, trial: FrozenTrial, held: Ticket | None, wait: bool = False) -> Ticket:
        """Claim until the trial has a ticket. One that is interrupted or misconfigured is free."""
        began, pause = time.monotonic(), _PAUSES[0]
        try:
            while not (wait and pause > _PAUSES[0] and _internals.stopping(self.study)):
                with _LOCK:
                    ticket = self._claim(trial, held, wait, time.monotonic() - began)
                if ticket is not None:
                    return ticket
                # The pauses are random, so that two workers that withdrew do not meet again.
                pause = min(1.2 * pause, _PAUSES[1])
                time.sleep(pause * random.SystemRandom().uniform(0.2, 1.0))
                _internals.fail_stale_trials(self.study)
        except (KeyboardInterrupt, TypeError, ValueError):
            self.abandon(trial)
            raise
        return self.refuse(trial)

    def _claim(
        self, trial: FrozenTrial, held: Ticket | None, wait: bool, waited: float
    ) -> Ticket | None:
        """Return the ticket that the trial got, or None if it has to try again."""
        before = Snapshot.of(self.study, trial)
        ticket = self._decide(trial, before, held, wait)
        if ticket is None:
            return None
        waited += held.waited if held else 0.0
        ticket = replace(ticket, worker=_waiting.worker(), time=time.time(), waited=waited)
        _ledger.write_ticket(self.study, trial, ticket)
        if ticket.stage == REFUSED:
            return ticket
        after = Snapshot.of(self.study, trial)
        if _claims(after, trial) == _claims(before, trial):
            return ticket
        if self._decide(trial, after, held, wait, final=False) == ticket:
            return ticket
        _ledger.write_ticket(self.study, trial, held)
        return None

    def _decide(
        self,
        trial: FrozenTrial,
        snapshot: Snapshot,
        held: Ticket | None,
        wait: bool,
        final: bool = True,
    ) -> Ticket | None:
        """Return the ticket that suits `snapshot`, or None if the trial should wait."""
        lost = _waiting.lost(snapshot) if wait else ()
        overview = Overview(snapshot, self.settings, self.baseline, trial.number, lost)
        ledger, status = overview.ledger, engine.status(overview.ledger)
        changed = self.baseline and not _baseline.same(snapshot.terms.baseline, self.baseline)
        if changed and _is_confirming(ledger):
            raise ValueError(
                "The confirming runs of this study were made for another baseline. Keep that one, "
                "or raise the budget, which searches on and confirms afresh."
            )
        if wait and status in ("early", "blocked"):
            return None
        if wait and status == "done" and _waiting.may_reveal_a_length(snapshot, lost):
            return None
        ticket = held or self._purpose(trial, snapshot)
        refusal = Ticket(ticket.study, ticket.number, REFUSED)
        over = status in ("blocked", "done") or not overview.columns
        if ticket.stage in CONFIRMING:
            return replace(ticket, **_lengths(ledger, None))
        chosen = held is not None or ticket.stage != SEARCH or not _is_spent(ledger)
        if chosen:
            with suppress(ValueError):  # The engine says that the budget has no room for it.
                fixed = overview.placeholders | self._given_length(trial, snapshot, ticket)
                params = engine.old_propose(ledger, trial.number, fixed).params
                return replace(ticket, **_lengths(ledger, params))
        if not over and held is None and ticket.stage in (SEARCH, BASELINE):
            return self._confirming(trial, snapshot, overview) or refusal
        if over and final and _is_spent(ledger):
            _internals.stop(self.study)
        return refusal

    def _purpose(self, trial: FrozenTrial, snapshot: Snapshot) -> Ticket:
        """A ticket without a length: for the user's values, for the baseline or for the search."""
        ticket = Ticket(self.study.study_name, trial.number, SEARCH)
        retried = _ledger.any_ticket(trial)
        if retried is not None and retried.number != trial.number:
            again = retried.stage == BASELINE
            stage, values = (BASELINE, retried.values) if again else (GIVEN, None)
            return replace(ticket, stage=stage, length=retried.length, values=values)
        if _internals.enqueued(trial):
            return replace(ticket, stage=GIVEN)
        _baseline.check_names(self.baseline, snapshot.records)
        runs = _baseline.runs(self.baseline, snapshot.records)
        others = [record for record in runs if record.trial.id != trial.number]
        if self.baseline is not None and not others:
            return replace(ticket, stage=BASELINE, values=self.baseline)
        return ticket

    def _given_length(
        self, trial: FrozenTrial, snapshot: Snapshot, ticket: Ticket
    ) -> dict[str, int]:
        """The length by its name, if it is not for the engine to choose."""
        if snapshot.length is None:
            return {}
        (name, length), (sampler, fixed) = snapshot.length, _internals.sampler_of(self.study)
        retried = {name: ticket.length} if ticket.length and ticket.bounds is None else {}
        given = {**retried, **fixed, **_internals.enqueued(trial), **trial.params}
        with suppress(KeyError, TypeError, ValueError):
            return {name: feasible.allowed(length, given[name])}
        # Runs are full inside another sampler, and if the objective no longer asks for a length.
        own = (r for r in snapshot.records[::-1] if r.trial.stage != ADDED)
        asks = next((r.length for r in own if r.length or r.trial.state == "complete"), True)
        asks = asks or _encoding.length(_encoding.declared(trial.user_attrs))
        return {} if asks and sampler is self.sampler else {name: length.high}

    def _confirming(
        self, trial: FrozenTrial, snapshot: Snapshot, overview: Overview
    ) -> Ticket | None:
        """The ticket of the next confirming run, if this trial can be one."""
        history = overview.history
        if not _is_spent(history):  # Trials that the model cannot use have spent a part.
            history = replace(history, settings=replace(history.settings, budget=1.0))
        if not _is_spent(history) or engine.status(history) not in ("ready", "early"):
            _internals.stop(self.study)
            return None
        proposed = engine.old_propose(history, trial.number)
        stage = str(proposed.stage)
        runs = confirmation.runs(history.only([*history.trials, proposed]), stage)
        # Confirming runs must follow the search, and a trial that waited may have been overtaken.
        if not any(run is proposed for run in runs):
            return None
        ticket = Ticket(self.study.study_name, trial.number, stage, **_lengths(history, None))
        for run in runs:
            if run is not proposed and (first := snapshot.records[run.id].ticket) is not None:
                return replace(ticket, values=first.values, params=first.params)
        if stage == CONFIRM_BASELINE and self.baseline is not None:
            return replace(ticket, values=self.baseline)
        return _repeats.repeating(ticket, snapshot, overview, proposed.params)


def _is_spent(history: History) -> bool:
    """Whether the budget has no room for the search's next trial."""
    searching = replace(history, settings=replace(history.settings, confirm=0))
    return engine.status(searching) in ("blocked", "done")


def _is_confirming(history: History) -> bool:
    """Whether the baseline has confirming runs that no further search is going to void."""
    return bool(confirmation.runs(history, CONFIRM_BASELINE)) and _is_spent(history)


def _lengths(history: History, params: dict[str, Any] | None) -> dict[str, Any]:
    """A ticket's fields for the length in `params`, or else for a full run."""
    if history.length is None:
        return {}
    length = history.length.high if params is None else params[str(history.length_name)]
    return {"length": length, "bounds": [history.length.low, history.length.high]}


def _claims(snapshot: Snapshot, trial: FrozenTrial) -> dict[int, Any]:
    """The other trials' tickets."""
    tickets = ((t.number, _ledger.stored_ticket(t)) for t in snapshot.trials)
    return {number: data for number, data in tickets if data and number != trial.number}
