"""The trials of a search, sorted the way that the pictures and the report show them."""

import math
from collections.abc import Mapping
from typing import Any

from bfo_tune._text import Words, digits, label
from bfo_tune._trials import History, Trial
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule

KINDS = ("complete", "infeasible", "diverged", "stopped", "failed", "pending", "cancelled")
# With fewer results, a band or advice would show the model's prior and look like a finding.
LEAST_RESULTS = 3
NOT_RECOMMENDED = "The recommended settings do not use this schedule"
MOST_LENGTHS = 4


def kind(trial: Trial) -> str:
    """The trial's state, or "infeasible" for a complete one that breaks a constraint."""
    broken = trial.state == "complete" and not trial.feasible
    return "infeasible" if broken else trial.state


def by_kind(history: History) -> dict[str, list[Trial]]:
    """The trials of each kind that occurs, in the order of `KINDS`."""
    groups = {name: [t for t in history.trials if kind(t) == name] for name in KINDS}
    return {name: trials for name, trials in groups.items() if trials}


def results(history: History) -> list[Trial]:
    """The feasible, complete trials of every length."""
    return [trial for trial in history.trials if kind(trial) == "complete"]


def by_length(history: History) -> dict[int | None, History]:
    """The trials of each length as a search of their own, longest first. None is no `Length`."""
    groups: dict[int | None, list[Trial]] = {}
    for trial in sorted(history.trials, key=history.share, reverse=True):
        groups.setdefault(length(history, trial), []).append(trial)
    return {key: history.only(trials) for key, trials in groups.items()}


def main_lengths(history: History) -> dict[int | None, History]:
    """The few lengths that get a picture's room: the best trial's, then those with most results."""
    groups = {key: group for key, group in by_length(history).items() if group.ranked()}
    first = [length(history, trial) for trial in history.ranked()[:1]]
    kept = sorted(groups, key=lambda key: (key not in first, -len(groups[key].ranked())))
    return {key: group for key, group in groups.items() if key in kept[:MOST_LENGTHS]}


def length(history: History, trial: Trial) -> int | None:
    """The trial's planned length, if the search has a `Length`."""
    return None if history.length_name is None else int(trial.params[history.length_name])


def length_text(history: History, length: int | None) -> str:
    """Such as "steps = 200"."""
    return f"{label(str(history.length_name), 20)} = {length}"


def best_text(history: History, words: Words) -> str:
    """Such as "best: 0.3 (trial 2)", with the length that it is the best of."""
    best = history.best()
    at = " full run" * (history.length is not None)
    if history.share(best) != 1:
        at = f" at {length_text(history, length(history, best))}"
    return f"best{at}: {best.value:{value_format(history)}} ({words.trial} {best.id})"


def same(a: Mapping[str, Any], b: Mapping[str, Any] | None) -> bool:
    """Whether these params are equal."""
    try:
        return a == b
    except (ValueError, RuntimeError):  # Two different options are arrays or tensors.
        return False


def curve(params: Mapping[str, Any] | None, name: str) -> Curve | None:
    """The curve of this name. Under some options of a study, there may be none."""
    found = (params or {}).get(name)
    return found if isinstance(found, Curve) else None


def value(trial: Trial) -> float:
    """The trial's value, or NaN if it has none."""
    return math.nan if trial.value is None else trial.value


def value_format(history: History) -> str:
    """A format for values that tells the best trial from the runners-up."""
    return f".{digits(value(t) for t in history.ranked()[:3])}g"


def schedules(history: History) -> dict[str, Schedule]:
    """The schedules of the space, by name."""
    return {name: v for name, v in history.space.items() if isinstance(v, Schedule)}
