"""Our search, through `Search`, with one trial at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from bfo_tune import Search
from bfo_tune.engine.config import Config

from ..problem import Params, Problem
from ..suite import rounded
from .ledger import Ledger


def _outcome(finished: Search, ledger: Ledger) -> dict[str, Any]:
    """What a search recommends, and what it tells the user about that."""
    if not any(trial.state == "complete" for trial in finished.trials):
        # Every run diverged, so any is as bad. The user gets an error, which counts as a warning.
        return {"warned": True, "tested": False, "params": ledger.runs[0].params}

    summary = finished.summary()
    outcome = {
        "warned": any(line.startswith("Warning") for line in str(summary).splitlines()),
        "tested": summary.value is not None,
        "params": summary.params,
    }
    if summary.peak_interval:
        outcome["least_peak"], outcome["most_peak"] = summary.peak_interval
    intervals = {
        name: [rounded(float(end)) for end in interval]
        for name, interval in summary.intervals.items()
        if name != "lr"
    }
    if intervals:
        outcome["intervals"] = intervals
    return outcome


def search(
    problem: Problem,
    seed: int,
    budgets: Sequence[float],
    *,
    schedule: Params | None = None,
    config: Config | None = None,
    **options: Any,
) -> Iterator[dict]:
    """Run a search on the raw loss for each budget, since the budget shapes the whole search.

    Args:
        schedule: Arguments of `Schedule` that replace the problem's own.
        config: Constants of the engine that replace the usual ones.
        options: Further arguments of `Search`.
    """
    options = {"mode": problem.mode, "baseline": problem.baseline} | options
    for budget in budgets:
        tuner = Search(problem.space(**schedule or {}), seed=seed, budget=budget, **options)
        tuner._config = config or Config()
        ledger = Ledger(problem, seed)
        while trials := tuner.ask_batch(1):
            (trial,) = trials
            tuner.tell(trial.id, ledger.train(trial.params))
        ledger.check(budget)
        yield {"spent": ledger.spent} | _outcome(tuner, ledger)


# The same search held to a linear decay, which shows what the shape is worth.
linear = partial(search, schedule={"shape": "linear"})
