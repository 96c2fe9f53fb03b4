"""Every method trains through a ledger, so that all are charged in the same way."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..problem import Params, Problem

ROUNDING = 1e-9  # of sums of costs


class Run(NamedTuple):
    params: Params
    loss: Any
    cost: float


class Ledger:
    """One search's runs, and what they cost in full runs."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.runs, self.spent = problem, list[Run](), 0.0
        self._stream, self._seeds = problem.trial_seeds(seed), []

    def train(self, params: Params, trial: int | None = None, paid: float = 0.0) -> Any:
        """The result of a new trial, or of a further run of `trial`, of which `paid` is paid."""
        trial = len(self.runs) if trial is None else trial
        while len(self._seeds) <= trial:
            self._seeds.append(next(self._stream))
        loss = self.problem.observe(params, self._seeds[trial])
        self.runs.append(Run(params, loss, self.problem.cost(params)))
        self.spent += self.runs[-1].cost - paid
        return loss

    def check(self, budget: float) -> None:
        if self.spent > budget + ROUNDING:
            raise RuntimeError(f"The search spent {self.spent:g} of a budget of {budget:g}.")

    def best(self) -> Run:
        """The best of the dearest runs that learnt anything."""

        def rank(run: Run) -> tuple:
            failed = not run.loss < self.problem.untrained
            return failed, -run.cost, 0.0 if failed else run.loss

        return min(self.runs, key=rank)

    def choices(self, search: Iterator[Params], budgets: Sequence[float]) -> Iterator[dict]:
        """For each budget, the last of the choices that `search` yields which that pays for."""
        made: list[tuple[float, Params]] = []
        for budget in budgets:
            while self.spent < budget - ROUNDING:
                choice = next(search)
                made.append((self.spent, choice))
            spent, choice = [each for each in made if each[0] <= budget + ROUNDING][-1]
            yield {"params": choice, "spent": spent}
