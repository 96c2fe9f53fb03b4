"""Raw results: one JSON line per finished run, appended as it ends."""

import json
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def append(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(json.dumps(record, separators=(",", ":")) + "\n")


def read(path: Path, **wanted: object) -> list[Record]:
    """The matching records in order of their number. A rerun replaces the earlier line."""
    lines = path.read_text().splitlines() if path.exists() else []
    latest = {(r["method"], r["task"], r["number"]): r for r in map(json.loads, lines)}
    found = [r for r in latest.values() if all(r.get(key) == wanted[key] for key in wanted)]
    return sorted(found, key=lambda record: record["number"])


def winner(trials: list[Record]) -> Record:
    """Of the longest trials, the one with the lowest validation error. The loss breaks ties."""
    return min(trials, key=lambda r: (-r.get("steps", 0), r["error"], r["loss"] is None, r["loss"]))


def chosen(path: Path, method: str) -> Record:
    """The search's own recommendation where it made one, and otherwise its best trial."""
    recommended = read(path, method=method, task="recommendation")
    return recommended[0] if recommended else winner(read(path, method=method, task="search"))
