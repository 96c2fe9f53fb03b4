"""The random problems are what they say they are, and their suite measures what it says."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import suite
from benchmarks.__main__ import main
from benchmarks.methods import ours
from benchmarks.problems.drawn import KINDS, draw
from benchmarks.suites.drawn import measure
from bfo_tune import Curve, Search
from bfo_tune.engine.config import Config

SEEDS = range(25)


def run(problem, factor=1.0, **fidelity):
    """The params of a decay from this multiple of the best peak."""
    return {"lr": problem.curve(factor * problem.best_peak), **fidelity}


@pytest.mark.parametrize("kind", KINDS)
def test_the_stated_best_peak_is_the_best_for_any_shape(kind):
    for seed in range(8):
        problem = draw(kind, seed)
        for hold in 0.0, 0.6:
            best = problem.best_peak_for({"lr": Curve.linear(1.0, hold=hold)})
            factors = [0.999999, 1e-3, 0.1, 0.5, 0.95, 1.05, 2, 10, 1e3]
            gains = [problem.gain({"lr": Curve.linear(best * f, hold=hold)}) for f in factors]
            assert gains[0] > max(gains[1:])


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_accepts_each_problem_and_only_one_kind_has_its_peak_outside(kind):
    for seed in SEEDS:
        problem = draw(kind, seed)
        Search(problem.space(), problem.mode, baseline=problem.baseline, budget=1)
        nearest = problem.in_range(problem.best_peak)
        assert (nearest != problem.best_peak) == (kind == "outside")
        assert problem.score({"lr": problem.curve(nearest)}) == 0
        assert problem.gain({"lr": problem.curve(nearest)}) > 0.3


def test_draws_repeat_and_fresh_ones_differ():
    assert draw("late", 3) == draw("late", 3)
    peaks = {draw(name, seed).best_peak for name in ("late", "fresh-late") for seed in SEEDS}
    assert len(peaks) == 2 * len(SEEDS)


def test_a_late_learner_is_no_better_than_chance_until_its_turn():
    for seed in SEEDS:
        problem = draw("late", seed)
        assert 0.1 <= problem.growth.turn <= 0.6
        for steps in problem.shortest, int(problem.growth.turn * problem.steps):
            runs = [run(problem, factor, steps=steps) for factor in np.geomspace(0.01, 100, 15)]
            assert max(map(problem.gain, runs)) <= 0.03
        assert problem.gain(run(problem)) == pytest.approx(1)


def test_a_run_beyond_a_cliff_fails_in_the_stated_way():
    seen = set()
    for seed in SEEDS:
        problem = draw("cliff", seed)
        params = {"lr": problem.curve(1.01 * problem.cliff.limit)}
        gain = (problem.observe(params, seed) - problem.metric.chance) / problem.metric.scale
        fits = {"nan": math.isnan(gain), "huge": gain < -9, "chance": abs(gain) < 0.3}
        assert fits[problem.cliff.result] and problem.score(params) == 1
        seen.add(problem.cliff.result)
    assert len(seen) == 3


def test_a_coarse_result_is_a_maximised_count():
    for seed in SEEDS:
        problem = draw("coarse", seed)
        count = problem.observe(run(problem), seed) * problem.metric.examples
        assert problem.mode == "max" and count == pytest.approx(round(count))


def test_a_run_that_overfits_was_better_when_shorter():
    for seed in SEEDS:
        growth = draw("overfitting", seed).growth
        assert growth(growth.turn) > growth(1) == 1


def test_a_choice_is_worse_only_beside_a_better_baseline():
    problem = draw("ordinary", 0)
    good, bad = run(problem), run(problem, 1e-4)
    assert replace(problem, baseline=good).judge(bad)["worse"]
    assert not replace(problem, baseline=bad).judge(bad)["worse"]
    assert "worse" not in replace(problem, baseline=None).judge(bad)


def test_the_search_follows_the_problems_mode():
    problem = draw("no-drift", 0)
    mirrored = replace(problem, metric=replace(problem.metric, scale=-problem.metric.scale))
    assert measure(problem, 0, 3)["lost"] < 0.1 and measure(mirrored, 0, 3)["lost"] < 0.1


def test_a_changed_constant_changes_a_search():
    problem = draw("ordinary", 0)
    usual = measure(problem, 0, 1)
    assert measure(problem, 0, 1, Config()) == usual
    assert measure(problem, 0, 1, Config(flank=0.2))["lost"] != usual["lost"]


@pytest.mark.parametrize(
    ("factor", "warned", "silent"), [(1e-6, False, True), (1e-6, True, False), (1, False, False)]
)
def test_only_a_large_loss_without_a_warning_is_silent(factor, warned, silent, monkeypatch):
    problem = draw("ordinary", 0)
    result = {"params": run(problem, factor), "warned": warned}
    monkeypatch.setattr(ours, "search", lambda *_, **__: [result])
    assert measure(problem, 0, 1)["silent"] == silent


def test_a_budget_that_is_too_small_is_recorded_as_refused():
    assert measure(draw("ordinary", 0), 0, 0.001) == {"refused": True}


def test_the_suite_runs_and_reports_fresh_draws_apart(scratch, capsys):
    selection = ["--problems", "*late", "--held-out"]
    assert main(["random", "run", *selection, "--seeds", "1", "--budgets", "3"]) == 0
    assert [row["problem"] for row in suite.store_of("random").rows()] == ["late", "fresh-late"]
    main(["random", "report", *selection])
    printed = capsys.readouterr().out
    assert "usual draws" in printed and "fresh draws" in printed and "| late |" in printed
