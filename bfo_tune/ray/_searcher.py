"""The search as one of Tune's searchers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher

from bfo_tune import engine
from bfo_tune._trials import History, Settings, Trial, cost
from bfo_tune._trials.record import snapshot
from bfo_tune._trials.wording import summarize
from bfo_tune.ray import _controller, _intake, _labels, _logs, _pacing
from bfo_tune.ray._resumable import ResumableSearcher
from bfo_tune.ray._runs import Run, criteria, names
from bfo_tune.ray._space import ConfigSpace
from bfo_tune.ray._state import SearchState, checked_goal, checked_length
from bfo_tune.summary import Summary


class BFOSearch(ResumableSearcher):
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
            once it is spent.
        baseline: The config that you would otherwise train with. It may leave out the length and
            the constants. It is tried first.
        confirm: How many fresh full runs of the search's choice, and of the baseline, follow once
            the budget is spent. They come on top of it, and give `summary` its verdict.
        full_length: How many reports a full run makes, or the name of the config's entry that says
            so. A shorter trial counts as cut. By default this is inferred.
        journal_dir: Where to note each result at once, ahead of Tune's next snapshot. The default,
            in Ray's temporary folder, survives the driver's process but not its machine.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or two of them do not go together. What
            depends on the space is checked when Tune hands that over.
    """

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
        full_length: int | str | None = None,
        journal_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        state = SearchState(
            Settings.checked(seed, n_startup_trials, method, budget, confirm),
            *checked_goal(metric, mode),
            checked_length(full_length),
        )
        points = _intake.initial(points_to_evaluate, evaluated_rewards)
        super().__init__(state, space, points + _intake.baseline(baseline), journal_dir)

    @classmethod
    def from_results(cls, results: Any) -> BFOSearch:
        """Read the searcher of an experiment. After `Tuner.restore`, Tune keeps its own hidden.

        Args:
            results: A `ResultGrid`, an `ExperimentAnalysis`, or the experiment's path or URI.

        Returns:
            A searcher to ask for its `summary`, or to give to a new experiment.

        Raises:
            ValueError: If another searcher ran the experiment, or the checkpoint is damaged.
        """
        experiment, search = _logs.Experiment.of(results), cls()
        if (saved := experiment.search()) is None:
            raise _logs.no_checkpoint(experiment.folder)
        search._resume(saved)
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

    @property
    def front(self) -> list[Trial]:
        """The trials that no other beats in one objective while matching it in the rest."""
        return [snapshot(t) for t in self._history().front()] if self._state.runs else []

    @property
    def budget(self) -> float | None:
        """The most that the search may cost, in full runs. Assign a larger one to go on."""
        return self._state.settings.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._change(budget, self.confirm)

    @property
    def confirm(self) -> int:
        """How many confirming runs each side gets. Assign it to get a verdict after all."""
        return self._state.settings.confirm

    @confirm.setter
    def confirm(self, confirm: int) -> None:
        self._change(self.budget, confirm)

    @property
    def spent(self) -> float:
        """The cost so far in full runs, with running trials and confirming runs."""
        return cost.spent(self._history()) if self._state.runs else 0.0

    def recommend(self) -> dict[str, Any]:
        """Return the config to train with. Tune's own best trial may be a short or a lucky run.

        Returns:
            The config of the full run that the model rates best, or its prediction while none has
            finished. If the baseline did better in the confirming runs, the baseline.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        history = self._history()
        best = engine.recommend(history) if history.space else history.best()
        return self._state.config(best.params, best.id)

    def summary(self) -> Summary:
        """Return the recommendation, what it cost, and whether it beat the baseline.

        Returns:
            A summary whose `params` and `baseline` are whole configs, nested as the space is.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        result = engine.result(self._history())
        best, found = result.recommended, summarize(result)
        baseline = found.baseline and self._state.config(found.baseline)
        config = self._state.config(best.params, best.id)
        return replace(found, params=config, baseline=baseline, _searched=found.params)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        """Take the experiment's metric, mode and space. False if there are then two spaces."""
        state = replace(self._state, stop=criteria(spec.get("stop")))
        # Tune itself ranks by one metric, which may be any of several objectives.
        if (metric, mode) not in zip(names(state.metric), names(state.mode), strict=True):
            state = state.with_goal(metric, mode)
        space, held = ConfigSpace.parse(config or {}), state.space
        if held is not None and (
            self._given is not None or (held.variables and not space.variables)
        ):
            self._enter(state, None)
            return not space.variables or space.variables == held.variables
        self._enter(state, space)
        return True

    def suggest(self, trial_id: str) -> Any:
        """Return the config of a new trial. It differs from those still running.

        Returns:
            The config; None if the search needs the results of running trials first; or
            `Searcher.FINISHED` once the budget is spent and those have ended.

        Raises:
            ValueError: If the search has no space or no mode, or could not be restored.
        """
        if self._refusal is not None:
            raise self._refusal
        if self._holding_back and self._busy():
            return None  # Tune asks ten times a second, and no trial has ended since.
        history, space, state = self._history(), self._space(), self._state
        if space.lacking:
            raise ValueError(
                f"A checkpoint cannot hold the objects in {list(space.lacking)}. "
                "Pass the space again, as BFOSearch(space=...), before restoring."
            )
        self._holding_back = _pacing.should_wait(history)
        if self._holding_back:
            if self._busy():
                return None
            self._holding_back = False
            for run in _pacing.give_up(state, _controller.trials() or {}, self.metric):
                self._write_down(run)
            history = self._history()
        if engine.status(history) == "done":
            return Searcher.FINISHED
        if self.budget is not None and _controller.num_samples() == 1:
            warnings.warn(
                f"Tune stops after one trial, whatever budget={self.budget:g} allows. "
                "Pass num_samples=-1 to let the budget end the search.",
                stacklevel=2,
            )
        trial, point = _pacing.next_trial(state, history)
        config = space.config(trial.params)
        if point is not None:
            del state.points[point]
        state.runs.append(Run(trial.id, trial_id, trial.params, point=point, stage=trial.stage))
        self._by_id[trial_id] = state.runs[-1]
        self._heard.add(trial_id)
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
        self._holding_back = False
        if (trial := (_controller.trials() or {}).get(trial_id)) is not None:
            # Without a `param_space`, Tune never calls `set_search_properties`.
            self._state.stop = criteria(trial.stopping_criterion)
            _labels.describe_hparams(trial)
        if run := self._unsettled(trial_id, result or {}):
            run.end(result, error, self.metric, self._state.stop)
            self._write_down(run)
            if result and not error and run.value is None:
                warnings.warn(
                    f"A trial ended without a number for the metric {self.metric!r}, so BFOSearch "
                    "learns nothing from it. Report that metric, or name another.",
                    stacklevel=2,
                )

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
            error: Whether it crashed.
            pruned: Whether it was cut short.
            intermediate_values: Its reports, in order.

        Raises:
            ValueError: If the config lacks a parameter, or the values do not match the objectives.
        """
        self._add([_intake.evaluated(parameters, value, error, pruned, intermediate_values)])

    def add_evaluated_trials(self, trials_or_analysis: Any, metric: str | Sequence[str]) -> None:
        """Warm-start from an experiment. Trials that do not fit are left out, with a warning.

        Args:
            trials_or_analysis: Its results, its path or URI, or some of its trials.
            metric: What it called the value to optimise, or a name for each objective.

        Raises:
            ValueError: If there is no such experiment, or the names do not match the objectives.
        """
        space, metric = self._state.space, metric if isinstance(metric, str) else list(metric)
        self._add(_intake.experiment(trials_or_analysis, metric, space.length if space else None))

    def _change(self, budget: float | None, confirm: int) -> None:
        settings = self._state.settings.with_budget(budget, confirm)
        self._enter(replace(self._state, settings=settings), None)

    def _busy(self) -> bool:
        """Whether a trial really runs. If none does, Tune would wait for a suggestion for ever."""
        if (known := _controller.trials()) is not None:
            return not all(trial.is_finished() for trial in known.values())
        return any(r.ending == "running" and r.trial_id in self._heard for r in self._state.runs)

    def _unsettled(self, trial_id: str, result: Mapping[str, Any]) -> Run | None:
        if (space := self._state.space) is None:
            return None
        run = self._by_id.get(trial_id) or _intake.adopt(self._state, trial_id, result)
        if run is None or run.settled:
            return None
        self._by_id[trial_id] = run
        if not run.rerun and run.ending == "running":  # A rerun's end may never be passed on.
            self._heard.add(trial_id)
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
