"""A search that was read from a source, and what it recommends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bfo_tune import engine
from bfo_tune._trials import History, Trial
from bfo_tune._trials.wording import summarize
from bfo_tune.summary import Summary


@dataclass(frozen=True)
class Result:
    """The outcome of a search. In a study with conditional parameters, params differ in names.

    Attributes:
        trial: The recommended trial, or a prediction with the id -1.
        summary: What the host's own `summary` returns.
        history: All the trials that it rests on, confirming runs included.
    """

    trial: Trial
    summary: Summary
    history: History


@dataclass(frozen=True)
class Found:
    """A search to show.

    Attributes:
        history: The trials to draw and to list.
        title: A name for it that is safe to show.
        origin: The kind of place that it came from.
        declared: Whether the space is the user's. Tune keeps no other searcher's ranges, and the
            space then merely spans what was tried.
        judge: Works out the result, where that rests on more than `history` can hold.
    """

    history: History
    title: str = ""
    origin: str = ""
    declared: bool = True
    judge: Callable[[], Result] | None = None

    @cached_property
    def result(self) -> Result | None:
        """The recommendation. None with several objectives, or while no trial has a result."""
        history = self.history
        if len(history.modes) > 1 or not history.ranked():
            return None
        if self.judge is not None:
            return self.judge()
        found = engine.result(history)
        trial = (
            Trial(-1, found.recommended.params) if found.recommended.id < 0 else found.recommended
        )
        return Result(trial, summarize(found), history)


def of_study(study: Any) -> Found:
    """Read an Optuna study. Its storage may be closed afterwards."""
    from bfo_tune.optuna import _history, _results

    snapshot = _history.Snapshot.of(study)
    history = _history.read_study(study, snapshot)
    return Found(
        history,
        study.study_name,
        "Optuna study",
        judge=lambda: Result(*_results.result(study, snapshot)),
    )
