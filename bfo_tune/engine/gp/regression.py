"""Gaussian-process regression: a Matérn kernel on groups of features, plus a linear trend.

scikit-learn's regressor gives the same numbers, and is the oracle in the tests. It is not used here
because its fit alone takes longer than a whole suggestion may (see docs/method.md).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from bfo_tune._bernstein import Array
from bfo_tune.engine.gp import kernel
from bfo_tune.engine.gp.kernel import Group

# Log-normal priors, as (median, standard deviation of the logarithm), for targets of unit spread.
LENGTHSCALE_SD = 0.8
SIGNAL = (1.0, 1.0)
NOISE = (1e-3, 2.5)
# Keeps the covariance invertible when trials repeat a point.
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Inputs:
    """What the process knows of some points before it sees any target.

    Attributes:
        groups: The features that the Matérn kernel compares.
        trend: (points, terms). The function includes each term with a standard normal weight.
        mean: The prior mean, (points,).
    """

    groups: list[Group]
    trend: Array
    mean: Array

    @classmethod
    def plain(cls, groups: list[Group]) -> Inputs:
        """Features alone: no trend, and a prior mean of zero."""
        count = len(groups[0].z)
        return cls(groups, np.empty((count, 0)), np.zeros(count))

    def rows(self, rows: list[int]) -> Inputs:
        groups = [Group(group.z[rows], group.lengthscale) for group in self.groups]
        return Inputs(groups, self.trend[rows], self.mean[rows])

    def then(self, other: Inputs) -> Inputs:
        pairs = zip(self.groups, other.groups, strict=True)
        groups = [Group(np.vstack([a.z, b.z]), a.lengthscale) for a, b in pairs]
        return Inputs(
            groups, np.vstack([self.trend, other.trend]), np.append(self.mean, other.mean)
        )


@dataclass(frozen=True)
class Hyperparameters:
    """A lengthscale for each feature column, and the variances of signal and noise."""

    lengthscales: Array
    signal: float
    noise: float


class Posterior:
    """The process given targets `y` at `inputs`, each with its `extra` noise variance."""

    def __init__(self, hyper: Hyperparameters, inputs: Inputs, y: Array, extra: Array) -> None:
        self.hyper, self.inputs, self.y, self.extra = hyper, inputs, y, extra
        self._scaled = kernel.stack(inputs.groups) / hyper.lengthscales
        self._whiten = _inverse_factor(self._covariance(inputs) + np.diag(hyper.noise + extra))
        self._weights = self._whiten.T @ (self._whiten @ (y - inputs.mean))

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        """The mean and standard deviation of the noise-free function."""
        k = self._covariance(inputs)
        explained = k @ self._whiten.T
        prior = self.hyper.signal + np.einsum("ij,ij->i", inputs.trend, inputs.trend)
        variance = prior - np.einsum("ij,ij->i", explained, explained)
        return inputs.mean + k @ self._weights, np.sqrt(np.maximum(variance, 1e-12))

    def given(self, inputs: Inputs, y: Array, extra: float = 0.0) -> Posterior:
        """The process with further observations."""
        extras = np.append(self.extra, np.full(len(y), extra))
        return Posterior(self.hyper, self.inputs.then(inputs), np.append(self.y, y), extras)

    def _covariance(self, inputs: Inputs) -> Array:
        scaled = kernel.stack(inputs.groups) / self.hyper.lengthscales
        correlation = kernel.matern(kernel.squared_distances(scaled, self._scaled))
        return self.hyper.signal * correlation + inputs.trend @ self.inputs.trend.T


def fit(inputs: Inputs, y: Array, extra: Array) -> Hyperparameters:
    """The most probable hyperparameters, starting from the priors' medians."""
    groups, residual = inputs.groups, y - inputs.mean
    distances = np.array([kernel.squared_distances(g.z, g.z).ravel() for g in groups])
    known = (inputs.trend @ inputs.trend.T + np.diag(extra + LEAST_NOISE)).ravel()
    centre = np.log([*(group.lengthscale for group in groups), SIGNAL[0], NOISE[0]])
    spread = np.array([*(LENGTHSCALE_SD for _ in groups), SIGNAL[1], NOISE[1]])

    def cost(u: Array) -> tuple[float, Array]:
        value, gradient = negative_log_likelihood(centre + spread * u, distances, known, residual)
        return value + float(u @ u) / 2, spread * gradient + u

    u = minimize(
        cost,
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-4.0, 4.0)] * len(centre),
        options={"maxfun": 40, "ftol": 1e-4},
    ).x
    *lengthscales, signal, noise = np.exp(centre + spread * u)
    columns = np.repeat(lengthscales, [group.z.shape[1] for group in groups])
    return Hyperparameters(columns, signal, noise + LEAST_NOISE)


def negative_log_likelihood(
    theta: Array, distances: Array, known: Array, y: Array
) -> tuple[float, Array]:
    """Minus the log marginal likelihood, without its constant, and the gradient.

    `theta` holds the logarithms of the lengthscales, the signal and the noise. `distances` holds
    each group's squared distances, (groups, points * points), and `known` the covariance that does
    not depend on `theta`, flattened alike.
    """
    n, weights, (signal, noise) = len(y), np.exp(-2 * theta[:-2]), np.exp(theta[-2:])
    correlation, slope = kernel.matern_with_slope(weights @ distances)
    covariance = signal * correlation + known
    covariance[:: n + 1] += noise
    whiten = _inverse_factor(covariance.reshape(n, n))
    inverse = whiten.T @ whiten
    alpha = inverse @ y
    pull = (inverse - np.outer(alpha, alpha)).ravel() / 2
    gradient = np.empty(len(theta))
    gradient[:-2] = -2 * signal * weights * (distances @ (pull * slope))
    gradient[-2:] = signal * (pull @ correlation), noise * pull[:: n + 1].sum()
    return float(y @ alpha / 2 - np.log(whiten.diagonal()).sum()), gradient


def _inverse_factor(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor. SciPy's wrappers cost more than the work itself."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(factor, lower=True)[0])
