"""Keeps a search's runs in step with Tune's trials, also where Tune says nothing."""

import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bfo_tune._trials.feasible import usable
from bfo_tune.ray import _config, _experiment, _labels, _scheduler
from bfo_tune.ray._checkpoint import Journal
from bfo_tune.ray._private_api import Controller, LoggedTrial, what_died
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, criteria

# A process that dies was killed, or else its own code brought it down. Once this many replacements
# in a row have died too, deaths count as crashes, so that the search cannot repeat them for ever.
MOST_REPLACEMENTS = 2


class Tracker:
    """Follows the trials of one session, from its start or its resumption.

    Args:
        num_samples: The most trials that the session starts, if Tune has said so.

    Attributes:
        journal: Where each trial's end is noted, once Tune has saved a checkpoint that names it.
    """

    def __init__(self, num_samples: int | None = None) -> None:
        self.journal: Journal | None = None
        self._num_samples, self._started = num_samples, 0
        # The trials that were suggested, or have reported, in this session.
        self._heard: set[str | None] = set()
        # The number that the next trial had at each death of a process since the last result.
        self._deaths: list[int] = []

    def start(self, state: SearchState, run: TrackedTrial) -> None:
        """Add a run that has just been suggested."""
        state.runs.append(run)
        self._started += 1
        self._heard.add(run.trial_id)

    def report(self, state: SearchState, trial_id: str, result: dict[str, Any]) -> None:
        """Record an intermediate result. It also shows that a trial thought lost is running."""
        if run := _unsettled_run(state, trial_id, result):
            resumed = trial_id not in self._heard or run.ending != "running"
            run.report(result, state.reported)
            run.ending, run.restarted = "running", run.restarted or (resumed and run.step == 1)
            self._heard.add(trial_id)

    def end(self, state: SearchState, trial_id: str, result: dict[str, Any], error: bool) -> None:
        """Record a completion."""
        controller = Controller.find()
        if controller and (trial := controller.trials.get(trial_id)):
            # Without a `param_space`, Tune never calls `set_search_properties`.
            state.stop = criteria(trial.stopping_criterion)
            _labels.describe_hparams(trial)
        if (run := _unsettled_run(state, trial_id, result)) is None:
            return
        run.end(result, state.reported, state.stop, error)
        if controller and run.ending == "halted":
            run.scheduled = _scheduler.may_have_cut(controller, trial_id)
        if run.settled:
            self._deaths.clear()
        elif controller and self._is_accident(state, run, controller.error(trial_id)):
            run.ending = "interrupted"
        self._note(run)
        if result and not error and run.value is None:
            warnings.warn(
                f"A trial ended without a number for the metric {state.reported!r}, so BFOSearch "
                "learns nothing from it. Report that metric, or name another.",
                stacklevel=3,
            )
        elif state.full_length is None and state.judge().is_doubtful(run):
            warnings.warn(
                "Tune does not say whether it stopped a trial early or at its last report. "
                "BFOSearch counts such a trial as cut unless it reported as often, for its length, "
                "as shorter ones. Pass full_length=, the number of reports in a full run.",
                stacklevel=3,
            )
        elif controller and run.scheduled and isinstance(controller.scheduler, _scheduler.StandIn):
            _warn_if_cut(state, run, controller.scheduler.max_t)

    def trial_limit(self, state: SearchState, controller: Controller | None) -> int | None:
        """Return how many runs the search will have once Tune has started its last trial.

        The search's runs include earlier results, which `num_samples` does not count. So the limit
        follows from the suggestions that are left. The controller knows that best: it has the count
        of a resumed experiment, and Tune may never have called `set_search_properties`.
        """
        num_samples, started, repeats = self._num_samples, self._started, 1
        if controller is not None:
            num_samples, started = controller.num_samples, len(controller.trials)
            repeats = controller.repeats
        # Tune turns num_samples=-1 into the largest integer.
        if num_samples is None or not started < num_samples < sys.maxsize:
            return None
        # `Repeater` passes on no result for a last group that is not whole.
        return len(state.runs) + max(int(num_samples - started) // repeats, 1)

    def count_live(self, state: SearchState, controller: Controller | None) -> int:
        """Return how many trials are really under way."""
        if controller is not None:
            return len(controller.live())
        return sum(run.ending == "running" and run.trial_id in self._heard for run in state.runs)

    def catch_up(self, state: SearchState, controller: Controller | None, idle: bool) -> None:
        """Record what Tune did without a word: ending trials, forgetting them, or retrying them.

        `Repeater` and a batching limiter pass on a completion late. So a trial that ended normally
        is read from Tune only when the experiment is `idle`, and no completion can follow.
        """
        trials = controller.trials if controller else {}
        for trial in controller.live() if controller and not self._heard else ():
            if state.run_of(trial.trial_id) is None:
                _adopt(state, trial.trial_id, trial.config, may_add=False)
        for run in [run for run in state.runs if run.trial_id is not None and not run.settled]:
            known = trials.get(str(run.trial_id))
            if known is not None and not known.is_finished():
                run.ending = "running"
            elif run.ending != "running":
                continue
            elif known is None and (idle or run.trial_id not in self._heard):
                run.ending = "interrupted"
            elif known and (idle or _experiment.was_interrupted(LoggedTrial.of(known))):
                _experiment.close(run, LoggedTrial.of(known), state.reported)
            if run.ending != "running":
                self._note(run)

    def _is_accident(self, state: SearchState, run: TrackedTrial, error_log: bytes) -> bool:
        died = what_died(error_log)
        # Trials that ran side by side may have been killed together, so they count once.
        if died == "process" and run.number >= max(self._deaths, default=0):
            self._deaths.append(state.next_number())
        return died == "node" or (died == "process" and len(self._deaths) <= MOST_REPLACEMENTS)

    def _note(self, run: TrackedTrial) -> None:
        if self.journal is not None:
            self.journal.append(run)


def _warn_if_cut(state: SearchState, run: TrackedTrial, max_t: float) -> None:
    """Warn if a run that reached the scheduler's `max_t` had further to go."""
    if any(t.id == run.number and t.state == "stopped" for t in state.judge().trials()):
        warnings.warn(
            f"The scheduler's max_t={max_t:g} stopped a trial before its end, so it gives no "
            "result. Raise max_t to cover a full run, or pass scheduler=HopelessScheduler().",
            stacklevel=4,
        )


def _unsettled_run(
    state: SearchState, trial_id: str, result: Mapping[str, Any]
) -> TrackedTrial | None:
    """The run that a result belongs to, unless it has ended for good."""
    if state.space is None:
        return None
    config = _config.inside(result, "config")
    run = state.run_of(trial_id) or _adopt(state, trial_id, config, may_add=True)
    if run is None or run.settled:
        return None
    run.revealed |= state.space.revealed(run.params, config)
    return run


def _adopt(state: SearchState, trial_id: str, config: Any, may_add: bool) -> TrackedTrial | None:
    """The run for an id that was never suggested, if the trial's config can be read.

    `restart_errored` gives a failed trial a new id. The new trial takes the failed one's place.
    """
    assert state.space is not None
    space, params = state.space, {}
    for name, value in _config.entries(config, space.variables):
        with suppress(KeyError, TypeError, ValueError):
            params[name] = usable(space.variables[name], space.value(name, value))
    for run in reversed(state.runs):
        lost = run.trial_id is not None and run.ending in ("failed", "interrupted")
        if lost and params and all(run.params[name] == value for name, value in params.items()):
            run.trial_id = trial_id
            return run
    if not may_add or not params or params.keys() != space.variables.keys():
        return None
    state.runs.append(
        TrackedTrial(state.next_number(), trial_id, {k: params[k] for k in space.variables})
    )
    return state.runs[-1]
