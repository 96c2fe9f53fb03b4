import math
import pickle
from collections import OrderedDict

import numpy as np
import pytest
from omegaconf import OmegaConf
from ray import tune
from ray.tune.search import sample
from ray.tune.search.variant_generator import generate_variants

from bfo_tune import Curve, Float, Schedule
from bfo_tune.ray import BFOSearch, schedule
from tests.ray.drive import returns, run, searcher, space, start


def suggestions(config, count):
    search = searcher(config, n_startup_trials=count)
    return [start(search)[1] for _ in range(count)]


@pytest.mark.parametrize(
    ("domain", "values"),
    [
        (tune.randint(-1, 3), {-1, 0, 1, 2}),
        (tune.lograndint(1, 4), {1, 2, 3}),
        (tune.qrandint(0, 3, 1), {0, 1, 2}),
        (tune.qrandint(0, 15, 5), {0, 5, 10, 15}),
        (tune.qrandint(3, 17, 5), {5, 10, 15}),
        (tune.qrandint(-7, 7, 5), {-5, 0, 5}),
        (tune.qlograndint(3, 12, 4), {4, 8, 12}),
        (tune.quniform(0.1, 0.4, 0.1), {0.1, 0.2, 0.3, 0.4}),
        (tune.qloguniform(0.05, 0.15, 0.05), {0.05, 0.1, 0.15}),
        (tune.qrandn(0.0, 0.1, 0.1), {-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3}),
        (tune.choice(["a", None, 2, (1, 2)]), {"a", None, 2, (1, 2)}),
        (tune.randint(3, 4), {3}),
        (tune.uniform(0.5, 0.5), {0.5}),
        (tune.choice([True]), {True}),
    ],
)
def test_a_discrete_domain_gives_exactly_its_values(domain, values):
    found = {config["x"] for config in suggestions(space(x=domain), 40)}
    assert found == values
    assert {type(x) for x in found} == {type(x) for x in values}


@pytest.mark.parametrize(
    ("domain", "low", "middle", "high"),
    [
        (tune.uniform(-1, 3), -1, 1, 3),
        (tune.loguniform(1e-6, 1e-2), 1e-6, 1e-4, 1e-2),
        (tune.randn(10, 2), 4, 10, 16),
    ],
)
def test_a_continuous_domain_is_covered_on_its_scale(domain, low, middle, high):
    found = [config["x"] for config in suggestions({"x": domain}, 20)]
    assert all(type(x) is float and low <= x <= high for x in found)
    assert sum(x < middle for x in found) == 10


def test_the_model_also_keeps_to_bounds_and_grids():
    config = {"a": tune.randint(0, 5), "b": tune.quniform(0, 0.9, 0.3), "c": tune.loguniform(1, 3)}
    tried = run(searcher(config), 12, lambda c: -c["a"] - c["b"] - c["c"])
    assert all(c["a"] < 5 and c["b"] in (0, 0.3, 0.6, 0.9) and 1 <= c["c"] <= 3 for c in tried)
    assert max(c["a"] for c in tried) == 4


def test_nesting_is_kept_and_lists_come_back_whole():
    config = {
        "optimizer": OrderedDict(lr=schedule(1e-4, 0.2), betas=(tune.uniform(0.8, 0.9), 0.999)),
        "layers": [64, tune.choice([8, 16]), {"drop": tune.uniform(0, 0.5), "kind": "relu"}],
        "a/b": tune.randint(0, 2),
        7: {"momentum": schedule(0.5, 0.99, "increasing", log=False), "empty": []},
    }
    (found,) = suggestions(config, 1)
    assert isinstance(found["optimizer"]["lr"], Curve)
    assert found["optimizer"]["betas"] == (pytest.approx(0.85, abs=0.05), 0.999)
    assert found["layers"] == [
        64,
        pytest.approx(12, abs=4),
        {"drop": pytest.approx(0.25, abs=0.25), "kind": "relu"},
    ]
    assert found["a/b"] in (0, 1)
    assert found[7]["momentum"](0) < found[7]["momentum"](1) and found[7]["empty"] == []


def test_placeholders_are_handed_back_unchanged():
    config = {"kind": tune.choice([int, float]), "list": [object(), tune.sample_from(lambda: 1)]}
    found = suggestions(config, 4)
    assert {c["kind"][0] for c in found} == {"__ref_ph"}
    assert len({c["kind"] for c in found}) == 2
    assert [token for token, _ in found[0]["list"]] == ["__ref_ph", "__fn_ph"]


def test_a_space_in_the_constructor_gives_objects_and_calls_functions():
    data = object()
    config = {
        "twice": tune.sample_from(lambda c: 2 * c["n"]),
        "n": tune.randint(1, 9),
        "act": tune.choice([math.sin, math.cos, lambda x: x, lambda x: -x]),
        "data": data,
    }
    found = run(BFOSearch(config, "loss", "min", seed=0), 8, lambda c: c["act"](c["n"]))
    assert all(c["twice"] == 2 * c["n"] and c["data"] is data for c in found)
    assert len({c["act"] for c in found}) == 4


def test_a_trial_that_changes_its_config_changes_no_other():
    search = searcher({"sizes": [1, 2], "pick": tune.choice([[3]])})
    _, first = start(search)
    first["sizes"].clear()
    first["pick"].clear()
    assert start(search)[1] == {"sizes": [1, 2], "pick": [3]}


def test_a_space_with_nothing_to_search_is_run_as_it_is():
    search = searcher({"epochs": 3})
    for value in (2.0, 1.0, 3.0):
        trial_id, config = start(search)
        assert config == {"epochs": 3}
        returns(search, trial_id, [value])
    search.set_state(search.get_state())
    assert search.recommend() == {"epochs": 3}


class Unknown(sample.Domain):
    pass


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (tune.grid_search([1, 2]), "'a/x'.*grid_search.*tune.choice"),
        ([1, tune.grid_search([1, 2])], "'a/x/1'.*grid_search"),
        (tune.choice([{"y": tune.uniform(0, 1)}]), "'a/x'.*further domains"),
        (tune.choice([]), "'a/x'.*at least one"),
        (tune.randint(3, 3), "'a/x'.*lower=3 to upper=3"),
        (tune.uniform(2, 1), "'a/x'.*low=2.0 must be below high=1.0"),
        (Unknown(), "'a/x'.*no domain"),
        (Schedule(1e-4, 0.2), "'a/x'.*bfo_tune.ray.schedule"),
        (Float(0, 1), "'a/x'.*tune.uniform"),
    ],
)
def test_what_cannot_be_searched_is_refused_by_name(entry, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BFOSearch({"a": {"x": entry}})


def test_clashing_names_and_too_many_parameters_are_refused():
    with pytest.raises(ValueError, match="both called 'a/b'"):
        BFOSearch({"a/b": tune.uniform(0, 1), "a": {"b": tune.uniform(0, 1)}})
    with pytest.raises(ValueError, match="above the limit"):
        BFOSearch({"x": [tune.uniform(0, 1)] * 300})


def test_schedule_fails_where_it_is_written():
    with pytest.raises(ValueError, match=r"low=0\.2 must be below"):
        schedule(0.2, 0.1)
    with pytest.raises(ValueError, match=r"'cyclic'.*decreasing"):
        schedule(0.1, 0.2, "cyclic")


@pytest.mark.parametrize("source", [np.random.default_rng, np.random.RandomState, int])
def test_tunes_random_search_draws_feasible_curves(source):
    domain = pickle.loads(pickle.dumps(schedule(1e-5, 1.0, "unimodal", order=4, end=1e-5)))
    curves = domain.sample(size=50, random_state=source(0))
    assert curves == domain.sample(size=50, random_state=source(0))
    assert all(domain.is_valid(c) and c.order == 4 and c(1) == 1e-5 for c in curves)
    peaks = [max(c.coefficients) for c in curves]
    assert min(peaks) < 1e-3 and max(peaks) > 0.1
    assert not domain.is_valid(Curve([2.0, 1e-5])) and not domain.is_valid(0.1)
    ((_, variant),) = generate_variants({"config": {"lr": domain}}, random_state=source(0))
    assert domain.is_valid(variant["config"]["lr"])


def test_warm_up_and_hold_are_searched_and_drawn_at_random():
    domain = schedule(0, 1, warmup=0.03, hold=(0.1, 0.6))
    searched = [
        config["lr"] for config in run(searcher({"lr": domain}), 24, lambda c: c["lr"](0.5))
    ]
    for curves in (searched, domain.sample(size=6, random_state=0)):
        assert all(curve.warmup == 0.03 and domain.is_valid(curve) for curve in curves)
        assert len({curve.hold for curve in curves}) > 2


@pytest.mark.parametrize("wrap", [lambda x: x, OmegaConf.create])
def test_curves_may_come_from_a_config_file(wrap):
    curve = Curve([0.6, 0.5, 0.4, 0.3, 0.2, 0.1], warmup=0.1)
    config = {"opt": {"lr": schedule(0, 1, warmup=(0, 0.2))}, "sizes": [3, 4]}
    given = {"opt": {"lr": curve.to_dict()}, "sizes": [3, 4]}
    points = [given, {"opt": {"lr": list(curve.coefficients)}}]
    search = searcher(config, baseline=wrap(given), points_to_evaluate=wrap(points))
    search.add_evaluated_point(wrap(given), 1.0)
    run(search, 3, lambda config: 1.0)
    curves = [trial.params["opt/lr"] for trial in search.trials]
    assert curves == [curve, curve, curve, Curve(curve.coefficients)]


def test_a_space_of_constants_has_a_summary():
    search = BFOSearch({"batch": 32}, "score", "max")
    for trial_id, score in (("a", 1.0), ("b", 3.0)):
        search.suggest(trial_id)
        search.on_trial_complete(trial_id, {"score": score})
    found = search.summary()
    assert (found.params, found.value, found.spent) == ({"batch": 32}, 2.0, 2)
    assert search.recommend() == {"batch": 32}
