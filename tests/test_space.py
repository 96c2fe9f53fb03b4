import math

import numpy as np
import pytest

from bfo_tune import Choice, Curve, Float, Int, Schedule, Search


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Schedule(0.2, 0.1), "low=0.2 must be below high=0.1"),
        (lambda: Schedule(0.1, 0.1), "must be below"),
        (lambda: Schedule(math.nan, 1), "low must be a finite number, got nan"),
        (lambda: Schedule(0, math.inf), "high must be a finite"),
        (lambda: Schedule("1e-4", 1), "one number"),
        (lambda: Schedule(-1, 1), "log=False"),
        (lambda: Schedule(0, 1, "wavy"), "'wavy'.*decreasing, increasing, unimodal, valley"),
        (lambda: Schedule(0, 1, start=2), r"start=2.0 is outside the range \[0.0, 1.0\]"),
        (lambda: Schedule(0.1, 1, end=0), "end=0.0 is outside"),
        (lambda: Schedule(0, 1, start=0.1, end=0.5), "No decreasing curve"),
        (lambda: Schedule(0, 1, "increasing", start=0.5, end=0.1), "No increasing curve"),
        (lambda: Schedule(0, 1, order=11), "order=11 is above max_order=10"),
        (lambda: Schedule(0, 1, max_order=65), "max_order=65 is above the limit of 64"),
        (lambda: Schedule(0, 1, order=0), "at least 1"),
        (lambda: Schedule(0, 1, order=2.5), "whole number"),
        (lambda: Schedule(0, 1, log="false"), "True or False"),
        (lambda: Float(0, 1, log=True), "low > 0"),
        (lambda: Float(0, 1, step=2), "step must be"),
        (lambda: Float(-1e308, 1e308), "overflows"),
        (lambda: Int(1.5, 3), "whole number"),
        (lambda: Int(3, 1), "must be below"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("ab"), "must be a list"),
        (lambda: Choice(range(10**12)), "limited to 1024"),
        (lambda: Search({}), "empty"),
        (lambda: Search({"x": 3}), r"space\['x'\] must be a Schedule"),
        (lambda: Search({f"x{i}": Float(0, 1) for i in range(257)}), "limit of 256"),
        (lambda: Search({"x": Float(0, 1)}, mode="minimize"), "'min' or 'max'"),
        (lambda: Search({"x": Float(0, 1)}, method="gp"), "auto, paper"),
        (lambda: Search({"x": Float(0, 1)}, seed=-1), "seed must be at least 0"),
        (lambda: Search({"x": Float(0, 1)}, n_startup_trials=-1), "at least 0"),
    ],
)
def test_bad_input_fails_where_it_is_written(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_values_are_builtins_on_their_grid_and_inside_their_bounds(method):
    space = {
        "wd": Float(1e-6, 1e-2, log=True),
        "drop": Float(0, 0.35, step=0.1),
        "width": Int(16, 100, step=16, log=True),
        "layers": Choice([(8,), (8, 8), None]),
        "flag": Choice(np.array([True, False])),
    }
    search = Search(space, seed=0, method=method)
    for _ in range(25):
        p = (trial := search.ask()).params
        assert type(p["wd"]) is float and 1e-6 <= p["wd"] <= 1e-2
        assert p["drop"] in (0.0, 0.1, 0.2, 0.3)
        assert type(p["width"]) is int and p["width"] in range(16, 97, 16)
        assert p["layers"] in [(8,), (8, 8), None] and type(p["flag"]) is bool
        search.tell(trial.id, -math.log(p["wd"]) - p["drop"] - p["width"] / 50)
    assert search.best.params["wd"] == 1e-2


def test_a_fitted_cosine_that_ends_at_zero_can_start_a_search():
    cosine = Curve.fit(lambda t: 0.05 * (1 + math.cos(math.pi * t)))
    tried = Search({"lr": Schedule(1e-4, 0.2)}).ask({"lr": cosine}).params["lr"]
    assert min(tried.coefficients) == 1e-4
    np.testing.assert_allclose(tried.steps(20), cosine.steps(20), atol=1e-4)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"lr": [0.01, 0.1]}, "'lr'.*does not have the shape 'decreasing'.*Curve.fit"),
        ({"lr": [1e-6, 1e-5]}, "does not have the shape"),
        ({"lr": [0.9, 0.001]}, "outside the range"),
        ({"lr": [0.1, 0.05]}, "pinned ends"),
        ({"lr": np.geomspace(0.1, 0.001, 14)}, "above max_order=10"),
        ({"lr": 0.1}, "list of coefficients"),
        ({"n": 9}, "not a value of"),
        ({"n": 1.5}, "whole number"),
        ({"act": "gelu"}, "not one of the options"),
        ({"typo": 1}, "Unknown parameters"),
    ],
)
def test_values_to_try_must_lie_in_the_space(params, message):
    space = {"lr": Schedule(1e-4, 0.2, end=0.001), "n": Int(1, 3), "act": Choice(["relu"])}
    search = Search(space)
    with pytest.raises((TypeError, ValueError), match=message):
        search.ask(params)
    assert search.trials == []
