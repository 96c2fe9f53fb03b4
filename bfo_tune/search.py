"""Ask and tell: the search without a host."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, islice
from typing import Any

from bfo_tune import _checks, engine
from bfo_tune._formats import search as search_format
from bfo_tune._progress import COST_BAR
from bfo_tune._trials import History, Settings, Trial, check_room, checked_baseline
from bfo_tune._trials.feasible import checked_params
from bfo_tune._trials.history import checked_mode
from bfo_tune._trials.record import ADDED, CONFIRM_CHOICE, Ending, classify, detached, last_report
from bfo_tune._trials.settings import Budgeted
from bfo_tune.engine.config import DEFAULT
from bfo_tune.space import Space, checked_space
from bfo_tune.summary import Summary

__all__ = ["Search"]


class Search(Budgeted):
    """A search that you drive: call `optimize`, or `ask` for a trial and `tell` its result.

    >>> from bfo_tune import Schedule
    >>> search = Search({"lr": Schedule(1e-4, 0.2)}, seed=0)
    >>> trial = search.ask()
    >>> search.tell(trial.id, 0.25)
    >>> search.best.value
    0.25

    Args:
        space: A `Schedule`, `Float`, `Int` or `Choice` for each name, and at most one `Length`
            and one `Size`.
        mode: "min" or "max"; or a list of two to four of them, for several objectives.
        seed: The same seed and results give the same trials.
        n_startup_trials: How many results to gather from an evenly spread design first. The
            default suits the space.
        method: "auto", or "paper" for the algorithm as published.
        budget: The most that the search may cost, in full runs. Below 1 it makes no full run, and
            recommends a prediction.
        baseline: The params that you would otherwise train with, without the length and the
            size. They are tried first.
        confirm: How many fresh full runs of the search's choice, and of the baseline, follow once
            the budget is spent. They come on top of it, and give `summary` its verdict.
        roles: "learning_rate", "batch_size", "weight_decay" or None for any parameter whose name
            does not show its role. With a length or a size, each role's best value is carried to
            the full run by a scaling law of its own.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or two of them do not go together.
    """

    _config = DEFAULT
    # The search's definition, as a history without trials.
    _empty: History
    _trials: list[Trial]
    # Guards the trials, and wakes the threads in `optimize` when one of them changes.
    _lock: threading.Condition
    # The trials that a call of `optimize` is running now.
    _live: set[int]

    def __init__(
        self,
        space: Space,
        mode: str | Sequence[str] = "min",
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
        budget: float | None = None,
        baseline: Mapping[str, Any] | None = None,
        confirm: int = 0,
        roles: Mapping[str, str | None] | None = None,
    ) -> None:
        settings = Settings(seed, n_startup_trials, method, budget, confirm, roles)
        space = checked_space(space)
        mode = checked_mode(mode)
        baseline = checked_baseline(space, baseline)
        self._restore(History(space, mode, settings, (), baseline))
        engine.check(self._empty)

    @property
    def space(self) -> Space:
        """The parameters by name."""
        return dict(self._empty.space)

    @property
    def mode(self) -> str | list[str]:
        """Whether the best value is the "min" or the "max"; a list for several objectives."""
        mode = self._empty.mode
        return mode if isinstance(mode, str) else list(mode)

    @property
    def trials(self) -> list[Trial]:
        """Every trial, in the order of their ids."""
        return [detached(trial) for trial in self._trials]

    @property
    def spent(self) -> float:
        """The cost so far in full runs, with running trials and confirming runs."""
        return self._history().spent

    @property
    def done(self) -> bool:
        """Whether the budget is spent, and any confirming runs have ended."""
        return isinstance(engine.next_job(self._history(), self._config), engine.Done)

    @property
    def best(self) -> Trial:
        """The trial with the best value, among the most expensive runs that have finished.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        return detached(self._history().best())

    @property
    def front(self) -> list[Trial]:
        """The trials that no other beats in one objective while matching it in the rest."""
        return [detached(trial) for trial in self._history().front()]

    def recommend(self) -> dict[str, Any]:
        """Return the params to train with. Under noise, the `best` trial is partly the luckiest.

        Returns:
            The params of the full run that the model rates best, or its prediction while none has
            finished. If the baseline did better in the confirming runs, the baseline.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        return dict(engine.result(self._history(), self._config).recommended.params)

    def summary(self) -> Summary:
        """Return the recommendation, what it cost, and whether it beat the baseline.

        Raises:
            ValueError: While no trial has a finite value, or if there are several objectives.
        """
        return engine.result(self._history(), self._config).summary()

    def optimize(
        self,
        objective: Callable[[dict[str, Any]], Any],
        n_trials: int | None = None,
        *,
        show_progress_bar: bool = False,
    ) -> None:
        """Ask, run and tell, until the search is `done`. Several threads may call it at once.

        Args:
            objective: Takes a trial's params and returns its value.
            n_trials: The most trials to run in this call.
            show_progress_bar: Whether to draw the progress on standard error.

        Raises:
            Exception: Whatever `objective` raises. The trial is recorded as failed first, or as
                cancelled on an interrupt, and calling `optimize` again goes on from there.
        """
        if not callable(objective):
            raise TypeError(f"objective must be a function of the params, got {objective!r:.80}.")
        limit = None if n_trials is None else _checks.whole("n_trials", n_trials, 0)
        with self._progress_bar(limit, show_progress_bar) as advance:
            for _ in islice(count(), limit):
                trial = self._await_turn()
                if trial is None:
                    return
                self._run_trial(trial, objective)
                advance()

    def ask(self, fixed: Mapping[str, Any] | None = None) -> Trial:
        """Return a new trial.

        Args:
            fixed: Params to try as given. The rest are chosen to suit them.

        Raises:
            ValueError: If `fixed` lies outside the space, or the budget has no room for the trial.
        """
        if fixed is None:
            fixed = {}
        fixed = checked_params(self._empty.space, fixed, has_run=False)
        with self._lock:
            history = self._history()
            job = engine.next_job(history, self._config)
            run = _without_waiting(job)
            if fixed or run is None:
                run = engine.admit(history, fixed, self._config)
                job = run
            if isinstance(run, engine.Done):
                raise ValueError(run.reason)
            return self._start(run, job, fixed)

    def ask_batch(self, n: int) -> list[Trial]:
        """Return up to `n` trials to run side by side.

        Args:
            n: The most trials to return, up to 1,024.

        Returns:
            Fewer than `n` if the budget ends, or where the search needs this batch's results before
            it moves on to longer runs or to the confirming ones.
        """
        n = _checks.whole("The batch size", n, 0, _checks.MAX_BATCH)
        batch: list[Trial] = []
        with self._lock:
            check_room(len(self._trials) + n)
            while len(batch) < n:
                job = engine.next_job(self._history(), self._config)
                # Only a batch's first trial may start early. A later wait ends the batch.
                run = job if batch else _without_waiting(job)
                if not isinstance(run, engine.Run):
                    break
                batch.append(self._start(run, job))
        return batch

    def tell(
        self, trial_id: int, value: float | Sequence[float], *, overwrite: bool = False
    ) -> None:
        """Record a trial's final result. Telling the same result again is harmless.

        Args:
            trial_id: The `id` of a trial from `ask`.
            value: One number for each objective. NaN or infinity means that the run diverged.
            overwrite: Whether to replace a different result.

        Raises:
            ValueError: If the id is unknown, or the trial has another result already.
        """
        values = _checks.results(value, len(self._empty.modes))
        with self._lock:
            old = self._trial(trial_id)
            new = classify(old, "finished", values)
            if _has_final_result(old) and not overwrite and not _have_same_result(old, new):
                raise ValueError(
                    f"Trial {old.id} already has the value {old.values or old.value}, not "
                    f"{new.values or new.value}. To correct it, pass overwrite=True."
                )
            self._trials[old.id] = new
            self._lock.notify_all()

    def fail(self, trial_id: int) -> None:
        """Record that a trial failed. It steers the search only if trials like it keep failing.

        Args:
            trial_id: The `id` of a trial from `ask`.

        Raises:
            ValueError: If the id is unknown, or the trial has a final result already.
        """
        self._end(trial_id, "crashed")

    def cancel(self, trial_id: int) -> None:
        """Withdraw a trial that will not be run. The model ignores it.

        Args:
            trial_id: The `id` of a trial from `ask`.

        Raises:
            ValueError: If the id is unknown, or the trial has a final result already.
        """
        self._end(trial_id, "withdrawn")

    def report(self, trial_id: int, step: float, value: float) -> None:
        """Record an intermediate result, so that the model can learn from trials that `stop`.

        Args:
            trial_id: The `id` of a trial from `ask`.
            step: How far the run has got, such as its epoch.
            value: The result at that step.

        Raises:
            ValueError: If the id is unknown, or the trial has a final result already.
        """
        step = _checks.finite("step", step)
        value = _checks.real("value", value)
        with self._lock:
            trial = self._unfinished(trial_id)
            self._trials[trial.id] = replace(trial, progress={**trial.progress, step: value})

    def stop(self, trial_id: int) -> None:
        """Record that a trial was stopped early. Its last report never counts as a final result.

        Args:
            trial_id: The `id` of a trial from `ask`.

        Raises:
            ValueError: If the id is unknown, or the trial has a final result already.
        """
        self._end(trial_id, "cut")

    def add(self, params: Mapping[str, Any], value: float | Sequence[float]) -> Trial:
        """Warm-start from an earlier result. It costs no budget, and may lie outside the space.

        Args:
            params: A value for every parameter, the length included.
            value: One number for each objective. NaN or infinity means that the run diverged.

        Returns:
            The new trial.

        Raises:
            ValueError: If a parameter is missing or unknown, or the model cannot use its value.
        """
        params = checked_params(self._empty.space, params, has_run=True)
        values = _checks.results(value, len(self._empty.modes))
        with self._lock:
            check_room(len(self._trials) + 1)
            trial = Trial(len(self._trials), params, stage=ADDED)
            self._trials.append(classify(trial, "finished", values))
            return detached(self._trials[-1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search as JSON. An interrupted save leaves the earlier file whole.

        Args:
            path: The file to write or replace.

        Raises:
            TypeError: If a `Choice` has an option that JSON cannot hold.
            OSError: If the file cannot be written.
        """
        with self._lock:
            search_format.save(self._history(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Search:
        """Read a saved search. It goes on exactly as the original would have.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.

        Returns:
            The search.

        Raises:
            ValueError: If the file is no saved search, is damaged or is from a later release.
            OSError: If it cannot be read.
        """
        return cls._from_history(search_format.load(path))

    @classmethod
    def _from_history(cls, history: History) -> Search:
        search = cls.__new__(cls)
        search._restore(history)
        return search

    def __getstate__(self) -> dict[str, Any]:
        return {"history": self._history()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(state["history"])

    def __repr__(self) -> str:
        return f"<Search of {list(self.space)}, mode={self.mode!r}, {len(self._trials)} trials>"

    def _restore(self, history: History) -> None:
        self._empty = replace(history, trials=())
        self._trials = list(history.trials)
        self._lock = threading.Condition()
        self._live = set()

    def _ask_if_due(self) -> Trial | None:
        """Return a new trial, unless the search is done or needs a running trial's result first."""
        with self._lock:
            job = engine.next_job(self._history(), self._config)
            return self._start(job, job) if isinstance(job, engine.Run) else None

    def _await_turn(self) -> Trial | None:
        """Start the next trial of `optimize`, after waiting for other threads if that is needed."""
        with self._lock:
            while True:
                job = engine.next_job(self._history(), self._config)
                if not isinstance(job, engine.Wait) or self._live.isdisjoint(job.ids):
                    break
                self._lock.wait()
            # Nothing shows whether a trial from `ask` will ever be told, so it is not awaited.
            run = _without_waiting(job)
            if isinstance(job, engine.Wait) and run is None:
                warnings.warn(
                    f"The confirming runs {list(job.ids)} have no result. If they were lost, "
                    "cancel them and call optimize again.",
                    stacklevel=3,
                )
            if not isinstance(run, engine.Run):
                return None
            trial = self._start(run, job)
            self._live.add(trial.id)
            return trial

    def _run_trial(self, trial: Trial, objective: Callable[[dict[str, Any]], Any]) -> None:
        """Run a trial of `optimize`, record how it ended, and wake the threads that wait for it."""
        try:
            self.tell(trial.id, objective(trial.params))
        except BaseException as error:
            ending: Ending = "crashed" if isinstance(error, Exception) else "interrupted"
            self._end(trial.id, ending)
            raise
        finally:
            with self._lock:
                self._live.discard(trial.id)
                self._lock.notify_all()

    def _start(
        self, run: engine.Run, job: engine.Job, fixed: Mapping[str, Any] | None = None
    ) -> Trial:
        """Add a trial for `run`, which is the engine's `job` or what may start while it waits."""
        number = len(self._trials)
        check_room(number + 1)
        if isinstance(job, engine.Wait) and run.purpose == CONFIRM_CHOICE:
            warnings.warn(
                f"The choice is being confirmed without the results of trials {list(job.ids)}. If "
                "they still run, tell them first. If they were lost, cancel them.",
                stacklevel=3,
            )
        self._trials.append(engine.propose(self._history(), number, run, fixed, self._config))
        return detached(self._trials[number])

    @contextmanager
    def _progress_bar(self, n_trials: int | None, shown: bool) -> Iterator[Callable[[], None]]:
        """Yield a function to call after each trial. The bar counts `n_trials`, or the cost."""
        if not shown:
            yield lambda: None
            return
        from tqdm.auto import tqdm

        if n_trials is not None or self.budget is None:
            with tqdm(total=n_trials, unit="trial") as bar:
                yield bar.update
            return
        # The choice and the baseline each get `confirm` full runs on top of the budget.
        total = max(self.budget + 2 * self.confirm, self.spent)
        with tqdm(total=total, initial=self.spent, bar_format=COST_BAR) as bar:
            yield lambda: bar.update(min(self.spent, total) - bar.n)

    @property
    def _settings(self) -> Settings:
        return self._empty.settings

    @_settings.setter
    def _settings(self, settings: Settings) -> None:
        with self._lock:
            changed = replace(self._empty, settings=settings)
            engine.check(changed)
            self._empty = changed
            self._lock.notify_all()

    def _history(self) -> History:
        return replace(self._empty, trials=tuple(self._trials))

    def _trial(self, trial_id: int) -> Trial:
        if isinstance(trial_id, Trial):
            raise TypeError(f"Pass trial.id ({trial_id.id}), not the trial.")
        number = _checks.whole("The trial id", trial_id)
        if not 0 <= number < len(self._trials):
            known = f"0 to {len(self._trials) - 1}" if self._trials else "none yet"
            raise ValueError(f"Unknown trial id {trial_id}. Use an id from ask() ({known}).")
        return self._trials[trial_id]

    def _end(self, trial_id: int, ending: Ending) -> None:
        with self._lock:
            trial = self._unfinished(trial_id)
            self._trials[trial.id] = classify(trial, ending)
            self._lock.notify_all()

    def _unfinished(self, trial_id: int) -> Trial:
        trial = self._trial(trial_id)
        if _has_final_result(trial):
            raise ValueError(
                f"Trial {trial.id} already has the value {trial.value}. "
                "To change it, use tell(..., overwrite=True)."
            )
        return trial


def _without_waiting(job: engine.Job) -> engine.Run | engine.Done | None:
    """Return the job for a caller who will not wait, or None if no run may start early."""
    return job.early if isinstance(job, engine.Wait) else job


def _has_final_result(trial: Trial) -> bool:
    """Whether the trial has a final result. One that diverged in a report may still be rerun."""
    last = last_report(trial)
    if trial.state == "diverged" and last is not None and not math.isfinite(last):
        return False
    return trial.value is not None


def _have_same_result(first: Trial, second: Trial) -> bool:
    """Whether two results agree. All ways of diverging count as the same."""
    if first.state == second.state == "diverged":
        return True
    return first.value == second.value and first.values == second.values
