"""The trials that ended since Tune last saved the searcher, which it does only every 10 s or so.

A journal has one JSON line for each trial that ends. The checkpoint names its journal, and its
format version covers both.
"""

import json
import os
import secrets
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from bfo_tune._checks import MAX_FILE_BYTES
from bfo_tune._formats import codec
from bfo_tune.ray import _state
from bfo_tune.ray._runs import Run


def new_path(folder: str | os.PathLike[str]) -> Path:
    """A journal that no other search writes to."""
    return Path(folder).absolute() / f"bfo-journal-{secrets.token_hex(8)}.jsonl"


def append(path: Path, run: Run) -> None:
    """Write down a trial that has ended. The search goes on even if the disk is full."""
    # The line break comes first, so that a line left torn cannot spoil the next.
    line = "\n" + json.dumps(_state.run_to_json(run), allow_nan=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        warnings.warn(
            f"BFOSearch cannot write its journal {path} ({error.strerror}). If the driver dies, "
            "the trials that ended since Tune's last snapshot will be run again.",
            stacklevel=2,
        )


def recover(data: Any, source: str) -> _state.SearchState:
    """Read a checkpoint, and add what its journal holds."""
    state = _state.from_json(data, source)
    if isinstance(journal := data.get("journal"), str):
        _replay(Path(journal), state)
    return state


def _replay(path: Path, state: _state.SearchState) -> None:
    """Bring `state` up to date. A journal that went down with its machine adds nothing."""
    if state.space is None or not os.access(path, os.R_OK) or not path.is_file():
        return
    with path.open("rb") as file:
        lines = file.read(MAX_FILE_BYTES).splitlines()
    runs = {run.number: run for run in state.runs}
    for line in lines:
        with suppress(ValueError), codec.reading(str(path)):  # A kill may have torn the line.
            run = _state.run_from_json(json.loads(line), state.space)
            if run.number not in runs or not runs[run.number].settled:
                runs[run.number] = run
            if run.point is not None:
                state.points.pop(run.point, None)
    state.runs = [runs[number] for number in sorted(runs)]
