"""What the user brings to a search: a baseline, points to try, and earlier results."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import check_room
from bfo_tune._trials.record import ADDED, split
from bfo_tune.ray._nested import plain
from bfo_tune.ray._objectives import as_list
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial

# Tune hands over the space late, and until then these things wait as dicts. Pickles hold them, so
# the keys cannot change. Each entry has a "config", and a point to try has nothing else. The
# baseline also has "baseline". An earlier result also has "value", "ending" and "progress", and
# "optional" if it is to be left out when it does not fit the space.
Entry = dict[str, Any]


def baseline(config: Any) -> list[Entry]:
    """Return the entry for `baseline`, if there is one."""
    if not isinstance(config, Mapping | None):
        raise TypeError(
            f"baseline must be a config such as {{'lr': Curve.cosine(3e-4)}}, got {config!r:.80}."
        )
    if config is None:
        return []
    return [{"config": plain(dict(config)), "baseline": True}]


def initial(points: Any, rewards: Any) -> list[Entry]:
    """Return the entries for `points_to_evaluate` and `evaluated_rewards`."""
    points = [] if points is None else plain(points)
    if not isinstance(points, list | tuple) or not all(isinstance(x, Mapping) for x in points):
        raise TypeError(f"points_to_evaluate must be a list of dicts, got {points!r:.80}.")
    check_room(len(points))
    if rewards is None or len(rewards) == 0:
        rewards = [None] * len(points)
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
    """Return the entry for one earlier result."""
    progress = {}
    if reports is not None:
        for step, report in enumerate(reports, 1):
            progress[step] = _checks.real("An intermediate value", report)
    value = plain(value)
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) > 0:
        value = [_checks.real("Each value", number) for number in value]
    elif value is not None or ending == "finished":
        value = _checks.real("The value", value)
    elif progress:
        value = progress[max(progress)]
    return {"config": plain(config), "value": value, "ending": ending, "progress": progress}


def is_baseline(entry: Entry) -> bool:
    """Whether an entry is the baseline."""
    return "baseline" in entry


def admit(state: SearchState, waiting: list[Entry]) -> SearchState:
    """Return `state` with the entries in it. An error leaves `state` as it was."""
    space = state.space
    assert space is not None
    state = replace(state, runs=list(state.runs), points=dict(state.points))
    misfits = []
    baseline_params = None
    for index, entry in enumerate(waiting):
        read = space.params if _is_result(entry) else space.point
        try:
            params = read(entry["config"])
        except (TypeError, ValueError) as error:
            if not entry.get("optional"):
                raise type(error)(f"{_name_in_errors(entry, index)}: {error}") from None
            misfits.append(error)
            continue
        if is_baseline(entry):
            baseline_params = params
        elif _is_result(entry):
            state.runs.append(_added_run(state, entry, params))
        else:
            state.points[index] = params
    if misfits:
        warnings.warn(
            f"{len(misfits)} earlier trials do not fit the space and are left out. {misfits[0]}",
            stacklevel=4,
        )
    if baseline_params is None:
        return state
    return state.with_baseline(baseline_params)


def _is_result(entry: Entry) -> bool:
    return "ending" in entry


def _name_in_errors(entry: Entry, index: int) -> str:
    if is_baseline(entry):
        return "The baseline must lie in the space"
    if _is_result(entry):
        return "An evaluated point"
    return f"points_to_evaluate[{index}]"


def _added_run(state: SearchState, entry: Entry, params: dict[str, Any]) -> TrackedTrial:
    run = TrackedTrial(
        number=state.next_number(),
        trial_id=None,
        params=params,
        ending=entry["ending"],
        progress=entry["progress"],
        stage=ADDED,
    )
    if entry["value"] is not None:
        objectives = len(as_list(state.metric))
        run.value, run.values = split(_for_each_objective(entry, objectives))
    return run


def _for_each_objective(entry: Entry, objectives: int) -> list[float]:
    value = entry["value"]
    # One number will do for a run that diverged or did not finish.
    if isinstance(value, float) and (not math.isfinite(value) or entry["ending"] != "finished"):
        return [value] * objectives
    return _checks.results(value, objectives)
