import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from bfo_tune import Choice, Curve, Float, Int, Schedule, Search
from tests.toys import SPACE, bowl, run


def table(search):
    return np.array([[*t.params["lr"].steps(5), t.params["wd"]] for t in search.trials])


@pytest.mark.parametrize("ruin", ["nan", "huge", "plateau", "noisy plateau"])
def test_auto_finds_a_good_curve_when_most_of_five_decades_diverges(ruin):
    def found(seed):
        rng = np.random.default_rng(seed)

        def loss(params):
            if (excess := params["lr"](0) / 3e-4) < 1:
                return bowl(params, peak=1.5e-4)
            ruins = {"nan": math.nan, "huge": excess**30 + 9, "plateau": 9.0}
            return ruins.get(ruin, 9 + 0.01 * rng.normal())

        return run(Search({"lr": Schedule(1e-5, 1.0)}, seed=seed), loss, 20).recommend()

    # No straight line gets under 0.017.
    assert max(bowl(found(seed), peak=1.5e-4) for seed in range(6)) < 0.017


def paper_losses(target, seed, **options):
    """The losses of 30 trials of the published method, in a search for the `target` curve."""

    def loss(params):
        return np.sum((params["c"].steps(10) - target.steps(10)) ** 2)

    schedule = Schedule(0, 1, order=target.order, max_order=target.order)
    search = run(Search({"c": schedule}, seed=seed, method="paper", **options), loss, 30)
    return [trial.value for trial in search.trials]


@pytest.mark.parametrize(
    "target", [Curve([0.9, 0.3, 0.1]), Curve([0.9, 0.8, 0.3, 0.2, 0.1, 0.1])], ids=["low", "high"]
)
def test_papers_later_trials_beat_random_ones_at_a_low_and_a_high_order(target):
    modelled = [paper_losses(target, seed)[15:] for seed in range(4)]
    random = [paper_losses(target, seed, n_startup_trials=30)[15:] for seed in range(4)]
    assert np.median(modelled) < 0.7 * np.median(random)


def test_paper_finds_a_curve_of_a_low_order():
    best = [min(paper_losses(Curve([0.9, 0.3, 0.1]), seed)) for seed in range(4)]
    assert np.median(best) < 0.003  # The best of as many random trials is about 0.012.


def test_log_has_no_effect_on_the_papers_method():
    a, b = (
        run(Search({"lr": Schedule(1e-4, 0.1, log=log)}, seed=0, method="paper"), bowl, 12)
        for log in (True, False)
    )
    assert a.trials == b.trials


def test_two_schedules_are_searched_together():
    def loss(p):
        return bowl(p) + 20 * np.mean((p["m"].steps(5) - np.linspace(0.7, 0.9, 5)) ** 2)

    space = {"lr": SPACE["lr"], "m": Schedule(0.5, 0.99, "increasing", log=False)}
    assert run(Search(space, seed=0), loss, 30).best.value < 0.03


def test_a_space_without_a_schedule():
    def loss(p):
        return (p["x"] - 0.3) ** 2 + (p["n"] - 7) ** 2 / 100 + 0.2 * (p["act"] != "b")

    space = {"x": Float(-1, 1), "n": Int(1, 20), "act": Choice(["a", "b", "c"])}
    assert run(Search(space, seed=0), loss, 30).best.value < 0.02


def test_a_small_space_is_exhausted_before_it_repeats_and_never_runs_dry():
    search = run(Search({"n": Int(1, 6)}, seed=0), lambda p: abs(p["n"] - 2), 12)
    assert {t.params["n"] for t in search.trials[:6]} == set(range(1, 7))


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e3), (-1, 0), (-37, -5)])
def test_scale_shift_and_sign_of_the_loss_change_no_proposal(method, scale, shift):
    def loss(params):
        return math.inf if params["lr"](0) > 0.7 else bowl(params)

    plain = run(Search(SPACE, seed=1, method=method), loss, 18)
    other = Search(SPACE, "min" if scale > 0 else "max", seed=1, method=method)
    run(other, lambda params: scale * loss(params) + shift, 18)
    np.testing.assert_allclose(table(other), table(plain), rtol=1e-9)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    "values",
    [
        [math.nan],
        [math.inf, -math.inf],
        [1.0],
        [1.0, math.nan],
        [1e308, -1e308, 0.0],
        [0, 5e-324, 1],
    ],
    ids=str,
)
def test_degenerate_results_break_nothing(method, values, recwarn):
    search = Search(SPACE, seed=0, method=method, n_startup_trials=0)
    run(search, lambda params: values[len(search.trials) % len(values)], 16)
    assert len(np.unique(table(search), axis=0)) == 16 and np.isfinite(table(search)).all()
    assert not recwarn.list


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("finished", [0, 3, 15])
def test_the_trials_of_a_batch_differ(method, finished):
    search = run(Search(SPACE, seed=0, method=method), bowl, finished)
    search.ask_batch(8)
    assert pdist(np.log(table(search)[finished:])).min() > 0.02


@pytest.mark.parametrize("workers", [4, 16, 64])
def test_a_first_wave_covers_every_range(workers):
    search = Search(SPACE, seed=0)
    search.ask_batch(workers)
    range_fractions = np.log10([t.params["lr"](0) for t in search.trials]) / 5 + 1
    assert np.diff([0, *np.sort(range_fractions), 1]).max() < 1.3 / math.sqrt(workers) / 2 + 0.01
    if workers > 4:
        decays = (np.log10(table(search)[:, -1]) + 6) / 4
        assert np.diff([0, *np.sort(decays), 1]).max() < 0.25


def test_free_params_suit_the_fixed_ones():
    search = Search({"x": Float(0, 1), "y": Float(0, 1)}, seed=0)
    for x, y in np.random.default_rng(0).random((50, 2)):
        search.add({"x": x, "y": y}, (x - y) ** 2 + 0.3 * x)
    params = search.ask({"x": 0.8}).params
    assert params["x"] == 0.8 and abs(params["y"] - 0.8) < 0.2


def test_a_long_history_is_thinned_without_losing_the_best_region():
    search = Search({"x": Float(0, 1), "y": Float(0, 1)}, seed=0)
    for x, y in np.random.default_rng(0).random((3000, 2)):
        search.add({"x": x, "y": y}, (x - 0.2) ** 2 + (y - 0.7) ** 2)
    for params in (search.ask().params, search.recommend()):
        assert math.hypot(params["x"] - 0.2, params["y"] - 0.7) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_window_between_chance_level_and_divergence_is_found(seed):
    def accuracy(params):
        return math.nan if (peak := params["lr"](0)) > 0.05 else 0.9 if peak > 0.02 else 0.1

    assert run(Search({"lr": Schedule(1e-4, 1)}, "max", seed=seed), accuracy, 10).best.value == 0.9


@pytest.mark.parametrize(
    ("schedule", "mean"),
    [
        (Schedule(1e-4, 0.2, "convex", start=1e-3), 0.02),
        (Schedule(0, 0.2, "convex", start=0), 0.02),
        (Schedule(1e-20, 1), 1e-16),
    ],
)
def test_the_mean_rate_is_found_under_awkward_pins_and_ranges(schedule, mean):
    search = Search({"lr": schedule}, seed=0)
    run(search, lambda p: math.log(p["lr"].steps(9).mean() / mean + 1e-9) ** 2, 20)
    assert search.best.value < 0.05


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    ("variable", "size"), [(Int(1, 8), 8), (Choice(list("aabcdef")), 6), (Schedule(1e-4, 0.2), 128)]
)
def test_a_first_wave_repeats_no_point(method, variable, size):
    trials = Search({"x": variable}, seed=0, method=method).ask_batch(size)
    assert len({trial.params["x"] for trial in trials}) == size


def test_earlier_results_far_outside_the_range_break_nothing():
    search = Search({"w": Float(0, 1e-5)}, seed=0)
    for w in (0.01, 0.02, 0.05, 0.1, 0.2):
        search.add({"w": w}, 1 + w)
    assert run(search, lambda p: 1 + p["w"], 6).best.params["w"] < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_a_number_that_matters_in_a_small_part_of_its_range_is_found(seed):
    def loss(params):
        return bowl({"lr": params["lr"]}) - 0.3 * (7e-4 < params["wd"] < 4e-3)

    assert run(Search(SPACE, seed=seed), loss, 20).best.value < -0.2


def test_each_option_gets_its_own_mean_rate_and_a_momentum_is_left_alone():
    def loss(params):
        peak, price = {"a": (0.1, 0.2), "b": (3e-4, 0.0)}[params["optimizer"]]
        log_ratio = math.log(params["lr"].steps(9).mean() / peak)
        return price + 0.1 * log_ratio**2 + 5 * (params["m"].steps(9).mean() - 0.85) ** 2

    space = {"m": Schedule(0.7, 0.99), "lr": SPACE["lr"], "optimizer": Choice(["a", "b"])}
    found = [run(Search(space, seed=seed), loss, 25).recommend() for seed in range(10)]
    # About one search in six stays with the first option, which costs 0.2 even at its best rate.
    assert sum(params["optimizer"] == "b" for params in found) >= 8
    assert all(loss(params) < 0.05 + 0.2 * (params["optimizer"] == "a") for params in found)
