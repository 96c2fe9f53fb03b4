import math
from dataclasses import replace

import numpy as np
import pytest

optuna = pytest.importorskip("optuna", minversion="5")

from benchmarks import suite  # noqa: E402
from benchmarks.methods import studies  # noqa: E402
from benchmarks.problems import fronts, spaces  # noqa: E402
from bfo_tune import Curve  # noqa: E402

SUITE = suite.load("spaces")
FORMULAS = [name for name in SUITE.problems if name != "network" and "objectives" not in name]


def draw(name, seed):
    return SUITE.problems[name].draw(seed)


def best_point(member, **fixed):
    """The member's ideal numbers and options, under a linear decay from the best peak."""
    params = {name: min(gaps, key=gaps.get) for name, gaps in member.gaps.items()} | fixed
    rate, ideal = member.best_rates[params[member.variables[0].name]], dict(member.ideal)
    if not member.steps:
        ideal[next(iter(ideal))] = rate
    for v in (v for v in member.variables if v.name not in params):
        grid = (np.geomspace if v.log else np.linspace)(v.low, v.high, 2001)
        value = grid[np.abs(v.position(grid) - ideal[v.name]).argmin()]
        params[v.name] = round(value) if v.integer else value
    rate *= 10 ** (
        member.slopes["batch"] * (spaces.BATCH.position(params["batch"]) - ideal["batch"])
        if "batch" in params
        else 0
    )
    return member.suggest(optuna.trial.FixedTrial(params), lambda *_: Curve.linear(rate))


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_decay_can_reach_a_regret_near_zero_and_not_below(name, seed):
    member = draw(name, seed)
    points = [best_point(member)]
    if member.constraint:
        assert member.constraint(points[0]) > 0
        sizes = [{"depth": d, "batch": b} for d in range(1, 9) for b in range(16, 351)]
        largest = {s["depth"]: s for s in sizes if member.constraint(s) <= 0}
        points = [best_point(member, **size) for size in largest.values()]
    assert -1e-12 < min(map(member.score, points)) < 1e-5


def test_each_optimizer_has_its_own_rate():
    member = draw("optimizers", 1)
    low, _, high = sorted(member.best_rates, key=member.best_rates.get)
    point = best_point(member, optimizer=high)
    assert member.score(point) < 0.16
    assert member.observe(point | {"optimizer": low}, 0) > 2.9


def test_a_conditional_parameter_is_asked_for_only_under_its_option():
    params = best_point(draw("conditional", 0), optimizer="adam", dropout="off")
    assert set(params) == {"lr", "optimizer", "depth", "batch", "decay", "beta2", "dropout"}


def test_hypervolume_counts_overlaps_once_and_ignores_points_past_the_reference():
    assert studies._hypervolume([[0.5, 0.0], [0.0, 0.5], [-9.0, 1.5]]) == pytest.approx(0.75)
    assert studies._hypervolume([[2.0, 0.0]]) == 0


def test_the_front_of_four_objectives_lies_on_a_sphere():
    ideal = np.random.default_rng(0).uniform(0.2, 0.8, 3)
    params = dict(enumerate([0.1, 0.7, 0.4, *ideal]))
    assert math.hypot(*fronts.sphere(np.random.default_rng(0)).values(params, 0)) == pytest.approx(
        1 / 1.5
    )


def test_our_study_recommends_a_trial_of_a_conditional_space_that_learns():
    member = draw("conditional", 0)
    (result,) = studies.study(member, 0, [8], sampler="ours")
    assert member.score(result["params"]) < 0.5


def test_our_study_recommends_a_feasible_trial():
    member = draw("yes-no-constraint", 0)
    (result,) = studies.study(member, 0, [8], sampler="ours")
    assert member.constraint(result["params"]) <= 0


def test_a_study_without_a_feasible_trial_has_the_largest_regret():
    member = replace(draw("yes-no-constraint", 0), constraint=lambda params: 1.0)
    (result,) = studies.study(member, 0, [3], sampler="tpe")
    assert result == {"score": member.untrained - member.least}


def test_the_hypervolume_of_our_study_grows_with_its_trials():
    early, late = studies.study(draw("three-objectives", 0), 0, [2, 8], sampler="ours")
    assert early["score"] < late["score"] < 1


def test_the_table_compares_methods_on_the_same_members():
    scores = [("ours", 0, 0.25), ("gp", 0, 0.5), ("gp", 1, 0.0)]
    rows = [
        {"problem": "p", "budget": 20, "method": method, "seed": seed, "score": score}
        for method, seed, score in scores
    ]
    assert "| p | 20 | 0.250 | 0.500 |" in next(SUITE.report(rows))
