"""What became of each of Tune's trials, as far as its reports tell.

Tune announces a trial that was cut short just like one that ran to its end. The reports tell them
apart. A function that returns has its last report passed on twice: once as a result, and again on
completion. A report at which Tune stops the trial arrives on completion alone, and then only the
trial's length says whether that was the end.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeAlias

from bfo_tune import _checks
from bfo_tune._trials.record import split

# "halted" is a stop by Tune, which may or may not have come at the run's full length.
Ending: TypeAlias = Literal["running", "finished", "halted", "cut", "failed"]
# The name of the reported value to optimise, or one name for each of several objectives.
Metric: TypeAlias = str | list[str]
# A trial may report after every batch. It keeps this many reports at most, evenly spaced.
MOST_REPORTS = 256


@dataclass
class Run:
    """One of Tune's trials.

    Attributes:
        number: The engine's id for it.
        trial_id: Tune's id, or None for an earlier result that the user added.
        params: A value for each variable.
        ending: How it ended.
        step: Its `training_iteration`, or 0 if it made no report of its own.
        clock: The `time_total_s` of its last report, by which a repeated report is known.
        value: The metric's last value.
        progress: The metric by step.
        point: Its place in `points_to_evaluate`, if it came from there.
        rerun: Whether Tune started it without asking the searcher.
        revealed: The true values of the config's entries that Tune hid from the searcher.
        stage: The stage of the search that proposed it.
        values: With several objectives, the last value of each. `value` and `progress` then follow
            the first of them, or the first that is not finite.
    """

    number: int
    trial_id: str | None
    params: dict[str, Any]
    ending: Ending = "running"
    step: int = 0
    clock: float | None = None
    value: float | None = None
    progress: dict[float, float] = field(default_factory=dict)
    point: int | None = None
    rerun: bool = False
    revealed: dict[str, Any] = field(default_factory=dict)
    stage: str | None = None
    values: tuple[float, ...] | None = None

    @property
    def settled(self) -> bool:
        """Whether it has ended for good. A trial that failed may be run again."""
        return self.ending not in ("running", "failed")

    def report(self, result: Mapping[str, Any], metric: Metric) -> None:
        """Take in one flattened result."""
        step = int(_number(result.get("training_iteration")) or self.step + 1)
        if step <= self.step:  # The trial went back to a checkpoint, or to its start.
            self.progress = {at: x for at, x in self.progress.items() if at < step}
            self.value = self.progress[max(self.progress)] if self.progress else None
            self.values = self.values if self.progress else None
        self.step, self.clock = step, _number(result.get("time_total_s"))
        if values := _numbers(result, metric):
            self.value, self.values = split(values)
            self.progress[step] = self.value
        if len(self.progress) > MOST_REPORTS:
            stride = 2 * step / MOST_REPORTS
            first = {at // stride: at for at in reversed(self.progress)}
            kept = sorted({*first.values(), max(self.progress)})
            self.progress = {at: self.progress[at] for at in kept}

    def end(
        self,
        result: Mapping[str, Any] | None,
        error: bool,
        metric: Metric,
        stop: Mapping[str, float],
    ) -> None:
        """Take in a completion. `stop` holds the experiment's stopping criteria."""
        result = result or {}
        if "training_iteration" not in result:
            # `Repeater` sends a bare mean, with `error` set if the last of its trials crashed.
            if (values := _numbers(result, metric)) and not (error and math.isnan(values[0])):
                self.ending, self.step = "finished", 0
                self.value, self.values = split(values)
            else:
                self.ending = "failed" if error else "halted"
            return
        mark = result["training_iteration"], result.get("time_total_s")
        returned = mark == (self.step, self.clock) and result.get("done", True)
        self.report(result, metric)
        reached = ((_number(result.get(key)), bound) for key, bound in stop.items())
        met = any(number is not None and number >= bound for number, bound in reached)
        self.ending = "failed" if error else "finished" if returned or met else "halted"


def criteria(stop: Any) -> dict[str, float]:
    """The bounds in an experiment's `stop`, if that is a dict."""
    bounds = stop.items() if isinstance(stop, Mapping) else ()
    return {key: float(x) for key, x in bounds if isinstance(x, Real) and math.isfinite(x)}


def names(metric: Metric | None) -> list[Any]:
    """The metric of each objective."""
    return metric if isinstance(metric, list) else [metric]


def _numbers(result: Mapping[str, Any], metric: Metric) -> list[float]:
    """The value of each objective. Nothing if one is missing, unless another shows divergence."""
    found = [x for name in names(metric) if (x := _number(result.get(name))) is not None]
    if len(found) == len(names(metric)):
        return found
    return [math.nan] * len(names(metric)) if not all(map(math.isfinite, found)) else []


def _number(value: Any) -> float | None:
    # Tune's JSON logs write a 32-bit NaN as the text "null".
    if isinstance(value, str) and value == "null":
        return math.nan
    with suppress(TypeError):
        return _checks.real("The metric", value)
    return None
