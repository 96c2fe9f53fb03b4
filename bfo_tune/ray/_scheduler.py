"""Early stopping that suits schedules."""

from dataclasses import replace
from typing import Any

from ray.tune.experiment import Trial as TuneTrial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import FIFOScheduler

from bfo_tune import engine
from bfo_tune._trials import History, Settings, Trial
from bfo_tune.ray._logs import Logged
from bfo_tune.ray._runs import Run, criteria, judge
from bfo_tune.ray._state import checked_goal


class HopelessScheduler(FIFOScheduler):
    """A trial scheduler that stops only runs that have diverged or lie far behind the best.

    ASHA ranks runs at the same step, where a good schedule still looks bad. This compares a run
    with the worst that the best finished runs looked. It works with any searcher.

    Args:
        metric: The reported value to judge by. By default, the experiment's.
        mode: "min" or "max". By default, the experiment's.
    """

    def __init__(self, metric: str | None = None, mode: str | None = None) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        checked_goal(metric, mode)
        self._metric: Any = metric
        self._mode = mode
        self._stop: dict[str, float] = {}
        self._runs: dict[str, Run] = {}
        self._ended: tuple[Trial, ...] = ()

    def set_search_properties(self, metric: str | None, mode: str | None, **spec: Any) -> bool:
        if any(a and b and a != b for a, b in ((metric, self._metric), (mode, self._mode))):
            return False
        self._metric, self._mode = self._metric or metric or DEFAULT_METRIC, self._mode or mode
        if self._mode is None:
            raise ValueError("HopelessScheduler has no mode. Pass mode='min' or 'max' to Tune.")
        self._stop = criteria(spec.get("stop"))
        return True

    def on_trial_add(self, tune_controller: Any, trial: TuneTrial) -> None:
        # Tune saves no scheduler, but on resuming it adds the finished trials again.
        if trial.status == TuneTrial.TERMINATED:
            self._runs[trial.trial_id] = Logged.of(trial).run(len(self._runs), {}, self._metric)
            self._ended = judge(self._runs.values())

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        run = self._run(trial)
        ahead = replace(run, progress=dict(run.progress))
        ahead.report(result, self._metric)
        history = History({}, str(self._mode), Settings(seed=0), self._ended)
        if engine.hopeless(history, Trial(run.number, {}, progress=ahead.progress)):
            self._runs[trial.trial_id] = replace(ahead, ending="cut")
            return self.STOP
        self._runs[trial.trial_id] = ahead
        return self.CONTINUE

    def on_trial_complete(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> None:
        if not (run := self._run(trial)).settled:
            run.end(result, False, self._metric, self._stop)
        self._ended = judge(self._runs.values())

    def debug_string(self) -> str:
        stopped = sum(run.ending == "cut" for run in self._runs.values())
        return f"Using HopelessScheduler: {stopped} trials stopped."

    def __getstate__(self) -> dict[str, Any]:
        return {"metric": self._metric, "mode": self._mode}

    def __setstate__(self, state: dict[str, Any]) -> None:
        HopelessScheduler.__init__(self, state["metric"], state["mode"])

    def _run(self, trial: TuneTrial) -> Run:
        return self._runs.setdefault(trial.trial_id, Run(len(self._runs), trial.trial_id, {}))
