"""The search as one of Tune's searchers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ray.tune.search import Searcher

from bfo_tune import engine
from bfo_tune._trials import History, Settings, Trial
from bfo_tune._trials.record import detached
from bfo_tune._trials.settings import Budgeted
from bfo_tune.ray import (
    _checkpoint,
    _earlier_trials,
    _journal,
    _protection,
    _saved_search,
    _warm_start,
)
from bfo_tune.ray._config import ConfigSpace
from bfo_tune.ray._experiment import Experiment
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._objectives import as_list
from bfo_tune.ray._private_api import Controller
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._tracker import Tracker
from bfo_tune.ray._trial_state import TrackedTrial, stopping_criteria
from bfo_tune.summary import Summary

# What `Searcher.save_to_dir` calls the session when no experiment is running.
_NO_SESSION = "default"
_Self = TypeVar("_Self", bound="BFOSearch")


class BFOSearch(Budgeted, Searcher):
    """Bayesian optimisation of schedules and ordinary hyperparameters, for Tune's `search_alg`.

    Args:
        space: The search space, unless Tune is given it as `param_space` or `config`.
        metric: The reported value to optimise. By default, the experiment's. For several
            objectives, a list of two to four.
        mode: "min" or "max", or a list with one for each metric. By default, the experiment's.
        points_to_evaluate: Configs to try first. The search fills in what they leave out. A
            schedule is a `Curve`, its text, its dict form or its coefficients.
        evaluated_rewards: The results of those configs, if they have been run already.
        seed: The same seed and results give the same trials.
        n_startup_trials: How many trials are spread out before the model chooses.
        method: "auto", or "paper" for the algorithm as published.
        budget: The most that the search may cost, in full runs. With `num_samples=-1`, Tune ends
            once it is spent. With another `num_samples`, the search fits its runs into that many
            trials. Below 1 it makes no full run, and recommends a prediction.
        baseline: The config that you would otherwise train with. It may leave out the length, the
            size and the constants. It is tried first.
        confirm: How many fresh full runs of the search's choice, and of the baseline, follow once
            the budget is spent. They come on top of it, and give `summary` its verdict.
        roles: "learning_rate", "batch_size", "weight_decay" or None for any parameter whose name
            does not tell, as in `Search`. A nested entry is named as in "optimizer/rate".
        full_length: How many reports a full run makes, or the name of the config's entry that says
            so. A shorter trial counts as stopped. By default this is inferred.
        journal_dir: Where to note each result at once, ahead of Tune's next snapshot. The default,
            in Ray's temporary folder, survives the driver's process but not its machine.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or two of them do not go together. What
            depends on the space is checked when Tune hands that over.
    """

    CKPT_FILE_TMPL = _checkpoint.FILE_NAME
    # The most trials at a time, and whether that was set for the experiment that is about to start.
    _max_concurrent: int | None = None
    _limit_is_new = False
    # Why the experiment's checkpoint could not be restored. See `restore_from_dir`.
    _restore_error: Exception | None = None

    def __init__(
        self,
        space: dict[str, Any] | None = None,
        metric: str | Sequence[str] | None = None,
        mode: str | Sequence[str] | None = None,
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        evaluated_rewards: Sequence[float | Sequence[float] | None] | None = None,
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
        budget: float | None = None,
        baseline: Mapping[str, Any] | None = None,
        confirm: int = 0,
        roles: Mapping[str, str | None] | None = None,
        full_length: int | str | None = None,
        journal_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        settings = Settings(seed, n_startup_trials, method, budget, confirm, roles)
        state = SearchState(settings, metric, mode, full_length)
        points = _warm_start.initial(points_to_evaluate, evaluated_rewards)
        if journal_dir is not None and "://" not in os.fspath(journal_dir):
            journal_dir = Folder.at(journal_dir).path
        self._set_up(state, space, points + _warm_start.baseline(baseline), journal_dir)

    @classmethod
    def from_results(cls, results: Any) -> BFOSearch:
        """Read the searcher of an experiment. `Tuner.restore` gives no access to its own.

        Args:
            results: A `ResultGrid`, an `ExperimentAnalysis`, or the experiment's path or URI.

        Returns:
            A searcher to ask for its `summary`, or to give to a new experiment.

        Raises:
            ValueError: If another searcher ran the experiment, or the checkpoint is damaged.
        """
        experiment = Experiment.of(results)
        saved = experiment.search()
        search = cls()
        if saved is None:
            raise _checkpoint.missing(experiment.folder)
        search._resume(saved)
        return search

    @classmethod
    def _from_history(cls: type[_Self], history: History, metric: str) -> _Self:
        """Go on with a saved search, whose trials will report `metric`."""
        search = cls()
        search._resume(_saved_search.state_of(history, metric))
        return search

    @property
    def metric(self) -> Any:
        """The reported value that is optimised. With a mode alone, the number a trial returns."""
        return self._state.reported

    @property
    def mode(self) -> Any:
        """Whether the best value is the "min" or the "max"."""
        return self._state.mode

    @property
    def trials(self) -> list[Trial]:
        """The trials as the search sees them: complete, stopped, diverged and so on."""
        if not self._state.runs:
            return []
        return [detached(trial) for trial in self._history().trials]

    @property
    def front(self) -> list[Trial]:
        """The trials that no other beats in one objective while matching it in the rest."""
        if not self._state.runs:
            return []
        return [detached(trial) for trial in self._history().front()]

    @property
    def spent(self) -> float:
        """The cost so far in full runs, with running trials and confirming runs."""
        return self._history().spent if self._state.runs else 0.0

    def recommend(self) -> dict[str, Any]:
        """Return the config to train with. Tune's own best trial may be a short or a lucky run.

        Returns:
            The config of the full run that the model rates best. It is an untested one if no full
            run has finished, or if that is clearly better. If the baseline did better in the
            confirming runs, the baseline.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        best = engine.result(self._history()).recommended
        return self._state.config(best.params, best.id)

    def summary(self) -> Summary:
        """Return the recommendation, what it cost, and whether it beat the baseline.

        Returns:
            A summary whose `params` and `baseline` are whole configs, nested as the space is.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        result = engine.result(self._history())
        summary = result.summary()
        baseline = summary.baseline
        if baseline:
            baseline = self._state.config(baseline)
        config = self._state.config(result.recommended.params, result.recommended.id)
        return replace(summary, params=config, baseline=baseline, _searched=summary.params)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        """Take the experiment's metric, mode and space. Return False if it has another space."""
        if not self._limit_is_new:
            # Any limit is left over from an earlier experiment.
            self._max_concurrent = None
        self._limit_is_new = False
        self._tracker = Tracker(spec.get("num_samples"))
        state = replace(self._state, stop=stopping_criteria(spec.get("stop")))
        # Tune itself ranks by one metric, which may be any of several objectives.
        objectives = zip(as_list(state.metric), as_list(state.mode), strict=True)
        if (metric, mode) not in objectives:
            state = state.with_goal(metric, mode)
        offered = ConfigSpace.parse(config or {})
        if not self._keeps_its_space(offered):
            self._enter(state.moved_to(offered), self._waiting)
            return True
        self._enter(state, self._waiting)
        return not offered.variables or offered.variables == self._space().variables

    def set_max_concurrency(self, max_concurrent: int) -> bool:
        """Take over the limit on trials at a time.

        `ConcurrencyLimiter` would withhold the end of a trial that Tune reruns, and would keep a
        place for ever for one that was lost.
        """
        self._max_concurrent = max_concurrent
        self._limit_is_new = True
        return True

    def suggest(self, trial_id: str) -> Any:
        """Return the config of a new trial. It differs from those still running.

        Returns:
            The config; None if the search needs the results of running trials first; or
            `Searcher.FINISHED` once the budget is spent and those have ended.

        Raises:
            ValueError: If the search has no space or no mode, or could not be restored.
        """
        if self._restore_error is not None:
            raise self._restore_error
        space = self._space()
        if space.lacking:
            raise ValueError(
                f"A checkpoint cannot hold the objects in {list(space.lacking)}. "
                "Pass the space again, as BFOSearch(space=...), before restoring."
            )
        controller = Controller.find()
        if controller is not None:
            _protection.protect(self._state, controller)
            self._tracker.catch_up(self._state, controller, idle=False)
        trial_limit = self._tracker.trial_limit(self._state, controller)
        job = self._next_job(controller, trial_limit)
        if job is None:
            if controller is not None:
                controller.end_stranded_trial()
            return None
        if isinstance(job, engine.Done):
            return Searcher.FINISHED
        if self.budget is not None and controller is not None and controller.num_samples == 1:
            warnings.warn(
                f"Tune stops after one trial, whatever budget={self.budget:g} allows. "
                "Pass num_samples=-1 to let the budget end the search.",
                stacklevel=2,
            )
        trial, point = self._propose(job, trial_limit)
        config = space.config(trial.params)
        self._state.points = {i: x for i, x in self._state.points.items() if i != point}
        run = TrackedTrial(trial.id, trial_id, trial.params, point=point, stage=trial.stage)
        self._tracker.start(self._state, run)
        return config

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """Record an intermediate result, so that the model can learn from stopped trials."""
        self._tracker.report(self._state, trial_id, result)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """Record a trial's end. A trial that already has a result keeps it."""
        self._tracker.end(self._state, trial_id, result or {}, error)

    def add_evaluated_point(
        self,
        parameters: dict[str, Any],
        value: float | Sequence[float],
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """Warm-start from an earlier result. It costs no budget.

        Args:
            parameters: Its config, which may lie outside today's ranges and shapes.
            value: Its result, or one for each objective.
            error: Whether it failed.
            pruned: Whether it was stopped early.
            intermediate_values: Its reports, in order.

        Raises:
            ValueError: If the config lacks a parameter, or the values do not match the objectives.
        """
        if error:
            ending = "failed"
        elif pruned:
            ending = "cut"
        else:
            ending = "finished"
        entry = _warm_start.evaluated(parameters, value, ending, intermediate_values)
        self._enter(self._state, [*self._waiting, entry])

    def add_evaluated_trials(self, trials_or_analysis: Any, metric: str | Sequence[str]) -> None:
        """Warm-start from an experiment. Trials that do not fit are left out, with a warning.

        Args:
            trials_or_analysis: Its results, its path or URI, or some of its trials.
            metric: What it called the value to optimise, or a name for each objective.

        Raises:
            ValueError: If there is no such experiment, or the names do not match the objectives.
        """
        metric = metric if isinstance(metric, str) else list(metric)
        entries = _earlier_trials.entries(trials_or_analysis, metric, self._state.fidelity_space)
        self._enter(self._state, [*self._waiting, *entries])

    def get_state(self) -> dict[str, Any]:
        """Return the search as JSON types."""
        if self._waiting:
            raise ValueError("The points cannot be saved without a space. Pass space=... first.")
        return _checkpoint.to_json(self._state)

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from the result of `get_state`."""
        self._resume(_checkpoint.from_json(state, "The state"))

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Write the search as JSON. An interrupted save leaves the earlier file whole."""
        folder, name = Folder.around(checkpoint_path)
        folder.write_json(name, self.get_state())

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Go on from a saved search: in this searcher's space, or else in the saved one."""
        folder, name = Folder.around(checkpoint_path)
        self._resume(_journal.recover(folder, name, self._journal_dir))

    def save_to_dir(self, checkpoint_dir: str, session_str: str = _NO_SESSION) -> None:
        """Save into an experiment's folder. Tune calls this for each snapshot."""
        if self._restore_error is not None:
            raise self._restore_error
        controller = Controller.find()
        if controller is not None:
            # A resumed experiment may have trials to finish, and never call `suggest`.
            _protection.protect(self._state, controller)
            self._tracker.catch_up(self._state, controller, idle=False)
        data = self.get_state()
        folder = Folder.at(checkpoint_dir)
        name = self.CKPT_FILE_TMPL.format(session_str)
        if session_str != _NO_SESSION:
            data["journal"] = self._open_journal(checkpoint_dir, f"{folder.path}/{name}").address
        folder.write_json(name, data)

    def restore_from_dir(self, checkpoint_dir: str | os.PathLike[str]) -> None:
        """Go on from the latest checkpoint in an experiment's folder."""
        folder = Folder.at(checkpoint_dir)
        try:
            newest_first = folder.names(self.CKPT_FILE_TMPL.format("*"))
            if not newest_first:
                raise _checkpoint.missing(folder)
            self._resume(_journal.recover(folder, newest_first[0], self._journal_dir))
        except (OSError, ValueError) as error:
            # Tune only logs this error, and then overwrites the experiment with a fresh one. So
            # `suggest` and `save_to_dir` raise it again, unless the folder has no experiment.
            if folder.names("search*state-*"):
                self._restore_error = error
            raise
        controller = Controller.find()
        if controller is not None and self.budget is not None:
            # The budget may have been raised, so the search must say afresh whether it is finished.
            controller.reopen()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "state": _checkpoint.to_json(self._state),
            "space": self._given,
            "waiting": self._waiting,
            "journal_dir": self._journal_dir,
            "max_concurrent": self._max_concurrent,
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        state = _checkpoint.from_json(pickled["state"], "The pickled BFOSearch")
        self._set_up(state, pickled["space"], pickled["waiting"], pickled["journal_dir"])
        self._max_concurrent = pickled.get("max_concurrent")

    def _set_up(
        self, state: SearchState, space: Any, waiting: list[_warm_start.Entry], journal_dir: Any
    ) -> None:
        """Initialise a new or an unpickled searcher. `space` is the one the user gave it."""
        super().__init__()
        self._given = space
        self._journal_dir = journal_dir
        self._tracker = Tracker()
        if space is not None:
            state = state.moved_to(ConfigSpace.parse(space))
        self._enter(state, waiting)

    def _enter(self, state: SearchState, waiting: list[_warm_start.Entry]) -> None:
        """Switch to `state`. Entries wait until it has a space. An error changes nothing."""
        if state.space is not None and waiting:
            state = _warm_start.admit(state, waiting)
            waiting = []
        state.check()
        self._state = state
        self._waiting = waiting

    def _resume(self, saved: SearchState) -> None:
        """Go on from a saved search, with the arguments that this searcher was given."""
        # The saved search has its points already, but a baseline may be new to it.
        baseline = [entry for entry in self._waiting if _warm_start.is_baseline(entry)]
        self._enter(saved.resumed_by(self._state), baseline)
        self._restore_error = None
        self._tracker = Tracker()

    def _keeps_its_space(self, offered: ConfigSpace) -> bool:
        """Whether the searcher's space stays: the user gave it, or Tune's has nothing to search."""
        held = self._state.space
        if held is None:
            return False
        return self._given is not None or (bool(held.variables) and not offered.variables)

    def _open_journal(self, checkpoint_dir: str, checkpoint_path: str) -> _journal.Journal:
        """Return the journal of a checkpoint. Each session has a checkpoint and a journal."""
        journal = self._tracker.journal
        if journal is None or journal.owner != checkpoint_path:
            folder = Folder.at(self._journal_dir or checkpoint_dir)
            journal = _journal.Journal(folder, checkpoint_path)
            self._tracker.journal = journal
        return journal

    @property
    def _settings(self) -> Settings:
        return self._state.settings

    @_settings.setter
    def _settings(self, settings: Settings) -> None:
        self._enter(replace(self._state, settings=settings), self._waiting)

    def _next_job(
        self, controller: Controller | None, trial_limit: int | None
    ) -> engine.Run | engine.Done | None:
        """Return the next job, or None if the search must wait for a trial to end."""
        taken = self._tracker.places_taken(self._state, controller)
        if self._max_concurrent and taken >= self._max_concurrent:
            return None
        job = self._ask_engine(trial_limit)
        if job is None and self._tracker.count_live(self._state, controller) == 0:
            # The trials that the search is waiting for were lost.
            self._tracker.catch_up(self._state, controller, idle=True)
            job = self._ask_engine(trial_limit)
        return job

    def _ask_engine(self, trial_limit: int | None) -> engine.Run | engine.Done | None:
        """Return the engine's job, or None to wait."""
        job = engine.next_job(replace(self._history(), trial_limit=trial_limit))
        if isinstance(job, engine.Wait):
            return None
        # FINISHED is final, and a running trial that is stopped early would free some budget.
        if isinstance(job, engine.Done) and job.running:
            return None
        return job

    def _propose(self, job: engine.Run, trial_limit: int | None) -> tuple[Trial, int | None]:
        """Return the next trial and, if it is one of `points_to_evaluate`, its index there."""
        history = replace(self._history(), trial_limit=trial_limit)
        number = self._state.next_number()
        # The baseline runs before any point.
        points = {} if history.baseline_is_due else self._state.points_due(history)
        for index, point in points.items():
            admitted = engine.admit(history, point) if point else job
            if isinstance(admitted, engine.Run):
                return engine.propose(history, number, admitted, point), index
            warnings.warn(
                f"The budget has no room for points_to_evaluate[{index}]. It runs if the search "
                "is resumed with a larger one.",
                stacklevel=3,
            )
        return engine.propose(history, number, job), None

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
