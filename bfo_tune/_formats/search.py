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

# The file holds states. They are read back as endings, so that `classify` alone decides a state.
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
        return _from_json(data)


def to_json(history: History) -> dict[str, Any]:
    """Return `history` as JSON types."""
    space = history.space
    mode = history.mode if isinstance(history.mode, str) else list(history.mode)
    data: dict[str, Any] = {"format": FORMAT, "version": VERSION, "mode": mode}
    if history.baseline is not None:
        data["baseline"] = _params_to_json(space, history.baseline)
    data.update(codec.settings_to_json(history.settings))
    if history.script is not None:
        data["script"] = asdict(history.script)
    # This is a list, because the order of parameters matters and tools sort an object's keys.
    data["space"] = [
        {"name": name, **codec.variable_to_json(variable)} for name, variable in space.items()
    ]
    data["trials"] = [_trial_to_json(space, trial) for trial in history.trials]
    return data


def _from_json(data: dict[str, Any]) -> History:
    variables = {entry["name"]: codec.variable_from_json(entry) for entry in data["space"]}
    space = checked_space(variables)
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
        values = trial.values or [trial.value]
        if trial.state == "complete" and len(values) != len(history.modes):
            raise ValueError(f"trial {trial.id} does not have one value for each objective.")
    return history


def _script_from_json(space: Space, data: dict[str, Any]) -> Script:
    if not all(isinstance(space.get(name), Schedule) for name in data["peak_only"]):
        raise ValueError("its script names a schedule that its space lacks.")
    return Script(str(data["digest"]), str(data["metric"]), tuple(data["peak_only"]))


def _params_to_json(space: Space, params: Mapping[str, Any]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, value in params.items():
        if isinstance(space[name], Schedule):
            data[name] = codec.curve_to_json(value)
        else:
            data[name] = codec.value_to_json(value)
    return data


def _params_from_json(space: Space, data: dict[str, Any]) -> dict[str, Any]:
    """Decode the options. Curves and numbers are read where the params are checked."""
    params = {}
    for name, value in data.items():
        is_option = isinstance(space.get(name), Choice | Size)
        params[name] = codec.value_from_json(value) if is_option else value
    return params


def _trial_to_json(space: Space, trial: Trial) -> dict[str, Any]:
    data: dict[str, Any] = {
        "id": trial.id,
        "state": trial.state,
        "value": codec.number_to_json(trial.value),
        "params": _params_to_json(space, trial.params),
    }
    if trial.progress:
        reports = trial.progress.items()
        data["progress"] = [[step, codec.number_to_json(value)] for step, value in reports]
    if trial.constraint is not None:
        data["constraint"] = codec.number_to_json(trial.constraint)
    if trial.stage is not None:
        data["stage"] = trial.stage
    if trial.values is not None:
        data["values"] = [codec.number_to_json(value) for value in trial.values]
    return data


def _trial_from_json(space: Space, data: dict[str, Any]) -> Trial:
    state = data["state"]
    trial_id = _checks.whole("A trial's id", data["id"], 0)
    params = checked_params(space, _params_from_json(space, data["params"]), has_run=True)
    progress = {
        _checks.finite("A step", step): codec.number_from_json(value)
        for step, value in data.get("progress", [])
    }
    constraint = codec.number_from_json(data["constraint"]) if "constraint" in data else None
    stage = str(data["stage"]) if "stage" in data else None
    trial = Trial(trial_id, params, progress=progress, constraint=constraint, stage=stage)

    value = None if data["value"] is None else codec.number_from_json(data["value"])
    if not _is_consistent(state, value):
        raise ValueError(f"Trial {trial.id} has the state {state!r} but the value {value}.")
    values = [codec.number_from_json(each) for each in data.get("values", [])]
    return classify(trial, _ENDINGS[state], values or value)


def _is_consistent(state: str, value: float | None) -> bool:
    """Whether a trial without reports can have this state together with this value."""
    if state not in _ENDINGS:
        return False
    expected = classify(Trial(0, {}), _ENDINGS[state], value)
    return expected.state == state and (expected.value is None) == (value is None)
