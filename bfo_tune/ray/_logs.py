"""Tune's own record of an experiment, read from its JSON files. Nothing is ever unpickled."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial

from bfo_tune._formats import codec
from bfo_tune.ray import _checkpoint, _journal
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._runs import Metric, Run, criteria
from bfo_tune.ray._state import SearchState
from bfo_tune.ray._values import flattened

_SNAPSHOT = "experiment_state-{}.json"


@dataclass(frozen=True)
class Logged:
    """One trial as Tune recorded it. `last` is its final result, flattened."""

    trial_id: str
    status: str
    config: Mapping[str, Any]
    last: Mapping[str, Any]
    stop: Mapping[str, float]
    folder: Folder | None

    @classmethod
    def of(cls, trial: Any) -> Logged:
        if not isinstance(trial, Trial):
            raise TypeError(f"Expected one of Tune's trials, got {trial!r:.80}.")
        storage, folder = trial.storage, None
        if storage is not None and storage.trial_dir_name is not None:
            folder = Folder(storage.storage_filesystem, storage.trial_fs_path)
        # For a trial that is yet to report, asking would wait for its actor.
        last = trial.last_result if trial.status == Trial.TERMINATED else {}
        last, stop = flattened(last), trial.stopping_criterion
        return cls(trial.trial_id, trial.status, trial.config, last, criteria(stop), folder)

    def run(self, number: int, params: dict[str, Any], metric: Metric) -> Run:
        """Replay the trial's reports in the way that a searcher gets them."""
        run = Run(number, self.trial_id, params)
        for result in self._reports():
            if not result.get("done"):
                run.report(result, metric)
        self.close(run, metric)
        return run

    def close(self, run: Run, metric: Metric) -> None:
        """Give `run` this trial's ending, if it has one."""
        if self.status == Trial.ERROR:
            run.ending = "failed"
        elif self.status == Trial.TERMINATED:
            run.end(self.last, False, metric, self.stop)
            if run.ending == "halted" and not self.last.get("done"):
                run.ending = "cut"  # By `time_budget_s`, say.

    def _reports(self) -> Iterator[dict[str, Any]]:
        """The flattened results in the trial's log, without a line that a kill has torn."""
        for line in self.folder.read("result.json").splitlines() if self.folder else ():
            with suppress(ValueError):
                if isinstance(result := json.loads(line), dict):
                    yield flattened(result)


@dataclass(frozen=True)
class Experiment:
    """One experiment in a folder. Those of one name share it, so each is known by its trials.

    Attributes:
        folder: Where it is stored.
        ids: The ids of its trials.
        session: The date in the names of its latest files, or None if Tune has saved none.
        snapshot: What Tune saved then: its controller's fields, and two dicts for each trial.
    """

    folder: Folder
    ids: frozenset[str] = frozenset()
    session: str | None = None
    snapshot: tuple[dict[str, Any], list[tuple[Any, Any]]] | None = None

    @classmethod
    def of(cls, source: Any) -> Experiment:
        """The one of a `ResultGrid` or an `ExperimentAnalysis`, or the latest at a path or URI."""
        if isinstance(source, ExperimentAnalysis):
            source = ResultGrid(source)
        if isinstance(source, ResultGrid):
            folder = Folder(source.filesystem, source.experiment_path)
            wanted = frozenset(trial.trial_id for trial in analysis_of(source).trials)
        elif isinstance(source, str | os.PathLike):
            folder, wanted = Folder.at(source), frozenset()
        else:
            raise TypeError(
                "Expected a ResultGrid, an ExperimentAnalysis or an experiment's folder, "
                f"got {source!r:.80}."
            )
        for name in folder.names(_SNAPSHOT.format("*")):
            data = folder.read_json(name)
            with codec.reading(f"{folder.path}/{name}"):
                rows = [(json.loads(a), json.loads(b)) for a, b in data["trial_data"]]
                rows.sort(key=lambda row: _place(row[0]["experiment_tag"]))
                ids = frozenset(state["trial_id"] for state, _ in rows)
                if not wanted or ids & wanted:
                    session = name.partition("-")[2].removesuffix(".json")
                    return cls(folder, ids, session, (dict(data["runner_data"]), rows))
        return cls(folder, wanted)

    def search(self) -> SearchState | None:
        """The latest checkpoint of `BFOSearch`, if that ran this experiment."""
        own = _checkpoint.FILE_NAME.format(self.session)
        for name in self.folder.names(_checkpoint.FILE_NAME.format("*")):
            state = _journal.recover(self.folder, name)
            if name == own or not self.ids or any(run.trial_id in self.ids for run in state.runs):
                return state
        return None

    def terminated(self) -> set[str]:
        """The ids of the trials that have ended without an error."""
        rows = self.snapshot[1] if self.snapshot else []
        return {state["trial_id"] for state, _ in rows if state.get("status") == Trial.TERMINATED}

    def logged(self) -> tuple[str | None, list[Logged]]:
        """The metric that Tune was given, and the trials that have started."""
        folder, trials = self.folder, []
        if self.snapshot is None:
            raise ValueError(
                f"{folder.path} is no folder of a Tune experiment: it has no "
                f"{_SNAPSHOT.format('*')}. Give the path in results.experiment_path."
            )
        controller, rows = self.snapshot
        with codec.reading(f"{folder.path}/{_SNAPSHOT.format(self.session)}"):
            for state, extra in rows:
                own = Folder(folder.system, f"{folder.path}/{Path(state['relative_logdir']).name}")
                if config := own.read("params.json"):
                    last, stop = flattened(extra["last_result"]), state["stopping_criterion"]
                    fields = state["trial_id"], state["status"], json.loads(config), last
                    trials.append(Logged(*fields, criteria(stop), own))
        return controller.get("_metric"), trials


def no_checkpoint(folder: Folder) -> ValueError:
    """The error for an experiment that `BFOSearch` did not run."""
    return ValueError(
        f"The experiment in {folder.path} has no checkpoint of BFOSearch "
        f"({_checkpoint.FILE_NAME.format('*')}). "
        "To build on another searcher's results, use add_evaluated_trials."
    )


def analysis_of(source: Any) -> Any:
    """The `ExperimentAnalysis` in a `ResultGrid`, which offers its trials and mode no other way."""
    return source._experiment_analysis if isinstance(source, ResultGrid) else source


def trials_of(source: Any) -> list[Logged]:
    """The trials of an experiment, given as its results, its folder or Tune's `Trial` objects."""
    source = analysis_of(source)
    if isinstance(source, ExperimentAnalysis):
        # A resumed experiment lists its trials out of order.
        source = sorted(source.trials, key=lambda trial: _place(trial.experiment_tag))
    if isinstance(source, Trial):
        source = [source]
    if isinstance(source, Sequence) and not isinstance(source, str):
        return [Logged.of(trial) for trial in source]
    return Experiment.of(source).logged()[1]


def _place(tag: str) -> int:
    """A trial's tag starts with its place in the experiment."""
    first = tag.partition("_")[0]
    return int(first) if first.isdecimal() else 0
