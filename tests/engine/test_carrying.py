"""Each role's best value is found on cheap runs, carried to the full one, and tested on the way."""

import math
from itertools import product

import numpy as np
import pytest

from bfo_tune import Choice, Curve, Float, Int, Length, Schedule, Search, Size
from bfo_tune._trials.roles import peak_or_value

LENGTH = {"steps": Length(200, 3200)}
RATE = {"lr": Float(1e-5, 1e-1, log=True)}
BATCH = {"batch_size": Int(8, 4096, log=True)}


def valley(value, best):
    return math.log(peak_or_value(value) / best) ** 2


def with_batch(exponent, best=512):
    """A loss whose best batch size goes as the length to a power, and whose rate follows it."""

    def loss(params):
        share, batch = params["steps"] / 3200, params["batch_size"]
        rise = valley(params["lr"], 2e-3 * (batch / 256) ** 0.5)
        return 2 * share**-0.1 + 0.04 * rise + 0.02 * valley(batch, best * share**exponent)

    return loss


def searched(space, loss, workers=1, **options):
    search = Search(space, **{"budget": 4, "seed": 0, **options})
    while not search.done:
        for trial in search.ask_batch(workers):
            search.tell(trial.id, loss(trial.params))
    return search


def is_near(value, best, factor):
    return 1 / factor < peak_or_value(value) / best < factor


def assert_holds(interval, best, widest):
    """The interval holds the best value, and its ends are at most a factor of `widest` apart."""
    low, high = interval
    assert low <= best <= high <= widest * low


def test_a_plain_rate_is_searched_as_the_peak_of_a_linear_decay():
    def loss(params):
        return 2 + 0.05 * valley(params["lr"], 1e-3 * (params["steps"] / 3200) ** -0.3)

    plain = searched(RATE | LENGTH, loss).summary()
    linear = searched({"lr": Schedule(0, 1e-1, "linear")} | LENGTH, loss).summary()
    assert plain.params["lr"] == pytest.approx(linear.params["lr"].peak, rel=0.05)
    assert plain.intervals["lr"] == plain.peak_interval == pytest.approx(linear.peak_interval, 0.05)
    assert is_near(plain.params["lr"], 1e-3, 1.4)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize(
    "variable",
    [BATCH["batch_size"], Choice([2**n for n in range(12, 2, -1)]), Int(8, 4096, step=8)],
)
def test_the_batch_size_grows_with_the_length(variable, workers):
    search = searched(RATE | {"batch_size": variable} | LENGTH, with_batch(0.5), workers)
    summary = search.summary()
    assert is_near(summary.params["batch_size"], 512, 2.01)  # The shortest runs are best at 128.
    assert_holds(summary.intervals["batch_size"], 512, widest=8)
    assert_holds(summary.intervals["lr"], 2e-3 * 2**0.5, widest=12)
    assert all(type(trial.params["batch_size"]) is int for trial in search.trials)
    assert len({str(trial.params) for trial in search.trials}) == len(search.trials)


def test_the_runs_overrule_a_law_that_misleads():
    summary = searched(RATE | BATCH | LENGTH, with_batch(0.0, best=64)).summary()
    assert is_near(summary.params["batch_size"], 64, 2)  # The law alone would give 256.


@pytest.mark.parametrize("budget", [1, 4])
def test_a_best_value_at_a_bound_is_not_carried_inwards(budget):
    summary = searched(RATE | BATCH | LENGTH, with_batch(0.0, best=2), budget=budget).summary()
    assert summary.params["batch_size"] <= 10
    assert_holds(summary.intervals["batch_size"], 8, widest=8)
    assert summary.intervals["batch_size"][0] == 8


def test_a_size_is_never_run_in_full_on_a_small_budget_and_all_roles_get_an_interval():
    def loss(params):
        rise = 0.02 * valley(params["weight_decay"], 0.1)
        return with_batch(0.5)(params | {"lr": params["lr"] * (params["n"] / 64) ** 0.3}) + rise

    sizes = {"n": Size({n: n for n in (1, 4, 16, 64)})}
    space = RATE | BATCH | {"weight_decay": Float(1e-3, 1, log=True)} | sizes | LENGTH
    summary = searched(space, loss, budget=0.25).summary()
    assert summary.value is None and loss(summary.params) < 2.03
    for name, best in {"lr": 2e-3 * 2**0.5, "batch_size": 512, "weight_decay": 0.1}.items():
        assert_holds(summary.intervals[name], best, widest=25)


@pytest.mark.parametrize("second", [Schedule(0, 1, "linear"), Float(1e-4, 1, log=True)])
def test_a_second_rate_is_found_far_from_the_first_and_tested_on_dearer_runs(second):
    def loss(params):
        rise = 0.05 * valley(params["lr"], 1e-4) + 0.03 * valley(params["head_lr"], 0.2)
        return 2 * (params["steps"] / 3200) ** -0.1 + rise

    search = searched({"lr": Schedule(0, 1e-1, "linear"), "head_lr": second} | LENGTH, loss)
    found = search.recommend()
    assert is_near(found["lr"], 1e-4, 1.7) and is_near(found["head_lr"], 0.2, 1.7)
    dearer = [trial.params for trial in search.trials if trial.params["steps"] > 200]
    assert len({round(peak_or_value(params["head_lr"]), 9) for params in dearer}) >= 3
    full = [
        peak_or_value(x["head_lr"]) / peak_or_value(x["lr"]) for x in dearer if x["steps"] == 3200
    ]
    assert len(full) == 2 and full[0] != pytest.approx(full[1])


def test_a_batch_size_is_carried_without_any_rate():
    def loss(params):
        return 2 + 0.02 * valley(params["batch_size"], 512 * (params["steps"] / 3200) ** 0.5)

    summary = searched(BATCH | LENGTH, loss, budget=1.5).summary()
    assert is_near(summary.params["batch_size"], 512, 1.6) and summary.peak_interval is None
    assert list(summary.intervals) == ["batch_size"]


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_size_that_crashes_is_not_carried_to_the_full_runs(seed):
    search, loss = Search(RATE | BATCH | LENGTH, budget=4, seed=seed), with_batch(0.5, best=1024)
    while not search.done:
        trial = search.ask()
        if trial.params["batch_size"] > 300:
            search.fail(trial.id)
        else:
            search.tell(trial.id, loss(trial.params))
    assert 100 < search.recommend()["batch_size"] <= 300
    assert all(t.state == "complete" for t in search.trials if t.params["steps"] == 3200)


def test_a_fixed_value_is_kept_and_the_rate_suits_it():
    search = searched(RATE | BATCH | LENGTH, with_batch(0.5))
    search.budget = 6
    small, large = (search.ask({"batch_size": size}).params for size in (16, 4096))
    assert (small["batch_size"], large["batch_size"]) == (16, 4096)
    assert 4 < large["lr"] / small["lr"] < 64  # The best rates are 16 times apart.


def test_a_full_run_that_overfits_gives_way_to_the_best_shorter_one_stretched():
    def loss(params):
        fitting = peak_or_value(params["lr"]) * params["steps"]
        excess = max(math.log(fitting / 2), 0) * (params["steps"] == 3200) * (1 - params["dropout"])
        return 1 + 0.1 * valley(params["lr"], 2.5e-3) * (params["steps"] < 3200) + excess

    search = searched(RATE | {"dropout": Float(0, 0.5)} | LENGTH, loss, budget=3)
    (full,) = (trial for trial in search.trials if trial.params["steps"] == 3200)
    summary = search.summary()
    assert full.value > 1.5 and summary.value is None and loss(summary.params) < 1.3


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_roles_and_faults_keeps_to_its_space_and_its_budget(seed):
    rng = np.random.default_rng(seed)
    kinds = [Float(1e-4, 1, log=True), Float(0.1, 0.2), Int(1, 3), Choice([0.5, 4, 2])]
    kinds += [Schedule(1e-4, 1), Schedule(0, 1, "cosine", warmup=(0, 0.2)), Float(0, 1)]
    names = ("lr", "head_lr", "batch_size", "wd", "other")
    space = {name: kinds[rng.integers(len(kinds))] for name in names if rng.random() < 0.8}
    search = Search(space | LENGTH, budget=2, seed=seed)
    while not search.done:
        for trial in search.ask_batch(int(rng.integers(1, 4))):
            value = sum(valley(max(peak_or_value(trial.params[name]), 1e-9), 0.1) for name in space)
            search.tell(trial.id, math.nan if rng.random() < 0.15 else value)
    summary = search.summary()
    assert search.spent <= 2 and all(0 < low <= high for low, high in summary.intervals.values())
    for params in (summary.params, *(trial.params for trial in search.trials)):
        assert Search(space | LENGTH).ask(params).params.keys() == params.keys()
        assert all(isinstance(params[n], Curve) == isinstance(space[n], Schedule) for n in space)


@pytest.mark.parametrize("variable", [Choice([8, 64]), Int(8, 64)])
def test_a_grid_of_earlier_results_shows_the_better_batch_size(variable):
    search = Search(RATE | {"batch_size": variable} | LENGTH, seed=0)
    for rate, batch in product((1e-4, 1e-3, 1e-2, 1e-1), (8, 64)):
        params = {"lr": rate, "batch_size": batch, "steps": 3200}
        search.add(params, valley(rate, 3e-3) / 10 - math.log(batch))
    assert search.recommend()["batch_size"] == 64


def test_a_role_leaves_most_cheap_runs_to_parameters_that_may_matter_more():
    def loss(params):
        others = sum((params[name] - 0.9) ** 2 for name in "abc")
        return 2 * (params["steps"] / 3200) ** -0.1 + 0.05 * valley(params["lr"], 1e-3) + others

    space = RATE | {"wd": Float(1e-4, 1, log=True)} | dict.fromkeys("abc", Float(0, 1)) | LENGTH
    search = searched(space, loss, budget=3)
    cheapest = [trial.stage for trial in search.trials if trial.params["steps"] == 200]
    assert cheapest[-2:] == ["role search"] * 2 and cheapest.count("role search") == 2
    assert loss(search.recommend()) < 2.1  # The middle of their ranges gives 2.48.
