"""The words for a curve's shape."""

import re

import numpy as np
import pytest

from bfo_tune import Curve
from bfo_tune.curve import describe

TIMES = np.linspace(0, 1, 2001)
NAMES = [
    (Curve.linear(0.0314, warmup=0.03), "linear decay"),
    (Curve.linear(0.1, end=0.01).elevate().elevate(), "linear decay"),
    (Curve([1, 0.56, 0]), "nearly linear decay"),
    (Curve.cosine(0.1), "cosine decay"),
    (Curve([1, 1, 0.65, 0.2, 0, 0]), "nearly cosine decay"),
    (Curve([0.8, 0.95]), "linear rise"),
    (Curve([0.1]), "constant"),
    (Curve([0.0, 0.0]), "constant"),
    (Curve([0.1, 0.1], warmup=0.1, hold=0.2), "constant"),
    (Curve.linear(0.1, warmup=0.1, hold=0.4), "holds 40%, then falls linearly"),
    (Curve.cosine(0.1, hold=0.4), "holds 40%, then falls as a cosine"),
    (Curve([1, 0, 0], hold=0.4), "holds 40%, then falls"),
    (Curve([1, 1, 1, 1, 1, 0]), "holds 55%, then falls"),
    (Curve([1, 1, 1, 1, 1, 0], hold=0.2), "holds 64%, then falls"),
    (Curve([0, 1], hold=0.5), "holds 50%, then rises"),
    (Curve([1, 0, 0]), "falls halfway by 29%"),
    (Curve([0, 1, 1]), "rises halfway by 29%"),
    (Curve([0, 1, 0, 0]), "rises to a peak at 33%, then falls"),
    (Curve([0, 1, 0], warmup=0.2), "rises to a peak at 60%, then falls"),
    (Curve([1, 0, 1], hold=0.2), "holds 20%, then falls to a low at 60%, then rises"),
    (Curve([0, 3, -2, 1]), "rises and falls with 2 turns"),
]


def name(curve):
    return re.split(r", (?:warm-up|peak) ", describe(curve))[0]


@pytest.mark.parametrize(("curve", "words"), NAMES)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_a_shape_has_its_name_at_any_scale(curve, words, scale):
    scaled = Curve(scale * np.array(curve.coefficients), warmup=curve.warmup, hold=curve.hold)
    assert name(scaled) == words


@pytest.mark.parametrize("seed", range(4))
def test_the_words_are_true_of_any_curve(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        coefficients = rng.normal(size=rng.integers(2, 12))
        if rng.random() < 0.6:
            coefficients = np.sort(coefficients)[:: rng.choice([1, -1])]
        curve = Curve(coefficients, warmup=rng.choice([0, 0.1]), hold=rng.choice([0, 0.3]))
        words, times = name(curve), TIMES[curve.warmup <= TIMES]
        shares = (curve(times) - curve(times).min()) / np.ptp(curve(times))

        if held := re.match(r"holds (\d+)%", words):
            assert np.ptp(shares[times <= curve.warmup + int(held[1]) / 100 - 0.005]) <= 0.07
        if not re.search("rise", words):
            assert (shares - np.minimum.accumulate(shares)).max() <= 0.021
        if not re.search("falls|decay", words):
            assert (np.maximum.accumulate(shares) - shares).max() <= 0.021
        if at := re.search(r"(peak|low) at (\d+)%", words):
            place = shares.argmax() if at[1] == "peak" else shares.argmin()
            assert times[place] == pytest.approx(int(at[2]) / 100, abs=0.011)
        if at := re.search(r"halfway by (\d+)%", words):
            place = np.abs(shares - 0.5).argmin()
            assert times[place] == pytest.approx(int(at[1]) / 100, abs=0.011)
        if "linear decay" in words:
            assert np.abs(shares - np.linspace(1, 0, len(times))).max() <= 0.051
