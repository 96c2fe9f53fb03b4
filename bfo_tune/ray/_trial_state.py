"""What became of each of Tune's trials: its reports, its ending, and whether it ran in full.

Tune announces a trial that was stopped early just like one that ran to its end. The reports partly
tell them apart. When a function returns, its last report arrives twice: as a result, and again with
the completion. When Tune stops a trial, the last report arrives with the completion alone. Then
only the number of reports can show whether the run was over anyway.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeAlias

from bfo_tune import _checks
from bfo_tune._trials import FidelitySpace
from bfo_tune._trials.record import Trial, classify, split

# A "finished" trial returned or met a stopping criterion. A "halted" one reported `done` or was
# stopped by Tune, perhaps at its last step. A "cut" one is known to have been stopped early.
TuneEnding: TypeAlias = Literal["running", "finished", "halted", "cut", "failed", "interrupted"]
# The name of the reported value to optimise, or one name for each of several objectives.
Metric: TypeAlias = str | list[str]
# A trial may report after every batch. It keeps this many reports at most, evenly spaced.
MOST_REPORTS = 256


@dataclass
class TrackedTrial:
    """One of Tune's trials.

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

    def report(self, result: Mapping[str, Any], metric: Metric) -> None:
        """Take in one flattened result."""
        step = int(_number(result.get("training_iteration")) or self.step + 1)
        if step <= self.step:  # The trial went back to a checkpoint, or to its start.
            self.progress = {at: x for at, x in self.progress.items() if at < step}
            self.value = self.progress[max(self.progress)] if self.progress else None
            self.values = self.values if self.progress else None
            self.restarted |= step == 1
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
        self, result: Mapping[str, Any], metric: Metric, stop: Mapping[str, float], error: bool
    ) -> None:
        """Take in a completion. `stop` holds the experiment's stopping criteria."""
        if "training_iteration" not in result:
            self.ending = "failed" if error else "halted"
            # `Repeater` sends a bare mean, with `error` set if the last of its trials crashed.
            if (values := _numbers(result, metric)) and not (error and math.isnan(values[0])):
                self.ending, self.step = "finished", 0
                self.value, self.values = split(values)
            return
        step, clock = result["training_iteration"], result.get("time_total_s")
        returned = (step, clock) == (self.step, self.clock) and result.get("done", True)
        restarted = self.restarted
        self.report(result, metric)
        self.restarted = restarted
        reached = ((_number(result.get(key)), bound) for key, bound in stop.items())
        met = any(number is not None and number >= bound for number, bound in reached)
        self.ending = "failed" if error else "finished" if returned or met else "halted"


class Judge:
    """Decides which runs went their full length, by comparing their numbers of reports.

    Runs are grouped by their planned length, and never by their size. A run's state can change once
    another has gone further.

    Args:
        runs: The runs, in any order.
        fidelity_space: The space's length and size.
        declared: Gives the number of reports in a whole run, if the user has declared it. It takes
            the run, and the number that the other runs suggest.
    """

    def __init__(
        self,
        runs: Iterable[TrackedTrial],
        fidelity_space: FidelitySpace,
        declared: Callable[[TrackedTrial, int], float | None] = lambda run, suggested: None,
    ) -> None:
        self._runs = sorted(runs, key=lambda run: run.number)
        self._length, self._declared = fidelity_space.length_name, declared
        own = [run for run in self._runs if run.trial_id is not None and run.step]
        self._finished: dict[int, list[int]] = {}
        for run in own:
            if run.ending == "finished" and not run.restarted:
                self._finished.setdefault(self._planned(run), []).append(run.step)
        self._furthest = self._most_reports(own)
        self._due = self._suggested = self._furthest
        if self._length is not None:
            self._due = _reports_due(self._furthest)
            # A run of length 1 makes one report whatever the interval, so it must not overrule
            # a number that the user declared.
            telling = [run for run in own if (self._planned(run), run.step) != (1, 1)]
            self._suggested = _reports_due(self._most_reports(telling))
        # With `epochs=randint(1, 9)`, say, runs differ in length, and none of them was cut.
        ended = [run for run in own if run.settled]
        self._length_is_searched = (
            self._length is None
            and len({run.step for run in ended}) > 1
            and any(
                all(run.params[name] == run.step for run in ended)
                for name in ended[0].params.keys() - fidelity_space.variables.keys()
            )
        )

    def trials(self) -> tuple[Trial, ...]:
        """Return the runs as the engine's trials."""
        return tuple(map(self._trial, self._runs))

    def is_doubtful(self, run: TrackedTrial) -> bool:
        """Whether a scheduler may have cut this run, although none of its length went further."""
        length = self._planned(run)
        return (
            run.ending == "halted"
            and self._length is not None
            and bool(run.scheduled or self._finished)
            and length not in self._finished
            and run.step >= self._due.get(length, 1)
            and run.step not in (length, self._in_proportion(length))
        )

    def _trial(self, run: TrackedTrial) -> Trial:
        value, due = run.values or run.value, self._due.get(self._planned(run), 0)
        diverged = run.value is not None and not math.isfinite(run.value)
        # The engine works out from a run's reports how far it got. They would mislead it here.
        blew_up_at_end = diverged and run.settled and run.step >= due and self._length is not None
        miscounted = run.restarted and run.ending == "finished" and run.step < due
        progress = {} if blew_up_at_end or miscounted else run.progress
        trial = Trial(run.number, run.params, progress=progress, stage=run.stage)
        if run.ending == "failed":
            return classify(trial, "crashed", value)
        if run.ending in ("running", "interrupted") and not self._only_end_unheard(run):
            return classify(trial, run.ending, value)
        if self._is_whole(run) or (run.value is None and run.ending == "finished"):
            return classify(trial, "finished", value)
        # A run that was cut before it reported the metric leaves nothing to learn from.
        return classify(trial, "cut" if run.progress or diverged else "withdrawn", value)

    def _is_whole(self, run: TrackedTrial) -> bool:
        length, finished = self._planned(run), run.ending == "finished"
        if run.trial_id is None or not run.step or (finished and run.restarted):
            return finished
        if (reports := self._declared(run, self._suggested.get(length, 1))) is not None:
            return run.step >= reports
        if run.ending != "halted":
            return finished or self._only_end_unheard(run)
        if self.is_doubtful(run):
            return run.step >= self._in_proportion(length)
        return self._length_is_searched or run.step >= self._due[length]

    def _only_end_unheard(self, run: TrackedTrial) -> bool:
        """Whether an interrupted run made just as many reports as each of several finished ones."""
        steps = self._finished.get(self._planned(run), [])
        return run.ending == "interrupted" and len(steps) > 1 and set(steps) == {run.step}

    def _planned(self, run: TrackedTrial) -> int:
        return 1 if self._length is None else int(run.params[self._length])

    def _most_reports(self, runs: list[TrackedTrial]) -> dict[int, int]:
        """The most reports that a run of each planned length is known to make."""
        most: dict[int, int] = {}
        for run in runs:
            # Tune let an unsettled run go on after its last report, so it has at least one more.
            more = self._length is None and not (run.settled or self._only_end_unheard(run))
            most[self._planned(run)] = max(most.get(self._planned(run), 0), run.step + more)
        return most

    def _in_proportion(self, length: int) -> int:
        """The reports of a run of this length, if it reports as often as the shorter ones did."""
        return max((x * length // n for n, x in self._furthest.items() if n < length), default=0)


def criteria(stop: Any) -> dict[str, float]:
    """Return the bounds in an experiment's `stop`, if that is a dict."""
    bounds = stop.items() if isinstance(stop, Mapping) else ()
    return {key: float(x) for key, x in bounds if isinstance(x, Real) and math.isfinite(x)}


def names(metric: Metric | None) -> list[Any]:
    """Return the metric of each objective."""
    return metric if isinstance(metric, list) else [metric]


def _reports_due(seen: dict[int, int]) -> dict[int, int]:
    """The fewest reports in a whole run of each planned length, given the most `seen` in one.

    The first run of a length may itself be cut, so the pattern is read from all lengths.
    """
    most = max(seen.values(), default=0)
    if most > 1 and any(n == x for n, x in seen.items()) and all(x <= n for n, x in seen.items()):
        return {n: n for n in seen}  # One report for each epoch or step.
    if not seen or seen[min(seen)] == most:
        return dict.fromkeys(seen, most)  # The same number of reports at every length.
    # Reports at an interval. One of them may be an extra, at the start or at the end.
    return {
        n: max(seen[n], *((x - 1) * n // other for other, x in seen.items() if other <= n))
        for n in seen
    }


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
