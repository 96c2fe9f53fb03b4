"""Every method trains through a ledger, so that all are charged in the same way."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..problem import Params, Problem

ROUNDING = 1e-9  # A sum of costs may miss by this much.


class Run(NamedTuple):
    params: Params
    loss: Any
    cost: float


class Ledger:
    """One search's runs, and what they cost in full runs."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.runs: list[Run] = []
        self.spent = 0.0
        self._unused_seeds = problem.trial_seeds(seed)
        self._seeds: list[Any] = []

    def train(self, params: Params, trial: int | None = None, paid: float = 0.0) -> Any:
        """The result of a new trial, or of a further run of `trial`, of which `paid` is paid."""
        if trial is None:
            trial = len(self.runs)
        while len(self._seeds) <= trial:
            self._seeds.append(next(self._unused_seeds))
        loss = self.problem.observe(params, self._seeds[trial])
        cost = self.problem.cost(params)
        self.runs.append(Run(params, loss, cost))
        self.spent += cost - paid
        return loss

    def check(self, budget: float) -> None:
        if self.spent > budget + ROUNDING:
            raise RuntimeError(f"The search spent {self.spent:g} of a budget of {budget:g}.")

    def best(self) -> Run:
        """The best of the dearest runs that learnt anything."""

        def rank(run: Run) -> tuple:
            failed = not run.loss < self.problem.untrained
            loss = 0.0 if failed else run.loss
            return failed, -run.cost, loss

        return min(self.runs, key=rank)

    def choices(self, search: Iterator[Params], budgets: Sequence[float]) -> Iterator[dict]:
        """For each budget, yield the last choice that `search` made within it."""
        made: list[tuple[float, Params]] = []
        for budget in budgets:
            while self.spent < budget - ROUNDING:
                choice = next(search)
                made.append((self.spent, choice))
            affordable = [(spent, choice) for spent, choice in made if spent <= budget + ROUNDING]
            spent, choice = affordable[-1]
            yield {"params": choice, "spent": spent}
