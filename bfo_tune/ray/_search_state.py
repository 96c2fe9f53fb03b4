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
from bfo_tune.ray._config import ConfigSpace
from bfo_tune.ray._judge import Judge
from bfo_tune.ray._nested import is_function_placeholder
from bfo_tune.ray._objectives import checked_goal
from bfo_tune.ray._trial_state import TrackedTrial

# Keeps a product that should be whole, such as 49 * (1 / 49), from being rounded down by one.
_ROUNDING_SLACK = 1e-9


@dataclass
class SearchState:
    """A search in Tune's terms.

    Attributes:
        settings: The seed, the budget and the other options that every host shares.
        metric: The metric or metrics, if they are known yet.
        mode: The mode or modes, if they are known yet.
        full_length: The number of reports in a full run, or the name of the entry that holds it.
        stop: The experiment's stopping criteria.
        space: The search space, if it is known yet.
        points: The `points_to_evaluate` that have not been suggested, by their index in that list.
        runs: Every trial and every added result, in order.
        baseline: The params of the user's baseline.
    """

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
        if self.metric:
            return self.metric
        return DEFAULT_METRIC if self.mode else None

    @property
    def fidelity_space(self) -> FidelitySpace:
        """The space's length and size."""
        return FidelitySpace(self.space.variables if self.space else {})

    def history(self) -> History:
        """Return the search in the engine's terms."""
        return self.without_trials().only(self.judge().trials())

    def without_trials(self) -> History:
        """Return `history` without trials. An unknown space is empty, and an unknown mode "min"."""
        variables = self.space.variables if self.space else {}
        mode = checked_mode(self.mode or "min")
        return History(variables, mode, self.settings, (), self.baseline)

    def judge(self) -> Judge:
        """Return a `Judge` of the runs as they stand now."""
        return Judge(self.runs, self.fidelity_space, self._declared_reports)

    def run_of(self, trial_id: str) -> TrackedTrial | None:
        """Return the run of one of Tune's trials."""
        return next((run for run in reversed(self.runs) if run.trial_id == trial_id), None)

    def points_due(self, history: History) -> dict[int, dict[str, Any]]:
        """Return the points that are yet to run, in order. An interrupted one is due again."""
        latest = {}
        for run, trial in zip(self.runs, history.trials, strict=True):
            if run.point is not None:
                latest[run.point] = (run, trial)
        due = dict(self.points)
        for index, (run, trial) in latest.items():
            if run.ending == "interrupted" and trial.state == "cancelled":
                due[index] = run.params
        return dict(sorted(due.items()))

    def check(self) -> None:
        """Refuse options that do not go together, as far as they are known yet."""
        history = self.without_trials()
        if self.space is not None:
            engine.check(history)

    def next_number(self) -> int:
        """Return the number of the next run, unless the search has as many as it can hold."""
        check_room(len(self.runs) + 1)
        return self.runs[-1].number + 1 if self.runs else 0

    def moved_to(self, space: ConfigSpace) -> SearchState:
        """Return the same search in another space, or say why its trials do not carry over."""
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
        """Return the same search with a metric and a mode. It must have no others."""
        metric, mode = checked_goal(metric, mode)
        for name, held, given in (("metric", self.metric, metric), ("mode", self.mode, mode)):
            if held and given and held != given:
                raise ValueError(
                    f"This search has {name}={held!r}, so it cannot go on with {name}={given!r}. "
                    "Use the same in both places, or start a new search."
                )
        return replace(self, metric=self.metric or metric, mode=self.mode or mode)

    def resumed_by(self, own: SearchState) -> SearchState:
        """Return this saved search, updated with the arguments of the searcher that resumes it."""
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
        """Return the same search with a baseline. It must have no other."""
        assert self.space is not None
        baseline = checked_baseline(self.space.variables, params)
        if self.baseline not in (None, baseline):
            raise ValueError(
                f"This search has the baseline {self.baseline}, so it cannot go on with "
                f"{baseline}. Leave baseline= out, or start a new search."
            )
        return replace(self, baseline=baseline)

    def config(self, params: Mapping[str, Any], number: int = -1) -> dict[Any, Any]:
        """Return the whole config for the params of run `number`, or for params that have not run.

        What Tune hid from the searcher is taken from a trial's own config, where one has shown it.
        """
        space = self.space
        assert space is not None
        same_params = [run for run in self.runs if run.params == params]
        same_params.sort(key=lambda run: run.number != number)
        known = {}
        lost = []
        for name in dict.fromkeys([*space.hidden(params), *space.lacking]):
            source = self._run_that_revealed(name, params, same_params)
            if source is not None:
                known[name] = source.revealed[name]
            elif not isinstance(space.constants.get(name), sample.Function):
                # A `sample_from` that the searcher holds is not lost: the space evaluates it.
                known[name] = None
                lost.append(name)
        if lost:
            warnings.warn(_lost_objects(lost, same_params), stacklevel=3)
        return space.config(params, known)

    def _run_that_revealed(
        self, name: str, params: Mapping[str, Any], same_params: list[TrackedTrial]
    ) -> TrackedTrial | None:
        """Return a run whose config showed the value that the hidden entry has for `params`."""
        assert self.space is not None
        constant = self.space.constants.get(name)
        # An object is the same in every trial, whereas `sample_from` follows the params. An entry
        # that a checkpoint could not hold may be either.
        follows_params = (
            isinstance(constant, sample.Function)
            or is_function_placeholder(constant)
            or name in self.space.lacking
        )
        candidates = same_params if follows_params else [*same_params, *self.runs]
        for run in candidates:
            if name in run.revealed and run.params.get(name) == params.get(name):
                return run
        return None

    def _declared_reports(self, run: TrackedTrial, suggested: int) -> float | None:
        """Return how many reports `full_length` asks of a run, given what other runs suggest."""
        assert self.space is not None
        in_full_run: Any = self.full_length
        if isinstance(self.full_length, str):
            own_entries = run.params | run.revealed
            if self.full_length in own_entries:
                reports = own_entries[self.full_length]
                return reports if isinstance(reports, int | float) else None
            in_full_run = self.space.constants[self.full_length]
        if not isinstance(in_full_run, int | float):
            return None
        # A short run makes either its share of a full run's reports, or just as many.
        fraction = self.fidelity_space.length_fraction(run.params)
        share = (in_full_run * fraction + _ROUNDING_SLACK) // 1
        return float(min(in_full_run, max(share, suggested)))


def _lost_objects(names: list[str], same_params: list[TrackedTrial]) -> str:
    """Return the warning for entries of a config that the searcher cannot fill in."""
    if same_params and same_params[0].trial_id:
        remedy = f"Take them from the config of trial {same_params[0].trial_id}."
    else:
        remedy = "No trial has run this config, so fill them in yourself."
    return f"Only Tune has the objects for {sorted(names)}, so they are None here. {remedy}"
