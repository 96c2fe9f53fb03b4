"""What --json prints. It uses Python's words, and params as a saved search holds them."""

import json
from collections.abc import Sequence
from typing import Any

from bfo_tune._formats import search as search_format
from bfo_tune._trials import Candidate, History, Trial, set_points
from bfo_tune.cli import _console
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
    """The times of the set-points, which all schedules share."""
    return set_points.times((v for v in history.space.values() if isinstance(v, Schedule)), points)


def run(history: History, shown: Candidate, at: Sequence[float]) -> dict[str, Any]:
    """An entry with each schedule's set-points. A prediction appears as a pending trial."""
    trial = shown if isinstance(shown, Trial) else Trial(shown.id, shown.params)
    values = {
        name: set_points.values(variable, trial.params[name], at)
        for name, variable in history.space.items()
        if isinstance(variable, Schedule)
    }
    return {**entries(history, [trial])[0], "set_points": values}
