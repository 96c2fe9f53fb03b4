"""Keeps a scheduler that ranks runs from stopping the full ones.

At any step, a short run has decayed further than a full one, and so looks better. ASHA, HyperBand
and the median rule would therefore stop every full run, and many of the runs that locate the best
peak. In a search with a length or a size, the experiment gets a stand-in for such a scheduler.
"""

import warnings
from functools import partial
from typing import Any

from ray.tune.experiment import Trial as TuneTrial
from ray.tune.schedulers import (
    AsyncHyperBandScheduler,
    FIFOScheduler,
    HyperBandScheduler,
    MedianStoppingRule,
)

from bfo_tune.ray._private_api import Controller
from bfo_tune.ray._scheduler import HopelessScheduler
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial

# These compare a run with others at the same step.
_RANKING = (AsyncHyperBandScheduler, HyperBandScheduler, MedianStoppingRule)
# The `max_t` of ASHA and of HyperBand when the user gives none.
_DEFAULT_MAX_T = (100, 81)


class StandIn(HopelessScheduler):
    """Takes the place of a scheduler that ranks runs, and keeps its `max_t`, which may end a run.

    Attributes:
        max_t: The value of `time_attr` at which a trial is stopped. Tune's default gives way to a
            run's length, once a trial has shown that runs end by themselves.
        stopped_at_max_t: The ids of the trials that were stopped there.
    """

    def __init__(self, state: SearchState, time_attr: str, max_t: float) -> None:
        super().__init__(state.reported, state.mode)
        self.max_t = max_t
        self.stopped_at_max_t: set[str] = set()
        self._stop = state.stop
        self._time_attr = time_attr
        self._runs_end_themselves = False

    def on_trial_result(
        self, tune_controller: Any, trial: TuneTrial, result: dict[str, Any]
    ) -> str:
        if result.get(self._time_attr, 0) >= self._last_step(trial):
            self.stopped_at_max_t.add(trial.trial_id)
            return self.STOP
        return super().on_trial_result(tune_controller, trial, result)

    def _judge(self) -> None:
        super()._judge()
        self._runs_end_themselves = any(self._ended_itself(run) for run in self._runs.values())

    def _ended_itself(self, run: TrackedTrial) -> bool:
        """Whether a run ended with a finite value, before `max_t` could end it."""
        has_finite_value = run.value is not None and not run.diverged
        return has_finite_value and run.ending in ("finished", "halted") and run.step < self.max_t

    def _last_step(self, trial: TuneTrial) -> float:
        length_name = self._fidelity_space.length_name
        is_default = self._time_attr == "training_iteration" and self.max_t in _DEFAULT_MAX_T
        if length_name is None or not is_default or not self._runs_end_themselves:
            return self.max_t
        planned_length = int(self._run(trial).params[length_name])
        return max(self.max_t, planned_length)


def protect(state: SearchState, controller: Controller) -> None:
    """Replace the experiment's scheduler with a `StandIn`, and warn, if the search needs that."""
    has_fidelities = bool(state.fidelity_space.variables)
    if not has_fidelities or state.mode is None or not isinstance(controller.scheduler, _RANKING):
        return
    if controller.replace_scheduler(partial(StandIn, state)):
        warnings.warn(
            f"{type(controller.scheduler).__name__} would compare runs of different lengths or "
            "sizes at the same step, and stop the full ones. HopelessScheduler's rule takes its "
            "place in this experiment, and a max_t that you set holds. To choose that yourself, "
            "pass scheduler=HopelessScheduler().",
            stacklevel=3,
        )


def may_have_stopped(controller: Controller, trial_id: str) -> bool:
    """Whether the scheduler may have stopped a trial where the counts of reports do not show it."""
    if isinstance(controller.scheduler, StandIn):
        return trial_id in controller.scheduler.stopped_at_max_t
    return type(controller.scheduler) not in (FIFOScheduler, HopelessScheduler)
