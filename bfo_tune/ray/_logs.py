"""Tune's own record of an experiment, read from its JSON files. Nothing is ever unpickled."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from pyarrow import fs
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.utils import flatten_dict

from bfo_tune._checks import MAX_FILE_BYTES
from bfo_tune._formats import codec
from bfo_tune.ray import _journal, _state
from bfo_tune.ray._runs import Run, criteria


@dataclass(frozen=True)
class Folder:
    """A folder on any of the file systems that Tune stores experiments on."""

    system: Any
    path: str

    @classmethod
    def of(cls, source: Any) -> Folder:
        """The folder of a `ResultGrid` or an `ExperimentAnalysis`, or the one at a path."""
        if isinstance(source, ExperimentAnalysis):
            return cls(source._fs, source.experiment_path)
        if isinstance(source, ResultGrid):
            return cls(source.filesystem, source.experiment_path)
        if not isinstance(source, str | os.PathLike):
            raise TypeError(
                "Expected a ResultGrid, an ExperimentAnalysis or an experiment's folder, "
                f"got {source!r:.80}."
            )
        return cls(fs.LocalFileSystem(), Path(source).expanduser().absolute().as_posix())

    def newest(self, pattern: str) -> str | None:
        """The name of the latest file that matches. Tune puts the date in the name."""
        listing = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return max((x.base_name for x in listing if fnmatch(x.base_name, pattern)), default=None)

    def read(self, name: str) -> bytes:
        """The file's content; nothing if it is missing."""
        try:
            with self.system.open_input_file(f"{self.path}/{name}") as file:
                if file.size() > MAX_FILE_BYTES:
                    raise ValueError(
                        f"{self.path}/{name} takes {file.size()} bytes, above the limit of "
                        f"{MAX_FILE_BYTES // 2**20} MiB."
                    )
                return bytes(file.read())
        except FileNotFoundError:
            return b""

    def json(self, name: str) -> Any:
        content = self.read(name)
        try:
            return json.loads(content)
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"{self.path}/{name} is truncated or damaged: it is not valid JSON ({error})."
            ) from None

    def reports(self, name: str) -> Iterator[dict[str, Any]]:
        """The flattened results in a trial's log, without a line that a kill has torn."""
        for line in self.read(name).splitlines():
            with suppress(ValueError):
                if isinstance(result := json.loads(line), dict):
                    yield flatten_dict(result)


def search_in(folder: Folder) -> _state.SearchState:
    """The latest checkpoint of `BFOSearch` in an experiment's folder."""
    pattern = _state.FILE_NAME.format("*")
    if (name := folder.newest(pattern)) is None:
        raise ValueError(
            f"{folder.path} holds no checkpoint of BFOSearch ({pattern}). "
            "To build on another searcher's results, use add_evaluated_trials."
        )
    return _journal.recover(folder.json(name), f"{folder.path}/{name}")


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
        last, stop = flatten_dict(trial.run_metadata.last_result), trial.stopping_criterion
        return cls(trial.trial_id, trial.status, trial.config, last, criteria(stop), folder)

    def run(self, number: int, params: dict[str, Any], metric: str) -> Run:
        """Replay the trial's reports in the way that a searcher gets them."""
        run = Run(number, self.trial_id, params)
        for result in self.folder.reports("result.json") if self.folder else ():
            if not result.get("done"):
                run.report(result, metric)
        if self.status == Trial.ERROR:
            run.ending = "failed"
        elif self.status == Trial.TERMINATED:
            run.end(self.last, False, metric, self.stop)
            if run.ending == "halted" and not self.last.get("done"):
                run.ending = "cut"  # By `time_budget_s`, say.
        return run


def trials_of(source: Any) -> list[Logged]:
    """The trials of an experiment, given as its results, its folder or Tune's `Trial` objects."""
    if isinstance(source, ResultGrid):
        source = source._experiment_analysis
    if isinstance(source, ExperimentAnalysis):
        # A resumed experiment lists its trials out of order.
        source = sorted(source.trials, key=lambda trial: _place(trial.experiment_tag))
    if isinstance(source, Trial):
        source = [source]
    if isinstance(source, Sequence) and not isinstance(source, str):
        return [Logged.of(trial) for trial in source]
    return snapshot(Folder.of(source))[1]


def snapshot(folder: Folder) -> tuple[str | None, list[Logged]]:
    """The metric and the trials in an experiment's latest snapshot."""
    name = folder.newest("experiment_state-*.json")
    if name is None:
        raise ValueError(
            f"{folder.path} is no folder of a Tune experiment: it has no experiment_state-*.json. "
            "Give the path in results.experiment_path."
        )
    data, trials = folder.json(name), []
    with codec.reading(f"{folder.path}/{name}"):
        rows = [(json.loads(state), json.loads(extra)) for state, extra in data["trial_data"]]
        for state, extra in sorted(rows, key=lambda row: _place(row[0]["experiment_tag"])):
            own = Folder(folder.system, f"{folder.path}/{Path(state['relative_logdir']).name}")
            if config := own.read("params.json"):
                last, stop = flatten_dict(extra["last_result"]), state["stopping_criterion"]
                trials.append(
                    Logged(
                        state["trial_id"],
                        state["status"],
                        json.loads(config),
                        last,
                        criteria(stop),
                        own,
                    )
                )
        return data["runner_data"].get("_metric"), trials


def _place(tag: str) -> int:
    """A trial's tag starts with its place in the experiment."""
    first = tag.partition("_")[0]
    return int(first) if first.isdecimal() else 0
