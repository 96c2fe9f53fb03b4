"""Reads an experiment that Tune has stored, from its JSON files. Nothing is ever unpickled."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ray.tune import ExperimentAnalysis, Result, ResultGrid
from ray.tune.experiment import Trial

from bfo_tune._formats import codec
from bfo_tune.ray import _checkpoint, _journal
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._logs import SNAPSHOT_NAME, LoggedTrial, position, read_snapshot
from bfo_tune.ray._private_api import analysis_of
from bfo_tune.ray._search_state import SearchState


@dataclass(frozen=True)
class Experiment:
    """One experiment. Several of one name share a folder, so each is known by its trials.

    Attributes:
        folder: Where it is stored.
        ids: The ids of its trials.
        session: The date in the names of its latest files, or None if Tune has saved none.
        metric: The metric that Tune was given.
        trials: The trials in Tune's latest snapshot.
    """

    folder: Folder
    ids: frozenset[str]
    session: str | None = None
    metric: str | None = None
    trials: Sequence[LoggedTrial] = ()

    @classmethod
    def of(cls, source: Any) -> Experiment:
        """Find the experiment of Tune's results, or the latest one at a path or URI."""
        if isinstance(source, ExperimentAnalysis):
            source = ResultGrid(source)
        if isinstance(source, ResultGrid):
            folder = Folder(source.filesystem, source.experiment_path)
            wanted = frozenset(results_by_id(source))
        elif isinstance(source, str | os.PathLike):
            folder = Folder.at(source)
            wanted = frozenset()
        else:
            raise TypeError(
                "Expected a ResultGrid, an ExperimentAnalysis or an experiment's folder, "
                f"got {source!r:.80}."
            )
        for name in folder.names(SNAPSHOT_NAME.format("*")):
            metric, trials = read_snapshot(folder, name)
            ids = frozenset(trial.trial_id for trial in trials)
            if not wanted or ids & wanted:
                session = name.partition("-")[2].removesuffix(".json")
                return cls(folder, ids, session, metric, trials)
        return cls(folder, wanted)

    def search(self) -> SearchState | None:
        """Return the latest state of `BFOSearch`, if that ran this experiment."""
        own_name = _checkpoint.FILE_NAME.format(self.session)
        for name in self.folder.names(_checkpoint.FILE_NAME.format("*")):
            state = _journal.recover(self.folder, name)
            shares_a_trial = any(run.trial_id in self.ids for run in state.runs)
            if name == own_name or shares_a_trial or not self.ids:
                self._mark_interrupted_runs(state)
                return state
        return None

    def started(self) -> list[LoggedTrial]:
        """Return the trials that have started, with their configs."""
        if self.session is None:
            raise ValueError(
                f"{self.folder.path} is no folder of a Tune experiment: it has no "
                f"{SNAPSHOT_NAME.format('*')}. Give the path in results.experiment_path."
            )
        with codec.reading(f"A params.json in {self.folder.path}"):
            started = []
            for trial in self.trials:
                text = trial.read("params.json")
                if text:
                    started.append(replace(trial, config=json.loads(text)))
            return started

    def _mark_interrupted_runs(self, state: SearchState) -> None:
        """Correct the runs that a time limit ended, which versions 1 and 2 store as running."""
        interrupted = {trial.trial_id for trial in self.trials if trial.was_interrupted}
        for run in state.runs:
            if run.ending == "running" and run.trial_id in interrupted:
                run.ending = "interrupted"


def results_by_id(results: ResultGrid) -> dict[str, Result]:
    """Return each `Result` under its trial's id."""
    by_id = {}
    for index in range(len(results)):
        result = results[index]
        metrics = result.metrics or {}
        by_id[metrics.get("trial_id", "")] = result
    return by_id


def trials_of(source: Any) -> list[LoggedTrial]:
    """Return the trials of an experiment, given as its results, its folder or `Trial` objects."""
    source = analysis_of(source)
    if isinstance(source, ExperimentAnalysis):
        source = sorted(source.trials, key=lambda trial: position(trial.experiment_tag))
    if isinstance(source, Trial):
        source = [source]
    if isinstance(source, Sequence) and not isinstance(source, str):
        return [LoggedTrial.of(trial) for trial in source]
    return Experiment.of(source).started()
