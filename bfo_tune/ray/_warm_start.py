"""What the user brings to a search: a baseline, points to try, and earlier results."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.utils import flatten_dict

from bfo_tune import _checks
from bfo_tune._trials import FidelitySpace, check_room
from bfo_tune._trials.record import ADDED, State, split
from bfo_tune.ray import _experiment
from bfo_tune.ray._config import plain
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import Judge, Metric, TrackedTrial, names

# Tune hands over the space late, and until then these things wait as dicts. Pickles hold them, so
# the keys cannot change. Each has a "config". The baseline also has "baseline". An earlier result
# has "value", "ending" and "progress", and "optional" if it is to be dropped when it does not fit.
Entry = dict[str, Any]


def baseline(config: Any) -> list[Entry]:
    """The entry for `baseline`, if there is one."""
    if not isinstance(config, Mapping | None):
        raise TypeError(
            f"baseline must be a config such as {{'lr': Curve.cosine(3e-4)}}, got {config!r:.80}."
        )
    return [] if config is None else [{"config": plain(dict(config)), "baseline": True}]


def initial(points: Any, rewards: Any) -> list[Entry]:
    """The entries for `points_to_evaluate` and `evaluated_rewards`."""
    points = [] if points is None else plain(points)
    if not isinstance(points, list | tuple) or not all(isinstance(p, Mapping) for p in points):
        raise TypeError(f"points_to_evaluate must be a list of dicts, got {points!r:.80}.")
    check_room(len(points))
    rewards = [None] * len(points) if rewards is None or not len(rewards) else rewards
    if len(rewards) != len(points):
        raise ValueError(
            f"There are {len(rewards)} evaluated_rewards for {len(points)} points_to_evaluate. "
            "Give one for each, with None for a point that is still to run."
        )
    return [
        {"config": dict(point)} if reward is None else evaluated(point, reward)
        for point, reward in zip(points, rewards, strict=True)
    ]


def evaluated(config: Any, value: Any, ending: str = "finished", reports: Any = None) -> Entry:
    """The entry for one earlier result."""
    reports = () if reports is None else reports
    values = [_checks.real("An intermediate value", x) for x in reports]
    if isinstance(value := plain(value), list | tuple | np.ndarray) and np.ndim(value):
        value = [_checks.real("Each value", x) for x in value]
    elif value is not None or ending == "finished":
        value = _checks.real("The value", value)
    return {
        "config": plain(config),
        "value": values[-1] if value is None and values else value,
        "ending": ending,
        "progress": dict(enumerate(values, 1)),
    }


def experiment(source: Any, metric: Metric, fidelity_space: FidelitySpace) -> list[Entry]:
    """The entries for the trials of an earlier experiment that have ended."""
    logged = _experiment.trials_of(source)
    configs = [flatten_dict({str(k): x for k, x in (t.config or {}).items()}) for t in logged]
    # Any whole number that every config has may be the length of a run, except for the size.
    numbers = [{name for name, x in config.items() if isinstance(x, int)} for config in configs]
    shared = set.intersection(*numbers) - {fidelity_space.size_name} if numbers else set()
    runs = [
        _experiment.replay(trial, number, {name: config[name] for name in shared}, metric)
        for number, (trial, config) in enumerate(zip(logged, configs, strict=True))
    ]
    length = FidelitySpace(
        {name: x for name, x in fidelity_space.variables.items() if name in shared}
    )
    if all(run.value is None for run in runs):
        warnings.warn(f"No trial reported {metric!r}, so none is added.", stacklevel=3)
        return []
    judged = zip(runs, Judge(runs, length).trials(), strict=True)
    states = {run.trial_id: trial.state for run, trial in judged} | _states_in_checkpoint(source)
    endings = {"complete": "finished", "diverged": "finished", "stopped": "cut", "failed": "failed"}
    return [
        {
            "config": x.config,
            "value": list(run.values) if run.values else run.value,
            "ending": endings[states[run.trial_id]],
            "progress": run.progress,
            "optional": True,
        }
        for x, run in zip(logged, runs, strict=True)
        if states[run.trial_id] in endings
    ]


def admit(state: SearchState, waiting: list[Entry]) -> SearchState:
    """Return `state` with the entries in it. An error leaves `state` as it was."""
    assert state.space is not None
    space, misfits, chosen = state.space, [], None
    state = replace(state, runs=list(state.runs), points=dict(state.points))
    for index, entry in enumerate(waiting):
        try:
            if "baseline" in entry:
                chosen = space.point(entry["config"])
                continue
            if "ending" not in entry:
                state.points[index] = space.point(entry["config"])
                continue
            params = space.params(entry["config"])
        except (TypeError, ValueError) as error:
            if not entry.get("optional"):
                kind = "An evaluated point" if "ending" in entry else f"points_to_evaluate[{index}]"
                kind = "The baseline must lie in the space" if "baseline" in entry else kind
                raise type(error)(f"{kind}: {error}") from None
            misfits.append(error)
            continue
        run = TrackedTrial(state.next_number(), None, params, entry["ending"], stage=ADDED)
        run.progress = entry["progress"]
        if entry["value"] is not None:
            run.value, run.values = split(_for_each_objective(entry, len(names(state.metric))))
        state.runs.append(run)
    if misfits:
        warnings.warn(
            f"{len(misfits)} earlier trials do not fit the space and are left out. {misfits[0]}",
            stacklevel=4,
        )
    return state if chosen is None else state.with_baseline(chosen)


def _states_in_checkpoint(source: Any) -> dict[str | None, State]:
    """Which trials were complete and which cut, if `BFOSearch` ran them. It knew more than logs."""
    whole = isinstance(source, str | os.PathLike | ResultGrid | ExperimentAnalysis)
    if not whole or (saved := _experiment.Experiment.of(source).search()) is None or not saved.runs:
        return {}
    judged = zip(saved.runs, saved.judge().trials(), strict=True)
    return {run.trial_id: t.state for run, t in judged if t.state in ("complete", "stopped")}


def _for_each_objective(entry: Entry, wanted: int) -> list[float]:
    value = entry["value"]
    # One number will do for a run that diverged or did not finish.
    if isinstance(value, float) and not (math.isfinite(value) and entry["ending"] == "finished"):
        return [value] * wanted
    return _checks.results(value, wanted)
