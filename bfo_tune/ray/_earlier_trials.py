"""Turns the trials of an earlier experiment, from any searcher, into results for a warm start."""

import os
import warnings
from typing import Any

from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.utils import flatten_dict

from bfo_tune._trials import FidelitySpace
from bfo_tune._trials.record import State
from bfo_tune.ray._experiment import Experiment, trials_of
from bfo_tune.ray._judge import Judge
from bfo_tune.ray._logs import LoggedTrial, replay
from bfo_tune.ray._objectives import Metric
from bfo_tune.ray._trial_state import TrackedTrial, TuneEnding
from bfo_tune.ray._warm_start import Entry

# A trial in any other state has nothing to teach, and is left out.
_ENDING_OF_STATE: dict[State, TuneEnding] = {
    "complete": "finished",
    "diverged": "finished",
    "stopped": "cut",
    "failed": "failed",
}


def entries(source: Any, metric: Metric, fidelity_space: FidelitySpace) -> list[Entry]:
    """Return an entry for each trial of `source` that has ended."""
    trials = trials_of(source)
    configs = [_flat_config(trial) for trial in trials]
    names = _possible_lengths(configs, fidelity_space)
    runs = []
    for number, (trial, config) in enumerate(zip(trials, configs, strict=True)):
        params = {name: config[name] for name in names}
        runs.append(replay(trial, number, params, metric))
    if all(run.value is None for run in runs):
        warnings.warn(f"No trial reported {metric!r}, so none is added.", stacklevel=3)
        return []
    length = {name: x for name, x in fidelity_space.variables.items() if name in names}
    states = _states(runs, Judge(runs, FidelitySpace(length))) | _states_in_checkpoint(source)
    return [
        _entry(trial, run, _ENDING_OF_STATE[states[run.trial_id]])
        for trial, run in zip(trials, runs, strict=True)
        if states[run.trial_id] in _ENDING_OF_STATE
    ]


def _flat_config(trial: LoggedTrial) -> dict[str, Any]:
    config = trial.config or {}
    flat: dict[str, Any] = flatten_dict({str(key): value for key, value in config.items()})
    return flat


def _possible_lengths(configs: list[dict[str, Any]], fidelity_space: FidelitySpace) -> set[str]:
    """Return the entries that may be a run's length: whole numbers in every config, but no size."""
    if not configs:
        return set()
    return {
        name
        for name in configs[0]
        if name != fidelity_space.size_name
        and all(isinstance(config.get(name), int) for config in configs)
    }


def _states(runs: list[TrackedTrial], judge: Judge) -> dict[str | None, State]:
    return {run.trial_id: trial.state for run, trial in zip(runs, judge.trials(), strict=True)}


def _states_in_checkpoint(source: Any) -> dict[str | None, State]:
    """Return which trials were complete and which were stopped, if `BFOSearch` ran them.

    That searcher knew more than the logs show, such as its `full_length`.
    """
    if not isinstance(source, str | os.PathLike | ResultGrid | ExperimentAnalysis):
        return {}
    saved = Experiment.of(source).search()
    if saved is None or not saved.runs:
        return {}
    states = _states(saved.runs, saved.judge())
    return {
        trial_id: state for trial_id, state in states.items() if state in ("complete", "stopped")
    }


def _entry(trial: LoggedTrial, run: TrackedTrial, ending: TuneEnding) -> Entry:
    return {
        "config": trial.config,
        "value": list(run.values) if run.values else run.value,
        "ending": ending,
        "progress": run.progress,
        "optional": True,
    }
