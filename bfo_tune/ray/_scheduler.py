"""Early stopping that suits schedules."""

import math
import warnings
from functools import partial
from typing import Any

from ray.tune.experiment import Trial as TuneTrial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import (
    AsyncHyperBandScheduler,
    FIFOScheduler,
    HyperBandScheduler,
    MedianStoppingRule,
)

from bfo_tune import engine
from bfo_tune._trials import FidelitySpace, History, Settings, Trial
from bfo_tune.ray._config import entries
from bfo_tune.ray._experiment import replay
from bfo_tune.ray._private_api import Controller, LoggedTrial, search_layers
from bfo_tune.ray._search_state import SearchState, checked_goal
from bfo_tune.ray._trial_state import Judge, TrackedTrial, criteria

# These compare a run with others at the same step.
_RANKING = (AsyncHyperBandScheduler, HyperBandScheduler, MedianStoppingRule)
# The `max_t` of ASHA and of HyperBand when the user gives none.
_DEFAULT_MAX_T = (100, 81)


class HopelessScheduler(FIFOScheduler):
    """A trial scheduler that stops only runs that have diverged or lie far behind the best.

    ASHA ranks runs at the same step, where a good schedule still looks bad. This stops a run
    only if it is well behind the poorest reports of the best finished runs of its length and size.
    It works with any searcher, and lets the confirming runs of `BFOSearch` finish unless they
    diverge.

    Args:
        metric: The reported value to judge by. By default, the experiment's.
        mode: "min" or "max". By default, the experiment's.

    Raises:
        ValueError: If it is given several objectives.
    """

    def __init__(self, metric: str | None = None, mode: str | None = None) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._metric: Any
        self._metric, self._mode = _one_objective(metric, mode)
        self._fidelity_space = FidelitySpace({})
        self._stop: dict[str, float] = {}
        self._runs: dict[str, TrackedTrial] = {}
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
        # Under other searchers every run is a full one.
        state = _state_of(tune_controller)
        self._fidelity_space = state.fidelity_space if state else FidelitySpace({})
        # Tune saves no scheduler, but on resuming it adds the finished trials again.
        if trial.status == TuneTrial.TERMINATED:
            run = self._run(trial)
            run = replay(LoggedTrial.of(trial), run.number, run.params, self._metric)
            self._runs[trial.trial_id] = run
            self._judge()

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        run, state = self._run(trial), _state_of(tune_controller)
        run.report(result, self._metric)
        history = History(self._fidelity_space.variables, self._mode, Settings(seed=0), self._ended)
        stage = ((state and state.run_of(trial.trial_id)) or run).stage
        running = Trial(run.number, run.params, progress=run.progress, stage=stage)
        if engine.hopeless(history, running):
            run.ending = "cut"
            return self.STOP
        return self.CONTINUE

    def on_trial_complete(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> None:
        if not (run := self._run(trial)).settled:
            run.end(result, self._metric, self._stop, error=False)
        self._judge()

    def debug_string(self) -> str:
        stopped = sum(run.ending == "cut" for run in self._runs.values())
        return f"Using HopelessScheduler: {stopped} trials stopped."

    def __getstate__(self) -> dict[str, Any]:
        return {"metric": self._metric, "mode": self._mode}

    def __setstate__(self, state: dict[str, Any]) -> None:
        HopelessScheduler.__init__(self, state["metric"], state["mode"])

    def _run(self, trial: TuneTrial) -> TrackedTrial:
        if trial.trial_id not in self._runs:
            params = self._fidelity_space.fidelity_of(
                dict(entries(trial.config, self._fidelity_space.variables))
            )
            self._runs[trial.trial_id] = TrackedTrial(len(self._runs), trial.trial_id, params)
        return self._runs[trial.trial_id]

    def _judge(self) -> None:
        self._ended = Judge(self._runs.values(), self._fidelity_space).trials()


class StandIn(HopelessScheduler):
    """Takes the place of a scheduler that ranks runs, and keeps its `max_t`, which may end a run.

    Attributes:
        max_t: The value of `time_attr` at which a trial is stopped. Tune's default gives way to a
            run's length, once a trial has shown that runs end by themselves.
        at_max_t: The ids of the trials that were stopped there.
    """

    def __init__(self, state: SearchState, time_attr: str, max_t: float) -> None:
        super().__init__(state.reported, state.mode)
        self._stop, self._time_attr, self.max_t = state.stop, time_attr, max_t
        self.at_max_t: set[str] = set()
        self._runs_end_themselves = False

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        if result.get(self._time_attr, 0) >= self._last_step(trial):
            self.at_max_t.add(trial.trial_id)
            return self.STOP
        return super().on_trial_result(tune_controller, trial, result)

    def _judge(self) -> None:
        super()._judge()
        self._runs_end_themselves = any(
            self._ended_itself(run) and run.value is not None and math.isfinite(run.value)
            for run in self._runs.values()
        )

    def _ended_itself(self, run: TrackedTrial) -> bool:
        return run.ending in ("finished", "halted") and run.step < self.max_t

    def _last_step(self, trial: TuneTrial) -> float:
        name = self._fidelity_space.length_name
        is_default = self._time_attr == "training_iteration" and self.max_t in _DEFAULT_MAX_T
        if name is None or not is_default or not self._runs_end_themselves:
            return self.max_t
        return max(self.max_t, int(self._run(trial).params[name]))


def protect(state: SearchState, controller: Controller) -> None:
    """In a search with a length or a size, set aside a scheduler that ranks runs.

    At any step, a short run has decayed further than a full one, and so looks better. Such a
    scheduler would cut every full run, and the few runs of a rung that place its valley.
    """
    needed = (
        state.fidelity_space.variables and state.mode and isinstance(controller.scheduler, _RANKING)
    )
    if needed and controller.replace_scheduler(partial(StandIn, state)):
        warnings.warn(
            f"{type(controller.scheduler).__name__} would compare runs of different lengths or "
            "sizes at the same step, and cut the full ones. HopelessScheduler's rule takes its "
            "place in this experiment, and a max_t that you set holds. To choose that yourself, "
            "pass scheduler=HopelessScheduler().",
            stacklevel=3,
        )


def may_have_cut(controller: Controller, trial_id: str) -> bool:
    """Whether the scheduler may have stopped a trial where the counts of reports do not show it."""
    if isinstance(controller.scheduler, StandIn):
        return trial_id in controller.scheduler.at_max_t
    return type(controller.scheduler) not in (FIFOScheduler, HopelessScheduler)


def _one_objective(metric: Any, mode: Any) -> tuple[Any, Any]:
    metric, mode = checked_goal(metric, mode)
    if isinstance(metric, list):
        raise ValueError(
            f"HopelessScheduler judges by a single objective, got {metric}. Give it one of them."
        )
    return metric, mode


def _state_of(tune_controller: Any) -> SearchState | None:
    """The state of the experiment's searcher, inside any wrappers, if that is a `BFOSearch`."""
    search = search_layers(getattr(tune_controller, "search_alg", None))[-1]
    state = getattr(search, "_state", None)
    return state if isinstance(state, SearchState) else None
