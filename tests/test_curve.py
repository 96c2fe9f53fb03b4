import copy
import csv
import doctest
import io
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BPoly
from scipy.optimize import minimize

import bfo_tune.curve
import bfo_tune.search
from bfo_tune import Curve
from bfo_tune.shapes import SHAPES

FIXTURES = Path(__file__).parent / "fixtures"
T = np.linspace(0, 1, 41)
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
coefficients = st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30)


def cosine(t):
    return 0.05 * (1 + math.cos(math.pi * t))


@pytest.mark.parametrize("module", [bfo_tune.curve, bfo_tune.search])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


@quick
@given(coefficients)
def test_values_and_slopes_match_scipy(c):
    oracle = BPoly(np.array(c)[:, None], [0, 1])
    np.testing.assert_allclose(Curve(c)(T), oracle(T), atol=1e-9)
    np.testing.assert_allclose(Curve(c).derivative()(T), oracle.derivative()(T), atol=1e-7)


@quick
@given(coefficients)
def test_ends_are_exact_and_values_stay_among_the_coefficients(c):
    curve = Curve(c)
    assert (curve(0), curve(1)) == (c[0], c[-1])
    assert min(c) <= curve(T).min() and curve(T).max() <= max(c)
    assert [curve(t) for t in T] == curve(T).tolist()


@quick
@given(coefficients)
def test_elevation_changes_no_curve(c):
    higher = Curve(c).elevate()
    assert higher.order == len(c)
    np.testing.assert_allclose(higher(T), Curve(c)(T), atol=1e-9)


@quick
@given(coefficients)
def test_text_repr_and_pickle_are_lossless(c):
    curve = Curve(c)
    assert json.loads(str(curve))["coefficients"] == c
    for twin in (
        Curve.parse(str(curve)),
        eval(repr(curve)),
        pickle.loads(pickle.dumps(curve)),
        copy.deepcopy(curve),
    ):
        assert twin == curve and hash(twin) == hash(curve)


def test_curve_text_version_1_opens():
    text = (FIXTURES / "curve_v1.json").read_text()
    assert Curve.parse(text) == Curve([0.1, 0.07, 1 / 30, 0.0001])


def test_is_immutable_and_no_json_type():
    curve = Curve(np.array([2, 1]))
    with pytest.raises(AttributeError):
        curve.coefficients = (0.0,)
    assert not isinstance(curve, str | list | tuple | dict)
    assert {type(x) for x in (*curve.coefficients, curve(np.float32(0.5)))} == {float}


def test_steps_are_midpoints_so_that_epochs_and_batches_agree():
    curve = Curve([1.0, 0.0])
    assert curve.steps(4).tolist() == [0.875, 0.625, 0.375, 0.125]
    np.testing.assert_allclose(curve.steps(12)[1::3], curve.steps(4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Curve([]), "at least one"),
        (lambda: Curve([1, math.nan]), "finite"),
        (lambda: Curve("[1, 0]"), "Curve.parse"),
        (lambda: Curve([[1, 0], [0, 1]]), "one number"),
        (lambda: Curve(range(10**12)), "limited to 64"),
        (lambda: Curve([1, 0])(1.5), r"got 1.5.*total_steps"),
        (lambda: Curve([1, 0])([0.5, math.nan]), "got nan"),
        (lambda: Curve([1, 0])("0.5"), "must be a number"),
        (lambda: Curve([1, 0]).steps(0), "at least 1"),
        (lambda: Curve([1, 0]).steps(2.5), "whole number"),
        (lambda: Curve([1, 0]).to_python("f(): pass #"), "identifier"),
        (lambda: Curve.parse("__import__('os').getcwd()"), "not the text of a curve"),
        (lambda: Curve.parse('{"version":3,"coefficients":[1]}'), "upgrade"),
        (lambda: Curve.parse('["1"]'), "one number"),
        (lambda: Curve.parse("[" * 9000), "not the text of a curve"),
        (lambda: Curve.parse("[1," + " " * 30_000 + "0]"), "limit"),
        (lambda: Curve.fit(cosine, 5, "wavy"), "unimodal"),
        (lambda: Curve.fit(cosine, 500), "limit of 64"),
        (lambda: Curve.fit(lambda t: math.nan), "finite"),
        (lambda: Curve.fit([0.1, 0.0]), "callable"),
        (lambda: Curve.fit(cosine, low=1, high=0), "below"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_fit_follows_a_cosine():
    curve = Curve.fit(cosine, 5, "decreasing")
    np.testing.assert_allclose(curve(T), [cosine(t) for t in T], atol=1e-4)
    assert min(curve.coefficients) >= 0


@pytest.mark.parametrize("shape", [name for name in SHAPES if not SHAPES[name].fixed])
@pytest.mark.parametrize("order", [0, 1, 7, 40])
def test_fit_recovers_a_curve_that_has_the_shape(shape, order):
    c = np.random.default_rng(order).uniform(-1, 1, (1, max(order + 1, 2)))
    curve = Curve(SHAPES[shape].arrange(c, False, False)[0][: order + 1])
    fitted = Curve.fit(curve, order, shape, low=-10)
    np.testing.assert_allclose(fitted.steps(50), curve.steps(50), atol=1e-5)


@pytest.mark.filterwarnings("ignore:Curve.fit misses")
@pytest.mark.parametrize("shape", SHAPES)
def test_fit_is_as_near_as_a_general_solver_gets(shape):
    t = (np.arange(512) + 0.5) / 512
    target = np.minimum(8 * t, 1 - t) + 0.1 * np.sin(9 * t)

    def error(c):
        return np.mean((BPoly(np.array(c)[:, None], [0, 1])(t) - target) ** 2)

    best = min(
        minimize(
            error,
            np.full(6, 0.5),
            bounds=[(0.1, 0.9)] * 6,
            constraints=[{"type": "ineq", "fun": lambda c, a=a: a @ c}] if len(a) else [],
            method="SLSQP",
            tol=1e-12,
        ).fun
        for a in SHAPES[shape].inequalities(5)
    )
    c = Curve.fit(lambda x: np.interp(x, t, target), 5, shape, low=0.1, high=0.9).coefficients
    assert SHAPES[shape].holds(np.array(c)) and min(c) >= 0.1 and max(c) <= 0.9
    assert error(c) == pytest.approx(best, rel=1e-5)


def test_exported_function_runs_without_any_package():
    curve = Curve([0.0, 0.3, 0.1, 1e-5])
    program = curve.to_python("lr_at") + "print([lr_at(step, 7) for step in range(9)])"
    printed = subprocess.check_output([sys.executable, "-I", "-S", "-c", program])
    np.testing.assert_allclose(json.loads(printed), [*curve.steps(7), *[curve.steps(7)[-1]] * 2])


def test_exported_table_is_lossless():
    curve = Curve([0.3, 0.1, 1e-5])
    rows = list(csv.DictReader(io.StringIO(curve.to_csv(5))))
    assert [(int(r["step"]), float(r["value"])) for r in rows] == list(enumerate(curve.steps(5)))


@pytest.mark.filterwarnings("ignore:Curve.fit misses")
def test_a_higher_order_never_fits_worse():
    def hold_then_drop(t):
        return np.minimum(1, 5 * (1 - t))

    fits = [Curve.fit(hold_then_drop, order) for order in (5, 10, 24, 30, 40, 64)]
    errors = [np.std(curve(T) - hold_then_drop(T)) for curve in fits]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 0.02
