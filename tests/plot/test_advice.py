import math

import numpy as np
import pytest

from bfo_tune import Curve, Length, Schedule, Search, engine
from bfo_tune._report.advice import advise
from bfo_tune._sources.source import Source
from bfo_tune._trials import Reason
from tests.plot.searches import T, bowl, decay, run, told


def said(search):
    return " ".join(text for advice in advise(Source.of(search._history())) for text in advice)


def warned(search):
    return {reason for reason in engine.result(search._history()).reasons if reason.is_warning}


@pytest.mark.parametrize(
    ("schedule", "best", "bound"),
    [
        (Schedule(1e-4, 0.2), [0.2, 0.1, 1e-4], Reason.PEAK_AT_TOP),
        (Schedule(1e-4, 0.2), [0.15, 0.1, 1e-4], None),
        (Schedule(1e-4, 0.2), [1.2e-4, 1.1e-4, 1.1e-4], "low=0.0001"),
        (Schedule(0.01, 0.2), [0.1, 0.05, 0.01], "low=0.01"),
        (Schedule(0.01, 0.2), [0.1, 0.05, 0.03], None),
        (Schedule(0.01, 0.2, end=0.01), [0.1, 0.01, 0.01], None),
        (Schedule(1e-4, 0.2, start=0.2), [0.2, 0.2, 0.01], None),
        (Schedule(0, 0.2, "unimodal", start=0, end=0), [0, 0.2, 0], "high=0.2"),
        (Schedule(0, 0.2), [0.01, 0, 0], None),
        (Schedule(0, 0.2), [2e-5, 1e-5, 0], Reason.PEAK_AT_BOTTOM),
        (Schedule(0, 0.2), [2.4e-5, 1e-5, 0], "the lowest peak"),
        (Schedule(0.8, 0.99, "valley", log=False), [0.9, 0.8, 0.9], "low=0.8"),
        (Schedule(-1, 1, "free", log=False), [-1, 0, 0.5], "low=-1"),
        (Schedule(0, 10, "increasing", log=False), [0, 2, 8], None),
    ],
)
def test_a_bound_is_named_only_if_moving_it_could_help(schedule, best, bound):
    search = Search({"lr": schedule}, seed=0)
    for power in range(-3, 4):
        search.add({"lr": Curve(np.multiply(best, 2.0**power))}, 1 + power**2)
    advice, is_warned = said(search), isinstance(bound, Reason)
    assert warned(search) == ({bound} if is_warned else set())
    assert advice.count("presses against") == isinstance(bound, str)
    assert bound is None or is_warned or f"presses against {bound}" in advice


@pytest.mark.parametrize(
    ("ranges", "shares", "bound"),
    [
        ({"warmup": (0.01, 0.1)}, {"warmup": 0.1}, "the longest warm-up searched, 10%"),
        ({"warmup": (0.01, 0.1)}, {"warmup": 0.011}, "the shortest warm-up searched, 1%"),
        ({"warmup": (0.01, 0.1)}, {"warmup": 0.05}, None),
        ({"warmup": (0, 0.1)}, {"warmup": 0.0}, None),
        ({"warmup": 0.1}, {"warmup": 0.1}, None),
        ({"hold": (0, 0.5)}, {"hold": 0.5}, "the longest hold searched, 50%"),
        ({"hold": (0, 0.97)}, {"hold": 0.97}, None),
    ],
)
def test_a_searched_phase_is_named_only_if_it_could_go_further(ranges, shares, bound):
    search = Search({"lr": Schedule(1e-4, 1.0, **ranges)}, seed=0)
    for peak, value in [(0.01, 2.0), (0.1, 1.0), (0.5, 3.0)]:
        search.add({"lr": Curve.linear(peak, end=1e-4, **shares)}, value)
    advice = said(search)
    assert advice.count("presses against") == (bound is not None)
    assert bound is None or f"presses against {bound}." in advice


@pytest.mark.parametrize(("full_peak", "pressed"), [(0.05, False), (0.2, True)])
def test_only_the_full_run_can_press_against_a_bound(full_peak, pressed):
    search = Search({"lr": Schedule(1e-4, 0.2), "steps": Length(10, 160)}, seed=0)
    for steps, best, floor in [(10, 0.2, 2.0), (160, full_peak, 1.0)]:
        for peak in (0.003, 0.012, 0.05, 0.1, 0.2):
            value = floor + 0.1 * math.log(peak / best) ** 2
            search.add({"lr": decay(peak), "steps": steps}, value)
    assert (Reason.PEAK_AT_TOP in warned(search)) == pressed and "presses" not in said(search)


@pytest.mark.parametrize(("peaks", "pressed"), [((1, 1, 0.1), True), ((1, 0.1, 0.1), False)])
def test_a_front_presses_against_a_bound_if_most_of_it_does(peaks, pressed):
    search = told([(1, 3), (2, 2), (3, 1)], ["min", "min"], peaks)
    assert ("front's curves of “lr” press against high=1" in said(search)) == pressed


@pytest.mark.parametrize(
    ("schedule", "reason"),
    [(Schedule(1e-6, 0.01), Reason.PEAK_AT_TOP), (Schedule(0, 3000), Reason.PEAK_AT_BOTTOM)],
)
def test_a_search_whose_range_misses_the_best_peak_is_told_so_once(schedule, reason):
    search = run(lambda lr: bowl(lr), 14, {"lr": schedule})
    assert warned(search) == {reason} and "presses" not in said(search)


def test_the_bound_of_a_second_schedule_is_named_beside_the_warning():
    search = Search({"lr": Schedule(1e-4, 0.2), "wd": Schedule(1e-4, 0.5)}, seed=0)
    for peak in np.geomspace(1e-3, 0.2, 6):
        search.add({"lr": decay(peak), "wd": decay(0.5)}, math.log(peak) ** 2)
    assert warned(search) == {Reason.PEAK_AT_TOP}
    assert "“wd” presses against high=0.5" in said(search) and "“lr”" not in said(search)


def test_divergence_is_blamed_on_the_range_only_if_the_high_curves_diverged():
    nan, peaks = math.nan, [0.001, 0.01, 0.1, 0.3, 0.9]
    advice = said(told([2, 1, nan, nan, nan], peaks=peaks))
    assert "Most trials diverged: 3 of 5." in advice and "above 0.01 completed" in advice
    assert "what they share" in said(told([nan, nan, nan, 1, 2], peaks=peaks))
    assert "peaks at 0.001" in said(told([nan] * 5, peaks=peaks))
    assert "diverged" not in said(told([2, 1, nan, nan]))


def test_failures_are_counted_among_the_trials_that_ended():
    search = told([1.0])
    trials = [search.ask({"lr": decay(0.1)}) for _ in range(6)]
    assert said(search) == ""
    for trial in trials[:2]:
        search.fail(trial.id)
    assert "Most trials failed: 2 of 3." in said(search)


@pytest.mark.parametrize(("noise", "reason"), [(0, Reason.ALL_EQUAL), (0.05, Reason.NO_VALLEY)])
def test_no_advice_is_added_to_the_warning_that_nothing_was_learnt(noise, reason):
    rng = np.random.default_rng(0)
    search = run(lambda lr: rng.normal(1, noise), 20)
    assert warned(search) == {reason} and said(search) == ""


def test_noise_is_named_on_a_noisy_problem():
    rng = np.random.default_rng(0)
    searches = [run(lambda lr: rng.normal(bowl(lr), 0.05), 20, seed=seed) for seed in range(5)]
    noisy = [text for text in map(said, searches) if "less than the noise" in text]
    assert len(noisy) >= 4 and all("a budget" in text and "confirm=3" in text for text in noisy)


@pytest.mark.parametrize("seed", range(2))
def test_a_sound_noise_free_search_gets_no_advice(seed):
    assert said(run(lambda lr: bowl(lr), 30, seed=seed)) == ""


def test_the_edge_of_divergence_is_not_taken_for_noise():
    search = run(lambda lr: math.nan if lr(0.0) > 0.1 else 1 / lr(T).mean() + 300 * lr(0.9), 30)
    assert "noise" not in said(search)
