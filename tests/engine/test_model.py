"""The numerics against independent calculations."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from bfo_tune import Curve, Float, Schedule
from bfo_tune.engine import acquisition
from bfo_tune.engine.config import DEFAULT
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp import regression as model
from bfo_tune.engine.gp.kernel import Group, Term, squared_distances

RNG = np.random.default_rng(0)
Z, NEW = RNG.random((25, 3)), RNG.random((10, 3))
Y = np.sin(5 * Z[:, 0]) + 0.3 * Z[:, 1] + 0.1 * RNG.normal(size=25)
EXTRA = 0.01 * RNG.random(25)
HYPER = model.Hyperparameters(np.array([0.4, 1.5]), np.array([1.3]), 0.02)


def inputs(z):
    return model.Inputs.plain([Group(z[:, :1], 0.5), Group(z[:, 1:], 0.5)])


def oracle(z, y, noise, hyper=HYPER):
    kernel = hyper.signal * Matern(hyper.lengthscales[[0, 1, 1]], nu=2.5)
    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(z, y)


def test_the_noise_discount_is_that_of_augmented_expected_improvement():
    sd = np.array([0.01, 0.3, 5.0])
    expected = 1 - 0.3 / np.hypot(sd, 0.3)
    assert np.exp(acquisition.log_noise_discount(sd, 0.09)) == pytest.approx(expected)
    # There the plain formula rounds to the logarithm of zero.
    assert np.exp(acquisition.log_noise_discount(np.array([1e-9]), 1.0)) / 5e-19 == pytest.approx(1)


def test_posterior_matches_scikit_learn():
    ours = model.Posterior(HYPER, inputs(Z), Y, EXTRA).predict(inputs(NEW))
    np.testing.assert_allclose(ours, oracle(Z, Y, 0.02 + EXTRA).predict(NEW, return_std=True))


def test_further_observations_match_a_fit_to_all():
    first = model.Posterior(HYPER, inputs(Z[:15]), Y[:15], np.zeros(15))
    expected = oracle(Z, Y, np.repeat([0.02, 0.52], [15, 10])).predict(NEW, return_std=True)
    np.testing.assert_allclose(
        first.given(inputs(Z[15:]), Y[15:], 0.5).predict(inputs(NEW)), expected
    )


def test_trend_and_prior_mean_match_conditioning_the_joint_normal():
    def full(z):
        return replace(inputs(z), trend=2 * z[:, :2], mean=z.sum(axis=1))

    both = np.vstack([Z, NEW])
    joint = 1.3 * Matern([0.4, 1.5, 1.5], nu=2.5)(both) + 4 * both[:, :2] @ both[:, :2].T
    gain = np.linalg.solve(joint[:25, :25] + np.diag(0.02 + EXTRA), joint[:25, 25:]).T
    mean, sd = model.Posterior(HYPER, full(Z), Y, EXTRA).predict(full(NEW))
    np.testing.assert_allclose(mean, NEW.sum(axis=1) + gain @ (Y - Z.sum(axis=1)))
    np.testing.assert_allclose(sd**2, np.diag(joint[25:, 25:] - gain @ joint[:25, 25:]))


def test_likelihood_matches_scikit_learn_and_its_gradient_finite_differences():
    distances = np.array([squared_distances(g.z, g.z).ravel() for g in inputs(Z).groups])

    def cost(theta):
        return model.negative_log_likelihood(
            theta, np.ones((1, 2)), distances, np.diag(EXTRA).ravel(), Y
        )

    theta = np.log([0.4, 1.5, 1.3, 0.02])
    value, gradient = cost(theta)
    expected = -oracle(Z, Y, 0.02 + EXTRA).log_marginal_likelihood_value_
    assert value + 12.5 * math.log(2 * math.pi) == pytest.approx(expected)
    numeric = optimize.approx_fprime(theta, lambda x: cost(x)[0], 1e-7)
    np.testing.assert_allclose(gradient, numeric, atol=1e-4)


def test_a_sum_of_kernels_matches_its_definition_and_its_gradient_finite_differences():
    summed = replace(inputs(Z), terms=[Term([0, 1], 1.0), Term([0], 1.0), Term([1], 1.0)])
    parts = (
        Matern([0.4, 1.5, 1.5], nu=2.5)(Z),
        Matern(0.4, nu=2.5)(Z[:, :1]),
        Matern(1.5, nu=2.5)(Z[:, 1:]),
    )
    signal = 0.3 * parts[0] + 0.7 * parts[1] + 0.2 * parts[2]
    covariance = signal + np.diag(0.02 + EXTRA)

    def cost(theta):
        known = np.diag(EXTRA).ravel()
        return model.negative_log_likelihood(
            theta, summed.membership(), summed.distances(), known, Y
        )

    theta = np.log([0.4, 1.5, 0.3, 0.7, 0.2, 0.02])
    value, gradient = cost(theta)
    expected = -stats.multivariate_normal(cov=covariance).logpdf(Y)
    assert value + 12.5 * math.log(2 * math.pi) == pytest.approx(expected)
    np.testing.assert_allclose(
        gradient, optimize.approx_fprime(theta, lambda x: cost(x)[0], 1e-7), atol=1e-4
    )
    hyper = replace(HYPER, variances=np.array([0.3, 0.7, 0.2]))
    mean, _ = model.Posterior(hyper, summed, Y, EXTRA).predict(summed)
    np.testing.assert_allclose(mean, signal @ np.linalg.solve(covariance, Y))


def test_fit_finds_the_noise_and_what_matters():
    hyper = model.fit(inputs(Z), Y, np.zeros(25))
    assert 0.05 < math.sqrt(hyper.noise) < 0.2
    assert hyper.lengthscales[1] > 3 * hyper.lengthscales[0]


@pytest.mark.parametrize("mean", [-30.0, -1.0, 0.0, 0.5, 4.0, 80.0, 5000.0])
def test_log_expected_improvement_matches_quadrature(mean):
    u = -mean / 2  # With the best at 0 and a deviation of 2.
    # The density at the best is taken out of the integral, so that the far tail does not underflow.
    end = max(u, 0) + 40 / max(-u, 1)
    area = integrate.quad(lambda s: s * math.exp(u * s - s * s / 2), 0, end, epsabs=0)[0]
    ours = acquisition.log_expected_improvement(np.array([mean]), np.array([2.0]), 0.0)[0]
    assert ours == pytest.approx(math.log(2 * area) + stats.norm.logpdf(u), rel=1e-6)


def test_beta_is_the_papers():
    expected = 2 * math.log(12 ** (6 / 2 + 2) * math.pi**2 / (3 * 0.1))
    assert acquisition.paper_beta(12, 6) == pytest.approx(expected)


def test_maximiser_reaches_the_constrained_optimum():
    layout = Layout({"c": Schedule(0, 1, log=False), "x": Float(0, 1)}, {"c": 5}, {})
    wanted = np.array([1.2, 0.5, 0.7, 0.3, 0.2, -0.1, 0, 0, 0.35])
    rng = np.random.default_rng(0)
    found = acquisition.maximise(
        lambda x: -((x - wanted) ** 2).sum(axis=1), layout.draw(rng, 256), layout, rng
    )
    # The nearest decreasing sequence pools the two that are out of order.
    nearest = np.array([1.0, 0.6, 0.6, 0.3, 0.2, 0.0, 0, 0, 0.35])
    assert 0 <= ((found - wanted) ** 2).sum() - ((nearest - wanted) ** 2).sum() < 0.015


BUMPY = Curve([0.01, 0.3, 0.2, 0.05, 0.1, 0.02])
BUMPY_MEAN = integrate.quad(BUMPY, 0, 1)[0]


def profile(t):
    return BUMPY(t) / BUMPY_MEAN


def features_at(order):
    axis = CurveAxis(Schedule(1e-4, 1, "free"), order)
    return features.rate(axis, axis.encode([BUMPY]), DEFAULT)


def by_midpoints(cells):
    """The integrals of the squared profile and of the residue, on cells that crowd at both ends."""
    edges = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
    squared = residue = later = 0.0
    for start, end in reversed(list(pairwise(edges))):
        value = profile((start + end) / 2)
        area = value * (end - start)
        squared += value * area
        residue += value * area / (later + area / 2 + features.LAST_STEP)
        later += area
    return squared, residue


def test_the_midpoint_rule_tends_to_the_integrals_that_define_the_features():
    def noise(t):
        return profile(t) ** 2 / (integrate.quad(profile, t, 1)[0] + features.LAST_STEP)

    squared = integrate.quad(lambda t: profile(t) ** 2, 0, 1)[0]
    residue = integrate.quad(noise, 0, 1)[0]
    assert by_midpoints(2000) == pytest.approx((squared, residue), rel=1e-6)
    assert by_midpoints(40) == pytest.approx((squared, residue), rel=2e-3)


@pytest.mark.parametrize("order", [5, 9])
def test_the_features_are_the_mean_and_the_midpoint_rule_on_forty_cells(order):
    rate = features_at(order)
    squared, residue = by_midpoints(40)
    assert math.exp(rate.mean.z.item()) == pytest.approx(BUMPY_MEAN, rel=1e-9)
    assert (rate.profile.z**2).sum() == pytest.approx(squared, rel=1e-9)
    assert math.exp(rate.residue.z.item()) == pytest.approx(residue, rel=1e-9)


def test_the_head_and_the_tail_are_the_profiles_ends_at_any_order():
    low, high = features_at(5), features_at(9)
    assert low.head.z == pytest.approx(high.head.z)
    assert low.tail.z == pytest.approx(high.tail.z)
    # Whole cells only roughly make up the first 5% and the last 8% of the run.
    head = integrate.quad(profile, 0, 0.05)[0] / 0.05
    tail = integrate.quad(profile, 0.92, 1)[0] / 0.08
    assert (low.head.z.item(), low.tail.z.item()) == pytest.approx((head, tail), rel=0.1)
