"""Reads what Tune has logged about a trial, and rebuilds the run from it. Nothing is unpickled.

The layout of Tune's snapshot and the wording of Ray's errors are not public API.
`tests/ray/test_private_api.py` checks them against the installed Ray.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ray.tune.experiment import Trial
from ray.tune.utils import flatten_dict

from bfo_tune._formats import codec
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._objectives import Metric
from bfo_tune.ray._trial_state import TrackedTrial, stopping_criteria

# Tune fills in the date on which the session started.
SNAPSHOT_NAME = "experiment_state-{}.json"


@dataclass(frozen=True)
class LoggedTrial:
    """One trial as Tune recorded it. `stop` holds its stopping criteria."""

    trial_id: str
    status: str
    last_result: dict[str, Any]
    stop: Mapping[str, Any]
    folder: Folder | None
    config: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, trial: Any) -> LoggedTrial:
        """Read one of Tune's `Trial` objects."""
        if not isinstance(trial, Trial):
            raise TypeError(f"Expected one of Tune's trials, got {trial!r:.80}.")
        storage = trial.storage
        folder = None
        if storage is not None and storage.trial_dir_name is not None:
            folder = Folder(storage.storage_filesystem, storage.trial_fs_path)
        # Asking a live trial for its last result may block until its actor has started.
        last_result = trial.last_result if trial.status == Trial.TERMINATED else {}
        stop = trial.stopping_criterion
        return cls(trial.trial_id, trial.status, last_result, stop, folder, trial.config)

    @property
    def was_interrupted(self) -> bool:
        """Whether Tune ended the trial between two reports, as it does at `time_budget_s`."""
        return self.status == Trial.TERMINATED and not self.last_result.get("done")

    def read(self, name: str) -> bytes:
        """Return a file of the trial's folder, or nothing if it is missing."""
        return self.folder.read(name) if self.folder else b""


def read_snapshot(folder: Folder, name: str) -> tuple[str | None, list[LoggedTrial]]:
    """Return the metric and the trials in one of Tune's snapshots. The trials have no configs."""
    data = folder.read_json(name)
    with codec.reading(f"{folder.path}/{name}"):
        rows = [(json.loads(state), json.loads(extra)) for state, extra in data["trial_data"]]
        rows.sort(key=lambda row: position(row[0]["experiment_tag"]))
        trials = [_snapshot_trial(folder, state, extra) for state, extra in rows]
        return data["runner_data"].get("_metric"), trials


def position(experiment_tag: str) -> int:
    """Return a trial's position in its experiment. A resumed one lists its trials out of order."""
    number = experiment_tag.partition("_")[0]
    return int(number) if number.isdecimal() else 0


def what_died(error_log: bytes) -> Literal["node", "process"] | None:
    """Return what Ray lost in the last failure of a trial's log, or None if its code raised."""
    last_failure = error_log.rpartition(b"Failure # ")[2]
    if not re.search(rb"actor died unexpectedly|actor \w+ is unavailable", last_failure):
        return None
    return "node" if re.search(rb"its node|actor's node|preempt", last_failure) else "process"


def replay(trial: LoggedTrial, number: int, params: dict[str, Any], metric: Metric) -> TrackedTrial:
    """Return the run that a searcher would have recorded, from the trial's log of results."""
    run = TrackedTrial(number, trial.trial_id, params)
    for line in trial.read("result.json").splitlines():
        # A process that was killed may have left half a line.
        with suppress(ValueError):
            result = json.loads(line)
            if isinstance(result, dict) and not result.get("done"):
                run.report(flatten_dict(result), metric)
    end_as_logged(run, trial, metric)
    return run


def end_as_logged(run: TrackedTrial, trial: LoggedTrial, metric: Metric) -> None:
    """Give `run` the ending that Tune recorded, if there is one."""
    if trial.status == Trial.ERROR:
        run.ending = "interrupted" if what_died(trial.read("error.txt")) else "failed"
    elif trial.status == Trial.TERMINATED:
        run.end(flatten_dict(trial.last_result), metric, stopping_criteria(trial.stop), error=False)
        if run.ending == "halted" and trial.was_interrupted:
            run.ending = "interrupted"


def _snapshot_trial(folder: Folder, state: dict[str, Any], extra: dict[str, Any]) -> LoggedTrial:
    """Read a trial of a snapshot, which holds its settings and its results as separate parts."""
    subfolder = Path(state["relative_logdir"] or "").name
    return LoggedTrial(
        trial_id=state["trial_id"],
        status=state["status"],
        last_result=dict(extra["last_result"]),
        stop=state["stopping_criterion"],
        folder=Folder(folder.system, f"{folder.path}/{subfolder}"),
    )
