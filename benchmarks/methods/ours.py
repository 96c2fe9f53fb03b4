"""Our search, through `Search`, on simulated workers."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from bfo_tune import Search, engine
from bfo_tune.engine.config import Config

from ..problem import Params, Problem
from ..suite import engine_digest
from .ledger import Ledger


def simulate(search: Search, ledger: Ledger, workers: int, duration: Callable) -> Iterator[tuple]:
    """Yield the time and the loss as each trial ends. A worker that is free asks at once."""
    running, now = [], 0.0  # each trial's end, id and loss
    while True:
        # As under Ray and Optuna, free workers wait where a dearer run needs pending results.
        job = engine.next_job(search._history(), search._config) if running else None
        waits = isinstance(job, engine.Wait)
        for trial in search.ask_batch(0 if waits else workers - len(running)):
            loss = ledger.train(trial.params)
            heapq.heappush(running, (now + duration(trial.params), trial.id, loss))
        if not running:
            return
        now, number, loss = heapq.heappop(running)
        search.tell(number, loss)
        yield now, loss


def search(
    problem: Problem,
    seed: int,
    budgets: Sequence[float],
    *,
    schedule: Params | None = None,
    config: Params | None = None,
    cheap_runs: bool = True,
    workers: int = 1,
    **options,
) -> Iterator[dict]:
    """`Search(**options)` over `Schedule(**schedule)` with `Config(**config)`, given the raw loss.

    With a length or a size the budget shapes the whole search, so each budget has its own.
    """
    if not cheap_runs:
        problem = replace(problem, shortest=0, sizes={})
    options = {"mode": problem.mode, "baseline": problem.baseline} | options
    found = None
    for budget in budgets:
        if found is None or problem.shortest or problem.sizes:
            found = Search(problem.space(**schedule or {}), seed=seed, budget=budget, **options)
            found._config, ledger = Config(**config or {}), Ledger(problem, seed)
        found.budget = budget
        *_, (time, _) = simulate(found, ledger, workers, problem.cost)
        ledger.check(budget)
        result = {"engine": engine_digest(), "spent": ledger.spent}
        if workers > 1:
            result["time"] = time
        if not any(trial.state == "complete" for trial in found.trials):
            # All diverged, so any is as bad. The user gets an error, which counts as a warning.
            yield result | {"warned": True, "tested": False, "params": ledger.runs[0].params}
            continue
        summary = found.summary()
        result["warned"] = any(line.startswith("Warning") for line in str(summary).splitlines())
        result["tested"] = summary.value is not None
        if interval := summary.peak_interval:
            result |= {"least_peak": interval[0], "most_peak": interval[1]}
        if others := {k: v for k, v in getattr(summary, "intervals", {}).items() if k != "lr"}:
            result["intervals"] = {k: [float(f"{x:.6g}") for x in v] for k, v in others.items()}
        yield result | {"params": summary.params}


# The same search held to a linear decay, which shows what the shape is worth.
linear = partial(search, schedule={"shape": "linear"})
