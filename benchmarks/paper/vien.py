"""Functional Bayesian optimisation without a shape prior, after Vien et al. (AAAI 2018).

A curve is h(t) = 1/2 + sum_i a_i k(t, c_i), with k an RBF kernel, clipped to [0, 1]. A Gaussian
process with a squared-exponential kernel on the RKHS distance between curves models the objective,
and a confidence bound picks the next curve. This is not the authors' code and was not checked
against it: they also move the centres c_i by functional gradients, where ours stay on a grid.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from ..methods.ledger import Ledger
from ..problem import Problem, Rates


@dataclass(frozen=True)
class VienStyle:
    """A curve is named by its values at the centres, each in [0, 1]; they determine the a_i."""

    centres: int = 5
    width: float = 0.5  # The RBF kernel's width is in spacings of the centres.
    exploration: float = 1.0  # The confidence bound is this many standard deviations wide.
    startup_trials: int = 5

    def _kernel(self, t: np.ndarray | None = None) -> np.ndarray:
        grid = np.linspace(0, 1, self.centres)
        if t is None:
            t = grid
        gaps = np.subtract.outer(t, grid) * (self.centres - 1)
        return np.exp(-0.5 * (gaps / self.width) ** 2)

    def curve(self, values: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + self._kernel(t) @ np.linalg.solve(self._kernel(), values - 0.5), 0, 1)

    def embed(self, values: np.ndarray) -> np.ndarray:
        """Rows whose Euclidean distances are the RKHS distances between the curves."""
        return np.linalg.solve(np.linalg.cholesky(self._kernel()), values.T).T

    def propose(self, tried: list[np.ndarray], losses: list[float], seed: int) -> np.ndarray:
        rng = np.random.default_rng([seed, len(tried)])
        if len(tried) < self.startup_trials:
            return rng.random(self.centres)
        kernel = ConstantKernel(1, (0.1, 100)) * RBF(1, (0.3, 10)) + WhiteKernel(1e-2, (1e-6, 1))
        model = GaussianProcessRegressor(kernel, normalize_y=True)
        with warnings.catch_warnings():
            # With so few points a hyperparameter often rests on its bound, which is harmless.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(self.embed(np.array(tried)), losses)

        def best_of(candidates: np.ndarray) -> np.ndarray:
            mean, deviation = model.predict(self.embed(candidates), return_std=True)
            return candidates[np.argmin(mean - self.exploration * deviation)]

        best = best_of(np.vstack([rng.random((1000, self.centres)), tried]))
        for spread in 0.2, 0.1, 0.05, 0.02, 0.01:
            nearby = np.clip(rng.normal(best, spread, (200, self.centres)), 0, 1)
            best = best_of(np.vstack([best, nearby]))
        return best


def search(problem: Problem, seed: int, budgets: Sequence[int]) -> Iterator[dict]:
    """Its curves are stretched over the problem's range, and it picks its best trial."""
    (trials,) = budgets
    optimiser = VienStyle()
    ledger = Ledger(problem, seed)
    tried = []

    def rates(values: np.ndarray, t: np.ndarray) -> np.ndarray:
        return problem.low + (problem.high - problem.low) * optimiser.curve(values, t)

    for _ in range(trials):
        tried.append(optimiser.propose(tried, [run.loss for run in ledger.runs], seed))
        ledger.train({"lr": Rates(partial(rates, tried[-1]))})
    yield {"params": ledger.best().params}
