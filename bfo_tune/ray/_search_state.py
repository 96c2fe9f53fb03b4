"""The settings, the space and the runs of a search: all that a checkpoint holds."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import sample

from bfo_tune import _checks, engine
from bfo_tune._trials import FidelitySpace, History, Settings, check_room, checked_baseline
from bfo_tune._trials.feasible import checked_params
from bfo_tune._trials.history import checked_mode
from bfo_tune.ray._config import ConfigSpace, is_placeholder, plain
from bfo_tune.ray._private_api import FUNCTION_MARK
from bfo_tune.ray._trial_state import Judge, Metric, TrackedTrial, names


@dataclass
class SearchState:
    """A search in Tune's terms. `points` are those still to try, by their index in the list."""

    settings: Settings
    metric: Any = None
    mode: Any = None
    full_length: int | str | None = None
    stop: dict[str, float] = field(default_factory=dict)
    space: ConfigSpace | None = None
    points: dict[int, dict[str, Any]] = field(default_factory=dict)
    runs: list[TrackedTrial] = field(default_factory=list)
    baseline: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self.metric, self.mode = checked_goal(self.metric, self.mode)
        if not isinstance(self.full_length, str | None):
            self.full_length = _checks.whole("full_length", self.full_length, 1)

    @property
    def reported(self) -> Any:
        """The metric. With a mode alone, it is Tune's name for the number that a trial returns."""
        return self.metric or (DEFAULT_METRIC if self.mode else None)

    @property
    def fidelity_space(self) -> FidelitySpace:
        """The space's length and size."""
        return FidelitySpace(self.space.variables if self.space else {})

    def history(self) -> History:
        """The search in the engine's terms."""
        return self.without_trials().only(self.judge().trials())

    def without_trials(self) -> History:
        """The same without its trials. A space or a mode that is not known yet is stood in for."""
        variables = self.space.variables if self.space else {}
        mode = checked_mode(self.mode or "min")
        return History(variables, mode, self.settings, (), self.baseline)

    def judge(self) -> Judge:
        """What decides which runs went their full length."""
        return Judge(self.runs, self.fidelity_space, self._declared_reports)

    def run_of(self, trial_id: str) -> TrackedTrial | None:
        """The run of one of Tune's trials."""
        return next((run for run in reversed(self.runs) if run.trial_id == trial_id), None)

    def points_due(self, history: History) -> dict[int, dict[str, Any]]:
        """The points that are yet to run, in order. One whose run was interrupted is due again."""
        latest = {run.point: (run, t) for run, t in zip(self.runs, history.trials, strict=True)}
        again = {
            index: run.params
            for index, (run, trial) in latest.items()
            if index is not None and (run.ending, trial.state) == ("interrupted", "cancelled")
        }
        return dict(sorted((self.points | again).items()))

    def check(self) -> None:
        """Refuse options that do not go together, as far as they are known yet."""
        history = self.without_trials()
        if self.space is not None:
            engine.check(history)

    def next_number(self) -> int:
        check_room(len(self.runs) + 1)
        return self.runs[-1].number + 1 if self.runs else 0

    def moved_to(self, space: ConfigSpace) -> SearchState:
        """The same trials in another space, or an error that says why they do not carry over."""
        size = FidelitySpace(space.variables).size_name
        entries = [name for name in (*space.variables, *space.constants) if name != size]
        if isinstance(self.full_length, str) and self.full_length not in entries:
            raise ValueError(
                f"full_length={self.full_length!r} is no entry that can hold a number of "
                f"reports. Use one of {entries}."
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
        baseline = checked_baseline(space.variables, self.baseline)
        return replace(self, space=space, runs=runs, points=points, baseline=baseline)

    def with_goal(self, metric: Any, mode: Any) -> SearchState:
        """The same search with a metric and a mode, or an error if it has others."""
        metric, mode = checked_goal(metric, mode)
        for name, held, given in (("metric", self.metric, metric), ("mode", self.mode, mode)):
            if held and given and held != given:
                raise ValueError(
                    f"This search has {name}={held!r}, so it cannot go on with {name}={given!r}. "
                    "Use the same in both places, or start a new search."
                )
        return replace(self, metric=self.metric or metric, mode=self.mode or mode)

    def resumed_by(self, own: SearchState) -> SearchState:
        """This saved search, updated with the arguments of the searcher that resumes it."""
        budget = own.settings.budget or self.settings.budget
        confirm = own.settings.confirm or self.settings.confirm
        roles = own.settings.roles or self.settings.roles
        state = replace(
            self.with_goal(own.metric, own.mode),
            settings=replace(self.settings, budget=budget, confirm=confirm, roles=roles),
            full_length=own.full_length or self.full_length,
            stop=own.stop or self.stop,
        )
        if own.space is not None:
            state = state.moved_to(own.space)
        return state if own.baseline is None else state.with_baseline(own.baseline)

    def with_baseline(self, params: Mapping[str, Any]) -> SearchState:
        """The same search with a baseline, or an error if it has another."""
        assert self.space is not None
        baseline = checked_baseline(self.space.variables, params)
        if self.baseline not in (None, baseline):
            raise ValueError(
                f"This search has the baseline {self.baseline}, so it cannot go on with "
                f"{baseline}. Leave baseline= out, or start a new search."
            )
        return replace(self, baseline=baseline)

    def config(self, params: Mapping[str, Any], number: int = -1) -> dict[Any, Any]:
        """The whole config for the params of run `number`, or for params that may not have run."""
        space = self.space
        assert space is not None
        same = [run for run in self.runs if run.params == params]
        same.sort(key=lambda run: run.number != number)
        known, lost = {}, []
        for name in dict.fromkeys([*space.hidden(params), *space.lacking]):
            given = space.constants.get(name)
            computed = isinstance(given, sample.Function)
            # An object is the same in every trial, whereas `sample_from` follows the params.
            varies = computed or is_placeholder(given, [FUNCTION_MARK]) or name in space.lacking
            sources = [
                run
                for run in (same if varies else [*same, *self.runs])
                if name in run.revealed and run.params.get(name) == params.get(name)
            ]
            if sources:
                known[name] = sources[0].revealed[name]
            elif not computed:
                lost.append(name)
        if lost:
            remedy = (
                f"Take them from the config of trial {same[0].trial_id}."
                if same and same[0].trial_id
                else "No trial has run this config, so fill them in yourself."
            )
            warnings.warn(
                f"Only Tune has the objects for {sorted(lost)}, so they are None here. {remedy}",
                stacklevel=3,
            )
        return space.config(params, dict.fromkeys(lost) | known)

    def _declared_reports(self, run: TrackedTrial, suggested: int) -> float | None:
        """How many reports `full_length` asks of a run, given the number that others suggest."""
        assert self.space is not None
        reports: Any = self.full_length
        if isinstance(reports, str):
            if reports in (own := {**run.params, **run.revealed}):
                return own[reports] if isinstance(own[reports], int | float) else None
            reports = self.space.constants[reports]
        if not isinstance(reports, int | float):
            return None
        # The number is for a full run. A short one makes either its share of them, or as many.
        fraction = self.fidelity_space.length_fraction(run.params)
        return float(min(reports, max((reports * fraction + 1e-9) // 1, suggested)))


def checked_goal(metric: Any, mode: Any) -> tuple[Metric | None, str | list[str] | None]:
    """Check a metric and a mode, either of which may be left open, or a list of each."""
    metric, mode = (list(x) if isinstance(x, tuple) else plain(x) for x in (metric, mode))
    if metric is not None and {isinstance(x, str) for x in names(metric)} != {True}:
        raise TypeError(f"metric must be a name or a list of names, got {metric!r:.80}.")
    if mode is not None:
        checked_mode(mode)
    if not len(names(metric)) == len(set(names(metric))) == len(names(mode)):
        raise ValueError(
            "Several objectives need a list of different metrics and a list with a mode for each, "
            f"got metric={metric!r:.80} and mode={mode!r:.80}."
        )
    return (metric, mode) if len(names(metric)) > 1 else (names(metric)[0], names(mode)[0])
