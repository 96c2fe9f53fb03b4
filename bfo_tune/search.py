"""Ask and tell: the search without a host."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bfo_tune import _checks, engine
from bfo_tune._feasible import checked_params
from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Settings, Trial, check_room
from bfo_tune._trials.record import Ending, classify, last_report, snapshot
from bfo_tune.engine.config import DEFAULT
from bfo_tune.space import Space, checked_space

__all__ = ["Search"]


class Search:
    """A search that you drive: `ask` for a trial, run it, and `tell` the result.

    >>> from bfo_tune import Schedule
    >>> search = Search({"lr": Schedule(1e-4, 0.2)}, seed=0)
    >>> trial = search.ask()
    >>> search.tell(trial.id, 0.25)
    >>> search.best.value
    0.25

    Args:
        space: A `Schedule`, `Float`, `Int` or `Choice` for each name.
        mode: "min" or "max".
        seed: The same seed and results give the same trials.
        n_startup_trials: How many results to gather from an evenly spread design first. The
            default suits the space.
        method: "auto", or "paper" for the algorithm as published.
    """

    _config = DEFAULT

    def __init__(
        self,
        space: Space,
        mode: str = "min",
        *,
        seed: int | None = None,
        n_startup_trials: int | None = None,
        method: str = "auto",
    ) -> None:
        settings = Settings.checked(seed, n_startup_trials, method)
        self._empty = History(checked_space(space), mode, settings)
        self._trials: list[Trial] = []
        self._lock = threading.RLock()

    @property
    def space(self) -> Space:
        """The parameters by name."""
        return dict(self._empty.space)

    @property
    def mode(self) -> str:
        """Whether the best value is the "min" or the "max"."""
        return self._empty.mode

    @property
    def trials(self) -> list[Trial]:
        """Every trial, in the order of their ids."""
        return [snapshot(trial) for trial in self._trials]

    @property
    def best(self) -> Trial:
        """The trial with the best value. Raises ValueError while no trial has a finite one."""
        return snapshot(self._history().best())

    def recommend(self) -> dict[str, Any]:
        """The params of the finished trial that the model ranks best.

        Under noise the best value is partly luck, so this is the one to train with.
        """
        return dict(engine.recommend(self._history(), self._config).params)

    def ask(self, fixed: Mapping[str, Any] | None = None) -> Trial:
        """Return a new trial. Params in `fixed` are tried as given, and the rest suit them."""
        fixed = checked_params(self._empty.space, {} if fixed is None else fixed, has_run=False)
        with self._lock:
            number = len(self._trials)
            check_room(number + 1)
            self._trials.append(engine.propose(self._history(), number, fixed, self._config))
            return snapshot(self._trials[number])

    def ask_batch(self, n: int) -> list[Trial]:
        """Return `n` different trials to run side by side."""
        n = _checks.whole("The batch size", n, 0, _checks.MAX_BATCH)
        with self._lock:
            check_room(len(self._trials) + n)
            return [self.ask() for _ in range(n)]

    def tell(self, trial_id: int, value: float, *, overwrite: bool = False) -> None:
        """Record a trial's final result. NaN or infinity means that it diverged.

        Telling the same result again is harmless. Changing one takes `overwrite=True`.
        """
        value = _checks.real("value", value)
        with self._lock:
            trial = self._find(trial_id)
            if _told(trial) and not overwrite and not _same(trial.value, value):
                raise ValueError(
                    f"Trial {trial.id} already has the value {trial.value}, not {value}. "
                    "To correct it, pass overwrite=True."
                )
            self._trials[trial.id] = classify(trial, "finished", value)

    def fail(self, trial_id: int) -> None:
        """Record a crash. It steers the search only if trials like it keep crashing."""
        self._end(trial_id, "crashed")

    def cancel(self, trial_id: int) -> None:
        """Withdraw a trial that will not be run. The model ignores it."""
        self._end(trial_id, "withdrawn")

    def report(self, trial_id: int, step: float, value: float) -> None:
        """Record an intermediate result, so that the model can learn from trials that `stop`."""
        point = {_checks.finite("step", step): _checks.real("value", value)}
        with self._lock:
            trial = self._unfinished(trial_id)
            self._trials[trial.id] = replace(trial, progress={**trial.progress, **point})

    def stop(self, trial_id: int) -> None:
        """Record that a trial was cut short. Its last report is never taken for a final result."""
        self._end(trial_id, "cut")

    def add(self, params: Mapping[str, Any], value: float) -> Trial:
        """Warm-start from an earlier result. It may lie outside today's ranges and shapes."""
        params = checked_params(self._empty.space, params, has_run=True)
        value = _checks.real("value", value)
        with self._lock:
            check_room(len(self._trials) + 1)
            trial = Trial(len(self._trials), params, stage="added")
            self._trials.append(classify(trial, "finished", value))
            return snapshot(self._trials[-1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search as JSON. An interrupted save leaves the earlier file whole."""
        with self._lock:
            search_format.save(self._history(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Search:
        """Read a saved search. It goes on exactly as the original would have."""
        search = cls.__new__(cls)
        search._restore(search_format.load(path))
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
        self._lock = threading.RLock()

    def _history(self) -> History:
        return replace(self._empty, trials=tuple(self._trials))

    def _find(self, trial_id: int) -> Trial:
        if isinstance(trial_id, Trial):
            raise TypeError(f"Pass trial.id ({trial_id.id}), not the trial.")
        if not 0 <= _checks.whole("The trial id", trial_id) < len(self._trials):
            known = f"0 to {len(self._trials) - 1}" if self._trials else "none yet"
            raise ValueError(f"Unknown trial id {trial_id}. Use an id from ask() ({known}).")
        return self._trials[trial_id]

    def _end(self, trial_id: int, ending: Ending) -> None:
        with self._lock:
            trial = self._unfinished(trial_id)
            self._trials[trial.id] = classify(trial, ending)

    def _unfinished(self, trial_id: int) -> Trial:
        trial = self._find(trial_id)
        if _told(trial):
            raise ValueError(
                f"Trial {trial.id} already has the value {trial.value}. "
                "To change it, use tell(..., overwrite=True)."
            )
        return trial


def _told(trial: Trial) -> bool:
    """Whether the trial has a final result. One that diverged in a report may still be rerun."""
    reported = trial.state == "diverged" and not math.isfinite(last_report(trial) or 0.0)
    return trial.value is not None and not reported


def _same(a: float | None, b: float) -> bool:
    return a == b or not (a is None or math.isfinite(a) or math.isfinite(b))
