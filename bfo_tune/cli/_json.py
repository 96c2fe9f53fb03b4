"""What --json prints. It uses Python's words, and params as a saved search holds them."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

from bfo_tune import engine
from bfo_tune._formats import codec
from bfo_tune._formats import search as search_format
from bfo_tune._trials import Candidate, History, Result, Trial, set_points
from bfo_tune._trials.record import State
from bfo_tune._words import Words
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
    history = result.history
    summary = result.summary(words)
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
    saved = search_format.to_json(history.only([]))
    leader = _describe.leader(history)
    counts = Counter(trial.state for trial in history.trials)
    trials = _entries(history, history.trials)
    data = {
        "version": VERSION,
        **{key: saved[key] for key in ("mode", "method", "seed", "space")},
        "baseline": saved.get("baseline"),
        "budget": history.settings.budget,
        "confirm": history.settings.confirm,
        "roles": history.active_roles,
        "spent": history.spent,
        **_costs(history),
        "done": isinstance(engine.next_job(history), engine.Done),
        "counts": {state: counts[state] for state in get_args(State)},
        "pending": [trial.id for trial in _describe.pending(history)],
        "best": None if leader is None else trials[leader.id],
    }
    if len(history.modes) > 1:
        data["front"] = [trial.id for trial in history.front()]
    data["trials"] = trials
    return data


def _costs(history: History) -> dict[str, float]:
    search_cost, confirming_cost = history.split_cost()
    return {"search_cost": search_cost, "confirming_cost": confirming_cost}


def _entries(history: History, trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """An entry for each trial, in the order of their ids."""
    saved = search_format.to_json(history.only(trials))
    return [_entry(trial) for trial in saved["trials"]]


def _entry(saved: dict[str, Any]) -> dict[str, Any]:
    """The entry for a trial as it is saved. A prediction has a negative id, and so no number."""
    number = saved["id"] if saved["id"] >= 0 else None
    score = saved.get("values", saved["value"]) if saved["state"] == "complete" else None
    return {"trial": number, "state": saved["state"], "score": score, "params": saved["params"]}


def _schedules(history: History) -> dict[str, Schedule]:
    variables = history.space.items()
    return {name: variable for name, variable in variables if isinstance(variable, Schedule)}


def _times(history: History, points: int) -> list[float]:
    """The times of the set-points, which all schedules share."""
    return set_points.times(_schedules(history).values(), points)


def _run(history: History, shown: Candidate, times: Sequence[float]) -> dict[str, Any]:
    """An entry with each schedule's peak and set-points. A prediction is a pending trial here."""
    trial = shown if isinstance(shown, Trial) else Trial(shown.id, shown.params)
    peaks = {}
    values = {}
    for name, schedule in _schedules(history).items():
        curve = trial.params[name]
        peaks[name] = curve.peak
        values[name] = set_points.values(schedule, curve, times)
    [entry] = _entries(history, [trial])
    return {**entry, "peaks": peaks, "set_points": values}
