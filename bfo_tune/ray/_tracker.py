"""Keeps a search's runs in step with Tune's trials, also where Tune says nothing."""

import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ray.tune.experiment import Trial as TuneTrial

from bfo_tune._trials.feasible import usable
from bfo_tune.ray import _labels, _logs, _nested, _protection
from bfo_tune.ray._config import ConfigSpace
from bfo_tune.ray._journal import Journal
from bfo_tune.ray._private_api import Controller
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, stopping_criteria

# A process that dies was killed, or else its own code brought it down. Once this many replacements
# in a row have died too, deaths count as failures, so that the search cannot repeat them for ever.
MOST_REPLACEMENTS = 2


class Tracker:
    """Follows the trials of one session, which lasts from an experiment's start or its resumption.

    Args:
        num_samples: The most trials that the session starts, if Tune has said so.

    Attributes:
        journal: Where each trial's end is noted, once Tune has saved a checkpoint that names it.
    """

    def __init__(self, num_samples: int | None = None) -> None:
        self.journal: Journal | None = None
        self._num_samples = num_samples
        self._started = 0
        # A batch lasts until no trial is live.
        self._batch_size = 0
        # The ids of the trials that were suggested, or have reported, in this session.
        self._heard_from: set[str | None] = set()
        # For each death of a process since the last result, the number of the next run to start.
        self._deaths: list[int] = []

    def start(self, state: SearchState, run: TrackedTrial) -> None:
        """Add a run that has just been suggested."""
        state.runs.append(run)
        self._started += 1
        self._batch_size += 1
        self._heard_from.add(run.trial_id)

    def report(self, state: SearchState, trial_id: str, result: dict[str, Any]) -> None:
        """Record an intermediate result. It also shows that a trial thought lost is running."""
        run = _unsettled_run(state, trial_id, result)
        if run is None:
            return
        was_resumed = trial_id not in self._heard_from or run.ending != "running"
        run.report(result, state.reported)
        run.ending = "running"
        if was_resumed and run.step == 1:
            run.restarted = True
        self._heard_from.add(trial_id)

    def end(self, state: SearchState, trial_id: str, result: dict[str, Any], error: bool) -> None:
        """Record a completion."""
        controller = Controller.find()
        if controller is not None and trial_id in controller.trials:
            trial = controller.trials[trial_id]
            # Without a `param_space`, Tune never passes `stop` to `set_search_properties`.
            state.stop = stopping_criteria(trial.stopping_criterion)
            _labels.describe_hparams(trial)
        run = _unsettled_run(state, trial_id, result)
        if run is None:
            return
        run.end(result, state.reported, state.stop, error)
        if run.settled:
            self._deaths.clear()
        if controller is not None:
            self._refine_ending(state, run, controller, trial_id)
        self._write_down(run)
        lacks_metric = bool(result) and not error and run.value is None
        problem = _missing_metric(state) if lacks_metric else _early_stop(state, run, controller)
        if problem is not None:
            warnings.warn(problem, stacklevel=3)

    def trial_limit(self, state: SearchState, controller: Controller | None) -> int | None:
        """Return how many runs the search will have once Tune has started its last trial.

        The search's runs include earlier results, which `num_samples` does not count. So the limit
        follows from the suggestions that are left. The controller knows that best: it has the count
        of a resumed experiment, and Tune may never have called `set_search_properties`.
        """
        num_samples = self._num_samples
        started = self._started
        repeats = 1
        if controller is not None:
            num_samples = controller.num_samples
            started = len(controller.trials)
            repeats = controller.repeats
        # Tune turns num_samples=-1 into the largest integer.
        if num_samples is None or not started < num_samples < sys.maxsize:
            return None
        # Round down, since `Repeater` passes on no result for a last group that is not whole.
        suggestions_left = int(num_samples - started) // repeats
        return len(state.runs) + max(suggestions_left, 1)

    def count_live(self, state: SearchState, controller: Controller | None) -> int:
        """Return how many trials are really under way."""
        if controller is not None:
            return len(controller.live())
        running = [run for run in state.runs if run.ending == "running"]
        return sum(run.trial_id in self._heard_from for run in running)

    def places_taken(self, state: SearchState, controller: Controller | None) -> int:
        """Return how many trials count towards the limit on trials at a time.

        Under `ConcurrencyLimiter(batch=True)`, a trial keeps its place until its batch has ended.
        """
        live = self.count_live(state, controller)
        if controller is None or not controller.in_batches:
            return live
        self._batch_size = max(self._batch_size, live) if live else 0
        return self._batch_size

    def catch_up(self, state: SearchState, controller: Controller | None, idle: bool) -> None:
        """Record what Tune did without saying so: ending trials, dropping them, or retrying them.

        `Repeater` passes on a completion late. So a trial that ended normally is read from Tune
        only when the experiment is `idle`, and no completion can follow.
        """
        trials = {} if controller is None else controller.trials
        if controller is not None and not self._heard_from:
            _match_restarted_trials(state, controller)
        for run in state.runs:
            if run.trial_id is None or run.settled:
                continue
            trial = trials.get(run.trial_id)
            if trial is not None and not trial.is_finished():
                run.ending = "running"
            elif run.ending == "running":
                self._end_unannounced(state, run, trial, idle)

    def _end_unannounced(
        self, state: SearchState, run: TrackedTrial, trial: TuneTrial | None, idle: bool
    ) -> None:
        """End a run whose trial Tune has finished or does not know, unless news may yet arrive."""
        if trial is not None:
            logged = _logs.LoggedTrial.of(trial)
            if idle or logged.was_interrupted:
                _logs.end_as_logged(run, logged, state.reported)
        elif idle or run.trial_id not in self._heard_from:
            run.ending = "interrupted"
        if run.ending != "running":
            self._write_down(run)

    def _refine_ending(
        self, state: SearchState, run: TrackedTrial, controller: Controller, trial_id: str
    ) -> None:
        """Add to a completion what only the controller knows: who stopped it, or why it failed."""
        if run.ending == "halted":
            run.scheduled = _protection.may_have_stopped(controller, trial_id)
        if run.ending != "failed":
            return
        died = _logs.what_died(controller.error_log(trial_id))
        # Trials that ran side by side may have been killed together, so they count once.
        if died == "process" and run.number >= max(self._deaths, default=0):
            self._deaths.append(state.next_number())
        may_be_replaced = len(self._deaths) <= MOST_REPLACEMENTS
        if died == "node" or (died == "process" and may_be_replaced):
            run.ending = "interrupted"

    def _write_down(self, run: TrackedTrial) -> None:
        if self.journal is not None:
            self.journal.append(run)


def _missing_metric(state: SearchState) -> str:
    return (
        f"A trial ended without a number for the metric {state.reported!r}, so BFOSearch "
        "learns nothing from it. Report that metric, or name another."
    )


def _early_stop(state: SearchState, run: TrackedTrial, controller: Controller | None) -> str | None:
    """Return a warning if a run may have been stopped early, in a way that the user can mend."""
    if state.full_length is None and state.judge().is_doubtful(run):
        return (
            "Tune does not say whether it stopped a trial early or at its last report. "
            "BFOSearch counts such a trial as stopped unless it reported as often, for its length, "
            "as shorter ones. Pass full_length=, the number of reports in a full run."
        )
    scheduler = None if controller is None else controller.scheduler
    if run.scheduled and isinstance(scheduler, _protection.StandIn):
        states = {trial.id: trial.state for trial in state.judge().trials()}
        if states[run.number] == "stopped":
            return (
                f"The scheduler's max_t={scheduler.max_t:g} stopped a trial before its end, so it "
                "gives no result. Raise max_t to cover a full run, or pass "
                "scheduler=HopelessScheduler()."
            )
    return None


def _unsettled_run(
    state: SearchState, trial_id: str, result: Mapping[str, Any]
) -> TrackedTrial | None:
    """Return the run that a result belongs to, unless it has ended for good."""
    if state.space is None:
        return None
    config = _nested.inside(result, "config")
    run = state.run_of(trial_id)
    if run is None:
        params = _readable_params(state.space, config)
        run = _take_over_lost_run(state, trial_id, params) or _add_run(state, trial_id, params)
    if run is None or run.settled:
        return None
    run.revealed |= state.space.revealed(run.params, config)
    return run


def _match_restarted_trials(state: SearchState, controller: Controller) -> None:
    """Find the runs of the trials that a resumed experiment has queued under new ids."""
    if state.space is None:
        return
    for trial in controller.live():
        if state.run_of(trial.trial_id) is None:
            _take_over_lost_run(state, trial.trial_id, _readable_params(state.space, trial.config))


def _readable_params(space: ConfigSpace, config: Any) -> dict[str, Any]:
    """Return those params that can be read from the config of a trial that was never suggested."""
    params = {}
    for name, value in _nested.entries(config, space.variables):
        with suppress(KeyError, TypeError, ValueError):
            params[name] = usable(space.variables[name], space.value(name, value))
    return params


def _take_over_lost_run(
    state: SearchState, trial_id: str, params: dict[str, Any]
) -> TrackedTrial | None:
    """Give `trial_id` to the latest failed or interrupted run with these params, and return it.

    With `restart_errored`, Tune runs a failed trial again under a new id.
    """
    if not params:
        return None
    for run in reversed(state.runs):
        is_lost = run.trial_id is not None and run.ending in ("failed", "interrupted")
        if is_lost and all(run.params[name] == value for name, value in params.items()):
            run.trial_id = trial_id
            return run
    return None


def _add_run(state: SearchState, trial_id: str, params: dict[str, Any]) -> TrackedTrial | None:
    """Add and return a run for a trial that was never suggested, if all its params are known."""
    assert state.space is not None
    variables = state.space.variables
    if not params or params.keys() != variables.keys():
        return None
    in_order = {name: params[name] for name in variables}
    run = TrackedTrial(state.next_number(), trial_id, in_order)
    state.runs.append(run)
    return run
