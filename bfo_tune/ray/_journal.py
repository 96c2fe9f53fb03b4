"""The trials that ended since Tune last saved the searcher, which it does only every 10 s or so.

A journal has one JSON line for each trial that ends. The checkpoint names its journal, and its
format version covers both.
"""

import json
import os
import secrets
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bfo_tune._checks import MAX_FILE_BYTES
from bfo_tune._formats import codec
from bfo_tune.ray import _checkpoint
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._runs import Run
from bfo_tune.ray._state import SearchState


class Journal:
    """A new journal in `folder`, which no other search writes to."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._name = folder, f"bfo-journal-{secrets.token_hex(8)}.jsonl"

    @property
    def address(self) -> str:
        """What the checkpoint holds. A bucket is left out: no file may name a server to call."""
        return str(Path(self._folder.path, self._name)) if self._folder.is_local else self._name

    def append(self, run: Run) -> None:
        """Write down a trial that has ended. The search goes on even if the disk is full."""
        # The line break comes first, so that a line left torn cannot spoil the next.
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
    """Read a checkpoint and add what its journal holds, unless that went down with its machine."""
    data = folder.read_json(name)
    state = _checkpoint.from_json(data, f"{folder.path}/{name}")
    if isinstance(address := data.get("journal"), str) and state.space is not None:
        _replay(_content(Path(address), folder, journal_dir).splitlines(), state)
    return state


def _content(address: Path, beside: Folder, journal_dir: str | None) -> bytes:
    if not address.is_absolute():
        return (beside if journal_dir is None else Folder.at(journal_dir)).read(address.name)
    if not os.access(address, os.R_OK) or not address.is_file():
        return b""
    with address.open("rb") as file:
        return file.read(MAX_FILE_BYTES)


def _replay(lines: Iterable[Any], state: SearchState) -> None:
    runs = {run.number: run for run in state.runs}
    for line in lines:
        with suppress(ValueError), codec.reading("The journal"):  # A kill may have torn the line.
            run = _checkpoint.run_from_json(json.loads(line), state)
            if run.number not in runs or not runs[run.number].settled:
                runs[run.number] = run
            if run.point is not None:
                state.points.pop(run.point, None)
    state.runs = [runs[number] for number in sorted(runs)]
