"""Trials that the searcher did not propose: points to try, earlier results, and Tune's reruns."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import check_room
from bfo_tune._trials.feasible import usable
from bfo_tune._trials.record import ADDED, split
from bfo_tune.ray import _logs, _values
from bfo_tune.ray._judge import judge
from bfo_tune.ray._runs import Metric, Run, names
from bfo_tune.ray._space import ConfigSpace, entries
from bfo_tune.ray._state import SearchState

# Until the space is known, what the user brings waits as plain dicts, which pickle for good:
# {"config": ...} for a point to try, with "value", "ending" and "progress" for an earlier result,
# and with "optional" if that may be left out when it does not fit. "baseline" marks the baseline.
Entry = dict[str, Any]


def baseline(config: Any) -> list[Entry]:
    """The entry for `baseline`, if there is one."""
    if not isinstance(config, Mapping | None):
        raise TypeError(
            f"baseline must be a config such as {{'lr': Curve.cosine(3e-4)}}, got {config!r:.80}."
        )
    return [] if config is None else [{"config": _values.plain(dict(config)), "baseline": True}]


def initial(points: Any, rewards: Any) -> list[Entry]:
    """The entries for `points_to_evaluate` and `evaluated_rewards`."""
    points = [] if points is None else _values.plain(points)
    if not isinstance(points, list | tuple) or not all(isinstance(p, Mapping) for p in points):
        raise TypeError(f"points_to_evaluate must be a list of dicts, got {points!r:.80}.")
    check_room(len(points))
    if rewards is None or not len(rewards):
        return [{"config": dict(point)} for point in points]
    if len(rewards) != len(points):
        raise ValueError(
            f"There are {len(rewards)} evaluated_rewards for {len(points)} points_to_evaluate. "
            "Give one for each, with None for a point that is still to run."
        )
    return [
        {"config": dict(point)} if reward is None else evaluated(point, reward)
        for point, reward in zip(points, rewards, strict=True)
    ]


def evaluated(
    config: Any,
    value: Any,
    error: bool = False,
    pruned: bool = False,
    reports: Sequence[float] | None = None,
) -> Entry:
    """The entry for one earlier result."""
    values = [
        _checks.real("An intermediate value", x) for x in (() if reports is None else reports)
    ]
    if isinstance(value := _values.plain(value), list | tuple | np.ndarray) and np.ndim(value):
        value = [_checks.real("Each value", x) for x in value]
    elif value is not None or not (error or pruned):
        value = _checks.real("The value", value)
    return {
        "config": _values.plain(config),
        "value": values[-1] if value is None and values else value,
        "ending": "failed" if error else "cut" if pruned else "finished",
        "progress": dict(enumerate(values, 1)),
    }


def experiment(source: Any, metric: Metric, length: str | None) -> list[Entry]:
    """The entries for the trials of an earlier experiment that have ended."""
    logged = _logs.trials_of(source)
    runs = [x.run(n, _whole_numbers(x.config), metric) for n, x in enumerate(logged)]
    shared = set.intersection(*(set(run.params) for run in runs)) if runs else set()
    alike = [replace(run, params={k: run.params[k] for k in shared}) for run in runs]
    trials = judge(alike, length=length if length in shared else None)
    if all(run.value is None for run in runs):
        warnings.warn(f"No trial reported {metric!r}, so none is added.", stacklevel=3)
        return []
    endings = {"complete": "finished", "diverged": "finished", "stopped": "cut", "failed": "failed"}
    return [
        {
            "config": x.config,
            "value": list(run.values) if run.values else run.value,
            "ending": endings[trial.state],
            "progress": run.progress,
            "optional": True,
        }
        for x, run, trial in zip(logged, runs, trials, strict=True)
        if trial.state in endings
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
        run = Run(state.next_number(), None, params, entry["ending"], stage=ADDED)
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


def adopt(state: SearchState, trial_id: str, result: Mapping[str, Any]) -> Run | None:
    """The run for an id that was never suggested, if the config in its result can be read.

    `restart_errored` gives a failed trial a new id. The new run then takes the failed one's place.
    """
    assert state.space is not None
    space, params = state.space, {}
    for name, value in entries(_config(result), space.variables):
        with suppress(KeyError, TypeError, ValueError):
            params[name] = usable(space.variables[name], space.value(name, value))
    failed = [
        run
        for run in state.runs
        if run.ending == "failed" and run.trial_id and params
        if all(run.params[name] == value for name, value in params.items())
    ]
    if failed:
        failed[0].trial_id = trial_id
        return failed[0]
    if not params or params.keys() != space.variables.keys():
        return None
    params = {name: params[name] for name in space.variables}
    state.runs.append(Run(state.next_number(), trial_id, params, rerun=True))
    return state.runs[-1]


def reveal(space: ConfigSpace, run: Run, result: Mapping[str, Any]) -> None:
    """Note what Tune put in place of its placeholders. Each result repeats the trial's config."""
    if hidden := space.hidden(run.params):
        config = dict(entries(_config(result), hidden))
        for name in hidden:
            if name in config:
                run.revealed[name] = config[name]
            elif inner := _config(config, name):
                run.revealed[name] = _nested(inner)


def _for_each_objective(entry: Entry, wanted: int) -> list[float]:
    value = entry["value"]
    # A run that diverged or did not finish has no results to list.
    if isinstance(value, float) and not (math.isfinite(value) and entry["ending"] == "finished"):
        return [value] * wanted
    if len(values := value if isinstance(value, list) else [value]) != wanted:
        raise ValueError(
            f"This search needs a value for each of its {wanted} objectives, and an earlier "
            f"result has {value!r:.80}."
        )
    return values


def _config(result: Mapping[str, Any], name: str = "config") -> dict[str, Any]:
    prefix = f"{name}/"
    return {k.removeprefix(prefix): x for k, x in result.items() if str(k).startswith(prefix)}


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    heads = dict.fromkeys(key.partition("/")[0] for key in flat)
    return {key: flat[key] if key in flat else _nested(_config(flat, key)) for key in heads}


def _whole_numbers(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The entries that might set a run's length."""
    found = {f"{prefix}{key}": x for key, x in config.items() if isinstance(x, int)}
    for key, inner in config.items():
        if isinstance(inner, dict):
            found |= _whole_numbers(inner, f"{prefix}{key}/")
    return found
