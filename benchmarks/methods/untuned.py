"""What people use in place of a tuner. Each has a cost of its own, which is its only budget."""

from collections.abc import Iterator, Sequence

from ..problem import Problem, Rates
from ..sweeps import runs
from ..training.tasks import TASKS
from .ledger import Ledger

# Schedule-Free AdamW's default rate is this many times that of torch's AdamW.
SCHEDULE_FREE_RATE = 2.5


def grid(problem: Problem, seed: int, budgets, *, factors: Sequence[float], optimizer: str = ""):
    """The best full run at these multiples of the framework's default rate. One needs no run."""
    peaks = [factor * TASKS[problem.name].default_rate for factor in factors]
    if optimizer:  # It has no decay, and warms up by itself.
        rates = [Rates(lambda t, peak=peak: 0 * t + SCHEDULE_FREE_RATE * peak) for peak in peaks]
        choices = [{"lr": each, "optimizer": optimizer} for each in rates]
    else:
        choices = [{"lr": problem.decay(peak)} for peak in peaks]
    ledger = Ledger(problem, seed)
    for params in choices if len(choices) > 1 else ():
        ledger.train(params)
    yield {"params": ledger.best().params if ledger.runs else choices[0], "spent": ledger.spent}


def range_test(problem: Problem, seed: int, budgets, *, rule: str = "peak") -> Iterator[dict]:
    """A linear decay from what Lightning's `lr_find` suggests for the real network."""
    found = runs.range_test(TASKS[problem.name], seed)
    yield {"params": {"lr": problem.decay(found[rule])}, "spent": found["steps"] / problem.steps}


def prodigy(problem: Problem, seed: int, budgets) -> Iterator[dict]:
    """Prodigy at its rate of 1, under the same warm-up and decay as the others."""
    yield {"params": {"lr": problem.decay(1.0), "optimizer": "prodigy"}, "spent": 0.0}
