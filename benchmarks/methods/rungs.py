"""What the peers that use smaller models and shorter runs have in common."""

import math

from ..problem import Problem

STARTUP_TRIALS = 5  # Optuna's default of 10 would be all of the smallest budget.
REDUCTION = 4  # This is Hyperband's factor, which puts its rungs at 1/16, 1/4 and all of the run.


def cheapest(problem: Problem) -> float:
    """The cost of the smallest model's shortest run."""
    fidelity = {"steps": problem.shortest}
    if problem.sizes:
        fidelity["size"] = min(problem.sizes, key=problem.sizes.get)
    return problem.cost(fidelity)


def fidelity_at(problem: Problem, cost: float) -> dict:
    """The size and length of about this cost, on the diagonal from the cheapest to the target."""
    fidelity = {}
    if problem.sizes:
        logs = {size: math.log(problem.cost({"size": size})) for size in problem.sizes}
        wanted = min(logs.values()) * math.log(cost) / math.log(cheapest(problem))
        fidelity["size"] = min(logs, key=lambda size: abs(logs[size] - wanted))
    steps = math.floor(cost / problem.cost(fidelity) * problem.steps + 1e-6)
    return {**fidelity, "steps": min(max(steps, problem.shortest), problem.steps)}


def cost_range(problem: Problem, dearest: float) -> tuple[float, float]:
    """The costs of the cheapest run and of `dearest` full runs, at most one, in target steps."""
    least = cheapest(problem) * problem.steps
    return least, max(min(1, dearest) * problem.steps, 1.01 * least)


def baseline_config(problem: Problem) -> dict:
    """The baseline as a peer's configuration, with a "peak". It is empty if there is none."""
    plain = problem.plain_baseline()
    if plain is None:
        return {}
    peak = plain.pop("lr")
    return {"peak": peak, **plain}
