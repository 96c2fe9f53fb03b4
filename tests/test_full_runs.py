"""What full runs do when short ones mislead, and what accidents may not teach the search."""

import math

import numpy as np
import pytest

from bfo_tune import Curve, Float, Int, Length, Schedule, Search

SPACE = {"lr": Schedule(0, 1.0), "steps": Length(100, 1600)}
WITH_DECAY = {**SPACE, "decay": Float(0, 1)}


def off(params, best):
    """The squared distance of the log mean rate from that of a linear decay from `best`."""
    return math.log(2 * params["lr"].steps(50).mean() / best) ** 2


def searched(space, loss, seed, budget, noise=0.002, **options):
    search, rng = Search(space, seed=seed, budget=budget, **options), np.random.default_rng(seed)
    search.optimize(lambda params: loss(params) + rng.normal(0, noise))
    return search


def overfits(params):
    """Short runs want no weight decay. A full run needs much, and is poor without it."""
    wanted = 0.75 if params["steps"] == 1600 else 0.05
    return 0.5 + 10 / params["steps"] + 0.03 * off(params, 0.01) + (params["decay"] - wanted) ** 2


@pytest.mark.parametrize("seed", range(4))
def test_the_second_full_run_finds_a_peak_that_short_runs_put_too_high(seed):
    def loss(params):
        return 100 / params["steps"] + 0.1 * off(params, 0.01 if params["steps"] == 1600 else 0.025)

    assert off(searched(SPACE, loss, seed, budget=4).recommend(), 0.01) < math.log(1.4) ** 2


@pytest.mark.parametrize("mode", ["min", "max"])
def test_the_summary_warns_when_a_shorter_run_did_better(mode):
    sign = 1 if mode == "min" else -1
    text = str(searched(WITH_DECAY, lambda p: sign * overfits(p), 0, 3, mode=mode).summary())
    assert "shorter" in text and "steps = 400" in text and "regulariser" in text


def test_noise_alone_seldom_gives_that_warning():
    warned = 0
    for seed in range(20):
        search, rng = Search(SPACE, seed=seed), np.random.default_rng(seed)
        for steps, count in (100, 8), (400, 6), (1600, 1):
            for peak in 0.01 * np.exp(rng.normal(0, 0.7 * (count > 1), count)):
                params = {"lr": Curve.linear(peak), "steps": steps}
                search.add(params, 0.1 * off(params, 0.01) + rng.normal(0, 0.02))
        warned += "shorter" in str(search.summary())
    assert warned <= 3  # The best of fourteen equal runs nearly always beats one more.


@pytest.mark.parametrize("seed", range(4))
def test_further_full_runs_leave_the_params_that_overfit(seed):
    summary = searched(WITH_DECAY, overfits, seed, budget=5).summary()
    assert overfits(summary.params) < 0.7  # With the short runs' choice it is about 1.


def test_the_other_params_of_the_baseline_get_a_longer_run_and_then_a_full_one():
    baseline = {"lr": Curve.linear(1e-3), "decay": 0.75}
    search = searched(WITH_DECAY, overfits, 0, budget=4, baseline=baseline)
    runs = [t.params["steps"] for t in search.trials if t.params["decay"] == pytest.approx(0.75)]
    assert set(runs) == {100, 400, 1600}
    assert search.recommend()["decay"] == pytest.approx(0.75)


@pytest.mark.parametrize(("best", "warns"), [(5.0, True), (0.05, False)])
def test_the_summary_says_when_the_best_peak_is_at_the_top_of_the_range(best, warns):
    summary = searched(SPACE, lambda p: 100 / p["steps"] + off(p, best), 0, budget=3).summary()
    assert ("top of its range" in str(summary)) is warns


@pytest.mark.parametrize("ending", ["fail", "stop"])
@pytest.mark.parametrize("seed", range(4))
def test_invalid_combinations_do_not_hold_the_rate_down(seed, ending):
    search = Search({**SPACE, "inner": Int(1, 8), "outer": Int(1, 8)}, seed=seed, budget=3)
    while not search.done:
        trial = search.ask()
        params = trial.params
        if params["inner"] > params["outer"]:
            getattr(search, ending)(trial.id)
        else:
            search.tell(trial.id, 0.1 * off(params, 0.2) + 0.01 * params["outer"])
    assert off(search.recommend(), 0.2) < math.log(2) ** 2


@pytest.mark.parametrize(("space", "counts"), [(SPACE, [8, 2, 2]), (WITH_DECAY, [16, 4, 1])])
def test_a_budget_of_three_buys_a_second_full_run_unless_other_params_need_it(space, counts):
    search = searched(space, lambda params: off(params, 0.01), 0, budget=3)
    lengths = [trial.params["steps"] for trial in search.trials]
    assert [lengths.count(steps) for steps in (100, 400, 1600)] == counts


@pytest.mark.parametrize("budget", [2, 3, 4])
def test_full_runs_end_near_a_peak_that_does_not_drift(budget):
    def loss(params):
        return 10 / params["steps"] ** 0.4 + 0.1 * off(params, 0.01)

    misses = [off(searched(SPACE, loss, seed, budget).recommend(), 0.01) for seed in range(4)]
    assert np.mean(misses) < math.log(1.6) ** 2


def test_an_untested_prediction_keeps_the_usual_shape_and_follows_a_rising_peak():
    def rising(params):
        return 0.1 * off(params, 2e-4 * params["steps"] ** 0.5) + 5 / params["steps"] ** 0.2

    space = {"lr": Schedule(0, 1), "steps": Length(100, 6400)}
    search = searched(space, rising, 0, budget=1)
    curve = search.recommend()["lr"]
    assert curve.steps(10) == pytest.approx(Curve.linear(curve.peak).steps(10))
    # The best peak is 0.016 in a full run, and 0.008 at a quarter of the length.
    assert 0.01 < curve.peak < 0.025
    low, high = search.summary().peak_interval
    assert low < 0.016 < high < 10 * low


def test_one_run_of_a_pair_that_blows_up_counts_as_diverged():
    def predicted(ruin):
        search = Search({**SPACE, "lr": Schedule(0, 1, "linear")}, seed=0)
        for steps, peaks in (100, [1e-4, 1e-3, 3e-3, 0.01, 0.03]), (400, [0.006, 0.016]):
            for peak in peaks:
                params = {"lr": Curve.linear(peak), "steps": steps}
                search.add(params, ruin if peak == 0.016 else off(params, 0.01))
        return search.recommend()["lr"].peak

    sound = off({"lr": Curve.linear(0.016)}, 0.01)
    assert predicted(1e3) == pytest.approx(predicted(math.nan))
    assert predicted(1e3) < 0.8 * predicted(sound)


def test_runs_that_crowd_at_the_bottom_of_a_valley_do_not_hide_its_sides():
    search = Search(SPACE, seed=0, budget=3)
    for peak in [1e-3, 0.1, *np.linspace(0.0099, 0.0101, 14)]:
        trial = search.ask({"lr": Curve.linear(peak), "steps": 100})
        search.tell(trial.id, off(trial.params, 0.01))
    low, high = sorted(search.ask({"steps": 400}).params["lr"].peak for _ in range(2))
    assert low < 0.01 < high and 0.004 < math.sqrt(low * high) < 0.015


@pytest.mark.parametrize("seed", range(3))
def test_a_loss_that_falls_up_to_the_edge_of_stability_gets_a_full_run_near_it(seed):
    def loss(params):
        peak = params["lr"].peak
        return (peak * params["steps"]) ** -0.5 + (1e6 * peak if peak > 0.1 else 0)

    assert 0.06 < searched(SPACE, loss, seed, budget=3, noise=0).recommend()["lr"].peak <= 0.1


def test_a_full_run_that_crashed_is_not_repeated_at_the_same_rate():
    search = Search(SPACE, seed=0, budget=5)
    while not search.done:
        trial = search.ask()
        if trial.params["steps"] == 1600:
            search.fail(trial.id)
        else:
            search.tell(trial.id, off(trial.params, 0.01))
    first, second, third = (trial.params["lr"].peak for trial in search.trials[-3:])
    assert first > 1.5 * second > 1.5**2 * third


def test_a_valley_that_is_gentler_above_its_bottom_is_followed_down():
    def noisy_quadratic(params):
        variance = 1.0
        for rate in params["lr"].steps(params["steps"]).tolist():
            variance = (1 - rate) ** 2 * variance + rate**2
        return variance

    best = noisy_quadratic({"lr": Curve.linear(0.006), "steps": 1600})
    found = [searched(SPACE, noisy_quadratic, seed, budget=3).best.value for seed in range(3)]
    assert np.median(found) < 1.8 * best
