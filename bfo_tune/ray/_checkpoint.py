"""The format of a search's checkpoint. It is plain JSON, so that loading it runs no code.

Version 2 adds to version 1 a budget, confirming runs, a baseline, a length, warm-ups and holds, and
several objectives. Version 3 adds a size, the fixed shapes, and a budget below 1. Version 4 adds
the user's roles, and its trials need no entry "rerun".

A checkpoint that Tune has saved names its journal, and its version covers both. See `_journal`.
"""

from collections.abc import Mapping
from typing import Any

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials.feasible import checked_params
from bfo_tune.ray._config import ConfigSpace
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._json_values import storable
from bfo_tune.ray._nested import fill
from bfo_tune.ray._objectives import as_list
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, TuneEnding

FORMAT = "bfo-tune ray searcher"
VERSION = 4
# Tune fetches only *.json and *.pkl from storage when it resumes.
FILE_NAME = "searcher-state-{}.json"
# An interrupted trial is stored as "cut". See `_ending_from_json`.
_STORED_ENDINGS: tuple[TuneEnding, ...] = ("running", "finished", "halted", "cut", "failed")


def missing(folder: Folder) -> ValueError:
    """Return the error for an experiment that `BFOSearch` did not run."""
    return ValueError(
        f"The experiment in {folder.path} has no checkpoint of BFOSearch "
        f"({FILE_NAME.format('*')}). For another searcher's results, use add_evaluated_trials."
    )


def to_json(state: SearchState) -> dict[str, Any]:
    """Return `state` as JSON types."""
    data = {
        "format": FORMAT,
        "version": VERSION,
        **codec.settings_to_json(state.settings),
        "metric": state.metric,
        "mode": state.mode,
        "full_length": state.full_length,
        "stop": dict(state.stop),
        "space": None if state.space is None else _space_to_json(state.space),
        "points": [[index, _entries_to_json(point)] for index, point in state.points.items()],
    }
    if state.baseline is not None:
        data["baseline"] = _entries_to_json(state.baseline)
    data["trials"] = [run_to_json(run) for run in state.runs]
    return data


def from_json(data: Any, source: str) -> SearchState:
    """Read the result of `to_json`. `source` names the data in errors."""
    codec.check_header(data, source, FORMAT, VERSION, "checkpoint of BFOSearch")
    with codec.reading(source):
        settings = codec.settings_from_json(data)
        state = SearchState(settings, data["metric"], data["mode"], data["full_length"])
        for name, bound in data["stop"].items():
            state.stop[name] = _checks.finite("A bound", bound)
        if data["space"] is None and not data["trials"]:
            return state
        for index, point in data["points"]:
            state.points[_checks.whole("A point", index)] = _entries_from_json(point)
        if "baseline" in data:
            state.baseline = _entries_from_json(data["baseline"])
        state = state.moved_to(_space_from_json(data["space"]))
        state.runs = [run_from_json(run, state) for run in data["trials"]]
        numbers = [run.number for run in state.runs]
        if numbers != sorted(set(numbers)):
            raise ValueError("its trials are out of order.")
        return state


def run_to_json(run: TrackedTrial) -> dict[str, Any]:
    """Return one trial of a checkpoint, or one line of a journal, as JSON types."""
    data: dict[str, Any] = {
        "number": run.number,
        "trial_id": run.trial_id,
        "step": run.step,
        "clock": run.clock,
        "point": run.point,
        "params": _entries_to_json(run.params),
        "ending": "cut" if run.ending == "interrupted" else run.ending,
        "value": codec.value_to_json(run.value),
        "progress": codec.value_to_json([list(report) for report in run.progress.items()]),
        "revealed": _entries_to_json(run.revealed),
    }
    if run.values:
        data["values"] = codec.value_to_json(list(run.values))
    if run.stage:
        data["stage"] = run.stage
    if run.restarted:
        data["restarted"] = True
    if run.scheduled:
        data["scheduled"] = True
    return data


def run_from_json(data: dict[str, Any], state: SearchState) -> TrackedTrial:
    """Read the result of `run_to_json`, and check it against the search that it belongs to."""
    assert state.space is not None
    ending = _ending_from_json(data)
    params = _entries_from_json(data["params"])
    run = TrackedTrial(
        number=_checks.whole("A trial's number", data["number"], 0),
        trial_id=data["trial_id"],
        params=checked_params(state.space.variables, params, has_run=True),
        ending=ending,
        step=_checks.whole("A step", data["step"], 0),
        revealed=_entries_from_json(data["revealed"]),
        restarted=_checks.flag("restarted", data.get("restarted", False)),
        scheduled=_checks.flag("scheduled", data.get("scheduled", False)),
    )
    if data["clock"] is not None:
        run.clock = _checks.finite("A time", data["clock"])
    if data["point"] is not None:
        run.point = _checks.whole("A point", data["point"])
    if "stage" in data:
        run.stage = str(data["stage"])
    for step, value in codec.value_from_json(data["progress"]):
        run.progress[_checks.whole("A step", step)] = _checks.real("A value", value)
    run.value, run.values = _values_from_json(data, objectives=len(as_list(state.metric)))
    return run


def _ending_from_json(data: dict[str, Any]) -> TuneEnding:
    ending: TuneEnding = data["ending"]
    trial_id = data["trial_id"]
    if ending not in _STORED_ENDINGS or not isinstance(trial_id, str | None):
        raise ValueError(f"trial {trial_id!r} has the ending {ending!r}.")
    was_rerun = _checks.flag("rerun", data.get("rerun", False))
    # Only an added result, which has no id, is stored as known to have been stopped early. For one
    # of Tune's own trials, "cut" means that it was ended from outside.
    if ending == "cut" and trial_id:
        return "interrupted"
    # In versions 1 and 2, "rerun" marks a trial that Tune started again.
    if ending == "running" and was_rerun:
        return "interrupted"
    return ending


def _values_from_json(
    data: dict[str, Any], objectives: int
) -> tuple[float | None, tuple[float, ...] | None]:
    """Return a stored trial's `value` and `values`."""
    stored = codec.value_from_json(data.get("values", []))
    values = tuple(_checks.real("A value", value) for value in stored)
    value = codec.value_from_json(data["value"])
    if value is None:
        return None, values or None
    # With a single objective, only "value" is stored.
    if max(len(values), 1) != objectives:
        raise ValueError(f"trial {data['trial_id']!r} does not have one value for each objective.")
    return _checks.real("A value", value), values or None


def _space_to_json(space: ConfigSpace) -> dict[str, Any]:
    constants = _entries_to_json(space.constants)
    unstorable = space.constants.keys() - constants.keys()
    return {
        "variables": [
            {"name": name, **codec.variable_to_json(variable)}
            for name, variable in space.variables.items()
        ],
        "constants": {name: constants.get(name) for name in space.constants},
        "lacking": sorted({*space.lacking, *space.objects, *unstorable}),
        "template": codec.value_to_json(space.template),
    }


def _space_from_json(data: dict[str, Any]) -> ConfigSpace:
    variables = {entry["name"]: codec.variable_from_json(entry) for entry in data["variables"]}
    constants = _entries_from_json(data["constants"])
    template = dict(codec.value_from_json(data["template"]))
    # Filling the template raises a KeyError if it names an unknown entry.
    fill(template, (variables | constants).__getitem__)
    return ConfigSpace(template, variables, constants, lacking=tuple(data["lacking"]))


def _entries_to_json(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that JSON can hold. The others are left out."""
    return {name: codec.value_to_json(value) for name, value in entries.items() if storable(value)}


def _entries_from_json(data: dict[str, Any]) -> dict[str, Any]:
    return {name: codec.value_from_json(value) for name, value in data.items()}
