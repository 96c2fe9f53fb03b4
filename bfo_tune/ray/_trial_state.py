"""The record of one of Tune's trials: its reports and its ending.

Tune announces a trial that was stopped early just like one that ran to its end. The reports partly
tell them apart. When a function returns, its last report arrives twice: as a result, and again with
the completion. When Tune stops a trial, the last report arrives with the completion alone. Such a
trial is recorded as "halted", and `_judge` decides whether it had reached its end anyway.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeAlias

from bfo_tune._trials.record import split
from bfo_tune.ray._objectives import Metric, as_number, objective_values

# Checkpoints and pickles hold these words, so they cannot change.
# "finished": the trial returned, or met one of the experiment's stopping criteria.
# "halted": it reported `done`, or Tune stopped it, perhaps at its last step.
# "cut": it is known to have been stopped early.
# "failed": it raised an error.
# "interrupted": it was ended from outside, as by a lost node or a time limit.
TuneEnding: TypeAlias = Literal["running", "finished", "halted", "cut", "failed", "interrupted"]
# A trial may report after every batch. It keeps this many reports at most, evenly spaced.
MOST_REPORTS = 256


@dataclass
class TrackedTrial:
    """One of Tune's trials, which this package calls a run to tell it from Tune's own object.

    Attributes:
        number: The engine's id for it.
        trial_id: Tune's id, or None for an earlier result that the user added.
        params: A value for each variable.
        ending: How it ended.
        step: Its `training_iteration`, or 0 if it made no report of its own.
        clock: The `time_total_s` of its last report, which identifies a repeat of that report.
        value: The metric's last value.
        progress: The metric by step.
        point: Its index in `points_to_evaluate`, if it came from there.
        revealed: The true values of the config's entries that Tune hid from the searcher.
        stage: The stage of the search that proposed it.
        values: With several objectives, the last value of each. `value` and `progress` then follow
            the first of them, or the first that is not finite.
        restarted: Whether Tune began to count its reports from 1 again. The training may still have
            gone on from a checkpoint that Tune does not know of, as it does under Ray Train.
        scheduled: Whether it was halted under a scheduler that may stop a trial at any report.
    """

    number: int
    trial_id: str | None
    params: dict[str, Any]
    ending: TuneEnding = "running"
    step: int = 0
    clock: float | None = None
    value: float | None = None
    progress: dict[float, float] = field(default_factory=dict)
    point: int | None = None
    revealed: dict[str, Any] = field(default_factory=dict)
    stage: str | None = None
    values: tuple[float, ...] | None = None
    restarted: bool = False
    scheduled: bool = False

    @property
    def settled(self) -> bool:
        """Whether it has ended for good. Tune may run a failed or interrupted trial again."""
        return self.ending in ("finished", "halted", "cut")

    @property
    def diverged(self) -> bool:
        """Whether its last value is NaN or infinite."""
        return self.value is not None and not math.isfinite(self.value)

    def report(self, result: Mapping[str, Any], metric: Metric) -> None:
        """Record an intermediate result, which Tune has flattened."""
        step = self._step_of(result)
        if step == 1 and self.step >= 1:
            self.restarted = True
        self._record(result, metric)

    def end(
        self, result: Mapping[str, Any], metric: Metric, stop: Mapping[str, float], error: bool
    ) -> None:
        """Record a completion. `stop` holds the experiment's stopping criteria."""
        if "training_iteration" not in result:
            self._end_without_report(result, metric, error)
            return
        is_repeat = (
            result["training_iteration"] == self.step and result.get("time_total_s") == self.clock
        )
        returned = is_repeat and result.get("done", True)
        self._record(result, metric)
        if error:
            self.ending = "failed"
        elif returned or _meets_a_criterion(result, stop):
            self.ending = "finished"
        else:
            self.ending = "halted"

    def _end_without_report(self, result: Mapping[str, Any], metric: Metric, error: bool) -> None:
        """Record a completion that has no result, or only the mean that `Repeater` sends.

        `Repeater` sets `error` if the last of its trials failed, although the mean is usable.
        """
        values = objective_values(result, metric)
        if not values or (error and math.isnan(values[0])):
            self.ending = "failed" if error else "halted"
            return
        self.ending = "finished"
        self.step = 0
        self.value, self.values = split(values)

    def _step_of(self, result: Mapping[str, Any]) -> int:
        return int(as_number(result.get("training_iteration")) or self.step + 1)

    def _record(self, result: Mapping[str, Any], metric: Metric) -> None:
        step = self._step_of(result)
        if step <= self.step:
            self._forget_reports_from(step)
        self.step = step
        self.clock = as_number(result.get("time_total_s"))
        values = objective_values(result, metric)
        if values:
            self.value, self.values = split(values)
            self.progress[step] = self.value
        if len(self.progress) > MOST_REPORTS:
            self._thin_reports()

    def _forget_reports_from(self, step: int) -> None:
        """Drop the reports that the trial repeats after going back to a checkpoint or its start."""
        self.progress = {at: value for at, value in self.progress.items() if at < step}
        if self.progress:
            self.value = self.progress[max(self.progress)]
        else:
            self.value = None
            self.values = None

    def _thin_reports(self) -> None:
        """Keep about half of `MOST_REPORTS`: the first in each of equal intervals, and the last."""
        interval = 2 * self.step / MOST_REPORTS
        first_in_interval: dict[float, float] = {}
        for at in self.progress:
            first_in_interval.setdefault(at // interval, at)
        kept = sorted({*first_in_interval.values(), max(self.progress)})
        self.progress = {at: self.progress[at] for at in kept}


def stopping_criteria(stop: Any) -> dict[str, float]:
    """Return the bounds in an experiment's `stop`. A `Stopper` or a function has none to read."""
    if not isinstance(stop, Mapping):
        return {}
    return {
        name: float(bound)
        for name, bound in stop.items()
        if isinstance(bound, Real) and math.isfinite(bound)
    }


def _meets_a_criterion(result: Mapping[str, Any], stop: Mapping[str, float]) -> bool:
    for name, bound in stop.items():
        number = as_number(result.get(name))
        if number is not None and number >= bound:
            return True
    return False
