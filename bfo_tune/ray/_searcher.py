"""The search as one of Tune's searchers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher

from bfo_tune import engine
from bfo_tune._formats import files
from bfo_tune._trials import History, Settings, Trial
from bfo_tune._trials.record import snapshot
from bfo_tune.ray import _intake, _journal, _logs, _state
from bfo_tune.ray._runs import Run, criteria
from bfo_tune.ray._space import ConfigSpace


class BFOSearch(Searcher):
    """Bayesian optimisation of schedules and ordinary hyperparameters, for Tune's `search_alg`.

    Args:
        space: The search space, unless Tune is given it as `param_space` or `config`.
        metric: The reported value to optimise. By default, the experiment's.
        mode: "min" or "max". By default, the experiment's.
        points_to_evaluate: Configs to try first. The search fills in what they leave out. A
            schedule is a `Curve`, its text or its coefficients.
        evaluated_rewards: The results of those configs, if they have been run already.
        seed: The same seed and results give the same trials.
        n_startup_trials: How many trials are spread out before the model chooses.
        method: "auto", or "paper" for the algorithm as published.
        full_length: How many reports a full run makes, or the name of the config's entry that says
            so. A shorter trial counts as cut. By default this is inferred.
        journal_dir: Where to note each result at once, ahead of Tune's next snapshot. The default,
            in Ray's temporary folder, survives the driver's process but not its machine.
    """

    CKPT_FILE_TMPL = _state.FILE_NAME

    def __init__(
        self,
        space: dict[str, Any] | None = None,
        metric: str | None = None,
        mode: str | None = None,
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        evaluated_rewards: Sequence[float | None] | None = None,
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
        full_length: int | str | None = None,
        journal_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        state = _state.SearchState(
            Settings.checked(seed, n_startup_trials, method),
            *_state.checked_goal(metric, mode),
            _state.checked_length(full_length),
        )
        super().__init__(metric, mode)
        self._given = space
        self._waiting = _intake.initial(points_to_evaluate, evaluated_rewards)
        self._journal_dir = None if journal_dir is None else str(Path(journal_dir).absolute())
        self._journal: tuple[str, Path] | None = None
        self._refusal: Exception | None = None
        self._enter(state, None if space is None else ConfigSpace.parse(space))

    @classmethod
    def from_results(cls, results: Any) -> BFOSearch:
        """The searcher of an experiment, from its `ResultGrid`, `ExperimentAnalysis` or folder.

        After `Tuner.restore` this is the way to `recommend`, since Tune keeps its searcher hidden.
        """
        search = cls()
        search._resume(_logs.search_in(_logs.Folder.of(results)))
        return search

    @property
    def metric(self) -> Any:
        """The reported value that is optimised. With a mode alone, the number a trial returns."""
        return self._state.metric or (DEFAULT_METRIC if self._state.mode else None)

    @property
    def mode(self) -> Any:
        """Whether the best value is the "min" or the "max"."""
        return self._state.mode

    @property
    def trials(self) -> list[Trial]:
        """The trials as the search sees them: complete, stopped, diverged and so on."""
        trials = self._history().trials if self._state.runs else ()
        return [snapshot(t) for t in trials]

    def recommend(self) -> dict[str, Any]:
        """The config of the full-length trial that the model ranks best.

        Under noise the best value is partly luck, so this is the one to train with.
        """
        history, space = self._history(), self._space()
        best = engine.recommend(history) if space.variables else history.best()
        run = next(run for run in self._state.runs if run.number == best.id)
        lost = {*space.hidden(run.params), *space.lacking} - run.revealed.keys()
        if lost:
            warnings.warn(
                f"Only Tune has the objects for {sorted(lost)}, so they are None here. "
                f"Take them from the config of trial {run.trial_id}.",
                stacklevel=2,
            )
        return space.config(run.params, dict.fromkeys(lost) | run.revealed)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        """Take the experiment's metric, mode and space. False if there are then two spaces."""
        state = _with_goal(self._state, *_state.checked_goal(metric, mode))
        state = replace(state, stop=criteria(spec.get("stop")))
        space, held = ConfigSpace.parse(config or {}), state.space
        if held is not None and (
            self._given is not None or (held.variables and not space.variables)
        ):
            self._enter(state, None)
            return not space.variables or space.variables == held.variables
        self._enter(state, space)
        return True

    def suggest(self, trial_id: str) -> dict[str, Any]:
        """Return the config of a new trial. It differs from those still running."""
        if self._refusal is not None:
            raise self._refusal
        history, space, state = self._history(), self._space(), self._state
        if space.lacking:
            raise ValueError(
                f"A checkpoint cannot hold the objects in {list(space.lacking)}. "
                "Pass the space again, as BFOSearch(space=...), before restoring."
            )
        number, point = state.next_number(), min(state.points, default=None)
        trial = engine.propose(history, number, None if point is None else state.points[point])
        config = space.config(trial.params)
        if point is not None:
            del state.points[point]
        state.runs.append(Run(number, trial_id, trial.params, point=point, stage=trial.stage))
        self._by_id[trial_id] = state.runs[-1]
        return config

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """Record an intermediate result, so that the model can learn from trials that are cut."""
        if run := self._unsettled(trial_id, result):
            if run.ending == "failed":
                run.ending, run.rerun = "running", True
            run.report(result, self.metric)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """Record a trial's end. A trial that already has a result keeps it."""
        if run := self._unsettled(trial_id, result or {}):
            run.end(result, error, self.metric, self._state.stop)
            if self._journal is not None:
                _journal.append(self._journal[1], run)
            if result and not error and run.value is None:
                warnings.warn(
                    f"A trial ended without a number for the metric {self.metric!r}, so BFOSearch "
                    "learns nothing from it. Report that metric, or name another.",
                    stacklevel=2,
                )

    def add_evaluated_point(
        self,
        parameters: dict[str, Any],
        value: float,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """Warm-start from an earlier result. It may lie outside today's ranges and shapes."""
        self._add([_intake.evaluated(parameters, value, error, pruned, intermediate_values)])

    def add_evaluated_trials(self, trials_or_analysis: Any, metric: str) -> None:
        """Warm-start from an experiment: its results, its folder, or some of its trials."""
        self._add(_intake.experiment(trials_or_analysis, metric))

    def get_state(self) -> dict[str, Any]:
        """The search as JSON types."""
        if self._waiting:
            raise ValueError("The points cannot be saved without a space. Pass space=... first.")
        return _state.to_json(self._state)

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from the result of `get_state`."""
        self._resume(_state.from_json(state, "The state"))

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Write the search as JSON. An interrupted save leaves the earlier file whole."""
        files.write_json(checkpoint_path, self.get_state())

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Go on from a saved search: in this searcher's space, or else in the saved one."""
        self._resume(_journal.recover(files.read_json(checkpoint_path), str(checkpoint_path)))

    def save_to_dir(self, checkpoint_dir: str, session_str: str = "default") -> None:
        """Save into an experiment's folder. Tune calls this for each snapshot."""
        if self._refusal is not None:
            raise self._refusal
        data, path = self.get_state(), Path(checkpoint_dir, self.CKPT_FILE_TMPL.format(session_str))
        if session_str != "default":  # Only a running experiment, which names one, has a journal.
            if self._journal is None or self._journal[0] != str(path):
                self._journal = str(path), _journal.new_path(self._journal_dir or checkpoint_dir)
            data["journal"] = str(self._journal[1])
        files.write_json(path, data)

    def restore_from_dir(self, checkpoint_dir: str | os.PathLike[str]) -> None:
        """Go on from the latest checkpoint in an experiment's folder."""
        try:
            self._resume(_logs.search_in(_logs.Folder.of(checkpoint_dir)))
        except (OSError, ValueError) as error:
            # Tune only logs this and starts afresh on top of the experiment, so `suggest` and
            # `save_to_dir` repeat it. A folder without an experiment has nothing to protect.
            if any(Path(checkpoint_dir).glob("search*state-*")):
                self._refusal = error
            raise

    def __getstate__(self) -> dict[str, Any]:
        return {
            "state": _state.to_json(self._state),
            "space": self._given,
            "waiting": self._waiting,
            "journal_dir": self._journal_dir,
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        state = _state.from_json(pickled["state"], "The pickled BFOSearch")
        BFOSearch.__init__(self, pickled["space"], journal_dir=pickled["journal_dir"])
        self._waiting = pickled["waiting"]
        self._enter(state, self._state.space)

    def _enter(self, state: _state.SearchState, space: ConfigSpace | None) -> None:
        """Switch to `state`, moved to `space` if there is one. An error changes nothing."""
        if space is not None:
            state = state.moved_to(space)
        if state.space is not None and self._waiting:
            state, self._waiting = _intake.admit(state, self._waiting), []
        self._state = state
        self._by_id = {run.trial_id: run for run in state.runs}

    def _resume(self, saved: _state.SearchState) -> None:
        own = self._state
        saved = _with_goal(saved, own.metric, own.mode)
        saved.full_length, saved.stop = own.full_length or saved.full_length, own.stop or saved.stop
        if own.space is not None:
            saved = saved.moved_to(own.space)
        self._waiting, self._refusal, self._journal = [], None, None
        self._enter(saved, None)

    def _add(self, entries: list[_intake.Entry]) -> None:
        if self._state.space is None:
            self._waiting = [*self._waiting, *entries]
        else:
            self._state = _intake.admit(self._state, entries)

    def _unsettled(self, trial_id: str, result: Mapping[str, Any]) -> Run | None:
        if (space := self._state.space) is None:
            return None
        run = self._by_id.get(trial_id) or _intake.adopt(self._state, trial_id, result)
        if run is None or run.settled:
            return None
        self._by_id[trial_id] = run
        _intake.reveal(space, run, result)
        return run

    def _space(self) -> ConfigSpace:
        if self._state.space is None:
            raise ValueError(
                "BFOSearch has no search space. Pass one to Tune, as param_space or config, "
                "or as BFOSearch(space=...)."
            )
        return self._state.space

    def _history(self) -> History:
        self._space()
        if self.mode is None:
            raise ValueError(
                f"BFOSearch needs a metric and a mode, got metric={self.metric!r}, mode=None. "
                "Pass them to Tune, or as BFOSearch(metric='loss', mode='min'): Tune hands its "
                "own on only if it is given a param_space."
            )
        return self._state.history()


def _with_goal(
    state: _state.SearchState, metric: str | None, mode: str | None
) -> _state.SearchState:
    for name, held, given in (("metric", state.metric, metric), ("mode", state.mode, mode)):
        if held and given and held != given:
            raise ValueError(
                f"This search has {name}={held!r}, so it cannot go on with {name}={given!r}. "
                "Use the same in both places, or start a new search."
            )
    return replace(state, metric=state.metric or metric, mode=state.mode or mode)
