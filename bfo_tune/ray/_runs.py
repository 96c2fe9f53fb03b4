"""What became of each of Tune's trials, as far as its reports tell.

Tune announces a trial that was cut short just like one that ran to its end. The reports tell them
apart. A function that returns has its last report passed on twice: once as a result, and again on
completion. A report at which Tune stops the trial arrives on completion alone, and then only the
trial's length says whether that was the end.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeAlias

from bfo_tune import _checks
from bfo_tune._trials.record import Trial, classify

# "halted" is a stop by Tune, which may or may not have come at the run's full length.
Ending: TypeAlias = Literal["running", "finished", "halted", "cut", "failed"]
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

    @property
    def settled(self) -> bool:
        """Whether it has ended for good. A trial that failed may be run again."""
        return self.ending not in ("running", "failed")

    def report(self, result: Mapping[str, Any], metric: str) -> None:
        """Take in one flattened result."""
        step = int(_number(result.get("training_iteration")) or self.step + 1)
        if step <= self.step:  # The trial went back to a checkpoint, or to its start.
            self.progress = {at: x for at, x in self.progress.items() if at < step}
            self.value = self.progress[max(self.progress)] if self.progress else None
        self.step, self.clock = step, _number(result.get("time_total_s"))
        if (value := _number(result.get(metric))) is not None:
            self.value = self.progress[step] = value
        if len(self.progress) > MOST_REPORTS:
            stride = 2 * step / MOST_REPORTS
            first = {at // stride: at for at in reversed(self.progress)}
            kept = sorted({*first.values(), max(self.progress)})
            self.progress = {at: self.progress[at] for at in kept}

    def end(
        self, result: Mapping[str, Any] | None, error: bool, metric: str, stop: Mapping[str, float]
    ) -> None:
        """Take in a completion. `stop` holds the experiment's stopping criteria."""
        result = result or {}
        value = _number(result.get(metric))
        if "training_iteration" not in result:
            # `Repeater` sends a bare mean, with `error` set if the last of its trials crashed.
            if value is not None and not (error and math.isnan(value)):
                self.ending, self.value, self.step = "finished", value, 0
            else:
                self.ending = "failed" if error else "halted"
            return
        mark = result["training_iteration"], result.get("time_total_s")
        returned = mark == (self.step, self.clock) and result.get("done", True)
        self.report(result, metric)
        reached = ((_number(result.get(key)), bound) for key, bound in stop.items())
        met = any(number is not None and number >= bound for number, bound in reached)
        self.ending = "failed" if error else "finished" if returned or met else "halted"


def judge(
    runs: Iterable[Run], full_length: Callable[[Run], float | None] = lambda run: None
) -> tuple[Trial, ...]:
    """The runs as the engine's trials. A state can change once longer runs have been seen."""
    runs = sorted(runs, key=lambda run: run.number)
    own = [run for run in runs if run.trial_id is not None and run.step]
    ended = [run for run in own if run.settled]
    lengths = [run.step for run in ended if run.ending == "finished"]
    usual = lengths[0] if len(lengths) > 1 and len(set(lengths)) == 1 else None
    # Word of a run's end can be lost: ConcurrencyLimiter withholds it for a rerun, and Tune's
    # snapshot may miss it. Such a run counts if it is as long as all those that finished.
    unannounced = {
        run.number
        for run in own
        if run.step == usual and (run.ending == "cut" or (run.rerun and run.ending == "running"))
    }
    # A trial that Tune let go on is longer than its last report.
    longest = max(
        (run.step + (not run.settled) for run in own if run.number not in unannounced), default=0
    )
    chosen = _length_is_searched(ended)

    def is_full(run: Run) -> bool:
        if run.trial_id is None or not run.step:
            return run.ending == "finished"
        if (declared := full_length(run)) is not None:
            return run.step >= declared
        if run.ending == "halted":
            return chosen or run.step >= longest
        return run.ending == "finished" or run.number in unannounced

    def classified(run: Run) -> Trial:
        trial = Trial(run.number, run.params, progress=run.progress, stage=run.stage)
        if not run.settled and run.number not in unannounced:
            return classify(trial, "running" if run.ending == "running" else "crashed", run.value)
        if run.value is None:
            return classify(trial, "finished" if run.ending == "finished" else "withdrawn")
        # A run that was cut without a report of its own leaves nothing to learn from.
        cut = run.progress or not math.isfinite(run.value)
        return classify(
            trial, "finished" if is_full(run) else "cut" if cut else "withdrawn", run.value
        )

    return tuple(map(classified, runs))


def criteria(stop: Any) -> dict[str, float]:
    """The bounds in an experiment's `stop`, if that is a dict."""
    bounds = stop.items() if isinstance(stop, Mapping) else ()
    return {key: float(x) for key, x in bounds if isinstance(x, Real) and math.isfinite(x)}


def _length_is_searched(ended: list[Run]) -> bool:
    """Whether the runs differ in length, yet each is exactly as long as one parameter says."""
    return len({run.step for run in ended}) > 1 and any(
        all(run.params[name] == run.step for run in ended) for name in ended[0].params
    )


def _number(value: Any) -> float | None:
    # Tune's JSON logs write a 32-bit NaN as the text "null".
    if isinstance(value, str) and value == "null":
        return math.nan
    with suppress(TypeError):
        return _checks.real("The metric", value)
    return None
