"""Searches whose runs show little, or show trouble: what they recommend, and what they say."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems.drawn import draw
from benchmarks.suites.drawn import measure
from bfo_tune import Choice, Curve, Float, Length, Schedule, Search, Size, engine

SPACE = {"lr": Schedule(0, 0.5, "cosine"), "steps": Length(50, 800)}
BEST = 4e-3


def miss(params, best=BEST):
    return math.log(params["lr"].peak / best)


def loss(params, best=BEST):
    return 2 * params["steps"] ** -0.15 + 0.05 * miss(params, best) ** 2


def late(params):
    """An accuracy that stays at chance for the first 300 steps."""
    return 0.02 + 0.9 * max(params["steps"] - 300, 0) / 500 * math.exp(-(miss(params) ** 2) / 5)


def searched(objective, budget, mode="min", space=SPACE, peak=None, noise=0.0, seed=0):
    baseline = peak and {"lr": Curve.cosine(peak)}
    search = Search(space, mode, budget=budget, baseline=baseline, seed=seed)
    rng = np.random.default_rng(seed)
    search.optimize(lambda params: objective(params) + rng.normal(0, noise))
    return search


def lengths(search):
    return [trial.params["steps"] for trial in search.trials]


def results(kind, budget, count=20):
    problems = (replace(draw(kind, 5000 + seed), shape="cosine") for seed in range(count))
    problems = (
        replace(p, baseline=p.baseline and {"lr": p.curve(p.baseline["lr"].peak)}) for p in problems
    )
    return [measure(problem, seed, budget) for seed, problem in enumerate(problems)]


@pytest.mark.parametrize(
    ("kind", "budget", "most_lost", "widest"),
    [
        ("ordinary", 3, 0.02, 5),
        ("late", 4, 0.1, 20),
        ("cliff", 3, 0.04, 5),
        ("sizes", 0.25, 0.08, 8),
    ],
)
def test_random_problems_lose_little_and_their_intervals_hold(kind, budget, most_lost, widest):
    rows = results(kind, budget)
    assert np.mean([row["lost"] for row in rows]) < most_lost
    assert np.mean([row["covered"] for row in rows if "covered" in row]) >= 0.85
    assert np.median([row.get("span", math.inf) for row in rows]) < widest
    assert sum(row["silent"] or row.get("worse", False) for row in rows) <= 1


@pytest.mark.parametrize("peak", [None, BEST / 3, 100 * BEST])
def test_a_blind_rung_gives_way_to_dearer_ones(peak):
    searches = [searched(late, 4, "max", peak=peak, noise=0.003, seed=seed) for seed in range(5)]
    # Noise may pass for a valley, and the search then takes the next rung too.
    assert sum(200 not in lengths(search) for search in searches) >= 4
    assert np.mean([late(search.recommend()) for search in searches]) > 0.87  # The best is 0.92.
    assert all(search.summary().value is not None for search in searches)


def test_other_params_that_matter_far_more_do_not_make_a_rung_look_blind():
    space = {**SPACE, "x": Float(0, 1), "kind": Choice(["a", "b"])}

    def objective(params):
        return loss(params) + 20 * (params["x"] - 0.8) ** 2 + (params["kind"] == "a")

    for seed in range(3):
        summary = searched(objective, 3, space=space, noise=0.005, seed=seed).summary()
        assert summary.value < 0.85 and "Warning" not in str(summary)


@pytest.mark.parametrize("budget", [0.5, 1.5, 4])
@pytest.mark.parametrize(("noise", "text"), [(0, "the same value"), (0.01, "nothing was learnt")])
def test_runs_that_show_nothing_keep_the_baseline_and_say_so(budget, noise, text):
    summary = searched(lambda params: 2.3, budget, peak=1e-3, noise=noise).summary()
    assert summary.params["lr"].peak == pytest.approx(1e-3)
    assert summary.peak_interval is None and not summary.gain and text in str(summary)


def test_equal_results_are_admitted_without_a_schedule_too():
    search = Search({"x": Float(0, 1)}, budget=5, seed=0)
    search.optimize(lambda params: 1.0)
    assert "nothing was learnt" in str(search.summary())


def test_a_valley_that_longer_runs_do_not_deepen_is_doubted():
    assert "no better than the shortest" in str(searched(lambda p: miss(p) ** 2, 3).summary())
    assert "Warning" not in str(searched(loss, 3).summary())


@pytest.mark.parametrize("ruin", [math.nan, 50.0, 1e12])
@pytest.mark.parametrize("budget", [2, 4])
def test_full_runs_that_blew_up_are_named_and_not_recommended(ruin, budget):
    search = searched(lambda p: ruin if p["steps"] == 800 else loss(p), budget, peak=BEST)
    lowest = min(t.params["lr"].peak for t in search.trials if t.params["steps"] == 800)
    summary = search.summary()
    assert summary.params["lr"].peak < 0.6 * lowest and summary.value is None
    assert "Every run at steps = 800 diverged" in str(summary) and "overfit" not in str(summary)


@pytest.mark.parametrize(("best", "end", "bound"), [(5e-6, "bottom", 5e-5), (5.0, "top", 0.5)])
@pytest.mark.parametrize("budget", [1, 3])
def test_a_best_peak_outside_the_range_is_admitted_and_in_the_interval(best, end, bound, budget):
    summary = searched(lambda params: loss(params, best), budget).summary()
    assert f"{end} of its range" in str(summary)
    assert summary.params["lr"].peak == pytest.approx(bound, rel=0.05)
    low, high = summary.peak_interval
    assert low < best < high
    # The runs cannot show how far outside the best peak lies, but they rule out the inside.
    inner_end = high if end == "bottom" else low
    assert bound / 4 < inner_end < 4 * bound


def test_the_bottom_of_the_range_is_admitted_without_a_length_too():
    search = Search({"lr": SPACE["lr"]}, budget=10, seed=0)
    search.optimize(lambda params: miss(params, 1e-6) ** 2)
    assert "bottom of its range" in str(search.summary())


@pytest.mark.parametrize(("full_peak", "overfits"), [(BEST, True), (BEST / 100, False)])
def test_only_a_full_run_that_trained_as_much_is_said_to_overfit(full_peak, overfits):
    search = Search(SPACE, budget=3, seed=0)
    search.optimize(loss, n_trials=10)
    trial = search.ask({"lr": Curve.cosine(full_peak), "steps": 800})
    search.tell(trial.id, 1.15)
    text = str(search.summary())
    assert "A shorter run did better" in text and ("overfits" in text) is overfits


def test_a_baseline_without_a_full_run_is_compared_where_both_ran():
    search = searched(loss, 3, peak=BEST / 50)
    summary, short = search.summary(), [t.value for t in search.trials if t.params["steps"] == 50]
    assert summary.gain is None
    assert "At steps = 50, the nearest that both came" in str(summary)
    assert f"gave {short[0]:.4g} and the search's best run {min(short):.4g}" in str(summary)


def test_a_search_that_was_ended_early_says_so():
    search = Search(SPACE, budget=4, seed=0)
    search.optimize(loss, n_trials=6)
    assert "Only 0.375 of the budget of 4 is spent. If n_trials" in str(search.summary())


@pytest.mark.parametrize(
    ("limit", "confirm", "expected"),
    [(1, 0, [0, 0, 1]), (10, 0, [5, 3, 2]), (14, 2, [5, 3, 6]), (99, 0, [8, 6, 2])],
)
def test_the_plan_fits_into_a_host_s_limit_on_the_trials(limit, confirm, expected):
    search = Search(SPACE, budget=4, seed=0, confirm=confirm)
    search._empty = replace(search._empty, trial_limit=limit)
    search.optimize(loss, n_trials=limit)
    assert [lengths(search).count(steps) for steps in (50, 200, 800)] == expected


@pytest.mark.parametrize(("shift", "is_kept"), [(0.0, True), (-0.4, False)])
def test_added_results_count_unless_fresh_runs_contradict_them(shift, is_kept):
    search = Search(SPACE, budget=2, seed=1)
    for trial in searched(loss, 4).trials:
        search.add(trial.params, trial.value + shift)
    search.add({"lr": Curve.cosine(BEST), "steps": 800}, 0.72 + shift)
    search.optimize(loss)
    assert (search.recommend()["lr"].peak == BEST) is is_kept
    assert search.summary().value > 0.71


@pytest.mark.parametrize("objective", [loss, lambda params: -late(params)])
def test_the_order_in_which_results_arrive_has_no_effect(objective):
    def trials(order):
        search = Search(SPACE, budget=4, seed=0)
        while batch := search.ask_batch(3):
            for trial in batch[::order]:
                search.tell(trial.id, objective(trial.params))
                engine.next_job(search._history())  # Asking in between leaves no trace.
        return search.trials

    assert trials(1) == trials(-1)


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (-300, 5), (1, 1e4)])
def test_the_scale_shift_and_sign_do_not_change_a_late_learner_s_search(scale, shift):
    plain = searched(late, 3, "max")
    other = searched(lambda p: scale * late(p) + shift, 3, "max" if scale > 0 else "min")
    assert [t.params for t in other.trials] == [t.params for t in plain.trials]


def test_full_runs_that_overfit_strongly_still_show_their_own_valley():
    search = Search(SPACE)
    for steps, floor in (200, 0.1), (800, 1.0):
        for peak in 0.003, 0.01, 0.03, 0.1:
            trial = search.ask({"lr": Curve.cosine(peak), "steps": steps})
            search.tell(trial.id, floor + 0.01 * miss(trial.params, 0.1) ** 2)
    summary = search.summary()
    assert summary.params["lr"].peak > 0.05 and "diverged" not in str(summary)


def test_the_first_curves_end_at_the_schedule_s_low():
    search = Search({**SPACE, "lr": Schedule(1e-4, 1.0)}, budget=3, seed=0)
    search.optimize(loss, n_trials=5)
    for curve in (trial.params["lr"] for trial in search.trials):
        assert curve.steps(9) == pytest.approx(Curve.linear(curve.peak, end=1e-4).steps(9))


def test_other_params_vary_from_the_start_where_cheap_runs_are_few():
    space = {**SPACE, "steps": Length(200, 800), "x": Float(0, 1), "kind": Choice(["a", "b"])}
    trials = searched(lambda params: loss(params) + params["x"], 4, space=space).trials
    assert len({trial.params["x"] for trial in trials}) >= 5
    assert {trial.params["kind"] for trial in trials} == {"a", "b"}


@pytest.mark.parametrize("seed", range(16))
def test_an_option_without_effect_does_not_hide_the_valley(seed):
    rng = np.random.default_rng(seed)
    best = 10 ** rng.uniform(-3, -1)

    def loss(params):
        slowness = (params["width"] / 256) ** -0.2
        miss = math.log(params["lr"].peak / best / slowness)
        return 1 + slowness + 0.1 * miss**2 + 0.01 * rng.normal()

    widths = Size({16: 1, 64: 4, 256: 16})
    space = {"kind": Choice([0, 1, 2]), "lr": Schedule(0, 1, "linear"), "width": widths}
    search = Search(space, budget=1.5, seed=seed)
    search.optimize(loss)
    assert "nothing was learnt" not in str(search.summary())
    assert 1 / 2 < search.recommend()["lr"].peak / best < 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fails", "lowest"),
    [
        (lambda trial: trial.params["steps"] > 200, 1e-3),
        (lambda trial: trial.id >= 4, 1e-3),
        (lambda trial: trial.params["steps"] == 2000, 2e-4),  # Here the rate may be the cause.
    ],
)
def test_failures_at_any_rate_are_reported_and_do_not_ruin_the_recommendation(fails, lowest, seed):
    space = {"lr": Schedule(0, 0.03, "linear"), "steps": Length(125, 2000)}
    search = Search(space, budget=3, baseline={"lr": Curve.linear(3e-4)}, seed=seed)
    while not search.done:
        trial = search.ask()
        slowness = (trial.params["steps"] / 2000) ** -0.2
        miss = math.log(trial.params["lr"].peak / 0.002 / slowness)
        if fails(trial):
            search.fail(trial.id)
        else:
            search.tell(trial.id, 2 + slowness + 0.05 * miss**2)
    assert "No run at steps = 2000 gave a result" in str(search.summary())
    assert lowest < search.recommend()["lr"].peak < 4e-3
