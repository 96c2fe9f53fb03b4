"""One run of the command, on the machine where this is called."""

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from bfo_tune.cli._run import metric

_GUARD = Path(__file__).with_name("guard.py")


@dataclass(frozen=True)
class Launch:
    """All that a worker needs to run a trial. Its paths are absolute.

    Attributes:
        command: The program and its arguments.
        working_dir: Where to start it.
        folder: The trial's own folder, which the command knows as {dir}.
        log: The file for both of its output streams.
        metric: The name that its result follows in the output.
    """

    command: list[str]
    working_dir: Path
    folder: Path
    log: Path
    metric: str


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        status: The exit status, negative for a signal. None if the run was ended from outside, or
            if its output could not be kept.
        value: The metric's last value, if it was printed.
        tail: The end of the output.
        context: The text that the value was read from.
    """

    status: int | None
    value: float | None
    tail: str
    context: str = ""


class Process:
    """A command that has been started. Call `wait` once, and `stop` from any thread."""

    def __init__(self, launch: Launch, gpus: str | None = None) -> None:
        self._launch = launch
        # Without buffers, the two streams reach the log in the order in which they were written.
        environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
        if gpus is not None:
            environment["CUDA_VISIBLE_DEVICES"] = gpus
        launch.folder.mkdir(parents=True, exist_ok=True)
        with launch.log.open("ab", buffering=0) as log:
            log.write(os.fsencode(f"$ {shlex.join(launch.command)}\n"))
            self._output_start = log.tell()
            self._guard = subprocess.Popen(
                [sys.executable, _GUARD, *launch.command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=launch.working_dir,
                env=environment,
                start_new_session=True,  # The terminal's Ctrl-C is for the runner alone.
            )

    def stop(self) -> None:
        """Have the command ended, with all its children."""
        assert self._guard.stdin is not None
        self._guard.stdin.close()

    def wait(self) -> Outcome:
        """Wait until all of the command's processes have ended, and read its result."""
        with self._guard as guard:
            assert guard.stdout is not None
            reported = guard.stdout.read()
        log, start = self._launch.log, self._output_start
        tail = metric.tail(log, start)
        if not reported:
            return Outcome(None, None, tail)
        reading = metric.last_reading(log, self._launch.metric, start)
        if reading is None:
            return Outcome(int(reported), None, tail)
        return Outcome(int(reported), reading.value, tail, reading.context)
