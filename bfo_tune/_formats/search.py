"""The format of a saved search: plain JSON, so that loading one runs no code."""

import os
from typing import Any

from bfo_tune import _checks
from bfo_tune._feasible import checked_params
from bfo_tune._formats import codec, files
from bfo_tune._trials import Ending, History, Trial
from bfo_tune._trials.record import classify
from bfo_tune.space import Choice, Schedule, Space, checked_space

FORMAT = "bfo-tune search"
VERSION = 1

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
        return History(space, data["mode"], settings, trials)


def to_json(history: History) -> dict[str, Any]:
    """Return `history` as JSON types."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "mode": history.mode,
        **codec.settings_to_json(history.settings),
        # A list, because the order of parameters matters and tools sort an object's keys.
        "space": [{"name": n, **codec.variable_to_json(v)} for n, v in history.space.items()],
        "trials": [_trial_to_json(history.space, trial) for trial in history.trials],
    }


def _trial_to_json(space: Space, trial: Trial) -> dict[str, Any]:
    params = dict(trial.params)
    for name, variable in space.items():
        if isinstance(variable, Schedule):
            params[name] = list(params[name].coefficients)
        elif isinstance(variable, Choice):
            params[name] = codec.value_to_json(params[name])
    value = codec.number_to_json(trial.value)
    data: dict[str, Any] = {"id": trial.id, "state": trial.state, "value": value, "params": params}
    if trial.progress:
        data["progress"] = [[step, codec.number_to_json(x)] for step, x in trial.progress.items()]
    if trial.constraint is not None:
        data["constraint"] = codec.number_to_json(trial.constraint)
    if trial.stage is not None:
        data["stage"] = trial.stage
    return data


def _trial_from_json(space: Space, data: dict[str, Any]) -> Trial:
    read, state = codec.number_from_json, data["state"]
    params = {
        name: codec.value_from_json(x) if isinstance(space.get(name), Choice) else x
        for name, x in data["params"].items()
    }
    trial = Trial(
        _checks.whole("A trial's id", data["id"], 0),
        checked_params(space, params, has_run=True),
        progress={_checks.finite("A step", step): read(x) for step, x in data.get("progress", [])},
        constraint=read(data["constraint"]) if "constraint" in data else None,
        stage=str(data["stage"]) if "stage" in data else None,
    )
    value, ending = None if data["value"] is None else read(data["value"]), _ENDINGS.get(state)
    bare = classify(Trial(trial.id, {}), ending or "running", value)
    if ending is None or bare.state != state or (bare.value is None) != (value is None):
        raise ValueError(f"Trial {trial.id} has the state {state!r} but the value {value}.")
    return classify(trial, ending, value)
