"""What trials cost, in full runs."""

import math

from bfo_tune._trials.history import History
from bfo_tune._trials.record import ADDED, CONFIRMING, Trial, last_report, reached


def costs(history: History) -> list[float]:
    """Return each trial's cost.

    Running and crashed trials count in full. Added, cancelled and interrupted ones are free. A
    trial that was cut, or that ended on a report of its divergence, counts for the part it ran.
    """
    fidelity = history.fidelity
    # A confirming run must not lower the search's cost: it would go on, and void the verdict.
    whole = {
        fidelity.length_fraction(t.params): t
        for t in history.trials
        if t.state == "complete" and t.progress and t.stage not in (ADDED, *CONFIRMING)
    }
    return [
        fidelity.cost(t.params) * _part_run(t, fidelity.length_fraction(t.params), whole)
        for t in history.trials
    ]


def spent(history: History) -> float:
    """Return the cost of all trials, confirming runs included."""
    return round(math.fsum(costs(history)), 12)


def split(history: History) -> tuple[float, float]:
    """Return the cost of the search itself, and that of the confirming runs."""
    search, confirming = [], []
    for trial, cost in zip(history.trials, costs(history), strict=True):
        confirming.append(cost) if trial.stage in CONFIRMING else search.append(cost)
    return round(math.fsum(search), 12), round(math.fsum(confirming), 12)


def _part_run(trial: Trial, length: float, whole: dict[float, Trial]) -> float:
    """The part of its `length` that a trial ran, judged by the reports of `whole` runs."""
    if trial.state == "cancelled" or trial.stage == ADDED:
        return 0.0
    last = last_report(trial)
    blew_up = trial.state == "diverged" and last is not None and not math.isfinite(last)
    if not whole or not (trial.state == "stopped" or blew_up):
        return 1.0
    nearest = min(whole, key=lambda other: abs(math.log(other / length)))
    if last is None:  # It ended before its first report.
        return 1 / len(whole[nearest].progress)
    # Runs report either a fixed number of times, or at a fixed interval. Until whole runs of two
    # lengths show which, assume the one that charges more, so that the budget holds either way.
    by_count = reached(whole[nearest])
    by_interval = by_count * length / nearest
    if len({reached(run) for run in whole.values()}) > 1 or reached(trial) > by_count:
        end = by_interval
    else:
        end = by_count if len(whole) > 1 else min(by_count, by_interval)
    return min(reached(trial) / end, 1.0) if end > 0 and reached(trial) > 0 else 1.0
