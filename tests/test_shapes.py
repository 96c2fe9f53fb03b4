"""Every shape, pin and range holds for whatever the search makes, judged on the curve itself."""

import math

import numpy as np
import pytest

from bfo_tune import Curve, Schedule, Search
from bfo_tune._curves.bernstein import at_order, least_order
from bfo_tune._trials import feasible
from bfo_tune.shapes import SHAPES

T = np.linspace(0, 1, 101)


def rises_then_falls(y):
    peak = y.argmax()
    return (np.diff(y[: peak + 1]) >= -1e-12).all() and (np.diff(y[peak:]) <= 1e-12).all()


LOOKS = {
    "decreasing": lambda y: (np.diff(y) <= 1e-12).all(),
    "increasing": lambda y: (np.diff(y) >= -1e-12).all(),
    "unimodal": rises_then_falls,
    "valley": lambda y: rises_then_falls(-y),
    "convex": lambda y: (np.diff(y, 2) >= -1e-12).all(),
    "concave": lambda y: (np.diff(y, 2) <= 1e-12).all(),
    "free": lambda y: True,
}


def schedules(shape):
    start, end = (0.01, 0.3) if shape == "increasing" else (0.3, 0.01)
    return [
        Schedule(1e-4, 1.0, shape),
        Schedule(0, 1.0, shape, start=start, order=2, max_order=4),
        Schedule(0, 1.0, shape, end=0.0 if shape != "increasing" else 1.0, order=1),
        Schedule(1e-4, 1.0, shape, start=start, end=end),
        Schedule(-1.0, 0.5, shape, log=False, end=end, order=8, max_order=20),
        Schedule(0, 1.0, shape, start=0.0, end=0.0),
    ]


def assert_feasible(schedule, curve):
    assert LOOKS[schedule.shape](curve(T)), curve
    assert LOOKS[schedule.shape](np.array(curve.coefficients)), curve
    assert schedule.low <= min(curve.coefficients) <= max(curve.coefficients) <= schedule.high
    assert schedule.start in (None, curve(0)) and schedule.end in (None, curve(1))
    assert schedule.order <= curve.order <= schedule.max_order


def test_every_shape_has_a_check_here():
    assert LOOKS.keys() == {name for name, shape in SHAPES.items() if not shape.fixed}


@pytest.mark.parametrize("shape", LOOKS)
def test_any_point_becomes_feasible_and_a_feasible_one_stays(shape):
    rng = np.random.default_rng(0)
    for schedule in schedules(shape):
        c = feasible.random_coefficients(schedule, rng, 40, schedule.order)
        again = feasible.compose(schedule, *feasible.decompose(schedule, c))
        np.testing.assert_allclose(again, c, atol=1e-14)
        for row in c:
            assert_feasible(schedule, Curve(row))
            assert_feasible(schedule, Curve(row).elevate())
            assert SHAPES[shape].holds(row)


@pytest.mark.parametrize("shape", sorted(set(SHAPES) - {"free"}))
def test_a_zigzag_does_not_hold(shape):
    assert not SHAPES[shape].holds(np.array([0.0, 1.0, 0.0, 1.0, 0.0]))


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("shape", LOOKS)
def test_every_proposal_is_feasible(shape, method):
    rng = np.random.default_rng(1)
    for seed, schedule in enumerate(schedules(shape)):
        search = Search({"lr": schedule}, seed=seed, method=method)
        for _ in range(7):
            for trial in search.ask_batch(2):
                assert_feasible(schedule, trial.params["lr"])
                loss = np.abs(trial.params["lr"](T) - 0.2 * np.sin(7 * T) ** 2).mean()
                search.tell(trial.id, math.nan if rng.random() < 0.15 else loss)


def test_the_order_that_a_curve_needs_is_found_after_elevation():
    c = np.random.default_rng(0).random((3, 7))
    assert least_order(at_order(c, 12), 2) == 6
    np.testing.assert_allclose(at_order(at_order(c, 12), 6), c, atol=1e-12)
