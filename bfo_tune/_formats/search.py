"""The format of a saved search: plain JSON, so that loading one runs no code."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bfo_tune import _checks
from bfo_tune._formats import codec, files
from bfo_tune._trials import Ending, History, Trial, checked_baseline, classify, roles
from bfo_tune._trials.feasible import checked_params
from bfo_tune._trials.script import Script
from bfo_tune.space import Choice, Schedule, Size, Space, checked_space

FORMAT = "bfo-tune search"
VERSION = 4

# The file holds states. They are read back as endings, so that today's rule classifies them.
_ENDINGS: dict[str, Ending] = {
    "pending": "running",
    "complete": "finished",
    "diverged": "finished",
    "stopped": "cut",
    "failed": "crashed",
    "cancelled": "withdrawn",
}


def save(history: History, path: str | os.PathLike[str]) -> None:
    """Write `history` atomically."""
    files.write_json(path, to_json(history))


def load(path: str | os.PathLike[str]) -> History:
    """Read a saved search, or raise a ValueError that names the file and the cause."""
    data = files.read_json(path)
    codec.check_header(data, str(path), FORMAT, VERSION, "saved search")
    with codec.reading(str(path)):
        space = checked_space({v["name"]: codec.variable_from_json(v) for v in data["space"]})
        settings = codec.settings_from_json(data)
        trials = tuple(_trial_from_json(space, trial) for trial in data["trials"])
        if [trial.id for trial in trials] != list(range(len(trials))):
            raise ValueError("its trial ids do not count 0, 1, 2, ...")
        baseline = _params_from_json(space, data["baseline"]) if "baseline" in data else None
        baseline = checked_baseline(space, baseline)
        script = _script_from_json(space, data["script"]) if "script" in data else None
        history = History(space, data["mode"], settings, trials, baseline, script=script)
        roles.check_against(space, settings.roles)
        for trial in trials:
            count = len(trial.values or [trial.value])
            if trial.state == "complete" and count != len(history.modes):
                raise ValueError(f"trial {trial.id} does not have one value for each objective.")
        return history


def to_json(history: History) -> dict[str, Any]:
    """Return `history` as JSON types."""
    space, baseline = history.space, history.baseline
    return {
        "format": FORMAT,
        "version": VERSION,
        "mode": history.mode if isinstance(history.mode, str) else list(history.mode),
        **({} if baseline is None else {"baseline": _params_to_json(space, baseline)}),
        **codec.settings_to_json(history.settings),
        **({} if history.script is None else {"script": asdict(history.script)}),
        # A list, because the order of parameters matters and tools sort an object's keys.
        "space": [{"name": n, **codec.variable_to_json(v)} for n, v in history.space.items()],
        "trials": [_trial_to_json(history.space, trial) for trial in history.trials],
    }


def _script_from_json(space: Space, data: dict[str, Any]) -> Script:
    if not all(isinstance(space.get(name), Schedule) for name in data["peak_only"]):
        raise ValueError("its script names a schedule that its space lacks.")
    return Script(str(data["digest"]), str(data["metric"]), tuple(data["peak_only"]))


def _params_to_json(space: Space, params: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: codec.curve_to_json(x)
        if isinstance(space[name], Schedule)
        else codec.value_to_json(x)
        for name, x in params.items()
    }


def _params_from_json(space: Space, data: dict[str, Any]) -> dict[str, Any]:
    return {
        name: codec.value_from_json(x) if isinstance(space.get(name), Choice | Size) else x
        for name, x in data.items()
    }


def _trial_to_json(space: Space, trial: Trial) -> dict[str, Any]:
    write, params = codec.number_to_json, _params_to_json(space, trial.params)
    data = {"id": trial.id, "state": trial.state, "value": write(trial.value), "params": params}
    optional = {
        "progress": [[step, write(x)] for step, x in trial.progress.items()] or None,
        "constraint": write(trial.constraint),
        "stage": trial.stage,
        "values": trial.values and [write(x) for x in trial.values],
    }
    return data | {key: x for key, x in optional.items() if x is not None}


def _trial_from_json(space: Space, data: dict[str, Any]) -> Trial:
    read, state = codec.number_from_json, data["state"]
    trial = Trial(
        _checks.whole("A trial's id", data["id"], 0),
        checked_params(space, _params_from_json(space, data["params"]), has_run=True),
        progress={_checks.finite("A step", step): read(x) for step, x in data.get("progress", [])},
        constraint=read(data["constraint"]) if "constraint" in data else None,
        stage=str(data["stage"]) if "stage" in data else None,
    )
    value, ending = None if data["value"] is None else read(data["value"]), _ENDINGS.get(state)
    bare = classify(Trial(trial.id, {}), ending or "running", value)
    if ending is None or bare.state != state or (bare.value is None) != (value is None):
        raise ValueError(f"Trial {trial.id} has the state {state!r} but the value {value}.")
    return classify(trial, ending, [read(x) for x in data.get("values", [])] or value)
