import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cli, methods, results, runner, tables
from benchmarks.problems import PROBLEMS, ExactProblem
from benchmarks.results import BUDGETS, Run

pytest.importorskip("optuna")


def run(directory, *more):
    selection = ["--problems", "convex-bound", "--methods", "random", "--trials", "10"]
    return cli.main(["run", "--results", str(directory), "--workers", "1", *selection, *more])


def test_resuming_runs_only_what_is_missing_and_equals_one_run(tmp_path, capsys):
    run(tmp_path / "resumed", "--seeds", "2")
    run(tmp_path / "resumed", "--seeds", "3")
    assert "1 of 3 searches to run" in capsys.readouterr().out
    run(tmp_path / "whole", "--seeds", "3")
    resumed, whole = ([r.scores for r in results.load(tmp_path / d)] for d in ("resumed", "whole"))
    assert len(whole) == 3 and resumed == whole


def test_redo_replaces_only_the_selected_results(tmp_path):
    stale = Run("convex-bound", "random", 0, 10, {10: math.inf}, 0.0)
    other = replace(stale, method="gp-power")
    results.save(tmp_path, stale)
    results.save(tmp_path, other)
    run(tmp_path, "--seeds", "1", "--redo")
    kept, redone = results.load(tmp_path)
    assert kept == other and math.isfinite(redone.score(10))


def test_a_failing_search_is_reported_and_spares_the_others(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(methods.METHODS, "auto", lambda *_: 1 / 0)
    assert run(tmp_path, "--seeds", "1", "--methods", "auto", "random") == 1
    assert "ZeroDivisionError" in capsys.readouterr().out
    assert [r.method for r in results.load(tmp_path)] == ["random"]


def test_an_unknown_name_lists_the_known_ones(tmp_path):
    with pytest.raises(SystemExit, match=r"'gp'.*gp-cosine"):
        run(tmp_path, "--methods", "gp")


@pytest.mark.parametrize("method", ["auto", "paper", "tpe-cosine", "tpe-coefficients", "random"])
def test_the_trace_is_the_best_loss_so_far_and_rates_stay_in_range(method):
    problem, losses = PROBLEMS["convex-bound"], []

    def watched(problem, objective, seed):
        def watch(candidate):
            assert problem.low * 0.999 <= candidate.rates.min()
            assert candidate.rates.max() <= problem.high * 1.001
            losses.append(objective(candidate))
            return losses[-1]

        return methods.METHODS[method](problem, watch, seed)

    record = Run(problem.name, method, 0, 6, runner.measure(problem, watched, 0, 6), 0.0)
    assert len(losses) == 6
    assert all(record.score(n) in losses[:n] for n in range(1, 7))
    if method not in ("auto", "paper"):
        assert record.score(6) == min(losses)


def invented(method, excess):
    """Runs on every problem that stand `excess[n]` above a good score after n trials."""
    runs = []
    for name, problem in PROBLEMS.items():
        good = problem.optimum if isinstance(problem, ExactProblem) else 1.0
        for seed in range(3):
            scores = {n: good * (1 + e + seed / 1e4) for n, e in zip(BUDGETS, excess, strict=True)}
            runs.append(Run(name, method, seed, 40, scores, 0.0))
    return runs


@pytest.mark.parametrize(
    ("excess", "expected"),
    [
        ((0.0, 0.0, 0.0), ["met"] * 6),
        ((0.06, 0.01, 0.0), ["met", "missed", "met", "met", "met", "met"]),
        ((0.06, 0.04, 0.04), ["missed", "missed", "missed", "met", "missed", "missed"]),
        ((math.inf, 0.0, 0.0), ["met", "missed", "missed", "missed", "met", "met"]),
        (None, ["undecided"] * 6),
    ],
)
def test_verdicts(excess, expected):
    runs = invented("gp-power", (0.1, 0.05, 0.03)) + invented("tpe-power", (0.2, 0.1, 0.05))
    runs += invented("auto", excess) if excess else []
    assert [row[1] for row in tables.verdicts(tables.tabulate(runs), runs)] == expected


def test_the_interval_of_a_median_survives_diverged_seeds():
    summary = tables.summarise("m", np.array([1, 2, 3, math.inf, math.inf]))
    assert summary[1:] == (3, 1, math.inf, math.inf, 5)


def test_the_report_is_written_beside_the_results(tmp_path):
    pytest.importorskip("matplotlib")
    results.save(tmp_path, Run("mlp-sgd", "pbt", 0, 40, {10: math.inf, 20: 0.9, 40: 0.8}, 0.0))
    cli.main(["report", "--results", str(tmp_path)])
    written = (tmp_path / "README.md").read_text()
    assert "| pbt | 1 | diverged (diverged, diverged) | 0.900 (0.900, 0.900) |" in written
    assert (tmp_path / "benchmark-networks.png").exists()
