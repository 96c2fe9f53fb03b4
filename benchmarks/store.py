"""The one store of results: a file with a JSON object on each line.

A loss that is not finite is written as Python's `json` writes it, as NaN or Infinity.
"""

import json
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock


def _line(row: dict) -> bytes:
    return json.dumps(row, separators=(",", ":"), default=lambda x: x.item()).encode() + b"\n"


def select(rows: list[dict], **key) -> list[dict]:
    """The rows that have these values."""
    return [row for row in rows if key.items() <= row.items()]


class Store:
    """Whatever is costly is saved as it ends, so a command that was stopped can be repeated."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = FileLock(f"{path}.lock")

    def rows(self, **key) -> list[dict]:
        """The rows that have the values in `key`. A last line that was cut short is ignored."""
        text = self.path.read_text() if self.path.exists() else ""
        return select([json.loads(line) for line in text.split("\n")[:-1]], **key)

    def add(self, row: dict) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.lock, self.path.open("a+b") as file:
            file.truncate(self.path.read_bytes().rfind(b"\n") + 1)
            file.write(_line(row))

    def get(self, key: dict, compute: Callable[[], dict]) -> dict:
        """The row of `key`. If there is none, `compute` gives its other fields."""
        if not self.rows(**key):
            self.add({**key, **compute()})
        return self.rows(**key)[0]

    def discard(self, unwanted: Callable[[dict], bool]) -> None:
        if self.path.exists():
            with self.lock:
                draft = self.path.with_suffix(".draft")
                draft.write_bytes(b"".join(_line(row) for row in self.rows() if not unwanted(row)))
                draft.replace(self.path)
