"""Whether a running trial is still alive, and why a failed one failed.

Optuna shows a killed trial as running for ever, and stores one state for a crash, a returned NaN,
Ctrl-C and a missed heartbeat. So each trial has a `Status`, which its worker keeps fresh.
"""

import os
import platform
import threading
import time
import warnings
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune.optuna import _private_api
from bfo_tune.optuna._system_attrs import Status, status, write_status

# The seconds between two signs of life, and the default for how long they may stay away.
PULSE, PATIENCE = 30.0, 600.0

# The thread that signals for each trial, and its stop signal, by study name, number and worker.
_pulses: dict[tuple[object, ...], tuple[threading.Thread, threading.Event]] = {}


def begin(study: Study, trial: FrozenTrial) -> None:
    """Record that this thread runs the trial, and is alive now."""
    write_status(study, trial, Status(_worker(), time.time(), _private_api.optimizing(study)))


def keep_alive(study: Study, trial: FrozenTrial) -> None:
    """Renew the trial's status from a background thread, for as long as the objective runs."""
    key, stop = (study.study_name, trial.number, *_worker()), threading.Event()
    owner, own = threading.current_thread(), Status(_worker(), time.time(), True)

    def pulse() -> None:
        while not stop.wait(PULSE) and _private_api.runs_objective(owner):
            with suppress(Exception):  # A storage that is busy now may take the next one.
                write_status(study, trial, replace(own, time=time.time()))
        del _pulses[key]

    if _private_api.optimizing(study) and key not in _pulses:
        write_status(study, trial, own)
        _pulses[key] = threading.Thread(target=pulse, name="bfo-tune", daemon=True), stop
        _pulses[key][0].start()


def end(study: Study, trial: FrozenTrial, state: TrialState) -> None:
    """Stop the trial's pulse. If it failed by its own doing, record how."""
    if running := _pulses.get((study.study_name, trial.number, *_worker())):
        running[1].set()
        running[0].join()
    if state != TrialState.FAIL:
        return
    known, inside = status(trial), _private_api.optimizing(study)
    if _private_api.returned_nan():
        write_status(study, trial, replace(known, ending="diverged"))
    elif inside and known.worker == _worker() and not _private_api.keyboard_interrupt():
        write_status(study, trial, replace(known, ending="crashed"))


def give_up_on_lost(study: Study, trials: Iterable[FrozenTrial], patience: float) -> None:
    """Mark those of the running `trials` that are lost. A later sign of life undoes that."""
    for trial in trials:
        known = status(trial)
        alive = _is_alive(known)
        if alive is None:
            alive = time.time() - known.time < patience or _private_api.has_heartbeat(study, trial)
        if not alive and write_status(study, trial, replace(known, ending="lost")):
            warnings.warn(
                f"Trial {trial.number} shows no sign of life, so it counts as interrupted and is "
                f"replaced. If it is still running, raise BFOSampler's patience={patience:g}.",
                stacklevel=2,
            )


def _is_alive(known: Status) -> bool | None:
    """Whether the trial's worker is at work on it, or None if this machine cannot tell."""
    machine, process, thread = known.worker
    if known.worker[:2] == _worker()[:2]:
        if owner := next((t for t in threading.enumerate() if t.native_id == thread), None):
            # A thread that has gone on to call `optimize` has left its earlier trials behind.
            return thread != threading.get_native_id() and not _private_api.dispatches(owner)
    elif machine != _machine() or _may_exist(process):
        return None
    # A trial from `study.ask` may outlive the thread or the process that asked for it.
    return False if known.in_optimize else None


def _may_exist(process: int) -> bool:
    with suppress(ProcessLookupError):
        with suppress(PermissionError):
            if os.name == "posix":  # On Windows, the call would end the process.
                os.kill(process, 0)
        return True
    return False


def _worker() -> list[int]:
    return [_machine(), os.getpid(), threading.get_native_id()]


@cache
def _machine() -> int:
    """A number that is equal where process ids mean the same. Containers may share a host name."""
    names: list[object] = [platform.node()]
    with suppress(OSError):
        names += (
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            Path("/proc/self/ns/pid").readlink(),
        )
    return zlib.crc32(ascii(names).encode())
