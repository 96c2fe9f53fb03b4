"""All that a searcher knows, and its checkpoint: plain JSON, so that loading runs no code."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from bfo_tune import _checks
from bfo_tune._feasible import checked_params
from bfo_tune._formats import codec
from bfo_tune._trials import History, Settings, check_room
from bfo_tune.ray import _values
from bfo_tune.ray._runs import Ending, Run, judge
from bfo_tune.ray._space import ConfigSpace, Slot, fill

FORMAT = "bfo-tune ray searcher"
VERSION = 1
# Tune fetches only *.json and *.pkl from storage when it resumes.
FILE_NAME = "searcher-state-{}.json"


@dataclass
class SearchState:
    """A search in Tune's terms. `points` are those still to try, by their place in the list."""

    settings: Settings
    metric: str | None = None
    mode: str | None = None
    full_length: int | str | None = None
    stop: dict[str, float] = field(default_factory=dict)
    space: ConfigSpace | None = None
    points: dict[int, dict[str, Any]] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)

    def history(self) -> History:
        """The search in the engine's terms."""
        assert self.space is not None and self.mode is not None
        trials = judge(self.runs, self._full_length)
        return History(self.space.variables, self.mode, self.settings, trials)

    def next_number(self) -> int:
        check_room(len(self.runs) + 1)
        return self.runs[-1].number + 1 if self.runs else 0

    def moved_to(self, space: ConfigSpace) -> SearchState:
        """The same trials in another space, or an error that says why they do not carry over."""
        if isinstance(self.full_length, str) and self.full_length not in (
            names := [*space.variables, *space.constants]
        ):
            raise ValueError(
                f"full_length={self.full_length!r} is no entry of the space, which has {names}."
            )
        try:
            runs = [
                replace(run, params=checked_params(space.variables, run.params, has_run=True))
                for run in self.runs
            ]
            points = {
                index: checked_params(space.variables, point, has_run=False)
                for index, point in self.points.items()
            }
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The earlier trials do not fit the new space. {error} Go back to the earlier "
                "space, or start a new search and keep what fits with add_evaluated_trials."
            ) from None
        return replace(self, space=space, runs=runs, points=points)

    def _full_length(self, run: Run) -> float | None:
        if not isinstance(self.full_length, str):
            return self.full_length
        assert self.space is not None
        length = {**self.space.constants, **run.params, **run.revealed}[self.full_length]
        return length if isinstance(length, int | float) else None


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
        state = state.moved_to(space := _space_from_json(data["space"]))
        state.runs = [run_from_json(run, space) for run in data["trials"]]
        numbers = [run.number for run in state.runs]
        if numbers != sorted(set(numbers)):
            raise ValueError("its trials are out of order.")
        return state


def checked_goal(metric: Any, mode: Any) -> tuple[str | None, str | None]:
    """Check a metric and a mode, either of which may be left open."""
    if not isinstance(metric, str | None):
        raise TypeError(
            f"metric must be one name, got {metric!r:.80}. There is a single objective, "
            "so report a weighted sum of several."
        )
    if mode not in (None, "min", "max"):
        raise ValueError(f"mode must be 'min' or 'max', got {mode!r:.80}.")
    return metric, mode


def checked_length(full_length: Any) -> int | str | None:
    if full_length is None or isinstance(full_length, str):
        return full_length
    return _checks.whole("full_length", full_length, 1)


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
    }


def run_from_json(data: dict[str, Any], space: ConfigSpace) -> Run:
    if data["ending"] not in get_args(Ending) or not isinstance(data["trial_id"], str | None):
        raise ValueError(f"trial {data['trial_id']!r} has the ending {data['ending']!r}.")
    value, progress = codec.value_from_json(data["value"]), codec.value_from_json(data["progress"])
    return Run(
        _checks.whole("A trial's number", data["number"], 0),
        data["trial_id"],
        checked_params(space.variables, _entries(data["params"]), has_run=True),
        data["ending"],
        _checks.whole("A step", data["step"], 0),
        None if data["clock"] is None else _checks.finite("A time", data["clock"]),
        None if value is None else _checks.real("A value", value),
        {_checks.whole("A step", at): _checks.real("A value", x) for at, x in progress},
        None if data["point"] is None else _checks.whole("A point", data["point"]),
        _checks.flag("rerun", data["rerun"]),
        _entries(data["revealed"]),
        str(data["stage"]) if "stage" in data else None,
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
