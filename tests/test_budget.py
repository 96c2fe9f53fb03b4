"""Run lengths and budgets."""

import math
import pickle

import numpy as np
import pytest

from bfo_tune import Curve, Float, Length, Schedule, Search, engine
from tests.toys import bowl, by_length

SPACE = {"lr": Schedule(1e-5, 1.0), "steps": Length(100, 1600)}


def lengths(search):
    return [trial.params["steps"] for trial in search.trials]


@pytest.mark.parametrize("seed", range(24))
def test_the_budget_is_never_exceeded_whatever_happens_to_the_trials(seed):
    rng = np.random.default_rng(seed)
    high = int(rng.choice([2, 7, 100, 100_000]))
    low, budget = int(rng.choice([1, high // 2])), float(rng.choice([1, 1.5, 2.3, 3, 4]))
    search, running = Search({**SPACE, "steps": Length(low, high)}, seed=seed, budget=budget), []
    while running or not search.done:
        while len(running) < 1 + seed % 4 and not search.done:
            running.append(search.ask())
            assert search.spent <= budget + 1e-9
        trial = running.pop(rng.integers(len(running)))
        fate = rng.choice(["fail", "cancel", "nan", "tell"], p=[0.1, 0.1, 0.1, 0.7])
        if fate in ("fail", "cancel"):
            getattr(search, fate)(trial.id)
        else:
            search.tell(trial.id, math.nan if fate == "nan" else bowl(trial.params))
    assert budget - 1 < search.spent <= budget + 1e-9
    assert low <= min(lengths(search)) and max(lengths(search)) <= high
    assert budget < 4 or high in lengths(search)
    with pytest.raises(ValueError, match="Raise the budget"):
        search.ask()


@pytest.mark.parametrize("drift", [-0.4, -0.2, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_three_runs_find_the_mean_rate_of_the_full_run(seed, drift):
    search = Search(SPACE, seed=seed, budget=3)
    search.optimize(lambda params: by_length(params, drift))
    assert search.spent == 3 and lengths(search) == sorted(lengths(search))
    assert search.recommend()["steps"] == 1600
    # Missing the mean rate by a factor of two costs about 0.4.
    assert bowl(search.recommend()) < 0.25


def test_a_shorter_run_is_never_the_best_although_its_value_is():
    search = Search(SPACE, seed=0, budget=3)
    search.optimize(lambda params: bowl(params) + params["steps"] / 800)
    assert search.best.params["steps"] == search.recommend()["steps"] == 1600
    assert search.summary().value > 2 > min(trial.value for trial in search.trials)


@pytest.mark.parametrize("scale", [1e-6, -40.0])
def test_the_scale_of_the_loss_changes_no_trial(scale):
    plain = Search(SPACE, seed=0, budget=4)
    other = Search(SPACE, "min" if scale > 0 else "max", seed=0, budget=4)
    plain.optimize(by_length)
    other.optimize(lambda params: scale * (by_length(params) - 7))
    np.testing.assert_allclose(
        *([t.params["lr"].steps(3) for t in s.trials] for s in (plain, other))
    )


def test_without_a_full_run_the_recommendation_is_an_untested_prediction():
    search = Search(SPACE, seed=0, budget=3)
    search.optimize(by_length, n_trials=8)
    assert search.recommend()["steps"] == 1600 > max(lengths(search))
    assert bowl(search.recommend()) < bowl(search.best.params)
    assert search.summary().value is None and "untested" in str(search.summary())


def test_without_a_budget_the_search_reaches_full_length_early_and_goes_on():
    search = Search(SPACE, seed=0)
    while 1600 not in lengths(search):
        search.optimize(by_length, n_trials=1)
    assert search.spent <= 3
    search.optimize(by_length, n_trials=10)
    assert not search.done


def test_what_each_kind_of_trial_costs():
    search = Search(SPACE, seed=0, budget=10)
    search.add({"lr": Curve([0.1, 0.01]), "steps": 1600}, 1.0)
    running, crashed, cancelled, cut = (search.ask({"steps": 800}).id for _ in range(4))
    assert search.spent == 2
    search.fail(crashed)
    search.cancel(cancelled)
    search.report(cut, 200, 3.0)
    search.stop(cut)
    assert search.spent == 0.5 + 0.5 + 0.5
    # A whole run shows how far the reports go.
    search.report(running, 400, 2.0)
    search.tell(running, 2.0)
    assert search.spent == 0.5 + 0.5 + 0.25


@pytest.mark.parametrize("step", [lambda k, n: k, lambda k, n: k - 1, lambda k, n: k * n / 10])
@pytest.mark.parametrize("safe", [0, 100])
def test_runs_that_diverge_late_cannot_overdraw_the_budget(step, safe):
    search, used = Search(SPACE, seed=0, budget=3), 0.0
    while not search.done:
        trial = search.ask()
        curve, steps = trial.params.values()
        reports = 7 if steps > safe and curve(0) > 0.001 else 10
        for k in range(1, reports + 1):
            search.report(trial.id, step(k, steps), math.nan if k == reports < 10 else 1 / k)
        search.stop(trial.id) if reports < 10 else search.tell(trial.id, bowl(trial.params))
        used += reports / 10 * steps / 1600
        assert used <= search.spent + 1e-9 <= 3 + 2e-9


def test_a_budget_without_a_length_counts_trials():
    search = Search({"x": Float(0, 1)}, seed=0, budget=5.5)
    assert len(search.ask_batch(8)) == 5 == search.spent and search.done
    assert search.ask_batch(1) == []


def test_a_resumed_search_goes_on_as_an_unbroken_one_and_takes_a_larger_budget(tmp_path):
    options = {"seed": 0, "budget": 3, "baseline": {"lr": Curve.linear(0.1, end=1e-5)}}
    whole, part = Search(SPACE, **options), Search(SPACE, **options)
    whole.optimize(by_length)
    part.optimize(by_length, n_trials=9)
    part.save(tmp_path / "s.json")
    for resumed in Search.load(tmp_path / "s.json"), pickle.loads(pickle.dumps(part)):
        resumed.optimize(by_length)
        assert resumed.trials == whole.trials
    whole.budget = 5
    whole.optimize(by_length)
    assert 4 < whole.spent <= 5 and lengths(whole)[-1] == 1600


def test_a_batch_stops_where_longer_runs_need_its_results():
    search = Search(SPACE, seed=0, budget=4)
    rounds = []
    while not search.done:
        batch = search.ask_batch(64)
        rounds.append({trial.params["steps"] for trial in batch})
        for trial in batch:
            search.tell(trial.id, by_length(trial.params))
    assert rounds == [{100}, {400}, {1600}]


def test_an_error_in_the_objective_is_recorded_and_raised():
    search = Search(SPACE, seed=0, budget=2)
    with pytest.raises(ZeroDivisionError):
        search.optimize(lambda params: 1 / 0)
    search.optimize(by_length)
    assert search.trials[0].state == "failed" and search.done


def test_the_progress_bar_is_drawn_only_on_request(capsys):
    Search(SPACE, seed=0, budget=2).optimize(by_length)
    assert capsys.readouterr() == ("", "")
    Search(SPACE, seed=0, budget=2).optimize(by_length, show_progress_bar=True)
    assert "2.00/2 full runs" in capsys.readouterr().err


def test_the_hopeless_rule_compares_runs_of_one_length():
    search = Search(SPACE, seed=0)
    for steps, level in [(100, 5.0)] * 3 + [(1600, 1.0)] * 3:
        trial = search.ask({"steps": steps})
        for tenth in range(1, 11):
            search.report(trial.id, tenth, level + 1 / tenth)
        search.tell(trial.id, level + 0.1)
    for steps, expected in [(100, False), (1600, True)]:
        search.report(search.ask({"steps": steps}).id, 5, 5.2)
        assert engine.hopeless(search._history(), search.trials[-1]) is expected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Search({**SPACE, "epochs": Length(1, 9)}), "one length"),
        (lambda: Search({"lr": SPACE["lr"]}, budget=0.5), "at least one"),
        (lambda: Search(SPACE, budget=math.nan), "finite"),
        (lambda: Search(SPACE, method="paper"), "cannot search the length"),
        (lambda: Length(0, 5), "at least 1"),
        (lambda: Length(5, 5), "below high"),
        (lambda: Search(SPACE).ask({"steps": 50}), "not a value of Length"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def drifting(params):
    """0 at a mean rate of 0.02 in a full run. Shorter runs want a higher one, and end worse."""
    share = params["steps"] / 1600
    return math.log(np.mean(params["lr"].steps(20)) * share**0.2 / 0.02) ** 2 + share**-0.3 - 1


@pytest.mark.parametrize("steps", [25, 800, 1600, 3200])
def test_one_poor_added_result_does_not_mislead_the_search(steps):
    for seed in range(3):
        search = Search(SPACE, seed=seed, budget=3)
        poor = {"lr": Curve.linear(2e-4, end=1e-5), "steps": steps}
        search.add(poor, drifting(poor))
        search.optimize(drifting)
        assert drifting(search.recommend()) < 0.08


def test_after_a_full_run_diverges_the_next_and_the_recommendation_are_lower():
    search = Search(SPACE, seed=0, budget=2)
    search.optimize(lambda params: math.nan if params["steps"] == 1600 else drifting(params))
    peak = search.trials[-1].params["lr"](0)
    assert 0.3 * peak < search.recommend()["lr"](0) < 0.6 * peak
    search.budget = 3
    search.optimize(lambda params: math.nan if params["steps"] == 1600 else drifting(params))
    assert 0.1 * peak < search.trials[-1].params["lr"](0) < 0.6 * peak


def test_the_peak_is_found_when_a_pinned_schedule_comes_first():
    for seed in range(3):
        search = Search({"decay": Schedule(0, 1, start=0.1), **SPACE}, seed=seed, budget=4)
        search.optimize(drifting)
        assert drifting(search.recommend()) < math.log(1.5) ** 2
    search = Search(search.space, seed=0, budget=3)
    search.optimize(lambda params: math.nan if params["steps"] == 1600 else drifting(params))
    assert search.recommend()["lr"](0) < 0.6 * search.trials[-1].params["lr"](0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_momentum_schedule_does_not_drift_with_the_length(order):
    def miss(params):
        return abs(np.mean(params["momentum"].steps(20)) - 0.93)

    for seed in range(3):
        space = {**SPACE, "momentum": Schedule(0.8, 0.99, "increasing")}
        search = Search(dict(list(space.items())[::order]), seed=seed, budget=3)
        search.optimize(lambda params: drifting(params) + 100 * miss(params) ** 2)
        assert miss(search.recommend()) < 0.03
