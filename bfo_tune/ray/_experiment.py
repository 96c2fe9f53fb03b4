"""Reads an experiment that Tune has stored, from its JSON files. Nothing is ever unpickled."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ray.tune import ExperimentAnalysis, Result, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.utils import flatten_dict

from bfo_tune._formats import codec
from bfo_tune.ray import _checkpoint, _private_api
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._private_api import SNAPSHOT, LoggedTrial
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import Metric, TrackedTrial, criteria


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
            folder, wanted = Folder.at(source), frozenset()
        else:
            raise TypeError(
                "Expected a ResultGrid, an ExperimentAnalysis or an experiment's folder, "
                f"got {source!r:.80}."
            )
        for name in folder.names(SNAPSHOT.format("*")):
            metric, trials = _private_api.read_snapshot(folder, name)
            ids = frozenset(trial.trial_id for trial in trials)
            if not wanted or ids & wanted:
                session = name.partition("-")[2].removesuffix(".json")
                return cls(folder, ids, session, metric, trials)
        return cls(folder, wanted)

    def search(self) -> SearchState | None:
        """Return the latest state of `BFOSearch`, if that ran this experiment."""
        own = _checkpoint.FILE_NAME.format(self.session)
        for name in self.folder.names(_checkpoint.FILE_NAME.format("*")):
            state = _checkpoint.recover(self.folder, name)
            if name == own or not self.ids or any(run.trial_id in self.ids for run in state.runs):
                # In versions 1 and 2, a trial that a time limit ended may be stored as running.
                ended = {trial.trial_id for trial in self.trials if was_interrupted(trial)}
                for run in state.runs:
                    if run.ending == "running" and run.trial_id in ended:
                        run.ending = "interrupted"
                return state
        return None

    def started(self) -> list[LoggedTrial]:
        """Return the trials that have started, with their configs."""
        if self.session is None:
            raise ValueError(
                f"{self.folder.path} is no folder of a Tune experiment: it has no "
                f"{SNAPSHOT.format('*')}. Give the path in results.experiment_path."
            )
        with codec.reading(f"A params.json in {self.folder.path}"):
            texts = [(trial, trial.read("params.json")) for trial in self.trials]
            return [replace(trial, config=json.loads(text)) for trial, text in texts if text]


def results_by_id(results: ResultGrid) -> dict[str, Result]:
    """Return each `Result` under its trial's id."""
    return {(results[i].metrics or {}).get("trial_id", ""): results[i] for i in range(len(results))}


def trials_of(source: Any) -> list[LoggedTrial]:
    """Return the trials of an experiment, given as its results, its folder or `Trial` objects."""
    source = _private_api.analysis_of(source)
    if isinstance(source, ExperimentAnalysis):
        source = sorted(source.trials, key=lambda x: _private_api.position(x.experiment_tag))
    if isinstance(source, Trial):
        source = [source]
    if isinstance(source, Sequence) and not isinstance(source, str):
        return [LoggedTrial.of(trial) for trial in source]
    return Experiment.of(source).started()


def replay(trial: LoggedTrial, number: int, params: dict[str, Any], metric: Metric) -> TrackedTrial:
    """Return the run that a searcher would have recorded, from the trial's log of results."""
    run = TrackedTrial(number, trial.trial_id, params)
    for line in trial.read("result.json").splitlines():
        with suppress(ValueError):  # A kill may have torn the line.
            if isinstance(result := json.loads(line), dict) and not result.get("done"):
                run.report(flatten_dict(result), metric)
    close(run, trial, metric)
    return run


def close(run: TrackedTrial, trial: LoggedTrial, metric: Metric) -> None:
    """Give `run` the ending that Tune recorded, if there is one."""
    if trial.status == Trial.ERROR:
        run.ending = "interrupted" if _private_api.what_died(trial.read("error.txt")) else "failed"
    elif trial.status == Trial.TERMINATED:
        run.end(flatten_dict(trial.last_result), metric, criteria(trial.stop), error=False)
        if run.ending == "halted" and was_interrupted(trial):
            run.ending = "interrupted"


def was_interrupted(trial: LoggedTrial) -> bool:
    """Whether Tune ended the trial between two reports, as it does at `time_budget_s`."""
    return trial.status == Trial.TERMINATED and not trial.last_result.get("done")
