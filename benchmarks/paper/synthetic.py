"""Recover a 10-point target curve from the value of a Gaussian utility alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import optuna

from bfo_tune import Curve

from ..methods import ours
from ..problem import Params, Problem

GRID = np.linspace(0, 1, 10)
# The paper only draws its two targets, so these are our own.
TARGETS = {
    "decreasing": 0.1 + 0.8 / (1 + np.exp(8 * (GRID - 0.45))),
    "unimodal": 0.1 + 0.7 * np.exp(-(((GRID - 0.4) / 0.3) ** 2)),
    # Its first slope is -8.6. No curve of order n with coefficients in [0, 1] is steeper than n.
    "steep": 0.02 + 0.96 * np.exp(-9 * GRID),
}
SHAPES = {"decreasing": "decreasing", "unimodal": "unimodal", "steep": "decreasing"}
WRONG_SHAPES = {"decreasing": "increasing", "unimodal": "decreasing", "steep": "increasing"}


@dataclass(frozen=True, kw_only=True)
class Target(Problem):
    """The loss is minus the density of a Gaussian around the target, scaled to peak at 1.

    A search is judged by the nearest of the curves that it `tried`, whatever it chooses.
    """

    steps: int = len(GRID)
    log: bool = False
    tried: list = field(default_factory=list)
    exact = True

    def observe(self, params: Params, seed: int) -> float:
        self.tried.append(params["lr"])
        return -float(np.exp(-0.5 * np.sum((params["lr"](GRID) - TARGETS[self.name]) ** 2)))

    def for_peers(self, loss: float) -> float:
        return loss

    def score(self, params: Params) -> float:
        return float(np.sqrt(np.mean((params["lr"](GRID) - TARGETS[self.name]) ** 2)))

    def judge(self, params: Params) -> dict:
        errors = np.array([self.score({"lr": curve}) for curve in self.tried])

        def nearest(count: int | None = None) -> list[float]:
            return self.tried[errors[:count].argmin()](GRID).round(3).tolist()

        result = {"score": errors.min(), "curve": nearest()}
        orders = [curve.order for curve in self.tried if isinstance(curve, Curve)]
        if orders:
            result["order"] = max(orders)
            before = orders.count(orders[0])
            if before < len(orders):
                result |= {"first_change": before, "curve_at_first_change": nearest(before)}
        return result


def coefficients(trial: optuna.Trial, problem: Target) -> Curve:
    """What Optuna's sampler searches: a curve of order 5, of any shape."""
    return Curve([trial.suggest_float(f"c{i}", 0, 1) for i in range(6)])


def wrong_shape(problem: Target, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    return ours.search(problem, seed, budgets, schedule={"shape": WRONG_SHAPES[problem.name]})
