"""A search that was read from somewhere, as the pictures and the report get it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bfo_tune import engine
from bfo_tune._text import PROCESS, TRAINING, Words
from bfo_tune._trials import History, Result
from bfo_tune._trials.result import Sweep

SAVED = "Saved search"


@dataclass(frozen=True)
class Source:
    """A search to show.

    Attributes:
        history: The trials to draw and to list.
        title: A name for it that is safe to show.
        origin: The kind of place that it came from.
        declared: Whether the space is the user's. Tune keeps no other searcher's ranges, and the
            space then merely spans what was tried.
        snapshot: An Optuna study's trials. With conditional parameters, `history` holds only some
            of them, and the result rests on all.
    """

    history: History
    title: str = ""
    origin: str = ""
    declared: bool = True
    snapshot: Any = None

    @classmethod
    def of_study(cls, study: Any) -> "Source":
        """Read an Optuna study. Its storage may be closed afterwards."""
        from bfo_tune.optuna._results import read_study
        from bfo_tune.optuna._study_reader import Snapshot

        snapshot = Snapshot.of(study)
        return cls(read_study(snapshot), study.study_name, "Optuna study", snapshot=snapshot)

    @cached_property
    def result(self) -> Result | None:
        """What the search found. None with several objectives, or while no trial has a value."""
        if len(self.history.modes) > 1 or not self.history.ranked():
            return None
        if self.snapshot is None:
            return engine.result(self.history)
        from bfo_tune.optuna._results import result

        return result(self.snapshot)

    @cached_property
    def sweep(self) -> Sweep | None:
        """The best peak at each rung. None without a result, a proxy or a learning rate."""
        found = self.result and engine.sweep(self.result.history)
        if not found or found.name not in self.history.space:
            return None
        # The engine gives a placeholder to a study's trial that never asked for the schedule.
        ids = {trial.id for trial in self.history.trials}
        rungs = (replace(r, trials=tuple(t for t in r.trials if t.id in ids)) for r in found.rungs)
        return replace(found, rungs=tuple(rung for rung in rungs if rung.trials))

    @property
    def is_process(self) -> bool:
        """Whether this is a laboratory's search: a saved one that does not tune a model."""
        return self.origin == SAVED and not self.history.is_training

    @property
    def words(self) -> Words:
        """What the reader of its report calls things."""
        return PROCESS if self.is_process else TRAINING
