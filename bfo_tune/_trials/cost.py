"""What trials cost, in full runs."""

import math

from bfo_tune._trials.history import History
from bfo_tune._trials.record import ADDED, Trial, last_report, reached


def costs(history: History) -> list[float]:
    """Return each trial's cost: its length over the full one.

    Running and crashed trials count in full, and cancelled and added ones not at all. A trial that
    was cut, or that ended on a report of its divergence, counts for the part that it ran.
    """
    # How far the reports of a whole run go, for each length.
    ends = {history.share(t): reached(t) for t in history.trials if _reported_to_the_end(t)}
    return [_cost(history, trial, ends) for trial in history.trials]


def spent(history: History) -> float:
    """Return the cost of all trials, confirming runs included."""
    return round(math.fsum(costs(history)), 12)


def _cost(history: History, trial: Trial, ends: dict[float, float]) -> float:
    if trial.state == "cancelled" or trial.stage == ADDED:
        return 0.0
    share, last = history.share(trial), last_report(trial)
    if last is None or not (
        trial.state == "stopped" or (trial.state == "diverged" and not math.isfinite(last))
    ):
        return share
    if not ends:  # Nothing shows yet how far a whole run's reports go.
        return share
    nearest = min(ends, key=lambda other: abs(math.log(other / share)))
    # Runs report either a fixed number of times, or at a fixed interval. While both are possible,
    # the dearer reading counts, so that a cost can fall later but the budget still holds.
    by_count, by_interval = ends[nearest], ends[nearest] * share / nearest
    if len(set(ends.values())) > 1 or reached(trial) > by_count:
        end = by_interval
    else:
        end = by_count if len(ends) > 1 else min(by_count, by_interval)
    return share * min(reached(trial) / end, 1.0) if end > 0 and reached(trial) > 0 else share


def _reported_to_the_end(trial: Trial) -> bool:
    return trial.state == "complete" and bool(trial.progress) and trial.stage != ADDED
