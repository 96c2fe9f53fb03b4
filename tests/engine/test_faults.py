"""Crashes, lost workers, trials cut short, and constraints."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bfo_tune import Choice, Float, Schedule, Search, Trial, engine
from bfo_tune._trials import History, Settings
from bfo_tune.engine.config import DEFAULT
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.proposal import context
from bfo_tune.engine.surrogate.observations import collect
from tests.toys import SPACE, bowl, run

LINE = {"x": Float(0, 1)}


def run_with_crashes(space, loss, crashes, trials, seed):
    search = Search(space, seed=seed)
    for _ in range(trials):
        trial = search.ask()
        if crashes(trial.params):
            search.fail(trial.id)
        else:
            search.tell(trial.id, loss(trial.params))
    return search


@pytest.mark.parametrize("seed", range(3))
def test_random_crashes_do_not_steer(seed):
    rng = np.random.default_rng(seed)
    search = run_with_crashes(SPACE, bowl, lambda _: rng.random() < 0.15, 48, seed)
    assert search.best.value < 0.005


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "crashes",
    [
        lambda p: p["lr"](0) > 0.01,
        lambda p: p["lr"](0) > 1e-4,
        lambda p: p["wd"] < 3e-4,
        lambda p: p["opt"] == "b",
    ],
    ids=["above the optimum", "nearly everywhere", "below a level", "an option"],
)
def test_the_search_leaves_a_region_where_trials_crash(crashes, seed):
    space = {**SPACE, "opt": Choice(["a", "b", "c"])}
    search = run_with_crashes(space, bowl, crashes, 40, seed)
    # Even in the smallest of these regions, one random trial in three would crash.
    assert sum(trial.state == "failed" for trial in search.trials[20:]) <= 3


def test_the_search_leaves_a_band_of_crashes_around_the_optimum():
    def crashes(p):
        return 0.4 < p["x"] < 0.6

    search = run_with_crashes(LINE, lambda p: (p["x"] - 0.5) ** 2, crashes, 40, 0)
    # The best that is left lies at the band's edge, so probes there are fair.
    assert sum(0.43 < t.params["x"] < 0.57 for t in search.trials[20:]) <= 4
    assert abs(search.best.params["x"] - 0.5) < 0.12


def test_a_pending_trial_is_presumed_lost_once_many_later_ones_have_ended():
    search = Search(LINE, seed=0)
    lost = search.ask()

    def expected():
        return collect(search._history(), Layout(LINE, {}, {}), DEFAULT).pending

    run(search, lambda p: p["x"], 9)
    assert expected() == [lost]
    run(search, lambda p: p["x"], 1)
    assert expected() == []
    search.tell(lost.id, -1.0)
    assert search.best.id == lost.id


def history_of(*trials, mode="min"):
    numbered = tuple(replace(trial, id=i) for i, trial in enumerate(trials))
    return History(LINE, mode, Settings(0), numbered)


def complete(x, *losses):
    return Trial(0, {"x": x}, losses[-1], "complete", dict(enumerate(losses, 1)))


def stopped(x, *losses):
    return Trial(0, {"x": x}, None, "stopped", dict(enumerate(losses, 1)))


SLOPE = [complete(x, 3 - x, 2 - x, 1 - x) for x in (0.1, 0.2, 0.3, 0.4, 0.5)]


def test_a_cut_trials_loss_is_never_taken_for_a_final_one():
    history = history_of(*SLOPE, stopped(0.0, -100.0), stopped(0.05, -100.0))
    assert history.best().params == engine.result(history).recommended.params == {"x": 0.5}
    assert engine.propose(history, 7, engine.Run()).params["x"] > 0.5


@pytest.mark.parametrize("loss", [3.5, 1e9, math.nan])
def test_cut_trials_still_inform_the_model(loss):
    assert engine.propose(history_of(*SLOPE), 9, engine.Run()).params["x"] > 0.7
    cut = [stopped(x, loss) for x in (0.7, 0.8, 0.9, 1.0)]
    assert engine.propose(history_of(*SLOPE, *cut), 9, engine.Run()).params["x"] < 0.7


def test_only_a_blow_up_counts_as_divergence():
    history = history_of(*SLOPE, stopped(0.7, 3.5), stopped(0.8, 50.0), stopped(0.9, math.inf))
    observed = collect(history, Layout(LINE, {}, {}), DEFAULT)
    assert [t.id for t in observed.stopped] == [5]
    assert observed.losses[-2:].tolist() == [math.inf, math.inf]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("losses", "verdict"),
    [
        ([2.3], False),  # Too early to tell.
        ([2.3, 2.3, 2.3], True),
        ([1.0, 0.9, 0.9, 0.9, 0.9], False),  # Behind every leader, as a high rate is.
        ([2.3] * 9, False),  # Too late to save much.
        ([math.nan], True),
    ],
)
def test_only_hopeless_runs_are_stopped(losses, verdict, sign):
    leader = [1.0, 0.7, 0.65, 0.6, 0.6, 0.55, 0.5, 0.4, 0.3, 0.2]
    leaders = [complete(0.5, *(sign * (x + d) for x in leader)) for d in (0, 0.01, 0.02)]
    history = history_of(*leaders, mode="min" if sign > 0 else "max")
    assert engine.hopeless(history, stopped(0.1, *(sign * x for x in losses))) is verdict


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_keeps_the_search_and_the_best_feasible(seed, binary):
    history = History({"lr": Schedule(1e-5, 1.0)}, "min", Settings(seed))
    for number in range(30):
        params = engine.propose(history, number, engine.Run()).params
        excess = params["lr"](0) - 0.005
        constraint = float(excess > 0) if binary else excess
        trial = Trial(number, params, bowl(params), "complete", constraint=constraint)
        history = replace(history, trials=(*history.trials, trial))
    for best in (history.best(), engine.result(history).recommended):
        assert 0.004 < best.params["lr"](0) <= 0.005
    # Without the constraint the search would settle at 0.02.
    assert np.median([trial.params["lr"](0) for trial in history.trials[15:]]) < 0.007


@pytest.mark.parametrize(
    ("constraint", "feasible"), [(None, True), (0.0, True), (1e-9, False), (math.nan, False)]
)
def test_the_best_trial_and_the_model_agree_on_what_is_feasible(constraint, feasible):
    trials = [Trial(i, {"x": i / 4}, float(i), "complete") for i in range(5)]
    trials[0] = replace(trials[0], constraint=constraint)
    history = History(LINE, "min", Settings(0), tuple(trials))
    assert trials[0].feasible is feasible
    model = context(history, 0, {}, DEFAULT).surrogate
    assert history.best().id == model.ranking()[0] == (0 if feasible else 1)


@pytest.mark.parametrize("wave", [4, 6, 16])
def test_a_first_wave_lost_to_an_outage_is_forgotten(wave):
    search = Search({"lr": SPACE["lr"]}, seed=0)
    for trial in search.ask_batch(wave):
        search.fail(trial.id)
    assert run(search, bowl, 20).best.value < 0.017


@pytest.mark.parametrize("seed", range(4))
def test_divergence_that_an_option_causes_is_not_blamed_on_the_rate(seed):
    search = Search({"lr": SPACE["lr"], "m": Choice([0, 1, 2])}, seed=seed)
    assert run(search, lambda p: math.nan if p["m"] else bowl(p), 30).best.value < 0.05
