"""What the pictures and the report read from trials: their groups, values and curves."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._text import Words, digits
from bfo_tune._trials import Candidate, History, Result, Trial
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule

KINDS = ("complete", "infeasible", "diverged", "stopped", "failed", "pending", "cancelled")
# With fewer results, a band or advice would show the model's prior and look like a finding.
LEAST_RESULTS = 3
# Times at which curves are drawn. Those of the polynomial are denser near its ends, and those of
# a warm-up near its start, because a log axis bends a line sharply where it comes close to zero.
_POLYNOMIAL = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
_WARMUP = np.concatenate([[0.0], np.geomspace(1e-6, 0.05, 8), np.linspace(0.1, 1, 10)])


def kind(trial: Trial) -> str:
    """The trial's state, or "infeasible" for a complete one that breaks a constraint."""
    broken = trial.state == "complete" and not trial.feasible
    return "infeasible" if broken else trial.state


def by_kind(history: History) -> dict[str, list[Trial]]:
    """The trials of each kind that occurs, in the order of `KINDS`."""
    groups = {name: [t for t in history.trials if kind(t) == name] for name in KINDS}
    return {name: trials for name, trials in groups.items() if trials}


def results(history: History) -> list[Trial]:
    """The feasible, complete trials of every level."""
    return [trial for trial in history.trials if kind(trial) == "complete"]


def by_level(history: History) -> list[History]:
    """The trials of each length and size as a search of their own, the dearest first."""
    groups: dict[tuple[float, ...], list[Trial]] = {}
    for trial in history.trials:
        groups.setdefault(history.fidelity.key(trial.params), []).append(trial)
    return [history.only(groups[key]) for key in sorted(groups, reverse=True)]


def level_text(group: History) -> str:
    """The level of one of those groups, such as "steps = 200". Empty without a length or size."""
    return group.fidelity.label(group.trials[0].params)


def level_noun(history: History) -> str:
    """What to call a level: a "length", a "size", or a "rung" if the search has both."""
    if len(history.fidelity.proxies) > 1:
        return "rung"
    return "length" if history.fidelity.size_name is None else "size"


def best_text(history: History, words: Words) -> str:
    """Such as "best: 0.3 (trial 2)", with the level that it is the best of."""
    best, fidelity = history.best(), history.fidelity
    what = "best full run" if fidelity.proxies else "best"
    if not fidelity.is_target(best.params):
        what = f"best at {fidelity.label(best.params)}"
    return f"{what}: {best.value:{value_format(history)}} ({words.trial} {best.id})"


def baseline(result: Result) -> Candidate | None:
    """The baseline to show. One that the user did not give says nothing beside a prediction."""
    return None if result.history.baseline is None and result.value is None else result.baseline


def recommends_baseline(result: Result) -> bool:
    """Whether the recommended params are those of the baseline."""
    return result.baseline is not None and same(result.recommended.params, result.baseline.params)


def same(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    """Whether these params are equal."""
    try:
        return a == b
    except (ValueError, RuntimeError):  # Two different options are arrays or tensors.
        return False


def curve(run: Candidate | None, name: str) -> Curve | None:
    """A run's curve of this name. In a study with conditional parameters, it may have none."""
    found = None if run is None else run.params.get(name)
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


def corners(curve: Curve) -> Array:
    """The times at which the warm-up and the hold end."""
    return np.array([curve.warmup, curve.warmup + curve.hold])


def trace(curve: Curve) -> Array:
    """The points of a curve's line, (points, 2). They include its corners."""
    start = curve.warmup + curve.hold
    t = np.union1d(curve.warmup * _WARMUP, np.minimum(start + (1 - start) * _POLYNOMIAL, 1))
    return np.column_stack([t, curve(t)])


def shared_times(curves: Iterable[Curve]) -> Array:
    """Rising times from 0 to 1 that include the corners of all these curves."""
    ends = np.array([corners(curve) for curve in curves])
    return np.unique(np.concatenate([_POLYNOMIAL, ends[:, 0].max() * _WARMUP, ends.ravel()]))
