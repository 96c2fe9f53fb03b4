"""Run one trial in all processes, undo it, and say how it ended."""

import math
import re
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import torch

from bfo_tune._find.groups import Group
from bfo_tune._find.host import Host, TrialSpec
from bfo_tune._find.loss_scale import LossScale, UnusableGradients
from bfo_tune._find.processes import Processes
from bfo_tune._find.tuning import Tuning
from bfo_tune._frameworks.divergence import diverged

# A trial is repeated if the search for a loss scale took more than this share of its updates.
_MOST_SKIPPED = 0.1
_OUT_OF_MEMORY = re.compile(r"out of memory|can't allocate memory|ALLOC_FAILED|Allocation failed")
_NOT_FINITE = re.compile(
    r"\b((is|non-?)?(nans?|inf|finite)|infinite|infinity|overflow\w*)\b", re.IGNORECASE
)
# A summary quotes this many characters of an error's message.
_QUOTED_LENGTH = 200
# If processes disagree on how a trial ended, the earliest of these counts.
_ENDINGS = ("error", "failed", "diverged", "skipped", "stopped", "scored")


@dataclass(frozen=True)
class Job:
    """A trial to run, with the folder for its weights if they are to be kept."""

    params: dict[str, Any]
    seed: int
    place: Path | None


@dataclass(frozen=True)
class Outcome:
    """How a trial ended.

    Attributes:
        ending: It was "scored", "diverged", "failed" in a way that other trials may not, was
            "stopped" before its last update, "skipped" its updates in half precision, or met an
            "error" that ends the search.
        value: The metric of a trial that was scored.
        cause: What went wrong, in words.
        seconds: How long a trial that was scored took to train.
    """

    ending: Literal["error", "failed", "diverged", "skipped", "stopped", "scored"]
    value: float = math.nan
    cause: str = ""
    seconds: float = 0.0


class _Overridden(ValueError):
    """Something other than the curve has set the rate."""


class Runner:
    """Runs trials on a host, each from the same weights.

    Args:
        host: The user's trainer.
        groups: What the user's scheduler does besides setting the rate.
        start: Weights that replace the model's own in each trial.
        processes: The processes that train together.
    """

    def __init__(
        self, host: Host, groups: list[Group], start: Mapping[str, Any], processes: Processes
    ) -> None:
        self.host = host
        self.groups = groups
        self.start = start
        self.processes = processes
        self.loss_scale = LossScale()
        # A trainer that samples, as GRPO's does, gives each process a seed of its own.
        seeds_differ = len(set(processes.gather(torch.initial_seed()))) > 1
        self.seed_offset = processes.rank if seeds_differ else 0

    def run(self, job: Job) -> Outcome:
        """Run a trial, and leave the user's objects as they were."""
        with self.host.snapshot.isolated() as scratch:
            self.host.model.load_state_dict(self.start, strict=False)
            self.loss_scale.watch(self.host.scaler)
            outcome = self._agreed(self._spec(job, scratch))
            if job.place is not None and outcome.ending == "scored":
                with self.processes.together():
                    self.host.save(job.place)
            return outcome

    def _spec(self, job: Job, scratch: str) -> TrialSpec:
        arguments = dict(job.params)
        curve = arguments.pop("lr")
        steps = arguments.pop("steps")
        tuning = Tuning(curve, self.groups, arguments)
        return TrialSpec(tuning, steps, job.seed, job.seed + self.seed_offset, scratch)

    def _agreed(self, run: TrialSpec) -> Outcome:
        """Return the same outcome in every process, or raise an error in all of them."""
        try:
            with self.processes.together():
                own: Outcome | None = self._train_and_score(run)
        except Exception as error:
            own = None if self.processes.other_failed else self._judge(error)
            if own is not None and own.ending == "error":
                self.processes.gather(own)
                raise
        outcomes = [outcome for outcome in self.processes.gather(own) if outcome is not None]
        outcome = min(outcomes, key=lambda one: _ENDINGS.index(one.ending))
        if outcome.ending == "error":
            raise RuntimeError(f"A trial raised an error in another process: {outcome.cause}")
        return outcome

    def _train_and_score(self, run: TrialSpec) -> Outcome:
        host = self.host
        began = time.monotonic()
        host.train(run)
        seconds = time.monotonic() - began
        if not getattr(host.scheduler, "_was_followed", False):
            raise _Overridden("A callback, hook or subclass overrides the curve's rate. Remove it.")
        if diverged(host.model):  # It is raised so that no other process starts to evaluate.
            raise FloatingPointError("The weights are not finite.")
        made, planned = host.progress()
        if self.loss_scale.skipped > _MOST_SKIPPED * planned:
            return Outcome("skipped")
        if made < planned:
            return Outcome("stopped", cause=f"after {made} of its {planned} updates")
        value = host.score()
        if not math.isfinite(value):
            return Outcome("diverged", value, seconds=seconds)
        return Outcome("scored", value, seconds=seconds)

    def _judge(self, error: Exception) -> Outcome:
        """Tell an exception that this trial's params caused from one that any trial would raise."""
        message = str(error).strip()[:_QUOTED_LENGTH]
        cause = f"{type(error).__name__}: {message}".removesuffix(": ")
        if isinstance(error, _Overridden | UnusableGradients):
            return Outcome("error", cause=cause)
        if _is_out_of_memory(error):
            return Outcome("failed", cause=cause)
        if _is_about_divergence(error) or diverged(self.host.model):
            return Outcome("diverged", cause=cause)
        if self.host.is_evaluating and not isinstance(error, OSError):
            # The same evaluation has worked before, so this trial's weights are the cause.
            return Outcome("failed", cause=cause)
        return Outcome("error", cause=cause)


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError | torch.cuda.OutOfMemoryError):
        return True
    return bool(_OUT_OF_MEMORY.search(str(error)))


def _is_about_divergence(error: Exception) -> bool:
    if isinstance(error, FloatingPointError | OverflowError):
        return True
    if isinstance(error, OSError):  # A file's name may hold any word.
        return False
    # A bare `assert x.isfinite().all()` has no message, so the last line of its traceback is read.
    text = str(error) or str(traceback.extract_tb(error.__traceback__)[-1].line)
    return bool(_NOT_FINITE.search(text))
