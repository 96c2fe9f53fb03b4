"""A searcher's state as plain JSON, so that loading it runs no code.

Version 2 adds a budget, confirming runs, a baseline, a length, warm-ups and holds, and several
objectives. It is written only for a search that uses one of them.
"""

from collections.abc import Mapping
from typing import Any, get_args

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials.feasible import checked_params
from bfo_tune.ray import _values
from bfo_tune.ray._runs import Ending, Run, names
from bfo_tune.ray._space import ConfigSpace, Slot, fill
from bfo_tune.ray._state import SearchState, checked_goal, checked_length

FORMAT = "bfo-tune ray searcher"
VERSION = 2
# Tune fetches only *.json and *.pkl from storage when it resumes.
FILE_NAME = "searcher-state-{}.json"


def to_json(state: SearchState) -> dict[str, Any]:
    """Return `state` as JSON types."""
    return {
        "format": FORMAT,
        "version": 2 if _needs_version_2(state) else 1,
        **codec.settings_to_json(state.settings),
        "metric": state.metric,
        "mode": state.mode,
        "full_length": state.full_length,
        "stop": dict(state.stop),
        "space": state.space and _space_to_json(state.space),
        "points": [[index, _entries_to_json(point)] for index, point in state.points.items()],
        **({} if state.baseline is None else {"baseline": _entries_to_json(state.baseline)}),
        "trials": [run_to_json(run) for run in state.runs],
    }


def from_json(data: Any, source: str) -> SearchState:
    """The inverse of `to_json`. `source` names the data in errors."""
    codec.check_header(data, source, FORMAT, VERSION, "checkpoint of BFOSearch")
    with codec.reading(source):
        state = SearchState(
            codec.settings_from_json(data),
            *checked_goal(data["metric"], data["mode"]),
            checked_length(data["full_length"]),
            {key: _checks.finite("A bound", x) for key, x in data["stop"].items()},
        )
        if data["space"] is None and not data["trials"]:
            return state
        state.points = {_checks.whole("A point", i): _entries(x) for i, x in data["points"]}
        state.baseline = _entries(data["baseline"]) if "baseline" in data else None
        state = state.moved_to(_space_from_json(data["space"]))
        state.runs = [run_from_json(run, state) for run in data["trials"]]
        numbers = [run.number for run in state.runs]
        if numbers != sorted(set(numbers)):
            raise ValueError("its trials are out of order.")
        return state


def run_to_json(run: Run) -> dict[str, Any]:
    return {
        "number": run.number,
        "trial_id": run.trial_id,
        "params": _entries_to_json(run.params),
        "ending": run.ending,
        "step": run.step,
        "clock": run.clock,
        "value": codec.value_to_json(run.value),
        "progress": codec.value_to_json([list(report) for report in run.progress.items()]),
        "point": run.point,
        "rerun": run.rerun,
        "revealed": _entries_to_json(run.revealed),
        **({"stage": run.stage} if run.stage else {}),
        **({"values": codec.value_to_json(list(run.values))} if run.values else {}),
    }


def run_from_json(data: dict[str, Any], state: SearchState) -> Run:
    assert state.space is not None
    if data["ending"] not in get_args(Ending) or not isinstance(data["trial_id"], str | None):
        raise ValueError(f"trial {data['trial_id']!r} has the ending {data['ending']!r}.")
    value, progress = codec.value_from_json(data["value"]), codec.value_from_json(data["progress"])
    values = [_checks.real("A value", x) for x in codec.value_from_json(data.get("values", []))]
    if value is not None and (len(values) or 1) != len(names(state.metric)):
        raise ValueError(f"trial {data['trial_id']!r} does not have one value for each objective.")
    return Run(
        _checks.whole("A trial's number", data["number"], 0),
        data["trial_id"],
        checked_params(state.space.variables, _entries(data["params"]), has_run=True),
        data["ending"],
        _checks.whole("A step", data["step"], 0),
        None if data["clock"] is None else _checks.finite("A time", data["clock"]),
        None if value is None else _checks.real("A value", value),
        {_checks.whole("A step", at): _checks.real("A value", x) for at, x in progress},
        None if data["point"] is None else _checks.whole("A point", data["point"]),
        _checks.flag("rerun", data["rerun"]),
        _entries(data["revealed"]),
        str(data["stage"]) if "stage" in data else None,
        tuple(values) or None,
    )


def _needs_version_2(state: SearchState) -> bool:
    space = state.space or ConfigSpace({}, {}, {})
    values = [space.constants, state.points, *((run.params, run.revealed) for run in state.runs)]
    return (
        isinstance(state.metric, list)
        or state.baseline is not None
        or codec.needs_version_2(space.variables, state.settings, values)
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
        "template": codec.value_to_json(fill(space.template, lambda name: name)),
    }


def _space_from_json(data: dict[str, Any]) -> ConfigSpace:
    variables = {x["name"]: codec.variable_from_json(x) for x in data["variables"]}
    constants = _entries(data["constants"])

    def slotted(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {key: slotted(x) for key, x in entry.items()}
        if isinstance(entry, list | tuple):
            return type(entry)(map(slotted, entry))
        if entry not in variables and entry not in constants:
            raise KeyError(entry)
        return Slot(entry)

    template = slotted(dict(codec.value_from_json(data["template"])))
    return ConfigSpace(template, variables, constants, lacking=tuple(data["lacking"]))


def _entries_to_json(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: codec.value_to_json(x) for name, x in values.items() if _values.storable(x)}


def _entries(data: dict[str, Any]) -> dict[str, Any]:
    return {name: codec.value_from_json(x) for name, x in data.items()}
