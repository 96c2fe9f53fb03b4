"""Whether a running trial is still alive, and why a failed one failed.

Optuna shows a killed trial as running for ever, and stores one state for an error, a returned NaN,
Ctrl-C and a missed heartbeat. So each trial has a `Status`, which its worker keeps fresh.
"""

import os
import platform
import threading
import time
import warnings
import weakref
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import psutil
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune.optuna import _private_api
from bfo_tune.optuna._system_attrs import Status, status, write_status

# The seconds between two signs of life.
PULSE = 30.0
# By default, a trial is given up after this many seconds without one.
PATIENCE = 600.0


@dataclass
class _ObjectiveCall:
    """A trial that `optimize` has started in a thread of this process.

    Attributes:
        number: The trial's number.
        optimizing: Tells whether that thread is still inside `optimize`.
        ended: Is set once Optuna reports the trial's end.
        pulse: The background thread that writes its signs of life, if it has one.
    """

    number: int
    optimizing: Callable[[], bool]
    ended: threading.Event = field(default_factory=threading.Event)
    pulse: threading.Thread | None = None


# Each thread's latest call, by the study's name. A thread writes only its own entry. A call stays
# here after it has ended, because Optuna shows its trial as running for a moment longer.
_latest_calls: weakref.WeakKeyDictionary[threading.Thread, dict[str, _ObjectiveCall]] = (
    weakref.WeakKeyDictionary()
)


def begin(study: Study, trial: FrozenTrial) -> None:
    """Record that this thread runs the trial, and is alive now."""
    in_optimize = _private_api.optimizing(study)
    if in_optimize:
        thread = threading.current_thread()
        earlier = _latest_calls.get(thread, {})
        # An objective may optimize a study of its own, so calls for other studies may be going on.
        calls = {name: call for name, call in earlier.items() if call.optimizing()}
        calls[study.study_name] = _ObjectiveCall(trial.number, _private_api.watch_optimizing(study))
        _latest_calls[thread] = calls
    write_status(study, trial, Status(_worker(), time.time(), in_optimize))


def keep_alive(study: Study, trial: FrozenTrial) -> None:
    """Inside `optimize`, renew the trial's status in the background until the objective ends."""
    owner = threading.current_thread()
    call = _call_of(owner, study, trial)
    if call is None or call.pulse is not None:
        return
    worker = _worker()

    def renew_status() -> None:
        write_status(study, trial, Status(worker, time.time(), in_optimize=True))

    def pulse() -> None:
        while not call.ended.wait(PULSE) and _call_of(owner, study, trial) is call:
            with suppress(Exception):  # A storage that is busy now may take the next sign.
                renew_status()

    renew_status()
    call.pulse = threading.Thread(target=pulse, name="bfo-tune", daemon=True)
    call.pulse.start()


def end(study: Study, trial: FrozenTrial, state: TrialState) -> None:
    """Stop the trial's signs of life. If it failed by its own doing, record how."""
    call = _call_of(threading.current_thread(), study, trial)
    if call is not None and call.pulse is not None:
        call.ended.set()
        call.pulse.join()
    if state != TrialState.FAIL:
        return
    known = status(trial)
    ran_here = _private_api.optimizing(study) and known.worker == _worker()
    if _private_api.returned_nan():
        write_status(study, trial, replace(known, ending="diverged"))
    elif ran_here and not _private_api.keyboard_interrupt():
        write_status(study, trial, replace(known, ending="crashed"))


def give_up_on_lost(study: Study, trials: Iterable[FrozenTrial], patience: float) -> None:
    """Mark those of the running `trials` that are lost. A later sign of life undoes that."""
    for trial in trials:
        if _is_alive(study, trial, patience):
            continue
        still_running = write_status(study, trial, replace(status(trial), ending="lost"))
        if still_running:
            warnings.warn(
                f"Trial {trial.number} shows no sign of life, so it counts as interrupted and is "
                f"replaced. If it is still running, raise BFOSampler's patience={patience:g}.",
                stacklevel=2,
            )


def _is_alive(study: Study, trial: FrozenTrial, patience: float) -> bool:
    """Whether a worker is at work on the trial, as far as this one can tell."""
    known = status(trial)
    if known.worker == _worker():
        return False  # This thread has gone on to a later trial.
    machine, process, thread_id = known.worker
    # A trial from `study.ask` may be handed to anyone, so its thread and process prove nothing.
    if known.in_optimize and machine == _machine():
        if process == os.getpid():
            owners = [thread for thread in threading.enumerate() if thread.native_id == thread_id]
            return any(_call_of(owner, study, trial) for owner in owners)
        if not psutil.pid_exists(process):
            return False
    return time.time() - known.time < patience or _private_api.has_heartbeat(study, trial)


def _call_of(thread: threading.Thread, study: Study, trial: FrozenTrial) -> _ObjectiveCall | None:
    """Return the thread's call of the objective for this trial, unless the thread has moved on."""
    call = _latest_calls.get(thread, {}).get(study.study_name)
    if call is None or call.number != trial.number:
        return None
    return call if thread.is_alive() and call.optimizing() else None


def _worker() -> list[int]:
    return [_machine(), os.getpid(), threading.get_native_id()]


@cache
def _machine() -> int:
    """A number that is equal where process ids mean the same. Containers may share a host name."""
    names: list[object] = [platform.node()]
    with suppress(OSError):  # Only Linux has these files.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        process_namespace = Path("/proc/self/ns/pid").readlink()
        names.extend([boot, process_namespace])
    return zlib.crc32(ascii(names).encode())
