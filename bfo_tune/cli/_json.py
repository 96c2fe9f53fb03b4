"""What --json prints. It uses Python's words, and params as a saved search holds them."""

import json
from collections.abc import Sequence
from typing import Any, get_args

from bfo_tune import engine
from bfo_tune._formats import codec
from bfo_tune._formats import search as search_format
from bfo_tune._text import Words
from bfo_tune._trials import Candidate, History, Result, Trial, set_points
from bfo_tune._trials.record import State
from bfo_tune.cli import _console, _describe
from bfo_tune.space import Schedule

# Keys may be added within a version.
VERSION = 1


def write(data: Any) -> None:
    """Print strict JSON."""
    _console.write(json.dumps(data, indent=2, allow_nan=False) + "\n")


def asked(history: History, trials: Sequence[Trial], points: int) -> list[dict[str, Any]]:
    """The runs to make."""
    times = _times(history, points)
    return [{**_run(history, trial, times), "times": times} for trial in trials]


def best(result: Result, points: int, words: Words) -> dict[str, Any]:
    """The best run, the recommended one and the summary."""
    history, summary = result.history, result.summary(words)
    times = _times(history, points)
    return {
        "version": VERSION,
        "mode": history.mode,
        "times": times,
        "best": _run(history, history.best(), times),
        "recommended": _run(history, result.recommended, times),
        "summary": {
            "value": codec.number_to_json(summary.value),
            "spent": summary.spent,
            **_costs(history),
            "gain": codec.number_to_json(summary.gain),
            "interval": summary.interval,
            "verdict": summary.verdict,
            "peak_interval": summary.peak_interval,
            "intervals": summary.intervals,
            "warnings": summary._warnings,
        },
    }


def status(history: History) -> dict[str, Any]:
    """The whole search, in the saved file's terms."""
    saved, top = search_format.to_json(history.only([])), _describe.leader(history)
    trials = _entries(history, history.trials)
    return {
        "version": VERSION,
        **{key: saved[key] for key in ("mode", "method", "seed", "space")},
        "baseline": saved.get("baseline"),
        "budget": history.settings.budget,
        "confirm": history.settings.confirm,
        "roles": history.active_roles,
        "spent": history.spent,
        **_costs(history),
        "done": isinstance(engine.next_job(history), engine.Done),
        "counts": {x: sum(t.state == x for t in history.trials) for x in get_args(State)},
        "pending": [trial.id for trial in _describe.pending(history)],
        "best": trials[top.id] if top else None,
        **({"front": [t.id for t in history.front()]} if len(history.modes) > 1 else {}),
        "trials": trials,
    }


def _costs(history: History) -> dict[str, float]:
    return dict(zip(("search_cost", "confirming_cost"), history.split_cost(), strict=True))


def _entries(history: History, trials: Sequence[Trial]) -> list[dict[str, Any]]:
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


def _times(history: History, points: int) -> list[float]:
    """The times of the set-points, which all schedules share."""
    return set_points.times((v for v in history.space.values() if isinstance(v, Schedule)), points)


def _run(history: History, shown: Candidate, at: Sequence[float]) -> dict[str, Any]:
    """An entry with each schedule's peak and set-points. A prediction is a pending trial here."""
    trial = shown if isinstance(shown, Trial) else Trial(shown.id, shown.params)
    schedules = {name: x for name, x in history.space.items() if isinstance(x, Schedule)}
    peaks = {name: trial.params[name].peak for name in schedules}
    values = {name: set_points.values(x, trial.params[name], at) for name, x in schedules.items()}
    return {**_entries(history, [trial])[0], "peaks": peaks, "set_points": values}
