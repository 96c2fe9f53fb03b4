"""Curves with a warm-up and a hold, and the usual decays."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BPoly

from bfo_tune import Curve, Schedule, Search
from bfo_tune.curve import describe

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 1, 401)
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
shares = st.just(0.0) | st.floats(1e-6, 0.49)


def warm_stable_cosine(warmup, hold):
    def function(t):
        if t < warmup:
            return 3e-4 * t / warmup
        return 1.5e-4 * (1 + math.cos(math.pi * max(t - warmup - hold, 0) / (1 - warmup - hold)))

    return function


@quick
@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=12), shares, shares)
def test_rises_holds_and_follows_the_polynomial(c, warmup, hold):
    curve, start = Curve(c, warmup=warmup, hold=hold), warmup + hold
    g = BPoly(np.array(c)[:, None], [start, 1])
    expected = [c[0] * t / warmup if t < warmup else c[0] if t < start else g(t) for t in T]
    np.testing.assert_allclose(curve(T), expected, atol=1e-8)
    np.testing.assert_allclose(curve.elevate()(T), expected, atol=1e-8)
    assert (curve(warmup), curve(start), curve(1)) == (c[0], c[0], c[-1])
    assert [curve(t) for t in T[::40]] == curve(T[::40]).tolist()


def test_the_shares_tell_curves_apart():
    curves = [Curve([1, 0]), Curve([1, 0], warmup=0.1), Curve([1, 0], hold=0.1)]
    assert len(set(curves)) == len(set(map(str, curves))) == len(set(map(repr, curves))) == 3
    assert Curve([1, 0], warmup=-0.0, hold=0) == curves[0]
    with pytest.raises(AttributeError):
        curves[1].warmup = 0.2


@quick
@given(st.floats(1e-9, 1e3), st.floats(0, 1))
def test_the_usual_decays_fall_from_peak_to_end(peak, ratio):
    end = peak * ratio
    for decay, profile in [(Curve.linear, 1 - T), (Curve.cosine, (1 + np.cos(np.pi * T)) / 2)]:
        curve = decay(peak, end=end)
        c = list(curve.coefficients)
        assert (c[0], c[-1]) == (peak, end) and c == sorted(c, reverse=True)
        assert np.abs(curve(T) - (end + (peak - end) * profile)).max() <= 1e-4 * peak


@pytest.mark.parametrize("decay", [Curve.linear, Curve.cosine])
def test_the_usual_decays_fit_a_default_schedule(decay):
    curve = decay(1e-2, end=1e-5)
    trial = Search({"lr": Schedule(1e-5, 1e-2)}, seed=0).ask({"lr": curve})
    np.testing.assert_allclose(trial.params["lr"](T), curve(T), rtol=1e-9)


@pytest.mark.parametrize(("warmup", "hold"), [(0.03, 0), (0, 0.5), (0.1, 0.7), (0.001, 0.995)])
def test_fit_follows_a_warm_up_and_hold_that_it_is_told_of(warmup, hold):
    function = warm_stable_cosine(warmup, hold)
    curve = Curve.fit(function, warmup=warmup, hold=hold)
    assert (curve.warmup, curve.hold) == (warmup, hold)
    t = np.linspace(0, 1, 4001)
    np.testing.assert_allclose(curve(t), [function(x) for x in t], atol=3e-7)


@pytest.mark.parametrize(("warmup", "hold"), [(0.03, 0), (0.0002, 0), (0, 0.8)])
def test_fit_warns_with_the_size_of_its_miss(warmup, hold):
    function = warm_stable_cosine(warmup, hold)
    with pytest.warns(UserWarning, match="warmup= and hold=") as caught:
        curve = Curve.fit(function)
    miss = max(abs(curve(t) - function(t)) for t in T) / 3e-4
    assert [warning.filename for warning in caught] == [__file__]
    assert float(re.search(r"([\d.]+)%", str(caught[0].message))[1]) == pytest.approx(
        100 * miss, abs=1
    )


def test_fit_warns_only_beyond_five_percent():
    Curve.fit(lambda t: 1 - 0.098 * t, order=0)
    Curve.fit(lambda t: 0.0)
    with pytest.warns(UserWarning, match=r"5\.1%"):
        Curve.fit(lambda t: 1 - 0.102 * t, order=0)


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (Curve.cosine(3e-4, warmup=0.03), "cosine decay, warm-up 3%, peak 0.0003, end 0"),
        (
            Curve.linear(0.1, end=1e-5, hold=0.255),
            "holds 25.5%, then falls linearly, peak 0.1, end 1e-05",
        ),
        (Curve([0, 1, 0]), "rises to a peak at 50%, then falls, peak 0.5, end 0"),
    ],
)
def test_describe(curve, words):
    assert describe(curve) == words


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Curve([1, 0], warmup=-0.1), "warmup .* negative"),
        (lambda: Curve([1, 0], hold=-0.1), "hold .* negative"),
        (lambda: Curve([1, 0], warmup=500), "not numbers of steps"),
        (lambda: Curve([1, 0], warmup=0.3, hold=0.7), "no room for the decay"),
        (lambda: Curve([1, 0], warmup=math.nan), "finite"),
        (lambda: Curve([1, 0], warmup=True), "one number"),
        (lambda: Curve([1, 0], hold=(0.1, 0.2)), "one number"),
        (lambda: Curve([1, 0], hold=0.1).derivative(), "slope jumps"),
        (lambda: Curve.cosine(0.1, end=0.2), "above peak"),
        (lambda: Curve.linear(-0.1), "above peak"),
        (lambda: Curve.fit(math.cos, hold=1), "no room for the decay"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
