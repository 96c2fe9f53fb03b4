from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import optimum
from benchmarks.problems.exact import ExactProblem
from benchmarks.problems.full_length import PROBLEMS
from benchmarks.suite import store_of

EXACT = [p for p in PROBLEMS.values() if isinstance(p, ExactProblem)]
every_exact_problem = pytest.mark.parametrize("problem", EXACT, ids=lambda p: p.name)


def optimal_rates(problem):
    stored = store_of("optima").rows(definition=repr(problem))
    assert stored, "run: python -m benchmarks optima run --held-out --methods '*' --redo"
    return np.array(stored[0]["rates"])


def test_regression_is_the_mean_risk_of_real_sgd():
    problem = replace(PROBLEMS["regression-edge"], steps=12, features=4, batch=2, noise=0.5)
    rates = np.linspace(0.6, 0.1, 12)
    variance, risk = problem.spectrum
    rng = np.random.default_rng(0)
    error = np.tile(np.sqrt(risk / variance), (40_000, 1))
    for rate in rates:
        x = rng.normal(size=(len(error), 2, 4)) * np.sqrt(variance)
        residual = np.einsum("nbd,nd->nb", x, error) + rng.normal(0, 0.5**0.5, (len(error), 2))
        error -= rate * np.einsum("nbd,nb->nd", x, residual) / 2
    assert problem.value(rates) == pytest.approx(np.mean(error**2 @ variance), rel=0.02)


def test_convex_bound_for_a_constant_rate_has_the_closed_form():
    problem, rate = PROBLEMS["convex-bound"], 0.01
    harmonic = sum(1 / k for k in range(1, problem.steps))
    expected = problem.distance**2 / (2 * rate * problem.steps) + rate * (1 + harmonic) / 2
    assert problem.value(np.full(problem.steps, rate)) == pytest.approx(expected)


def test_convex_bound_equals_its_telescoped_sum():
    problem = replace(PROBLEMS["convex-bound"], steps=20, growth=-0.3)
    eta = np.random.default_rng(0).uniform(0.01, 0.1, 20)
    terms = [(eta[t] * (t + 1) ** -0.3) ** 2 / eta[min(t + 1, 19) :].sum() for t in range(20)]
    assert problem.value(eta) == pytest.approx((problem.distance**2 / eta.sum() + sum(terms)) / 2)


def test_multi_power_law_equals_the_formula_update_by_update():
    p = replace(PROBLEMS["multi-power-law"], steps=6, hold=50)
    rates = np.array([2e-4, 3e-4, 3e-4, 1e-4, 5e-5, 1e-6])
    eta = np.repeat(rates, 50)
    expected = p.l0 + p.a * (eta.sum() + np.linspace(0, eta[0], p.warmup_updates).sum()) ** -p.alpha
    for k in range(1, len(eta)):
        x = p.c * eta[k] ** -p.gamma * eta[k:].sum()
        expected -= p.b * (eta[k - 1] - eta[k]) * (1 - (1 + x) ** -p.beta)
    assert p.value(rates) == pytest.approx(expected)


@every_exact_problem
def test_gradient_matches_finite_differences(problem):
    rates = optimal_rates(problem)[:: problem.steps // 8]
    rates *= np.random.default_rng(0).uniform(0.5, 1, len(rates))
    nudges = np.diag(1e-5 * rates)
    slopes = [(problem.value(rates + d) - problem.value(rates - d)) / (2 * d.sum()) for d in nudges]
    np.testing.assert_allclose(problem.gradient(rates), slopes, rtol=1e-4)


@every_exact_problem
def test_stored_optimum_is_feasible_and_stationary(problem):
    rates = optimal_rates(problem)
    drops = -np.diff(np.log(rates), prepend=np.log(problem.high))
    assert drops.min() >= 0 and rates[-1] >= problem.low
    # Every feasible move is a mix of scaling tails: down anywhere, or up where there is a drop.
    slopes = np.cumsum((problem.gradient(rates) * rates)[::-1])[::-1] / problem.best
    assert slopes.max() < 1e-3
    assert np.abs(slopes) @ drops < 1e-3


@every_exact_problem
def test_no_common_schedule_beats_the_optimum(problem):
    left = 1 - (np.arange(problem.steps) + 0.5) / problem.steps
    peak = optimal_rates(problem)[0]
    values = [
        problem.value(
            np.clip(factor * peak * np.minimum(1, left / decay) ** power, problem.low, peak)
        )
        for factor in (0.8, 0.9, 1)
        for decay in (0.2, 0.5, 1)
        for power in (0.5, 1, 1.5)
    ]
    assert problem.best < min(values) < 1.1 * problem.best


def test_a_variant_has_no_stored_optimum_and_can_be_solved():
    problem = PROBLEMS["convex-bound"]
    variant = replace(problem, distance=2 * problem.distance)
    assert variant.best is None
    assert variant.value(optimum.solve(variant)) == pytest.approx(2 * problem.best, rel=1e-4)


def test_regression_diverges_at_the_top_of_its_range_without_a_warning(recwarn):
    problem = PROBLEMS["regression-edge"]
    assert not np.isfinite(problem.value(np.full(problem.steps, problem.high)))
    assert not recwarn.list
