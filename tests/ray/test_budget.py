"""Lengths, budgets, baselines and verdicts, through the searcher's methods."""

import json
import math
import pickle
import random
from contextlib import nullcontext
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from ray import tune
from ray.tune.search import ConcurrencyLimiter, Searcher, SearchGenerator
from ray.tune.search.optuna import OptunaSearch
from ray.tune.search.variant_generator import generate_variants

from bfo_tune import Curve, Length, Schedule, Search
from bfo_tune.curve import describe
from bfo_tune.ray import BFOSearch, HopelessScheduler, length, schedule
from tests.ray.drive import halts, loss, result, returns, searcher, space, start, states
from tests.stored import in_newest_version

FIXTURES = Path(__file__).parents[1] / "fixtures"
SESSION = "2020-01-01_00-00-00"
USUAL = Curve.cosine(0.5, end=1e-5)


def budgeted(low=2, high=32, **options):
    return searcher(space(n=length(low, high)), **{"budget": 3, **options})


def once(search, trial_id, config):
    returns(search, trial_id, [loss(config) + 1 / config.get("n", 1)])


def finish(search, end=once, workers=1, seed=0, trials=None):
    """Ask as Tune does, and end running trials in a random order. Returns the configs."""
    rng, running, configs = random.Random(seed), [], []
    while len(configs) != trials:
        trial_id, config = start(search) if len(running) < workers else (None, None)
        if config == Searcher.FINISHED:
            assert not running
            break
        if config is None:
            assert running, "Tune would hang"
            end(search, *running.pop(rng.randrange(len(running))))
        else:
            running.append((trial_id, config))
            configs.append(config)
    for trial in running:
        end(search, *trial)
    return configs


def test_other_searchers_always_get_the_full_length():
    ((_, spec),) = generate_variants({"n": length(2, 32)})
    assert spec == {"n": 32} and type(spec["n"]) is int
    other = OptunaSearch({"n": length(2, 32)}, "loss", "min")
    assert [other.suggest(name)["n"] for name in "abc"] == [32] * 3
    assert pickle.loads(pickle.dumps(length(2, 32))).variable == Length(2, 32)


def test_the_trials_and_the_summary_are_those_of_a_plain_search():
    options = {"seed": 0, "budget": 3, "baseline": {"lr": USUAL}, "confirm": 2}
    plain = Search({"lr": Schedule(1e-5, 1.0), "n": Length(2, 32)}, **options)
    plain.optimize(lambda params: loss(params) + 1 / params["n"])
    search = budgeted(**options)
    assert finish(search) == [trial.params for trial in plain.trials]
    assert str(search.summary()) == str(plain.summary()) and search.spent == plain.spent


@pytest.mark.parametrize("seed", range(4))
def test_the_budget_holds_with_workers_crashes_and_cuts(seed):
    rng, used = random.Random(seed), []

    def end(search, trial_id, config):
        n, luck = config["n"], rng.random()
        assert inner.spent <= 4 + 1e-9
        if luck < 0.15:
            search.on_trial_complete(trial_id, error=True)
        elif luck < 0.3 and n > 2:
            halts(search, trial_id, [9.0] * (n := n // 2))
        else:
            returns(search, trial_id, [loss(config)] * n)
        used.append(n / 32)

    inner = budgeted(budget=4, seed=seed)
    configs = finish(ConcurrencyLimiter(inner, 3) if seed % 2 else inner, end, workers=4, seed=seed)
    assert 3 < sum(used) <= 4 and inner.spent == pytest.approx(sum(used))
    assert {config["n"] for config in configs} == {2, 8, 32}


@pytest.mark.parametrize("ending", [returns, halts])
@pytest.mark.parametrize(
    ("low", "reports", "full_length"),
    [
        (2, lambda n: n, None),
        (1, lambda n: n, None),
        (2, lambda n: 1, None),
        (1, lambda n: 1, None),
        (2, lambda n: 5, None),
        (2, lambda n: n + 1, None),
        (2, lambda n: 3 * n, None),
        (2, lambda n: math.ceil(n / 5), None),
        (2, lambda n: n, "n"),
        (2, lambda n: n, 32),
        (2, lambda n: n, "most"),
        (2, lambda n: 2, 2),
        (2, lambda n: n // 2, 16),
        (1, lambda n: math.ceil(n / 2), 16),
    ],
)
def test_a_short_run_that_reaches_its_length_is_complete(ending, low, reports, full_length):
    points = [{"lr": USUAL, "n": n} for n in (low, low, 8, 8, 32)]
    config = space(n=length(low, 32), most=32)
    search = searcher(config, points_to_evaluate=points, full_length=full_length)
    for number in range(1, 6):
        trial_id, config = start(search)
        ending(search, trial_id, [1.0] * reports(config["n"]))
        assert states(search) == ["complete"] * number


@pytest.mark.parametrize(("per_epoch", "full_length"), [(1, None), (3, None), (1, "n"), (1, 32)])
def test_the_first_long_run_is_known_as_cut_and_costs_what_it_used(per_epoch, full_length):
    search = budgeted(points_to_evaluate=[{"n": 4}, {"n": 32}], full_length=full_length)
    for epochs in (4, 8):
        halts(search, start(search)[0], [1.0] * epochs * per_epoch)
    assert states(search) == ["complete", "stopped"] and search.spent == 12 / 32


@pytest.mark.parametrize(
    ("ending", "value"), [(returns, math.nan), (halts, math.nan), (halts, None)]
)
def test_runs_without_a_usable_result_still_spend_the_budget(ending, value):
    search = budgeted(200, 3200)
    with pytest.warns(UserWarning) if value is None else nullcontext():
        configs = finish(search, lambda s, trial_id, _: ending(s, trial_id, [value]), trials=60)
    assert sum(config["n"] for config in configs) <= 3 * 3200


def test_a_restored_search_does_not_wait_for_a_trial_that_is_lost(tmp_path):
    search = budgeted(baseline={"lr": USUAL}, confirm=2)
    search.budget = 2  # It has one full run.
    while (trial := start(search))[1]["n"] < 32:
        once(search, *trial)
    search.save(tmp_path / "search.json")
    assert start(search)[1] is None
    search = BFOSearch()
    search.restore(tmp_path / "search.json")
    finish(search)
    assert states(search).count("cancelled") == 1 and "pending" not in states(search)
    assert "2 fresh runs of the choice and 2 of the baseline" in str(search.summary())


def test_a_search_resumed_through_its_journal_equals_the_unbroken_one(tmp_path):
    options = {"baseline": {"lr": USUAL}, "confirm": 2, "budget": 2}
    search, configs = budgeted(8, **options), []
    for number in count(10):
        search.save_to_dir(tmp_path, f"{SESSION}{number}")
        configs += (more := finish(search, trials=2))
        search = BFOSearch.from_results(tmp_path) if number % 2 else budgeted(8, **options)
        search.restore_from_dir(tmp_path)
        if not more:
            break
    assert configs == finish(unbroken := budgeted(8, **options))
    assert search.summary() == unbroken.summary()


def test_a_larger_budget_goes_on_and_reaches_the_points_that_did_not_fit(tmp_path):
    points = [{"lr": [peak, 1e-5], "n": 32} for peak in (0.1, 0.2)]
    search = budgeted(budget=1.5, points_to_evaluate=points)
    with pytest.warns(UserWarning, match=r"no room for points_to_evaluate\[1\]"):
        first, *rest = finish(search)
    assert first["lr"](0) == 0.1 and all(config["n"] < 32 for config in rest)
    assert search.spent == 1.5
    search.save(tmp_path / "search.json")
    for resumed in (BFOSearch(), larger := BFOSearch(budget=2.5)):
        resumed.restore(tmp_path / "search.json")
        assert len(finish(resumed)) == (resumed is larger)
    search.budget = 2.5
    assert finish(search)[0]["lr"](0) == 0.2 and search.spent == 2.5


def test_confirming_runs_can_be_asked_for_afterwards():
    finish(search := budgeted(baseline={"lr": USUAL}))
    search.confirm = 2
    assert len(finish(search)) == 4 and search.spent == 7


def test_a_point_that_is_too_dear_does_not_hold_up_the_confirming_runs():
    search = searcher(
        budget=1, confirm=1, baseline={"lr": USUAL}, points_to_evaluate=[{"lr": [0.1]}]
    )
    with pytest.warns(UserWarning, match=r"no room for points_to_evaluate\[0\]"):
        assert len(finish(search)) == 3


def test_the_summary_holds_whole_configs_and_an_honest_verdict():
    config = {"opt": {"lr": schedule(0, 1, warmup=0.05)}, "n": length(2, 32), "size": [3, 4]}
    usual = Curve.cosine(0.9, warmup=0.05)
    points = [{"opt/lr": Curve.linear(0.5, warmup=0.05)}]
    options = {"baseline": {"opt": {"lr": usual}}, "points_to_evaluate": points}
    search, rng = searcher(config, budget=3, confirm=3, **options), random.Random(0)

    def end(search, trial_id, config):
        error = math.log(config["opt"]["lr"](0.1) / 0.02) ** 2
        returns(search, trial_id, [error + rng.gauss(0, 0.01)])

    configs = finish(search, end, workers=3)
    assert [config["opt"]["lr"](0.05) for config in configs[:2]] == pytest.approx([0.9, 0.5])
    summary = search.summary()
    assert summary.verdict == "better" and summary.interval[0] < summary.gain < summary.interval[1]
    assert summary.baseline == {"opt": {"lr": usual}, "n": 32, "size": [3, 4]}
    assert configs[-6:] == [summary.params, summary.baseline] * 3
    assert summary.params == search.recommend() and 8 < summary.spent <= 9
    words = describe(summary.params["opt"]["lr"])
    assert str(summary).startswith(f"Recommended: opt/lr: {words}") and "warm-up 5%, peak" in words


def test_an_untested_prediction_is_a_whole_config():
    search = searcher(space(n=length(2, 32), data={1}, twice=tune.sample_from(lambda: 0)), budget=3)
    for _ in range(3):
        trial_id, config = start(search)
        returns(search, trial_id, [loss(config)], {"data": {1}, "twice": 2 * config["n"]})
    with pytest.warns(UserWarning, match=r"\['twice'\].*No trial has run this config"):
        config, summary = search.recommend(), search.summary()
    assert (config["n"], config["data"], config["twice"]) == (32, {1}, None)
    assert summary.value is None and "untested" in str(summary)

    twice = tune.sample_from(lambda config: 2 * config["n"])
    search = BFOSearch(space(n=length(2, 32), twice=twice), "loss", "min", budget=3)
    finish(search, trials=3)
    assert search.recommend()["twice"] == 64


def test_the_hopeless_rule_compares_only_runs_of_one_length():
    controller = SimpleNamespace(search_alg=SearchGenerator(ConcurrencyLimiter(budgeted(8), 2)))
    scheduler, ids = HopelessScheduler("loss", "min"), count()

    def stopped(n, level):
        trial = SimpleNamespace(trial_id=next(ids), config={"n": n}, status="PENDING")
        scheduler.on_trial_add(controller, trial)
        for step in range(1, n + 1):
            report = result(step, level + 1 / step)
            if scheduler.on_trial_result(controller, trial, report) == "STOP":
                return True
        scheduler.on_trial_complete(controller, trial, {**report, "done": True})
        return False

    assert [stopped(8, level) for level in (1, 1, 1, 50)] == [False, False, False, True]
    assert [stopped(32, level) for level in (50, 50, 50, 99)] == [False, False, False, True]


@pytest.mark.parametrize("poor", [100.0, math.nan])
def test_the_scheduler_stops_a_confirming_run_only_if_it_diverges(poor):
    search, reports = searcher(budget=5, baseline={"lr": USUAL}, confirm=2), []
    controller = SimpleNamespace(search_alg=SearchGenerator(search))
    scheduler = HopelessScheduler("loss", "min")

    def end(search, trial_id, config):
        trial = SimpleNamespace(trial_id=trial_id, config=config, status="PENDING")
        level = poor if config["lr"] == USUAL else 1 + 0.01 * math.sin(len(reports))
        scheduler.on_trial_add(controller, trial)
        for step in range(1, 11):
            report = result(step, level + 1 / step)
            if scheduler.on_trial_result(controller, trial, report) == "STOP":
                break
            search.on_trial_result(trial_id, report)
        scheduler.on_trial_complete(controller, trial, {**report, "done": True})
        search.on_trial_complete(trial_id, {**report, "done": True})
        reports.append(step)

    finish(search, end)
    assert reports[-4:] == [10, 1 if math.isnan(poor) else 10] * 2
    assert search.summary().verdict == "better"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: length(8, 8), "low"),
        (lambda: searcher(space(a=length(1, 4), b=length(1, 4))), "one length"),
        (lambda: searcher(budget=0.5), "at least one"),
        (lambda: budgeted(method="paper"), "cannot search the length 'n'"),
        (lambda: BFOSearch(confirm=3), "needs a budget"),
        (lambda: searcher({"x": tune.uniform(0, 1)}, budget=3, confirm=3), "needs a baseline"),
        (lambda: BFOSearch(baseline=USUAL), "baseline must be a config"),
        (lambda: budgeted(baseline={"lr": Curve.cosine(5.0)}), "baseline must lie.*outside the"),
        (lambda: budgeted(baseline={"lr": 0.1}), r"baseline must lie.*Curve\(\[rate\]\)"),
        (lambda: budgeted(baseline={"lr": USUAL, "wd": 0}), "baseline.*Unknown parameter 'wd'"),
        (lambda: searcher(space(a={"b": tune.uniform(0, 1)}), baseline={"lr": USUAL}), "'a/b'"),
        (
            lambda: budgeted(baseline={"lr": [0.1]}).set_state(
                budgeted(baseline={"lr": USUAL}).get_state()
            ),
            "has the baseline",
        ),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_pickled_searcher_keeps_its_state():
    warm = Curve.linear(0.1, warmup=0.1)
    searches = [
        searcher(budget=3),
        searcher(baseline={"lr": USUAL}),
        BFOSearch(baseline={"lr": USUAL}),
        searcher(space(n=length(2, 32))),
        searcher({"lr": schedule(0, 1, hold=(0, 0.5))}),
        searcher(points_to_evaluate=[{"lr": warm}], evaluated_rewards=[1.0]),
        BFOSearch(space(other=warm)),
        BFOSearch(metric=["a", "b"], mode=["min", "max"]),
    ]
    for search in searches:
        assert search.__getstate__()["state"]["version"] == 4
        assert (
            pickle.loads(pickle.dumps(search)).__getstate__()["state"]
            == (search.__getstate__()["state"])
        )


@pytest.mark.parametrize("name", ["v1", "v2", "v2_objectives", "v3", "v4"])
def test_every_version_is_saved_again_as_the_newest_with_the_same_contents(name):
    path = FIXTURES / f"ray_searcher_{name}.json"
    search = BFOSearch()
    search.set_state(json.loads(path.read_text()))
    assert search.get_state() == in_newest_version(path)


def test_the_checkpoint_and_the_pickle_of_format_2_open():
    search = BFOSearch()
    search.restore(FIXTURES / "ray_searcher_v2.json")
    usual = Curve.cosine(0.5, warmup=0.05).coefficients
    assert (search.budget, search.spent) == (2, 6) and search.suggest("a") == Searcher.FINISHED
    summary = search.summary()
    assert summary.baseline == {"opt": {"lr": Curve(usual, warmup=0.05)}, "n": 32}
    assert summary.verdict == "better"
    waiting, config = pickle.loads((FIXTURES / "ray_waiting_v2.pkl").read_bytes())
    waiting.set_search_properties("loss", "min", config)
    assert waiting.suggest("a")["opt"]["lr"] == Curve(usual, warmup=0.05)
    assert config["opt"]["lr"].variable == Schedule(0, 1, warmup=0.05, hold=(0, 0.5))
