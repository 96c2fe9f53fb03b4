"""The peak's model by itself, on problems that are drawn from its own prior."""

import math

import numpy as np
import pytest

from benchmarks.sweeps import prior as fitting
from bfo_tune.engine.peak import acquisition, drift, edge, forms, posterior
from bfo_tune.engine.peak.likelihood import Regression
from bfo_tune.engine.peak.prior import Prior
from bfo_tune.engine.peak.runs import TARGET, FinishedRun, Rung, Setting

PRIOR = Prior()
RANGE = Setting(-9.0, 0.0)
FIDELITIES = (-2.8, 0.0), (-1.4, 0.0), TARGET
ANY_RATE = np.arange(RANGE.low, RANGE.high + 0.01, 0.05)


def rung(fidelity, rates, losses):
    best = min(losses)
    runs = (FinishedRun(rate, rate, loss - best) for rate, loss in zip(rates, losses, strict=True))
    return Rung(fidelity, best, tuple(runs))


def drawn(seed, counts):
    """A bottom from the prior, and rungs whose runs the model places itself."""
    rng, table = np.random.default_rng(seed), forms.sample(PRIOR)
    paths, path = drift.sample(PRIOR, None), rng.integers(drift.PATHS)
    truth, form = rng.uniform(RANGE.low, RANGE.high), rng.integers(forms.VALLEYS)
    floor, rungs = 0.0, ()
    for fidelity, count in zip(FIDELITIES, counts, strict=False):
        bottom = truth + paths.bottoms(fidelity)[path]
        bottom += PRIOR.scatter * rng.standard_t(3) * (fidelity != TARGET)
        floor -= rng.uniform(1, 3) * (1.4 - paths.stalled(fidelity[0] - 1.4, fidelity[0])[path])
        rates, losses = [], []
        for _ in range(count):
            so_far = (*rungs, rung(fidelity, rates, losses)) if rates else rungs
            outlook = posterior.fit(so_far, RANGE, PRIOR).outlook(fidelity, 0.0)
            wanted = acquisition.on_the_flanks(outlook, RANGE[:2], 0.8, 0.7)
            rate, _ = acquisition.next_rate(wanted, ANY_RATE, np.array(rates), has_partner=True)
            at = forms.index(rate - bottom)
            rates.append(rate)
            losses.append(floor + rng.normal(table.rise[at, form], table.variance[at, form] ** 0.5))
        rungs = (*rungs, rung(fidelity, rates, losses))
    return truth, posterior.fit(rungs, RANGE, PRIOR).outlook(TARGET, 0.0)


@pytest.mark.parametrize(("counts", "widest"), [((5,), 4.5), ((6, 2, 2), 2.0)])
def test_intervals_hold_bottoms_from_the_prior_as_often_as_they_say(counts, widest):
    truths, outlooks = zip(*(drawn(seed, counts) for seed in range(100)), strict=True)
    q = np.array([outlook.quantiles([0.05, 0.25, 0.75, 0.95]) for outlook in outlooks]).T
    assert 0.84 <= np.mean((q[0] < truths) & (truths < q[3])) <= 0.99
    assert 0.38 <= np.mean((q[1] < truths) & (truths < q[2])) <= 0.72
    assert np.median(q[3] - q[0]) < widest


def test_the_likelihood_is_that_of_a_multivariate_t_with_a_free_floor():
    from scipy.stats import multivariate_t

    rates, gaps = np.array([-7, -5, -4.2, -3.5, -2]), np.array([3.1, 0.7, 0.0, 0.3, 2.6])
    bottoms, log_scales, table = np.array([-4.5, -4.0]), np.array([-0.5, 0.3]), forms.sample(PRIOR)
    found = Regression.of(rung(TARGET, rates, gaps), bottoms, log_scales, PRIOR).log_likelihood()
    differences, expected = np.diff(np.eye(5), axis=0), np.empty((2, 2, 8))
    for i, j, form in np.ndindex(expected.shape):
        at, scale = forms.index(rates - bottoms[j]), math.exp(log_scales[i])
        rise = table.rise[at, form]
        shape = scale**2 * (np.diag(table.variance[at, form]) + 0.35**2 * np.outer(rise, rise))
        density = multivariate_t(
            differences @ (scale * rise), differences @ shape @ differences.T, PRIOR.freedom
        )
        expected[i, j, form] = density.logpdf(differences @ gaps)
    assert np.ptp(found[..., :8] - expected) < 1e-3


def test_noise_is_seldom_taken_for_a_valley_and_a_valley_seldom_for_noise():
    rng, rates = np.random.default_rng(0), np.linspace(-8.5, -0.5, 7)

    def learnt(depth):
        losses = rng.normal(size=7) - depth * np.exp(-(((rates - rng.uniform(-7, -2)) / 2.5) ** 2))
        return posterior.fit((rung(FIDELITIES[0], rates, losses),), RANGE, PRIOR).learnt > 0.5

    assert np.mean([learnt(0) for _ in range(60)]) < 0.12
    assert np.mean([learnt(30) for _ in range(60)]) > 0.95


def test_a_blind_rung_leaves_the_baseline_as_the_best_guess():
    rates, setting = np.linspace(-8.5, -0.5, 7), RANGE._replace(baseline=-3.0)
    for seed in range(5):
        blind = rung(FIDELITIES[0], rates, np.random.default_rng(seed).normal(size=7))
        outlook = posterior.fit((blind,), setting, PRIOR).outlook(TARGET, 0.0)
        low, middle, high = outlook.quantiles([0.05, 0.5, 0.95])
        assert abs(middle + 3) < 0.8 and high - low > 4


def test_runs_overrule_a_baseline_that_is_off_by_a_thousand():
    rates, setting = np.linspace(-8.5, -0.5, 7), RANGE._replace(baseline=-8.9)
    valley = rung(TARGET, rates, (rates + 2) ** 2)
    outlook = posterior.fit((valley,), setting, PRIOR).outlook(TARGET, 0.0)
    assert acquisition.best_rate(outlook, ANY_RATE) == pytest.approx(-2, abs=0.4)


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ([3, 1.5, 1.1, 1.0, 1.3, 2.9], []),
        ([3, 1.5, 1.1, 1.0, 1.3, math.inf], [5]),
        ([3, 1.5, 1.1, 1.0, 1e4, 1e300], [4, 5]),
        ([3, 2.0, 1.4, 1.0, 9, 9], [4, 5]),
        ([1e9, 2.0, 1.4, 1.0, 1.2, 2], []),
    ],
)
def test_which_runs_blew_up(losses, expected):
    log_peaks = np.arange(6.0)[:, None]
    found = edge.blown_up(np.array(losses, dtype=float), log_peaks, np.zeros(6), PRIOR)
    assert np.flatnonzero(found).tolist() == expected


def test_the_prior_is_the_one_that_was_fitted_to_the_sweeps():
    assert fitting.saved() == PRIOR != fitting.saved("gpt")
    # Our own tables need no download, so the fit without Step Law's can be repeated here.
    saved = fitting.saved("steplaw")
    for name, value in fitting.fitted("steplaw").items():
        assert getattr(saved, name) == pytest.approx(value, abs=0.02)
