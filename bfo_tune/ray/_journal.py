"""The journal, which keeps the results that arrive between two of Tune's snapshots.

Tune saves a checkpoint only every 10 seconds or so. In between, each trial that ends adds one line
to the journal, in the form that a trial has in the checkpoint.
"""

import json
import os
import secrets
import warnings
from contextlib import suppress
from pathlib import Path

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune.ray import _checkpoint
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial


class Journal:
    """A new journal in `folder`, for the checkpoint at `owner`. No other search writes to it."""

    def __init__(self, folder: Folder, owner: str) -> None:
        self.owner = owner
        self._folder = folder
        self._name = f"bfo-journal-{secrets.token_hex(8)}.jsonl"

    @property
    def address(self) -> str:
        """How the checkpoint names this journal: by its path or, in a bucket, by its name alone.

        A bucket's URI may hold a key, and reading a checkpoint must never contact a server that the
        checkpoint names.
        """
        if self._folder.is_local:
            return str(Path(self._folder.path, self._name))
        return self._name

    def append(self, run: TrackedTrial) -> None:
        """Write down a trial that has ended. The search goes on even if the disk is full."""
        # The line break comes first, so that a line left half written cannot spoil the next.
        line = "\n" + json.dumps(_checkpoint.run_to_json(run), allow_nan=False)
        try:
            self._folder.append(self._name, line.encode())
        except OSError as error:
            warnings.warn(
                f"BFOSearch cannot write its journal {self.address} ({error.strerror or error}). "
                "If the driver dies, the trials that ended since Tune's last snapshot will be "
                "run again.",
                stacklevel=2,
            )


def recover(folder: Folder, name: str, journal_dir: str | None = None) -> SearchState:
    """Read a checkpoint, and add the trials in its journal if that still exists."""
    data = folder.read_json(name)
    state = _checkpoint.from_json(data, f"{folder.path}/{name}")
    address = data.get("journal")
    if not isinstance(address, str) or state.space is None:
        return state
    runs = {run.number: run for run in state.runs}
    for line in _read(address, folder, journal_dir).splitlines():
        # A process that was killed may have left half a line.
        with suppress(ValueError), codec.reading("The journal"):
            run = _checkpoint.run_from_json(json.loads(line), state)
            if run.number not in runs or not runs[run.number].settled:
                runs[run.number] = run
            if run.point is not None:
                state.points.pop(run.point, None)
    state.runs = [runs[number] for number in sorted(runs)]
    return state


def _read(address: str, checkpoint_folder: Folder, journal_dir: str | None) -> bytes:
    """Return the content of the journal at `address`, or nothing if it is gone."""
    path = Path(address)
    if not path.is_absolute():
        folder = checkpoint_folder if journal_dir is None else Folder.at(journal_dir)
        return folder.read(path.name)
    if not os.access(path, os.R_OK) or not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_checks.MAX_FILE_BYTES)
