"""What trials cost, in full runs."""

import math

from bfo_tune._trials.history import History
from bfo_tune._trials.record import ADDED, Trial, last_report


def costs(history: History) -> list[float]:
    """Return each trial's cost: its length over the full one.

    Running and crashed trials count in full, and cancelled and added ones not at all. A trial that
    was cut, or that ended on a report of its divergence, counts for the part that it ran.
    """
    # How far the reports of a whole run go, for each length.
    ends = {history.share(t): _reached(t) for t in history.trials if _reported_to_the_end(t)}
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
    if ends:
        nearest = min(ends, key=lambda other: abs(math.log(other / share)))
        # Runs report either a fixed number of times, or at a fixed interval.
        fixed_count = len(ends) > 1 and len(set(ends.values())) == 1
        end = ends[nearest] * (1.0 if fixed_count else share / nearest)
    elif history.length is not None:
        end = share * history.length.high  # Until a run shows otherwise, steps count the length.
    else:
        return share
    return share * min(_reached(trial) / end, 1.0) if end > 0 and _reached(trial) > 0 else share


def _reported_to_the_end(trial: Trial) -> bool:
    return trial.state == "complete" and bool(trial.progress) and trial.stage != ADDED


def _reached(trial: Trial) -> float:
    """How many steps the reports cover, whether they count from 0 or from 1."""
    return max(trial.progress) + (min(trial.progress) == 0)
