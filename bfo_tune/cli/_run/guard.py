"""Runs one command, and leaves none of its processes behind: python guard.py COMMAND...

The runner holds the other end of standard input. Once that closes, the command is ended. The
system closes it however the runner dies, so this works after `kill -9` too. The command's output
is copied to standard error. If the command ends by itself, its exit status goes to standard output.

This file is run as a script, and imports nothing of the package, so that it starts quickly.
"""

import ctypes
import os
import select
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from io import BufferedReader

# How many seconds the processes have to end after SIGTERM, before they get SIGKILL.
GRACE = 3.0
# How many seconds a finished command's children have to flush their output and end by themselves.
_LINGER = 0.5
# Processes may fork while they are being killed, so the killing is repeated up to this often.
_KILL_ROUNDS = 10
# The exit status of a command that cannot be started, as in a shell.
_NOT_STARTED = 127
_STDIN = 0
_STDOUT = 1
_STDERR = 2
_BLOCK = 2**16
# Options of Linux's prctl.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def main(command: list[str]) -> None:
    """Run the command, report its status, and end whatever is left of it."""
    # A Ray worker that exits kills its own children outright. Only this parent is one of them.
    if guard := os.fork():
        os.waitpid(guard, 0)
        return
    # Orphans become our children, so even those in sessions of their own are found.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signals = _signal_pipe()
    try:
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            # A script that writes to /dev/stderr would empty the log if it were given that file.
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),  # If we are killed.
        )
    except OSError as error:
        print(f"Cannot start {command[0]}: {error.strerror}. Check its #! line.", file=sys.stderr)
        _report(_NOT_STARTED)
        return
    log_is_cut = threading.Event()
    copier = threading.Thread(target=_copy_to_log, args=[child.stdout, log_is_cut], daemon=True)
    copier.start()
    status = _wait(child.pid, signals)
    if _has_children():
        _end_descendants(linger=0 if status is None else _LINGER)
    with suppress(OSError):  # Elsewhere than on Linux, orphans are known only by their group.
        os.killpg(child.pid, signal.SIGKILL)
    copier.join(GRACE)
    # In a log that lacks its end, an earlier value of the metric would pass for the result.
    if status is not None and not log_is_cut.is_set():
        _report(status)


def _copy_to_log(output: BufferedReader, log_is_cut: threading.Event) -> None:
    """Copy the output as it comes. If the disk fills up, closing the pipe tells the command."""
    try:
        # `sys.stderr` has no buffer here, so it would write part of a block without an error.
        with output, open(_STDERR, "wb", closefd=False) as log:
            while block := output.read1(_BLOCK):
                log.write(block)
                log.flush()
    except OSError:
        log_is_cut.set()


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _signal_pipe() -> int:
    """Return a pipe that gets a byte for each child that ends and for each request to stop."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    return reading


def _wait(pid: int, signals: int) -> int | None:
    """Return the exit status of the process `pid`, or None if it is to be ended first."""
    while True:
        ready, _, _ = select.select([_STDIN, signals], [], [])
        received = os.read(signals, 1024) if signals in ready else b""
        # A job scheduler signals all processes at once. A script may then exit with 0 mid-run.
        if any(number != signal.SIGCHLD for number in received):
            return None
        if pid in (ended := _reap()):
            return ended[pid]
        if _STDIN in ready:
            return None


def _reap() -> dict[int, int]:
    """Return the exit status of each child that has ended since the last call."""
    ended = {}
    with suppress(ChildProcessError):
        while True:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                break
            ended[pid] = os.waitstatus_to_exitcode(status)
    return ended


def _has_children() -> bool:
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return False
    return True


def _report(status: int) -> None:
    with suppress(BrokenPipeError):  # The runner may be dead.
        os.write(_STDOUT, str(status).encode())


def _end_descendants(linger: float) -> None:
    """Ask every descendant to end, and kill those that do not."""
    import psutil

    guard = psutil.Process()
    _, alive = psutil.wait_procs(guard.children(recursive=True), linger)
    for number in (signal.SIGTERM, *[signal.SIGKILL] * _KILL_ROUNDS):
        processes = {*alive, *guard.children(recursive=True)}
        if not processes:
            return
        for process in processes:
            with suppress(psutil.Error):
                process.send_signal(number)
        _, alive = psutil.wait_procs(processes, GRACE)


if __name__ == "__main__":
    main(sys.argv[1:])
