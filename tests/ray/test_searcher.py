import math

import numpy as np
import pytest
from ray import tune
from ray.tune.search import ConcurrencyLimiter, Repeater

from bfo_tune import Curve, Float, Schedule, Search
from bfo_tune.ray import BFOSearch, schedule
from tests.ray.drive import loss, result, returns, run, searcher, space, start, states

CURVE = Curve([0.05, 0.04, 0.03, 0.02, 0.01, 0.001])
NESTED = {
    "opt": {"lr": schedule(1e-5, 1.0), "name": "sgd"},
    "layers": [tune.randint(1, 9), tune.choice([(1, 2), (3, 4)])],
}


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_it_proposes_what_ask_and_tell_does(method):
    options = {"seed": 3, "method": method, "n_startup_trials": 3}
    plain = Search({"lr": Schedule(1e-5, 1.0), "wd": Float(1e-6, 1e-2, log=True)}, **options)
    for config in run(searcher(space(wd=tune.loguniform(1e-6, 1e-2)), **options), 8):
        trial = plain.ask()
        assert trial.params == config
        plain.tell(trial.id, loss(config))


def test_it_maximises_a_nested_metric_and_recommends_a_whole_config():
    search = BFOSearch(space(epochs=3), "val/score", "max", seed=0)
    for _ in range(16):
        trial_id, config = start(search)
        search.on_trial_complete(trial_id, result(1, 0.0, val={"score": -loss(config)}))
    best = search.recommend()
    assert loss(best) < 0.5 and best["epochs"] == 3
    assert not hasattr(search, "searcher")  # Tune would take it for a wrapper.


def test_it_goes_on_after_every_point_has_been_tried():
    tried = run(searcher({"x": tune.choice([1, 2])}), 10, lambda config: config["x"])
    assert {config["x"] for config in tried} == {1, 2}


@pytest.mark.parametrize("finished", [0, 8])
def test_suggestions_differ_while_others_are_pending(finished):
    search = searcher()
    run(search, finished)
    assert len({start(search)[1]["lr"] for _ in range(6)}) == 6


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, np.float32("nan")])
def test_values_that_are_not_finite_break_nothing(bad):
    search = searcher()
    run(search, 5, lambda config: bad)
    assert states(search) == ["diverged"] * 5
    with pytest.raises(ValueError, match="5 diverged"):
        search.recommend()
    finite = run(search, 5)
    assert search.recommend() in finite


@pytest.mark.parametrize("outcome", ["nan", "error"])
def test_it_leaves_a_region_where_trials_fail(outcome):
    search, high = searcher(), []
    for _ in range(20):
        trial_id, config = start(search)
        high.append(config["lr"](0) > 0.03)
        if high[-1] and outcome == "error":
            search.on_trial_complete(trial_id, error=True)
        else:
            returns(search, trial_id, [math.nan if high[-1] else loss(config)])
    assert any(high) and sum(high[10:]) <= 5
    assert loss(search.recommend()) < 2


def test_a_missing_metric_is_reported_and_a_sparse_one_is_used():
    search = searcher()
    with pytest.warns(UserWarning, match="without a number for the metric 'loss'"):
        returns(search, start(search)[0], [None, "text"])
    returns(search, start(search)[0], [None, 0.5, None])
    assert [(t.state, t.value) for t in search.trials] == [("failed", None), ("complete", 0.5)]


def test_unknown_and_repeated_ids_are_harmless():
    search = searcher()
    trial_id, _ = start(search)
    returns(search, trial_id, [1.0])
    before = search.get_state()
    returns(search, trial_id, [2.0])
    search.on_trial_complete(trial_id, error=True)
    returns(search, "unknown", [3.0])
    search.on_trial_complete("unknown", error=True)
    assert search.get_state() == before


@pytest.mark.parametrize("new_id", [False, True], ids=["resume_errored", "restart_errored"])
def test_a_rerun_replaces_the_failure(new_id):
    search = searcher(space(kind=tune.choice([int, float])))
    trial_id, config = start(search)
    search.on_trial_complete(trial_id, error=True)
    returns(search, "new" if new_id else trial_id, [2.0, 1.0], {**config, "kind": int})
    assert [(t.state, t.value) for t in search.trials] == [("complete", 1.0)]
    assert search.recommend() == {"lr": config["lr"], "kind": int}


def test_a_trial_that_was_never_suggested_is_read_from_its_config():
    search = searcher(NESTED)
    config = {"opt": {"lr": CURVE, "name": "sgd"}, "layers": [3, (1, 2)]}
    returns(search, "new", [1.0], config)
    assert search.recommend() == config


def test_a_rerun_counts_although_the_limiter_withholds_its_end():
    search = searcher()
    limiter = ConcurrencyLimiter(search, 1)
    failed, _ = start(limiter)
    assert limiter.suggest("too many") is None
    limiter.on_trial_complete(failed, error=True)
    for _ in range(2):
        returns(limiter, start(limiter)[0], [3.0, 2.0])
    limiter.on_trial_result(failed, result(1, 3.0))
    assert states(search)[0] == "pending"
    returns(limiter, failed, [3.0, 1.0])
    assert [t.value for t in search.trials] == [1.0, 2.0, 2.0]


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_a_repeater_gives_the_mean_even_if_one_repeat_crashes():
    search = searcher()
    repeater = Repeater(search, repeat=2)
    for values in ([1.0, 3.0], [5.0, None], [None, None], [math.nan, math.nan]):
        for value in values:
            trial_id, _ = start(repeater)
            if value is None:
                repeater.on_trial_complete(trial_id=trial_id, result=None, error=True)
            else:
                returns(repeater, trial_id, [value])
    assert states(search) == ["complete", "complete", "failed", "diverged"]
    assert [t.value for t in search.trials[:2]] == [2.0, 5.0]


@pytest.mark.parametrize("curve", [CURVE, str(CURVE), list(CURVE.coefficients)])
def test_points_to_evaluate_come_first_whole_or_in_part(curve):
    whole = {"opt": {"lr": curve, "name": "sgd"}, "layers": [3, [3, 4]]}
    search = searcher(NESTED, points_to_evaluate=[whole, {"opt/lr": curve}, {"layers": [7]}, {}])
    first, second, third, fourth = (start(search)[1] for _ in range(4))
    assert first == {"opt": {"lr": CURVE, "name": "sgd"}, "layers": [3, (3, 4)]}
    assert second["opt"]["lr"] == CURVE and 1 <= second["layers"][0] < 9
    assert third["layers"][0] == 7 and CURVE not in (third["opt"]["lr"], fourth["opt"]["lr"])


def test_free_params_are_chosen_given_the_fixed_ones():
    config = {"x": tune.uniform(0, 1), "y": tune.uniform(0, 1)}
    known = [{"x": x / 4, "y": y / 4} for x in range(5) for y in range(5)]
    rewards = [(p["x"] - p["y"]) ** 2 for p in known]
    points = [*known, {"x": 0.1}, {"x": 0.9}]
    search = searcher(config, points_to_evaluate=points, evaluated_rewards=[*rewards, None, None])
    assert start(search)[1]["y"] < 0.4
    assert start(search)[1]["y"] > 0.6


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"opt": {"rate": 0.1}}, r"points_to_evaluate\[1\].*Unknown parameter 'opt/rate'"),
        ({"opt": {"name": "adam"}}, "'adam' here but the constant 'sgd'"),
        ({"opt": {"lr": [0.1, 0.9]}}, "'opt/lr'.*shape 'decreasing'"),
        ({"opt": {"lr": 0.1}}, "'opt/lr'.*list of coefficients"),
        ({"layers": [9]}, "'layers/0'.*9 is not a value"),
        ({"layers/1": (5, 6)}, "not one of the options"),
    ],
)
def test_a_bad_point_fails_before_any_trial(point, message):
    with pytest.raises((TypeError, ValueError), match=message):
        searcher(NESTED, points_to_evaluate=[{}, point])


def test_a_point_with_an_object_needs_the_space_in_the_constructor():
    config, points = {"kind": tune.choice([int, float])}, [{"kind": float}]
    with pytest.raises(ValueError, match=r"BFOSearch\(space="):
        searcher(config, points_to_evaluate=points)
    assert BFOSearch(config, "loss", "min", points).suggest("a") == {"kind": float}


def test_earlier_results_may_come_before_the_space_and_lie_outside_it():
    search = BFOSearch(points_to_evaluate=[{"lr": [5.0, 1.0]}], evaluated_rewards=np.array([0.1]))
    search.add_evaluated_point({"lr": CURVE, "other": 1}, 0.5)
    search.set_search_properties("loss", "min", space())
    limiter = ConcurrencyLimiter(search, 2)
    limiter.add_evaluated_point({"lr": CURVE}, 0.0, pruned=True, intermediate_values=[1.0, 0.0])
    limiter.add_evaluated_point({"lr": CURVE}, 0.0, pruned=True)
    limiter.add_evaluated_point({"lr": CURVE}, None, error=True)
    limiter.add_evaluated_point({"lr": CURVE}, math.nan)
    assert states(search) == ["complete", "complete", "stopped", "cancelled", "failed", "diverged"]
    assert search.recommend() == {"lr": CURVE}
    with pytest.raises(ValueError, match=r"lack \['lr'\]"):
        search.add_evaluated_point({}, 1.0)
    assert start(search)[1]["lr"](0) <= 1.0 and len(search.trials) == 7


def test_recommend_fills_in_what_tune_hid():
    search = searcher(space(n=tune.sample_from(lambda: {"a": 1}), data=object()))
    trial_id, config = start(search)
    true = {**config, "n": {"a": 1}, "data": object()}
    returns(search, trial_id, [1.0], true)
    assert search.recommend() == true
    search.set_state(search.get_state())
    with pytest.warns(UserWarning, match=rf"\['data'\].*trial {trial_id}"):
        assert search.recommend() == {**true, "data": None}


def test_two_different_spaces_are_refused_in_tunes_way():
    search = BFOSearch(space())
    assert search.set_search_properties("loss", "min", {"epochs": 3})
    assert search.set_search_properties("loss", "min", space())
    assert not search.set_search_properties("loss", "min", {"x": tune.uniform(0, 1)})
    assert list(search.suggest("a")) == ["lr"]


def test_a_mode_alone_means_the_number_that_a_trial_returns():
    search = BFOSearch(space(), mode="max")
    search.on_trial_complete(start(search)[0], {"_metric": 2.0})
    assert search.trials[0].value == 2.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BFOSearch(space()).suggest("a"), "needs a metric and a mode"),
        (lambda: BFOSearch(space(), "loss").suggest("a"), "mode=None"),
        (lambda: BFOSearch(None, "loss", "min").suggest("a"), "no search space"),
        (lambda: BFOSearch(mode="minimize"), "'min' or 'max', got 'minimize'"),
        (lambda: BFOSearch(metric=len), "a name or a list of names"),
        (lambda: BFOSearch("loss", "min"), "space must be a dict"),
        (lambda: BFOSearch(method="best"), "Unknown method 'best'"),
        (lambda: BFOSearch(points_to_evaluate={"lr": CURVE}), "list of dicts"),
        (lambda: BFOSearch(points_to_evaluate=[{}], evaluated_rewards=[1, 2]), "2 evaluated_r"),
        (lambda: BFOSearch(full_length=0), "at least 1"),
        (lambda: searcher(full_length="epoch"), "'epoch' is no entry"),
        (lambda: searcher(mode="max"), "mode='max'.*mode='min'"),
        (lambda: searcher(metric="acc"), "metric='acc'.*metric='loss'"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
