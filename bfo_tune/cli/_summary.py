"""What `best`, `status` and `tell` say about a search, in words and as JSON."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, State, Trial
from bfo_tune.cli import _columns, _console
from bfo_tune.cli._columns import shortest
from bfo_tune.cli._scores import RUINED, outcome
from bfo_tune.space import Choice, Length, Schedule, Variable

JSON_VERSION = 1
LATEST = 30
# A score draws a warning if it lies this many times the others' spread beyond them.
FAR = 8


def direction(history: History) -> str:
    """Said by every command that shows scores, so that a wrong --mode is noticed."""
    return f"{'Higher' if history.mode == 'max' else 'Lower'} scores are better."


def pending(history: History) -> list[Trial]:
    """The trials that wait for a score."""
    return [trial for trial in history.trials if trial.state == "pending"]


def leader(history: History) -> Trial | None:
    """The trial with the best score, if any has one."""
    return next(iter(history.ranked()), None)


def definition(history: History) -> list[str]:
    """What the search varies."""
    return _console.table([[name, _describe(v)] for name, v in history.space.items()])


def standing(history: History) -> list[str]:
    """The best score so far, and the runs that still lack one."""
    best, waiting = leader(history), pending(history)
    so_far = f"Best so far: {outcome(best)}, in trial {best.id}." if best else "No score yet."
    lines = [f"{direction(history)} {so_far}"]
    if waiting:
        lines.append(f"Waiting for a score: {_console.trials(t.id for t in waiting)}.")
    return lines


def surprises(history: History, told: Sequence[Trial]) -> list[str]:
    """Warnings about new scores that look like slips of the finger, such as 77 for 7."""
    scores = sorted(
        (t.value, t.id) for t in history.trials if t.state == "complete" and t.value is not None
    )
    if len(scores) < 5:
        return []
    lines = []
    for (value, number), others in ((scores[0], scores[1:]), (scores[-1], scores[:-1])):
        low, high = others[0][0], others[-1][0]
        if max(low - value, value - high) > FAR * (high - low) > 0 and any(
            t.id == number for t in told
        ):
            lines.append(
                f"Trial {number}'s score, {shortest(value)}, is far from the others "
                f"({shortest(low)} to {shortest(high)}). If it is mistyped, correct it with "
                "--overwrite."
            )
    return lines


def status(history: History) -> list[str]:
    """The whole search in a screenful."""
    counts = Counter(trial.state for trial in history.trials)
    words = {"complete": "scored", "diverged": RUINED}
    tally = ", ".join(f"{n} {words.get(state, state)}" for state, n in sorted(counts.items()))
    lines = ["The search varies:", *definition(history), f"Runs: {tally or 'none yet'}."]
    if history.trials:
        if len(history.trials) > LATEST:
            lines.append(f"The latest {LATEST} (--json lists all):")
        latest = [[str(trial.id), outcome(trial)] for trial in history.trials[-LATEST:]]
        lines += _console.table([[_columns.TRIAL, _columns.SCORE], *latest])
    return [*lines, *standing(history)]


def status_json(history: History) -> dict[str, Any]:
    """The whole search, in the saved file's terms."""
    saved, best = search_format.to_json(history), leader(history)
    counts = Counter(trial.state for trial in history.trials)
    trials = [_entry(trial) for trial in saved["trials"]]
    return {
        "version": JSON_VERSION,
        **{key: saved[key] for key in ("mode", "method", "seed", "space")},
        "counts": {state: counts[state] for state in get_args(State)},
        "pending": [trial.id for trial in pending(history)],
        "best": trials[best.id] if best else None,
        "trials": trials,
    }


def best(history: History, recommended: Trial, points: int) -> list[str]:
    """The settings of the best-scored run, beside the recommended one if that is another."""
    top = history.best()
    lines = [f"{direction(history)} The best is {outcome(top)}, in trial {top.id}."]
    shown = {"best score": top}
    if recommended.id == top.id:
        lines.append("Given all the scores, that is also the run to repeat.")
    else:
        shown["recommended"] = recommended
        lines.append(
            f"One score is partly luck. Given all of them, trial {recommended.id} is the run to "
            "repeat."
        )
    trials = shown.values()
    rows = [
        ["", *shown],
        [_columns.TRIAL, *(str(trial.id) for trial in trials)],
        [_columns.SCORE, *map(outcome, trials)],
        *([c.heading, *map(c.text, trials)] for c in _columns.columns(history.space, points)),
    ]
    return [*lines, *_console.table(rows if len(shown) > 1 else rows[1:])]


def best_json(history: History, recommended: Trial, points: int) -> dict[str, Any]:
    """Both runs, with each schedule's coefficients and its unrounded set-points."""
    saved = search_format.to_json(history)["trials"]
    times = [k / (points - 1) for k in range(points)]
    schedules = [name for name, v in history.space.items() if isinstance(v, Schedule)]

    def entry(trial: Trial) -> dict[str, Any]:
        set_points = {name: trial.params[name](times).tolist() for name in schedules}
        return {**_entry(saved[trial.id]), "set_points": set_points}

    return {
        "version": JSON_VERSION,
        "mode": history.mode,
        "times": times,
        "best": entry(history.best()),
        "recommended": entry(recommended),
    }


def _entry(saved: dict[str, Any]) -> dict[str, Any]:
    score = saved["value"] if saved["state"] == "complete" else None
    return {
        "trial": saved["id"],
        "state": saved["state"],
        "score": score,
        "params": saved["params"],
    }


def _describe(variable: Variable) -> str:
    if isinstance(variable, Choice):
        return f"one of {', '.join(map(str, variable.options))}"
    parts = [f"between {shortest(variable.low)} and {shortest(variable.high)}"]
    if isinstance(variable, Length):
        return f"run length {parts[0]}"
    if isinstance(variable, Schedule):
        parts[0] = f"{variable.shape} schedule {parts[0]}"
        pins = {"starting": variable.start, "ending": variable.end}
        parts += [f"{word} at {shortest(pin)}" for word, pin in pins.items() if pin is not None]
    elif variable.step is not None:
        parts.append(f"in steps of {shortest(variable.step)}")
    return ", ".join(parts + ["on a log scale"] * variable.log)
