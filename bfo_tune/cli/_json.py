"""What --json prints. It uses Python's words, and params as a saved search holds them."""

import json
from collections.abc import Sequence
from typing import Any

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial
from bfo_tune._trials.feasible import on_step
from bfo_tune.cli import _console
from bfo_tune.cli._sheets import columns
from bfo_tune.space import Schedule

# Keys may be added within a version.
VERSION = 1


def write(data: Any) -> None:
    """Print strict JSON."""
    _console.write(json.dumps(data, indent=2, allow_nan=False) + "\n")


def entries(history: History, trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """An entry for each trial, in the order of their ids. A prediction has no trial number."""
    return [
        {
            "trial": saved["id"] if saved["id"] >= 0 else None,
            "state": saved["state"],
            "score": saved.get("values", saved["value"]) if saved["state"] == "complete" else None,
            "params": saved["params"],
        }
        for saved in search_format.to_json(history.only(trials))["trials"]
    ]


def times(history: History, points: int) -> list[float]:
    """Evenly spaced times, and those at which a fixed warm-up or hold ends."""
    found = {k / (points - 1) for k in range(points)}
    for variable in history.space.values():
        if isinstance(variable, Schedule):
            found |= {round(percent / 100, 6) for percent in columns.corners(variable)}
    return sorted({round(time, 9): time for time in sorted(found)}.values())


def run(history: History, trial: Trial, at: Sequence[float]) -> dict[str, Any]:
    """A trial's entry, with each schedule's set-points. Only a step rounds them."""
    set_points = {
        name: [on_step(variable, x) for x in trial.params[name](at).tolist()]
        for name, variable in history.space.items()
        if isinstance(variable, Schedule)
    }
    return {**entries(history, [trial])[0], "set_points": set_points}
