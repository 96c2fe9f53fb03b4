"""The baseline, the confirming runs, the summary, and the recommendation under noise."""

import math

import numpy as np
import pytest
from scipy import stats

from bfo_tune import Curve, Float, Length, Schedule, Search
from tests.toys import bowl, by_length

SPACE = {"lr": Schedule(0, 1.0)}
POOR = {"lr": Curve.cosine(3e-4)}


def noisy(loss, seed=0, sd=0.01):
    rng = np.random.default_rng(seed)
    return lambda params: loss(params) + sd * rng.normal()


def confirmed(choice, baseline, mode="min"):
    """A search whose confirming runs give these results."""
    search = Search(SPACE, mode, seed=0, budget=6, baseline=POOR, confirm=len(choice))
    search.optimize(lambda params: bowl(params) * (1 if mode == "min" else -1), n_trials=6)
    results = {"confirm choice": iter(choice), "confirm baseline": iter(baseline)}
    while not search.done:
        trial = search.ask()
        search.tell(trial.id, next(results[trial.stage]))
    return search


def test_one_lucky_repeat_is_not_recommended():
    search = Search({"x": Float(0, 1)}, seed=0)
    for x, value in [(0.1, 0.3), (0.1, 2.5), (0.1, 2.4), (0.7, 1.1), (0.7, 1.2)]:
        search.add({"x": x}, value)
    assert search.recommend() == {"x": 0.7}
    assert 1.1 <= search.summary().value < 1.5


@pytest.mark.parametrize("mode", ["min", "max"])
def test_the_verdict_is_students_interval_on_the_fresh_runs_alone(mode):
    low, high = [1.0, 1.2, 0.9], [2.0, 2.3, 2.1]
    ours, theirs = (low, high) if mode == "min" else (high, low)
    summary = confirmed(ours, theirs, mode).summary()
    assert summary.interval == pytest.approx(stats.ttest_ind(high, low).confidence_interval())
    assert (summary.gain, summary.value) == pytest.approx((1.1, np.mean(ours)))
    assert (summary.verdict, summary.spent) == ("better", 12)


@pytest.mark.parametrize(
    ("choice", "baseline", "verdict", "keeps_baseline", "says"),
    [
        ([2.0, 2.1, 2.2], [1.0, 1.1, 0.9], "worse", True, "baseline did better"),
        ([1.0, 2.0, 1.2], [1.1, 1.9, 1.5], "unclear", False, "95% interval"),
        ([1.0, 1.0, 1.0], [2.0, 2.0, 2.0], "unclear", False, "seed is fixed"),
        ([1.0], [2.0], "unclear", False, "confirm=3"),
        ([1.0, math.nan, 1.1], [2.0, 2.1, 2.2], "unclear", True, "1 and 0 diverged"),
        ([1.0, 1.2, 1.1], [math.nan] * 3, "better", False, "0 and 3 diverged"),
        ([math.inf] * 3, [1.0, 1.2, 1.1], "worse", True, "3 and 0 diverged"),
    ],
)
def test_verdicts(choice, baseline, verdict, keeps_baseline, says):
    search = confirmed(choice, baseline)
    summary = search.summary()
    assert summary.verdict == verdict and says in str(summary)
    assert summary.params == search.recommend()
    assert (summary.params == POOR) is keeps_baseline
    assert (summary.interval is None) == ("interval " not in str(summary))


def test_the_baseline_is_tried_first_and_the_choice_is_frozen():
    space = {**SPACE, "steps": Length(100, 1600)}
    search = Search(space, seed=0, budget=3, baseline=POOR, confirm=3)
    search.optimize(noisy(by_length))
    first, *others = search.trials[:-6]
    best = min((t for t in others if t.params["steps"] == 1600), key=lambda t: t.value)
    assert first.params["lr"] == POOR["lr"] and first.stage == "baseline"
    assert [t.params for t in search.trials[-6:]] == [best.params, {**POOR, "steps": 1600}] * 3
    assert search.summary().verdict == "better" and search.spent == 9


def test_done_waits_for_confirming_runs_and_a_crashed_one_is_replaced(tmp_path):
    search = Search(SPACE, seed=0, budget=4, baseline=POOR, confirm=2)
    search.optimize(noisy(bowl), n_trials=4)
    batch = search.ask_batch(9)
    assert len(batch) == 4 and not search.done and search.summary().verdict == "unclear"
    search.save(tmp_path / "s.json")
    search = Search.load(tmp_path / "s.json")
    search.fail(batch[0].id)
    for trial in [*batch[1:], search.ask()]:
        search.tell(trial.id, noisy(bowl, trial.id)(trial.params))
    assert search.trials[-1].params == batch[0].params
    assert search.done and search.summary().verdict == "better"
    assert "A further 1 and 0 failed" in str(search.summary())


def test_a_side_that_crashes_again_and_again_cannot_win():
    search = Search(SPACE, seed=0, budget=4, baseline=POOR, confirm=3)
    search.optimize(noisy(bowl), n_trials=4)
    for _ in range(2):
        search.fail(search.ask().id)
    search.optimize(noisy(bowl))
    summary = search.summary()
    assert summary.interval[0] > 0 and summary.verdict == "unclear"
    assert summary.params == summary.baseline


@pytest.mark.parametrize("seed", range(10, 20))
def test_without_a_baseline_both_sides_are_frozen_together(seed):
    rng, search = np.random.default_rng(seed), Search(SPACE, seed=seed, budget=7, confirm=3)
    search.optimize(lambda params: bowl(params) + 2 * rng.normal())
    ours, theirs = ({t.params["lr"] for t in search.trials[start::2]} for start in (7, 8))
    assert len(ours) == len(theirs) == 1 and ours != theirs


def test_a_full_run_of_your_own_after_the_verdict_can_become_the_choice():
    search, own = confirmed([1.0, 1.1], [2.0, 2.1]), {"lr": Curve([0.03, 0.02, 0.001])}
    search.budget += 1
    given = search.ask(own)
    search.tell(given.id, -10)
    search.optimize(lambda params: noisy(bowl)(params) - 10 * (params == given.params))
    assert search.recommend() == given.params


def test_confirming_runs_that_keep_crashing_end_the_search():
    search = Search(SPACE, seed=0, budget=3, baseline=POOR, confirm=2)
    search.optimize(bowl, n_trials=3)
    while not search.done:
        search.fail(search.ask().id)
    assert len(search.trials) == 3 + 8 and search.summary().verdict == "unclear"


def test_a_larger_budget_needs_a_new_confirmation():
    search = confirmed([1.0, 1.1], [2.0, 2.1])
    search.budget = 8
    search.optimize(noisy(bowl), n_trials=2)
    assert search.summary().interval is None
    search.optimize(noisy(bowl))
    assert len(search.trials) == 16 and search.summary().interval is not None


@pytest.mark.parametrize("length", [{}, {"steps": Length(100, 1600)}])
def test_without_a_baseline_the_best_linear_decay_stands_in(length):
    search = Search({**SPACE, **length}, seed=0, budget=4 if length else 15, confirm=2)
    search.optimize(noisy(lambda params: by_length({"steps": 1600, **params})))
    summary = search.summary()
    rates = summary.baseline["lr"].steps(5)
    np.testing.assert_allclose(np.diff(rates), np.diff(rates)[0])
    assert summary.baseline == search.trials[-1].params != search.trials[-2].params
    assert "best linear decay" in str(summary)


def test_without_confirming_runs_the_text_says_how_to_get_a_verdict():
    search = Search(SPACE, seed=0, baseline=POOR)
    search.optimize(bowl, n_trials=12)
    summary = search.summary()
    assert (summary.verdict, summary.interval) == ("unclear", None)
    assert summary.value == pytest.approx(search.best.value, abs=0.02)
    assert summary.gain == pytest.approx(bowl(POOR) - summary.value, rel=0.05)
    assert "a budget and confirm=3" in str(summary)
    with pytest.raises(ValueError, match="needs a budget"):
        search.confirm = 3
    search.budget, search.confirm = 12, 3
    search.optimize(noisy(bowl))
    assert search.summary().verdict == "better"


def test_a_search_in_which_everything_diverges_still_ends():
    search = Search(SPACE, seed=0, budget=3, baseline=POOR, confirm=2)
    search.optimize(lambda params: math.nan)
    assert search.done
    with pytest.raises(ValueError, match="usable result"):
        search.summary()


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (SPACE, {"baseline": {"lr": Curve.linear(5.0)}}, "baseline must lie in the space"),
        (SPACE, {"baseline": {"lr": Curve.linear(0.1, warmup=0.1)}}, "has warmup=0.1"),
        ({**SPACE, "x": Float(0, 1)}, {"baseline": POOR}, r"lacks \['x'\]"),
        (SPACE, {"confirm": 3}, "needs a budget"),
        ({"x": Float(0, 1)}, {"confirm": 3, "budget": 5}, "needs a baseline"),
    ],
)
def test_bad_input_is_named(space, options, message):
    with pytest.raises(ValueError, match=message):
        Search(space, **options)


@pytest.mark.parametrize("budget", [3, 5])
def test_a_baseline_that_only_ran_short_is_not_given_another_curves_result(budget):
    search = Search({**SPACE, "steps": Length(100, 1600)}, seed=0, budget=budget, baseline=POOR)
    search.optimize(lambda params: bowl(params) + 100 / params["steps"])
    assert search.summary().gain is None and "gain is unknown" in str(search.summary())


def test_the_baseline_never_beats_itself():
    search = Search(SPACE, seed=0, budget=1, baseline=POOR, confirm=2)
    results = iter([1.5, 1.0, 2.0, 1.01, 2.01])
    search.optimize(lambda params: next(results))
    summary = search.summary()
    assert (summary.verdict, summary.gain, summary.interval) == ("unclear", 0, None)
    assert summary.value == pytest.approx(1.505) and "baseline itself" in str(summary)


def test_settings_whose_confirming_runs_all_diverged_are_said_to_have_no_result():
    assert "gave no usable result" in str(confirmed([math.nan] * 2, [math.nan] * 2).summary())


def stages(trials):
    return [trial.stage for trial in trials]


def test_new_confirming_runs_do_not_wait_for_those_that_a_larger_budget_voided():
    search = Search(SPACE, seed=0, budget=2, baseline=POOR, confirm=1)
    search.optimize(bowl, n_trials=2)
    search.ask_batch(2)
    search.budget = 3
    search.tell(search.ask().id, 1.0)
    assert stages(search.ask_batch(9)) == ["confirm choice", "confirm baseline"]


def test_confirming_runs_neither_reopen_the_search_nor_change_their_params():
    search = Search(SPACE, seed=0, budget=2, baseline=POOR, confirm=2)
    for trial in search.ask_batch(2):
        search.report(trial.id, 1, 5.0)
        search.stop(trial.id)
    first, _, second, _ = runs = search.ask_batch(4)
    for trial in runs:
        search.report(trial.id, 10, 1.0)
        search.tell(trial.id, 1.0)
    assert search.done and first.params == second.params != runs[1].params


def test_optimize_says_that_it_ends_without_a_lost_confirming_run():
    search = Search(SPACE, seed=0, budget=2, baseline=POOR, confirm=1)
    search.optimize(bowl, n_trials=2)
    lost = search.ask()
    with pytest.warns(UserWarning, match=r"confirming runs \[2\] have no result.*cancel"):
        search.optimize(bowl)
    search.cancel(lost.id)
    search.optimize(bowl)
    assert search.done and search.summary().gain > 0
