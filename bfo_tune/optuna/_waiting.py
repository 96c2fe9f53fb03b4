"""Which running trials are worth waiting for. Without a heartbeat, Optuna cannot tell."""

import os
import threading
import time
import uuid
from collections.abc import Collection

from bfo_tune._trials.record import ADDED
from bfo_tune.optuna._history import Snapshot
from bfo_tune.optuna._records import Record

# A trial is taken for lost after this many times what the slowest recent trial needed for its
# length, plus the slack in seconds.
PATIENCE, SLACK = 3.0, 10.0
# Until a trial has finished there is nothing to compare with, so it gets this many seconds.
FIRST_TRIAL = 600.0
_RECENT = 20
_PROGRAM = uuid.uuid4().hex[:12]


def worker() -> str:
    """Return a name for this thread that no other thread of any machine has."""
    return f"{_process()}{threading.get_ident()}"


def lost(snapshot: Snapshot) -> set[int]:
    """Return the running trials that are overdue, or that only this thread could finish."""
    # The seconds that each recent trial ran, and its length.
    paces: list[tuple[float, int]] = []
    for frozen, record in zip(snapshot.trials[::-1], snapshot.records[::-1], strict=True):
        if record.trial.state == "complete" and record.trial.stage != ADDED and frozen.duration:
            waited = record.ticket.waited if record.ticket else 0.0
            paces.append((frozen.duration.total_seconds() - waited, _length(snapshot, record)))
            if len(paces) == _RECENT:
                break
    found = set()
    for frozen, record in zip(snapshot.trials, snapshot.records, strict=True):
        if record.trial.state == "pending" and frozen.datetime_start is not None:
            own, ticket = _length(snapshot, record), record.ticket
            times = [seconds * max(own / length, 1) for seconds, length in paces]
            allowed = PATIENCE * max(times) + SLACK if times else FIRST_TRIAL
            began = ticket.time if ticket else frozen.datetime_start.timestamp()
            if abs(time.time() - began) > allowed or (ticket and ticket.worker == worker()):
                found.add(frozen.number)
    return found


def may_reveal_a_length(snapshot: Snapshot, lost: Collection[int]) -> bool:
    """Whether running trials that count as full runs may yet turn out to be short ones."""
    own = [record for record in snapshot.records if record.trial.stage != ADDED]
    if snapshot.length or any(record.trial.state == "complete" for record in own):
        return False
    tickets = [r.ticket for r in own if r.trial.state == "pending" and r.trial.id not in lost]
    # A worker that gives up stops its process's other threads too, so it is patient with those.
    return any(
        ticket.worker.startswith(_process()) or abs(time.time() - ticket.time) < SLACK
        for ticket in filter(None, tickets)
    )


def _process() -> str:
    return f"{_PROGRAM}-{os.getpid()}-"


def _length(snapshot: Snapshot, record: Record) -> int:
    return record.run_length(*snapshot.length) if snapshot.length else 1
