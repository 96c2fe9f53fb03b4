"""Model sizes, budgets below one run and fixed shapes, through the searcher's methods."""

import json
import math
import pickle
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from ray import tune
from ray.tune.search import SearchGenerator
from ray.tune.search.optuna import OptunaSearch
from ray.tune.search.variant_generator import generate_variants

from bfo_tune import Curve, Float, Length, Schedule, Search, Size
from bfo_tune.ray import BFOSearch, HopelessScheduler, length, schedule, size
from bfo_tune.ray._results import read_results
from tests.ray.drive import halts, result, returns, searcher, space, start, states
from tests.ray.test_budget import finish

FIXTURES = Path(__file__).parents[1] / "fixtures"
COSTS = {"small": 1, "medium": 4, "large": 16}


def nested(shape="cosine"):
    opt = {"lr": schedule(0, 1, shape), "wd": tune.loguniform(1e-4, 1e-1)}
    return {"opt": opt, "model": {"size": size(COSTS), "depth": 2}, "n": length(4, 16)}


def loss(curve, wd, option, n):
    """The best peak halves with each step up in size."""
    best = 0.04 / COSTS[option] ** 0.5
    return math.log(curve.peak / best) ** 2 + 0.01 * math.log(wd / 0.01) ** 2 + 1 / n


def train(search, trial_id, config):
    value = loss(config["opt"]["lr"], config["opt"]["wd"], config["model"]["size"], config["n"])
    returns(search, trial_id, [value] * config["n"])


def test_other_searchers_always_get_the_dearest_size():
    ((_, spec),) = generate_variants({"model": {"size": size(COSTS)}})
    assert spec == {"model": {"size": "large"}}
    assert OptunaSearch({"w": size({64: 1, 32: 0.3})}, "loss", "min").suggest("a") == {"w": 64}
    domain = pickle.loads(pickle.dumps(size(COSTS, drift=0)))
    assert domain.variable == Size(COSTS, drift=0)
    assert domain.is_valid("small") and not domain.is_valid("huge")


@pytest.mark.parametrize("shape", ["linear", "cosine"])
def test_other_searchers_draw_the_peak_of_a_fixed_shape(shape):
    curves = schedule(0, 1, shape).sample(size=5)
    assert len({curve.peak for curve in curves}) == 5
    for curve in curves:
        assert curve.steps(9) == pytest.approx(getattr(Curve, shape)(curve.peak).steps(9), abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "options"),
    [("cosine", {"budget": 0.25}), ("decreasing", {"budget": 0.25, "confirm": 2})],
)
def test_resumed_at_every_trial_it_equals_a_plain_search(tmp_path, shape, options):
    variables = {"opt/lr": Schedule(0, 1, shape), "opt/wd": Float(1e-4, 1e-1, log=True)}
    plain = Search(variables | {"model/size": Size(COSTS), "n": Length(4, 16)}, seed=0, **options)
    plain.optimize(lambda params: loss(*params.values()))
    search = searcher(nested(shape), **options)
    search.save_to_dir(tmp_path, "2020")
    for session in count(2021):
        more = finish(search, train, trials=1)
        search = BFOSearch.from_results(tmp_path)
        search.save_to_dir(tmp_path, str(session))
        if not more:
            break
    assert [t.params for t in search.trials] == [t.params for t in plain.trials]
    assert list(read_results(tmp_path).trials) == search.trials
    summary, expected = search.summary(), plain.summary()
    assert (str(summary), summary.peak_interval) == (str(expected), expected.peak_interval)
    assert summary.params["model"] == {"size": "large", "depth": 2} and summary.params["n"] == 16


def test_in_parallel_with_points_and_earlier_results_the_budget_holds():
    usual = {"opt": {"lr": Curve.cosine(0.5), "wd": 0.01}}
    points = [{"model": {"size": "medium"}, "n": 4}, {"model/size": "large", "n": 16}]
    search = searcher(nested(), budget=0.5, baseline=usual, points_to_evaluate=points)
    search.add_evaluated_point({**usual, "model": {"size": "large"}, "n": 4}, 9.0)
    with pytest.warns(UserWarning, match=r"no room for points_to_evaluate\[1\]"):
        configs = finish(search, train, workers=4)
    assert [(x["model"]["size"], x["n"]) for x in configs[:2]] == [("small", 4), ("medium", 4)]
    assert 0.25 < search.spent == sum(COSTS[x["model"]["size"]] * x["n"] for x in configs) / 256
    assert search.spent <= 0.5 and "untested" in str(search.summary())


@pytest.mark.parametrize("full_length", [None, 8])
def test_counting_reports_never_sees_the_size(full_length):
    """The first three runs make as many reports as their size says, which is a coincidence."""
    points = [{"w": w} for w in (2, 4, 8, 2)]
    config = space(w=size({2: 1, 4: 4, 8: 16}))
    search = searcher(config, points_to_evaluate=points, full_length=full_length)
    for reports in (2, 4, 8):
        halts(search, start(search)[0], [1.0] * reports)
    assert states(search) == ["stopped", "stopped", "complete"]
    halts(search, start(search)[0], [1.0] * 8)
    assert states(search)[-1] == "complete"
    assert search.spent == (2 / 8 + 4 * 4 / 8 + 16 + 1) / 16


def test_the_hopeless_rule_compares_only_runs_of_one_size():
    controller = SimpleNamespace(search_alg=SearchGenerator(searcher(nested())))
    scheduler, ids = HopelessScheduler("loss", "min"), count()

    def stopped(option, level):
        config = {"model": {"size": option}, "n": 8}
        trial = SimpleNamespace(trial_id=next(ids), config=config, status="PENDING")
        scheduler.on_trial_add(controller, trial)
        for step in range(1, 9):
            report = result(step, level + 1 / step)
            if scheduler.on_trial_result(controller, trial, report) == "STOP":
                return True
        scheduler.on_trial_complete(controller, trial, {**report, "done": True})
        return False

    assert [stopped("large", level) for level in (1, 1, 1, 50)] == [False, False, False, True]
    assert [stopped("small", level) for level in (50, 50, 50, 99)] == [False, False, False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: size({128: 1}), "from 2 to"),
        (lambda: size({128: 1, 256: 1}), "same cost"),
        (lambda: searcher(space(a=size(COSTS), b={"c": size(COSTS)})), "one size"),
        (lambda: BFOSearch(space(a=Size(COSTS))), "bfo_tune.ray.*size"),
        (lambda: searcher(nested(), budget=0.01), "least that would do"),
        (lambda: setattr(searcher(nested(), budget=1), "budget", 0.01), "least that would do"),
        (lambda: searcher(nested(), full_length="model/size"), "no entry that can hold"),
        (lambda: searcher(nested(), points_to_evaluate=[{"model/size": "huge"}]), "the sizes"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_pickled_searcher_keeps_its_size_its_shape_and_its_small_budget():
    searches = [
        searcher(space(n=length(1, 64)), budget=0.5),
        searcher(space(w=size(COSTS))),
        searcher({"lr": schedule(0, 1, "linear")}),
        BFOSearch(budget=0.5, baseline={"lr": Curve.linear(0.1)}),
    ]
    for search in searches:
        copy = pickle.loads(pickle.dumps(search))
        assert copy.__getstate__()["state"] == search.__getstate__()["state"]


def test_the_checkpoint_and_the_pickle_of_format_3_open():
    stored, search = json.loads((FIXTURES / "ray_searcher_v3.json").read_text()), BFOSearch()
    search.set_state(stored)
    assert (search.budget, search.spent) == (0.25, 1 / 32)
    assert states(search) == ["complete", "cancelled", "complete"]
    assert search.recommend()["model"] == {"size": "large", "depth": 2}
    waiting, config = pickle.loads((FIXTURES / "ray_waiting_v3.pkl").read_bytes())
    assert config["model"]["size"].variable == Size(COSTS)
    waiting.set_search_properties("loss", "min", config)
    assert waiting.suggest("a")["model"]["size"] == "small"
