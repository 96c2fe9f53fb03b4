"""Early stopping that suits schedules."""

from dataclasses import replace
from typing import Any

from ray.tune.experiment import Trial as TuneTrial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import FIFOScheduler

from bfo_tune import engine
from bfo_tune._trials import History, Settings, Trial
from bfo_tune.ray._judge import judge
from bfo_tune.ray._logs import Logged
from bfo_tune.ray._runs import Run, criteria
from bfo_tune.ray._searcher import BFOSearch
from bfo_tune.ray._space import entries
from bfo_tune.ray._state import checked_goal
from bfo_tune.space import Length


class HopelessScheduler(FIFOScheduler):
    """A trial scheduler that stops only runs that have diverged or lie far behind the best.

    ASHA ranks runs at the same step, where a good schedule still looks bad. This compares a run
    with the worst that the best finished runs of its length looked. It works with any searcher, and
    lets the confirming runs of `BFOSearch` finish unless they diverge.

    Args:
        metric: The reported value to judge by. By default, the experiment's.
        mode: "min" or "max". By default, the experiment's.

    Raises:
        ValueError: If it is given several objectives.
    """

    def __init__(self, metric: str | None = None, mode: str | None = None) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        goal = _one_objective(metric, mode)
        self._metric: Any = goal[0]
        self._mode: str | None = goal[1]
        self._length: dict[str, Length] = {}
        self._stop: dict[str, float] = {}
        self._runs: dict[str, Run] = {}
        self._ended: tuple[Trial, ...] = ()

    def set_search_properties(self, metric: str | None, mode: str | None, **spec: Any) -> bool:
        metric, mode = _one_objective(metric, mode)
        if any(a and b and a != b for a, b in ((metric, self._metric), (mode, self._mode))):
            return False
        self._metric, self._mode = self._metric or metric or DEFAULT_METRIC, self._mode or mode
        if self._mode is None:
            raise ValueError(
                "HopelessScheduler has no mode. It judges by a single objective: give it, or "
                "Tune, one metric and mode='min' or 'max'."
            )
        self._stop = criteria(spec.get("stop"))
        return True

    def on_trial_add(self, tune_controller: Any, trial: TuneTrial) -> None:
        self._length = _length_in(_searcher_of(tune_controller))
        # Tune saves no scheduler, but on resuming it adds the finished trials again.
        if trial.status == TuneTrial.TERMINATED:
            run = self._run(trial)
            self._runs[trial.trial_id] = Logged.of(trial).run(run.number, run.params, self._metric)
            self._judge()

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        run = self._run(trial)
        ahead = replace(run, progress=dict(run.progress))
        ahead.report(result, self._metric)
        history = History(self._length, str(self._mode), Settings(seed=0), self._ended)
        stage = _stage(_searcher_of(tune_controller), trial)
        record = Trial(run.number, run.params, progress=ahead.progress, stage=stage)
        if engine.hopeless(history, record):
            self._runs[trial.trial_id] = replace(ahead, ending="cut")
            return self.STOP
        self._runs[trial.trial_id] = ahead
        return self.CONTINUE

    def on_trial_complete(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> None:
        if not (run := self._run(trial)).settled:
            run.end(result, False, self._metric, self._stop)
        self._judge()

    def debug_string(self) -> str:
        stopped = sum(run.ending == "cut" for run in self._runs.values())
        return f"Using HopelessScheduler: {stopped} trials stopped."

    def __getstate__(self) -> dict[str, Any]:
        return {"metric": self._metric, "mode": self._mode}

    def __setstate__(self, state: dict[str, Any]) -> None:
        HopelessScheduler.__init__(self, state["metric"], state["mode"])

    def _run(self, trial: TuneTrial) -> Run:
        if trial.trial_id not in self._runs:
            params = {k: x for k, x in entries(trial.config, self._length) if k in self._length}
            self._runs[trial.trial_id] = Run(len(self._runs), trial.trial_id, params)
        return self._runs[trial.trial_id]

    def _judge(self) -> None:
        self._ended = judge(self._runs.values(), length=next(iter(self._length), None))


def _one_objective(metric: Any, mode: Any) -> tuple[Any, Any]:
    metric, mode = checked_goal(metric, mode)
    if isinstance(metric, list):
        raise ValueError(
            f"HopelessScheduler judges by a single objective, got {metric}. Give it one of them."
        )
    return metric, mode


def _searcher_of(tune_controller: Any) -> BFOSearch | None:
    """The experiment's searcher, out of its wrappers, if it is a `BFOSearch`."""
    search: Any = getattr(tune_controller, "search_alg", None)
    while hasattr(search, "searcher"):
        search = search.searcher
    return search if isinstance(search, BFOSearch) else None


def _length_in(search: BFOSearch | None) -> dict[str, Length]:
    """The length in the space, by name. Under other searchers every run is a full one."""
    if search is None or search._state.space is None:
        return {}
    return {name: x for name, x in search._state.space.variables.items() if isinstance(x, Length)}


def _stage(search: BFOSearch | None, trial: TuneTrial) -> str | None:
    """The stage that proposed the trial, if `BFOSearch` did."""
    run = None if search is None else search._by_id.get(trial.trial_id)
    return None if run is None else run.stage
