import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks import suite
from benchmarks.paper import synthetic
from benchmarks.paper.vien import VienStyle


@pytest.mark.parametrize("target", synthetic.TARGETS)
def test_utility_is_a_gaussian_density(target):
    density = multivariate_normal(synthetic.TARGETS[target])
    expected = density.pdf(synthetic.GRID) / density.pdf(density.mean)
    assert -synthetic.Target(name=target).observe({"lr": lambda t: t}, 0) == pytest.approx(expected)


def test_vien_distance_is_the_rkhs_distance():
    optimiser, centres = VienStyle(centres=5, width=1), np.linspace(0, 1, 5)
    gram = np.exp(-0.5 * (np.subtract.outer(centres, centres) / 0.25) ** 2)
    weights = np.random.default_rng(0).normal(0, 0.1, (2, 5))
    first, second = optimiser.embed(0.5 + weights @ gram)
    gap = weights[0] - weights[1]
    assert np.sum((first - second) ** 2) == pytest.approx(gap @ gram @ gap)


def test_vien_curves_pass_through_their_values_and_stay_in_range():
    values = np.array([0.0, 1.0, 1.0, 0.0, 0.3])
    curve = VienStyle().curve(values, np.linspace(0, 1, 41))
    assert curve[::10] == pytest.approx(values)
    assert (curve.min(), curve.max()) == (0, 1)


@pytest.mark.parametrize("method", ["auto", "vien"])
def test_a_search_beats_every_constant(method):
    target = synthetic.TARGETS["decreasing"]
    (record,) = suite.perform(suite.Job("synthetic", "decreasing", method, 0, (20,)))
    assert record["score"] < target.std() / 2
    assert record["score"] == pytest.approx(
        np.mean((record["curve"] - target) ** 2) ** 0.5, abs=1e-3
    )
