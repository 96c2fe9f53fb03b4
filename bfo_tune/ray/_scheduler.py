"""Early stopping that suits schedules."""

from typing import Any

from ray.tune.experiment import Trial as TuneTrial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import FIFOScheduler

from bfo_tune import engine
from bfo_tune._trials import FidelitySpace, History, Settings, Trial
from bfo_tune.ray._judge import Judge
from bfo_tune.ray._logs import LoggedTrial, replay
from bfo_tune.ray._nested import entries
from bfo_tune.ray._objectives import checked_goal
from bfo_tune.ray._private_api import search_layers
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, stopping_criteria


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
        if _conflict(metric, self._metric) or _conflict(mode, self._mode):
            return False
        self._metric = self._metric or metric or DEFAULT_METRIC
        self._mode = self._mode or mode
        if self._mode is None:
            raise ValueError(
                "HopelessScheduler has no mode. It judges by a single objective: give it, or "
                "Tune, one metric and mode='min' or 'max'."
            )
        self._stop = stopping_criteria(spec.get("stop"))
        return True

    def on_trial_add(self, tune_controller: Any, trial: TuneTrial) -> None:
        # Under other searchers every run is a full one.
        state = _state_of(tune_controller)
        self._fidelity_space = state.fidelity_space if state else FidelitySpace({})
        # Tune saves no scheduler, but on resuming it adds the finished trials again.
        if trial.status == TuneTrial.TERMINATED:
            run = self._run(trial)
            logged = LoggedTrial.of(trial)
            self._runs[trial.trial_id] = replay(logged, run.number, run.params, self._metric)
            self._judge()

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        run = self._run(trial)
        run.report(result, self._metric)
        history = History(self._fidelity_space.variables, self._mode, Settings(seed=0), self._ended)
        stage = _stage_of(tune_controller, trial.trial_id)
        running = Trial(run.number, run.params, progress=run.progress, stage=stage)
        if engine.hopeless(history, running):
            run.ending = "cut"
            return self.STOP
        return self.CONTINUE

    def on_trial_complete(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> None:
        run = self._run(trial)
        if not run.settled:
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
        """Return this scheduler's own record of a trial. Its params are its length and its size."""
        if trial.trial_id not in self._runs:
            flat = dict(entries(trial.config, self._fidelity_space.variables))
            params = self._fidelity_space.fidelity_of(flat)
            self._runs[trial.trial_id] = TrackedTrial(len(self._runs), trial.trial_id, params)
        return self._runs[trial.trial_id]

    def _judge(self) -> None:
        """Bring up to date the runs that a running trial is compared with."""
        self._ended = Judge(self._runs.values(), self._fidelity_space).trials()


def _one_objective(metric: Any, mode: Any) -> tuple[Any, Any]:
    metric, mode = checked_goal(metric, mode)
    if isinstance(metric, list):
        raise ValueError(
            f"HopelessScheduler judges by a single objective, got {metric}. Give it one of them."
        )
    return metric, mode


def _conflict(given: str | None, held: str | None) -> bool:
    return bool(given and held and given != held)


def _state_of(tune_controller: Any) -> SearchState | None:
    """Return the state of the experiment's searcher, inside any wrappers, if it is `BFOSearch`."""
    search_alg = getattr(tune_controller, "search_alg", None)
    searcher = search_layers(search_alg)[-1]
    state = getattr(searcher, "_state", None)
    return state if isinstance(state, SearchState) else None


def _stage_of(tune_controller: Any, trial_id: str) -> str | None:
    """Return the stage of `BFOSearch` that proposed a trial, which shows a confirming run."""
    state = _state_of(tune_controller)
    run = None if state is None else state.run_of(trial_id)
    return None if run is None else run.stage
