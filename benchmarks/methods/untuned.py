"""What people use in place of a tuner. Each has a cost of its own, which is its only budget."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..problem import Params, Problem, Rates
from ..sweeps import runs
from ..training.tasks import TASKS
from .ledger import Ledger

# Schedule-Free AdamW's default rate is this many times that of torch's AdamW.
SCHEDULE_FREE_RATE = 2.5


def _schedule_free(peak: float) -> Params:
    """Schedule-Free AdamW has no decay, and warms up by itself."""
    rate = SCHEDULE_FREE_RATE * peak
    return {"lr": Rates(lambda t: np.full_like(t, rate)), "optimizer": "schedule-free"}


def grid(
    problem: Problem,
    seed: int,
    budgets: Sequence[float],
    *,
    factors: Sequence[float],
    schedule_free: bool = False,
) -> Iterator[dict]:
    """The best full run at these multiples of the framework's default rate. One needs no run."""
    peaks = [factor * TASKS[problem.name].default_rate for factor in factors]
    if schedule_free:
        choices = [_schedule_free(peak) for peak in peaks]
    else:
        choices = [{"lr": problem.decay(peak)} for peak in peaks]
    if len(choices) == 1:
        yield {"params": choices[0], "spent": 0.0}
        return
    ledger = Ledger(problem, seed)
    for params in choices:
        ledger.train(params)
    yield {"params": ledger.best().params, "spent": ledger.spent}


def range_test(
    problem: Problem, seed: int, budgets: Sequence[float], *, rule: str = "peak"
) -> Iterator[dict]:
    """A linear decay from what Lightning's `lr_find` suggests for the real network."""
    found = runs.range_test(TASKS[problem.name], seed)
    yield {"params": {"lr": problem.decay(found[rule])}, "spent": found["steps"] / problem.steps}


def prodigy(problem: Problem, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    """Prodigy at its rate of 1, under the same warm-up and decay as the others."""
    yield {"params": {"lr": problem.decay(1.0), "optimizer": "prodigy"}, "spent": 0.0}
