"""A search's checkpoint and its journal, as plain JSON, so that loading them runs no code.

Version 2 adds to version 1 a budget, confirming runs, a baseline, a length, warm-ups and holds, and
several objectives. Version 3 adds a size, the fixed shapes, and a budget below 1. Version 4 adds
the user's roles, and its trials need no entry "rerun".

Tune saves a checkpoint only every 10 s or so. In between, each trial that ends adds a line to a
journal. The checkpoint names its journal, and its version covers both.
"""

import json
import os
import secrets
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials.feasible import checked_params
from bfo_tune.ray._config import ConfigSpace, fill, storable
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, names

FORMAT = "bfo-tune ray searcher"
VERSION = 4
# Tune fetches only *.json and *.pkl from storage when it resumes.
FILE_NAME = "searcher-state-{}.json"
# A trial has these entries only where they are true.
_FLAGS = ("restarted", "scheduled")


class Journal:
    """A new journal in `folder`, for the checkpoint at `owner`. No other search writes to it."""

    def __init__(self, folder: Folder, owner: str) -> None:
        self._folder, self._name = folder, f"bfo-journal-{secrets.token_hex(8)}.jsonl"
        self.owner = owner
        # A bucket's URI is not stored. It may hold a key, and no file should name a server to call.
        self.address = str(Path(folder.path, self._name)) if folder.is_local else self._name

    def append(self, run: TrackedTrial) -> None:
        """Write down a trial that has ended. The search goes on even if the disk is full."""
        # The line break comes first, so that a line left torn cannot spoil the next.
        line = "\n" + json.dumps(_run_to_json(run), allow_nan=False)
        try:
            self._folder.append(self._name, line.encode())
        except OSError as error:
            warnings.warn(
                f"BFOSearch cannot write its journal {self.address} ({error.strerror or error}). "
                "If the driver dies, the trials that ended since Tune's last snapshot will be "
                "run again.",
                stacklevel=2,
            )


def recover(folder: Folder, name: str, journal_dir: str | None = None) -> SearchState:
    """Read a checkpoint, and add the trials in its journal if that still exists."""
    data = folder.read_json(name)
    state = from_json(data, f"{folder.path}/{name}")
    if not isinstance(address := data.get("journal"), str) or state.space is None:
        return state
    path, content = Path(address), b""
    if not path.is_absolute():
        content = (folder if journal_dir is None else Folder.at(journal_dir)).read(path.name)
    elif os.access(path, os.R_OK) and path.is_file():
        with path.open("rb") as file:
            content = file.read(_checks.MAX_FILE_BYTES)
    runs = {run.number: run for run in state.runs}
    for line in content.splitlines():
        with suppress(ValueError), codec.reading("The journal"):  # A kill may have torn the line.
            run = _run_from_json(json.loads(line), state)
            if run.number not in runs or not runs[run.number].settled:
                runs[run.number] = run
            if run.point is not None:
                state.points.pop(run.point, None)
    state.runs = [runs[number] for number in sorted(runs)]
    return state


def missing(folder: Folder) -> ValueError:
    """The error for an experiment that `BFOSearch` did not run."""
    return ValueError(
        f"The experiment in {folder.path} has no checkpoint of BFOSearch "
        f"({FILE_NAME.format('*')}). For another searcher's results, use add_evaluated_trials."
    )


def to_json(state: SearchState) -> dict[str, Any]:
    """Return `state` as JSON types."""
    return {
        "format": FORMAT,
        "version": VERSION,
        **codec.settings_to_json(state.settings),
        "metric": state.metric,
        "mode": state.mode,
        "full_length": state.full_length,
        "stop": dict(state.stop),
        "space": state.space and _space_to_json(state.space),
        "points": [[index, _entries_to_json(point)] for index, point in state.points.items()],
        **({} if state.baseline is None else {"baseline": _entries_to_json(state.baseline)}),
        "trials": [_run_to_json(run) for run in state.runs],
    }


def from_json(data: Any, source: str) -> SearchState:
    """The inverse of `to_json`. `source` names the data in errors."""
    codec.check_header(data, source, FORMAT, VERSION, "checkpoint of BFOSearch")
    with codec.reading(source):
        settings = codec.settings_from_json(data)
        state = SearchState(settings, data["metric"], data["mode"], data["full_length"])
        state.stop = {key: _checks.finite("A bound", x) for key, x in data["stop"].items()}
        if data["space"] is None and not data["trials"]:
            return state
        state.points = {_checks.whole("A point", i): _entries(x) for i, x in data["points"]}
        state.baseline = _entries(data["baseline"]) if "baseline" in data else None
        state = state.moved_to(_space_from_json(data["space"]))
        state.runs = [_run_from_json(run, state) for run in data["trials"]]
        numbers = [run.number for run in state.runs]
        if numbers != sorted(set(numbers)):
            raise ValueError("its trials are out of order.")
        return state


def _run_to_json(run: TrackedTrial) -> dict[str, Any]:
    return {
        **{key: getattr(run, key) for key in ("number", "trial_id", "step", "clock", "point")},
        "params": _entries_to_json(run.params),
        "ending": "cut" if run.ending == "interrupted" else run.ending,
        "value": codec.value_to_json(run.value),
        "progress": codec.value_to_json([list(report) for report in run.progress.items()]),
        "revealed": _entries_to_json(run.revealed),
        **({"values": codec.value_to_json(list(run.values))} if run.values else {}),
        **{key: getattr(run, key) for key in ("stage", *_FLAGS) if getattr(run, key)},
    }


def _run_from_json(data: dict[str, Any], state: SearchState) -> TrackedTrial:
    assert state.space is not None
    ending, trial_id = data["ending"], data["trial_id"]
    known = ending in ("running", "finished", "halted", "cut", "failed")
    if not known or not isinstance(trial_id, str | None):
        raise ValueError(f"trial {trial_id!r} has the ending {ending!r}.")
    # For one of Tune's own trials, "cut" means that it was ended from outside. So does "running"
    # together with "rerun", which in versions 1 and 2 marks a trial that Tune started again.
    was_rerun = _checks.flag("rerun", data.get("rerun", False))
    if (ending == "cut" and trial_id) or (ending == "running" and was_rerun):
        ending = "interrupted"
    value, progress = codec.value_from_json(data["value"]), codec.value_from_json(data["progress"])
    values = [_checks.real("A value", x) for x in codec.value_from_json(data.get("values", []))]
    if value is not None and (len(values) or 1) != len(names(state.metric)):
        raise ValueError(f"trial {trial_id!r} does not have one value for each objective.")
    return TrackedTrial(
        _checks.whole("A trial's number", data["number"], 0),
        trial_id,
        checked_params(state.space.variables, _entries(data["params"]), has_run=True),
        ending,
        _checks.whole("A step", data["step"], 0),
        None if data["clock"] is None else _checks.finite("A time", data["clock"]),
        None if value is None else _checks.real("A value", value),
        {_checks.whole("A step", at): _checks.real("A value", x) for at, x in progress},
        None if data["point"] is None else _checks.whole("A point", data["point"]),
        _entries(data["revealed"]),
        str(data["stage"]) if "stage" in data else None,
        tuple(values) or None,
        *(_checks.flag(flag, data.get(flag, False)) for flag in _FLAGS),
    )


def _space_to_json(space: ConfigSpace) -> dict[str, Any]:
    constants = _entries_to_json(space.constants)
    lacking = {*space.lacking, *space.objects, *(space.constants.keys() - constants.keys())}
    return {
        "variables": [
            {"name": name, **codec.variable_to_json(variable)}
            for name, variable in space.variables.items()
        ],
        "constants": dict.fromkeys(space.constants) | constants,
        "lacking": sorted(lacking),
        "template": codec.value_to_json(space.template),
    }


def _space_from_json(data: dict[str, Any]) -> ConfigSpace:
    variables = {x["name"]: codec.variable_from_json(x) for x in data["variables"]}
    constants, template = _entries(data["constants"]), dict(codec.value_from_json(data["template"]))
    fill(template, (variables | constants).__getitem__)  # This raises if a name is unknown.
    return ConfigSpace(template, variables, constants, lacking=tuple(data["lacking"]))


def _entries_to_json(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: codec.value_to_json(x) for name, x in values.items() if storable(x)}


def _entries(data: dict[str, Any]) -> dict[str, Any]:
    return {name: codec.value_from_json(x) for name, x in data.items()}
