"""Gaussian-process regression: a sum of Matérn kernels on groups of features, plus a linear trend.

scikit-learn's regressor gives the same numbers, and is the oracle in the tests. It is not used here
because its fit alone takes longer than a whole suggestion may (see docs/method.md).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.gp import kernel
from bfo_tune.engine.gp.kernel import Group, Term

# The standard deviations of the logarithms in the log-normal priors, for targets of unit spread.
LENGTHSCALE_SD = 0.8
VARIANCE_SD = 1.0
NOISE_SD = 2.5
# The median of the noise variance's prior.
NOISE = 1e-3
# This much noise keeps the covariance invertible when trials repeat a point.
LEAST_NOISE = 1e-6
# Rounding may make a posterior variance negative, so it is raised to this.
_LEAST_VARIANCE = 1e-12
# Each hyperparameter stays within this many deviations of its prior's median.
_MOST_DEVIATIONS = 4.0
# A rough optimum is enough, and the fit has to be quick.
_OPTIMISER_OPTIONS = {"maxfun": 40, "ftol": 1e-4}


@dataclass(frozen=True)
class Inputs:
    """What the process knows of some points before it sees any target.

    Attributes:
        groups: The features that the Matérn kernels compare.
        trend: (points, columns). The function includes each column with a standard normal weight.
        mean: The prior mean, (points,).
        terms: The kernels that are summed.
    """

    groups: list[Group]
    trend: Array
    mean: Array
    terms: list[Term]

    @classmethod
    def plain(cls, groups: list[Group]) -> Inputs:
        """One kernel on all the features, with no trend and a prior mean of zero."""
        count = len(groups[0].z)
        whole = Term(list(range(len(groups))), 1.0)
        return cls(groups, np.empty((count, 0)), np.zeros(count), [whole])

    def rows(self, rows: list[int]) -> Inputs:
        """The inputs of some of the points."""
        groups = [Group(group.z[rows], group.lengthscale) for group in self.groups]
        return Inputs(groups, self.trend[rows], self.mean[rows], self.terms)

    def then(self, other: Inputs) -> Inputs:
        """These points, followed by the other's."""
        pairs = zip(self.groups, other.groups, strict=True)
        groups = [Group(np.vstack([a.z, b.z]), a.lengthscale) for a, b in pairs]
        trend = np.vstack([self.trend, other.trend])
        mean = np.append(self.mean, other.mean)
        return replace(self, groups=groups, trend=trend, mean=mean)

    def membership(self) -> Array:
        """Which groups each term compares, as zeros and ones: (terms, groups)."""
        matrix = np.zeros((len(self.terms), len(self.groups)))
        for row, term in zip(matrix, self.terms, strict=True):
            row[term.groups] = 1.0
        return matrix

    def distances(self) -> Array:
        """Each group's squared distances between the points, (groups, points * points)."""
        return np.array([kernel.squared_distances(g.z, g.z).ravel() for g in self.groups])


@dataclass(frozen=True)
class Hyperparameters:
    """A lengthscale for each group, a variance for each term, and the variance of the noise."""

    lengthscales: Array
    variances: Array
    noise: float

    @property
    def signal(self) -> float:
        """The prior variance of the sum of the kernels."""
        return float(self.variances.sum())


class Posterior:
    """The process given targets `y` at `inputs`, each with its `extra` noise variance."""

    def __init__(self, hyper: Hyperparameters, inputs: Inputs, y: Array, extra: Array) -> None:
        self.hyper = hyper
        self.inputs = inputs
        self.y = y
        self.extra = extra
        self._scaled = self._scale(inputs)
        self._whiten = _inverse_factor(self._covariance(inputs) + np.diag(hyper.noise + extra))
        self._weights = self._whiten.T @ (self._whiten @ (y - inputs.mean))

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        """The mean and standard deviation of the noise-free function."""
        k = self._covariance(inputs)
        explained = k @ self._whiten.T
        prior = self.hyper.signal + np.einsum("ij,ij->i", inputs.trend, inputs.trend)
        variance = prior - np.einsum("ij,ij->i", explained, explained)
        return inputs.mean + k @ self._weights, np.sqrt(np.maximum(variance, _LEAST_VARIANCE))

    def given(self, inputs: Inputs, y: Array, extra: float = 0.0) -> Posterior:
        """The process with further observations."""
        extras = np.append(self.extra, np.full(len(y), extra))
        return Posterior(self.hyper, self.inputs.then(inputs), np.append(self.y, y), extras)

    def _scale(self, inputs: Inputs) -> list[Array]:
        """Each term's features, divided by their lengthscales."""
        z = [g.z / scale for g, scale in zip(inputs.groups, self.hyper.lengthscales, strict=True)]
        return [np.hstack([z[i] for i in term.groups]) for term in inputs.terms]

    def _covariance(self, inputs: Inputs) -> Array:
        total = inputs.trend @ self.inputs.trend.T
        terms = zip(self.hyper.variances, self._scale(inputs), self._scaled, strict=True)
        for variance, a, b in terms:
            total += variance * kernel.matern(kernel.squared_distances(a, b))
        return total


def fit(inputs: Inputs, y: Array, extra: Array) -> Hyperparameters:
    """The most probable hyperparameters, starting from the priors' medians."""
    groups = inputs.groups
    terms = inputs.terms
    residual = y - inputs.mean
    distances = inputs.distances()
    membership = inputs.membership()
    known = (inputs.trend @ inputs.trend.T + np.diag(extra + LEAST_NOISE)).ravel()
    centre = np.log([*(g.lengthscale for g in groups), *(term.variance for term in terms), NOISE])
    spread = np.repeat([LENGTHSCALE_SD, VARIANCE_SD, NOISE_SD], [len(groups), len(terms), 1])

    # The optimiser works on u, the log hyperparameters in units of their priors' deviations.
    def cost(u: Array) -> tuple[float, Array]:
        theta = centre + spread * u
        value, gradient = negative_log_likelihood(theta, membership, distances, known, residual)
        return value + float(u @ u) / 2, spread * gradient + u

    u = minimize(
        cost,
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)] * len(centre),
        options=_OPTIMISER_OPTIONS,
    ).x
    found = np.exp(centre + spread * u)
    return Hyperparameters(found[: len(groups)], found[len(groups) : -1], found[-1] + LEAST_NOISE)


def negative_log_likelihood(
    theta: Array, membership: Array, distances: Array, known: Array, y: Array
) -> tuple[float, Array]:
    """Minus the log marginal likelihood, without its constant, and the gradient.

    `theta` holds the logarithms of the lengthscales, the variances and the noise. `membership` and
    `distances` come from `Inputs`, and `known` is the flattened covariance that `theta` does not
    affect.
    """
    n = len(y)
    count = len(distances)
    weights = membership * np.exp(-2 * theta[:count])
    variances = np.exp(theta[count:-1])
    noise = np.exp(theta[-1])
    correlations, slopes = kernel.matern_with_slope(weights @ distances)
    covariance = variances @ correlations + known
    covariance[:: n + 1] += noise
    whiten = _inverse_factor(covariance.reshape(n, n))
    inverse = whiten.T @ whiten
    alpha = inverse @ y
    # This is the derivative by each entry of the covariance (Rasmussen and Williams, equation 5.9).
    by_entry = (inverse - np.outer(alpha, alpha)).ravel() / 2
    gradient = np.empty(len(theta))
    gradient[:count] = -2 * variances @ (weights * ((by_entry * slopes) @ distances.T))
    gradient[count:-1] = variances * (correlations @ by_entry)
    gradient[-1] = noise * by_entry[:: n + 1].sum()
    return float(y @ alpha / 2 - np.log(whiten.diagonal()).sum()), gradient


def _inverse_factor(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor. SciPy's wrappers cost more than the work itself."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(factor, lower=True)[0])
