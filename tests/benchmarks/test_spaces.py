import math

import numpy as np
import pytest

optuna = pytest.importorskip("optuna", minversion="5")

from benchmarks import results, warmup  # noqa: E402
from benchmarks.spaces import families, measure  # noqa: E402
from benchmarks.spaces.__main__ import SUITE  # noqa: E402
from benchmarks.spaces.members import Point, position  # noqa: E402

FORMULAS = [n for n in families.FAMILIES if n != "network" and n not in families.FRONTS]


def draw(name, seed):
    return families.FAMILIES[name].draw(np.random.default_rng(seed))


def best_point(member, **fixed):
    """The member's ideal numbers and options, under a linear decay from the best peak."""
    params = {name: min(gaps, key=gaps.get) for name, gaps in member.gaps.items()} | fixed
    height, ideal = member.heights[params[member.variables[0].name]], dict(member.ideal)
    if not member.steps:
        ideal[next(iter(ideal))] = height
    for v in (v for v in member.variables if v.name not in params):
        grid = (np.geomspace if v.log else np.linspace)(v.low, v.high, 2001)
        value = grid[np.abs(position(v, grid) - ideal[v.name]).argmin()]
        params[v.name] = round(value) if v.integer else value
    height *= 10 ** (
        member.slopes["batch"] * (position(families._BATCH, params["batch"]) - ideal["batch"])
        if "batch" in params
        else 0
    )
    rates = height * (1 - (np.arange(member.steps) + 0.5) / member.steps) if member.steps else None
    return Point(rates, member.suggest(optuna.trial.FixedTrial(params)))


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_decay_can_reach_a_regret_near_zero_and_not_below(name, seed):
    member = draw(name, seed)
    points = [best_point(member)]
    if member.constraint:
        assert member.constraint(points[0].params) > 0
        sizes = [{"depth": d, "batch": b} for d in range(1, 9) for b in range(16, 351)]
        largest = {s["depth"]: s for s in sizes if member.constraint(s) <= 0}
        points = [best_point(member, **size) for size in largest.values()]
    assert -1e-12 < min(map(member.score, points)) < 1e-5


def test_each_optimizer_has_its_own_rate_and_short_runs_a_higher_one():
    member = draw("length", 1)
    low, _, high = sorted(member.heights, key=member.heights.get)
    point = best_point(member, optimizer=high)
    assert member.score(point) < 0.16
    assert member.loss(point._replace(params={**point.params, "optimizer": low}), 0) > 2.9
    short = point._replace(share=1 / 16)
    raised = short._replace(rates=short.rates * 16**member.drift)
    assert member.score(point) < member.score(raised) < member.score(short)


def test_a_conditional_parameter_is_asked_for_only_under_its_option():
    params = best_point(draw("conditional", 0), optimizer="adam", dropout="off").params
    assert set(params) == {"optimizer", "depth", "batch", "decay", "beta2", "dropout"}


def test_hypervolume_counts_overlaps_once_and_ignores_points_past_the_reference():
    assert measure.hypervolume([[0.5, 0.0], [0.0, 0.5], [-9.0, 1.5]]) == pytest.approx(0.75)
    assert measure.hypervolume([[2.0, 0.0]]) == 0


def test_the_front_of_four_objectives_lies_on_a_sphere():
    ideal = np.random.default_rng(0).uniform(0.2, 0.8, 3)
    params = dict(enumerate([0.1, 0.7, 0.4, *ideal]))
    assert math.hypot(*draw("four-objectives", 0).values(Point(None, params), 0)) == pytest.approx(
        1 / 1.5
    )


def test_the_command_runs_every_kind_of_study(tmp_path, capsys):
    common = f"--seeds 1 --workers 1 --results {tmp_path}".split()
    single = "--problems conditional yes-no-constraint --methods ours tpe --up-to 10"
    assert SUITE.main([*single.split(), *common]) == 0
    assert SUITE.main(["--problems", "three-objectives", "--methods", "ours", *common]) == 0
    assert SUITE.main(["--problems", "length", "--methods", "ours", "--up-to", "5", *common]) == 0
    runs = results.load(tmp_path)
    assert len(runs) == 6 and all(0 < run.score(run.trials) < 1 for run in runs)
    assert "| three-objectives |" in capsys.readouterr().out


def test_the_table_compares_methods_on_the_same_members():
    scores = [("ours", 0, 0.25), ("gp", 0, 0.5), ("gp", 1, 0.0)]
    runs = [results.Run("optimizers", m, seed, 10, {10: s}, 0.0) for m, seed, s in scores]
    assert "| optimizers | 1 |  | 0.250 / 0.500 / - |" in SUITE.summary(runs)


def test_the_warmup_table_sets_new_results_beside_the_main_benchmarks_peers(tmp_path):
    name = "multi-power-law"
    score = warmup.PROBLEMS[name].optimum * 1.05
    results.save(tmp_path, results.Run(name, "ours-fixed", 0, 20, {20: score}, 0.0))
    table = warmup.SUITE.summary(warmup.SUITE.load(tmp_path))
    assert "| ours-fixed | - | 5.00 (5.00, 5.00) |" in table
    assert "| gp-cosine | - | 2.79 " in table
