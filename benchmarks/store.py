"""The one store of results: a file with a JSON object on each line, which only grows."""

import json
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

RESULTS = Path(__file__).parent / "results"


class Store:
    """Whatever is costly goes through `get`, so a command that was stopped can be repeated."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def rows(self, **key) -> list[dict]:
        """The rows that have the values in `key`. A last line that was cut short is ignored."""
        text = self.path.read_text() if self.path.exists() else ""
        rows = map(json.loads, text.split("\n")[:-1])
        return [row for row in rows if key.items() <= row.items()]

    def get(self, key: dict, compute: Callable[[], dict]) -> dict:
        """The row of `key`. If there is none, `compute` gives its other fields."""
        if found := self.rows(**key):
            return found[0]
        line = json.dumps({**key, **compute()}, separators=(",", ":"))
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{self.path}.lock"), self.path.open("a+b") as file:
            file.truncate(self.path.read_bytes().rfind(b"\n") + 1)
            file.write(f"{line}\n".encode())
        return json.loads(line)
