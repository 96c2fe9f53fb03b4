import numpy as np
import pytest

from bfo_tune import Curve, Schedule, Search
from tests.toys import bowl, run

GENTLE = np.linspace(0.5, 0.1, 6)


def next_order(curves, method, schedule=None):
    search = Search({"lr": schedule or Schedule(0, 1)}, seed=0, method=method)
    for value, curve in enumerate(curves):
        search.add({"lr": curve}, value)
    return search.ask().params["lr"].order


@pytest.mark.parametrize(("finished", "order"), [(9, 5), (10, 6), (19, 6), (20, 7), (70, 10)])
def test_the_papers_order_rises_every_ten_trials_up_to_the_limit(finished, order):
    assert next_order([GENTLE] * finished, "paper") == order


def test_only_adjacent_coefficients_of_the_best_curve_trigger_growth():
    assert next_order([[1, 1, 0.02, 0, 0, 0]], "paper") == 6
    assert next_order([np.linspace(1, 0, 6)], "paper") == 5
    assert next_order([GENTLE, [1, 1, 0.02, 0, 0, 0]], "paper") == 5


def test_auto_judges_steepness_against_the_curves_own_peak():
    low_and_steep = [[0.01, 0.01, 0, 0, 0, 0]]
    assert (next_order(low_and_steep, "auto"), next_order(low_and_steep, "paper")) == (6, 5)


def test_an_earlier_curve_raises_the_order_only_as_far_as_it_needs():
    seventh = Curve([0.5, 0.4, 0.4, 0.3, 0.1, 0.1, 0.05, 0.0])
    assert next_order([seventh.elevate().elevate()], "paper") == 7


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_order_never_falls_and_reaches_the_limit(method):
    search = run(Search({"lr": Schedule(1e-4, 0.1, max_order=8)}, seed=0, method=method), bowl, 32)
    orders = [trial.params["lr"].order for trial in search.trials]
    assert orders == sorted(orders) and (orders[0], orders[-1]) == (5, 8)


def test_on_a_linear_scale_auto_raises_the_order_when_a_bound_holds_only_a_coefficient():
    schedule = Schedule(0, 1, "unimodal", log=False)
    bump, capped = [[0.3, 0.5, 1, 0.6, 0.3, 0.3]], [[1, 1, 0.8, 0.6, 0.3, 0.3]]
    assert (next_order(bump, "auto", schedule), next_order(bump, "paper", schedule)) == (6, 5)
    assert next_order(capped, "auto", schedule) == 5
