import math

import pytest

from benchmarks import files, suite, tables
from benchmarks.__main__ import main
from benchmarks.store import Store

pytest.importorskip("optuna")


def run(*more):
    selection = ["--problems", "convex-bound", "--methods", "random", "--budgets", "10"]
    return main(["full-length", "run", *selection, *more])


def saved():
    return suite.store_of("full-length").rows()


def test_resuming_runs_only_what_is_missing_and_equals_one_run(scratch, capsys):
    run("--seeds", "2")
    run("--seeds", "3")
    assert "1 of 3 searches to run" in capsys.readouterr().out
    resumed = saved()
    run("--seeds", "3", "--results", str(scratch / "whole"))
    assert len(resumed) == 3 and Store(scratch / "whole" / "full-length.jsonl").rows() == resumed


def test_redo_replaces_only_the_selected_results(scratch):
    stale = {"problem": "convex-bound", "method": "random", "seed": 0, "budget": 10, "score": 99}
    others = [stale | {"method": "gp-power"}, stale | {"seed": 1}, stale | {"budget": 20}]
    for row in stale, *others:
        suite.store_of("full-length").add(row)
    run("--seeds", "1", "--redo")
    *kept, redone = saved()
    assert kept == others and redone["score"] < 1


def test_a_failing_search_is_reported_and_spares_the_others(scratch, monkeypatch, capsys):
    methods = suite.load("full-length").methods
    monkeypatch.setitem(methods, "auto", suite.Method(lambda *_: 1 / 0, [10]))
    assert run("--seeds", "1", "--methods", "auto", "random") == 1
    assert "ZeroDivisionError" in capsys.readouterr().out
    assert [row["method"] for row in saved()] == ["random"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("full-length run --methods gp", r"'gp'.*gp-cosine"),
        ("full-length run --problems convnet", "needs --held-out"),
        ("full-length run --redo", "name the --methods"),
        ("paper report", "no such results"),
    ],
)
def test_a_mistake_is_named(command, message, scratch):
    with pytest.raises(SystemExit, match=message):
        main(command.split())


def test_a_line_that_was_cut_short_is_dropped(tmp_path):
    store = Store(tmp_path / "rows.jsonl")
    store.path.write_text('{"a":1}\n{"a":')
    assert store.rows() == [{"a": 1}]
    assert store.get({"a": 2}, lambda: {"b": math.inf}) == {"a": 2, "b": math.inf}
    assert len(store.rows()) == 2


def test_only_a_change_of_code_changes_the_engines_digest(tmp_path):
    digests = []
    for source in ['"""A."""\nx = 1\n', '"""B."""\nx = 1  # Why.\n', '"""A."""\nx = 2\n']:
        (tmp_path / "a.py").write_text(source)
        digests.append(suite.engine_digest.__wrapped__(tmp_path))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    "name", [n for n in suite.MODULES if (files.RECORDED / f"{n}.jsonl").exists()]
)
def test_the_recorded_results_can_be_reported(name, capsys):
    main([name, "report", "--held-out"])
    assert "| --- |" in capsys.readouterr().out


def test_a_report_leaves_out_the_held_out_problems(capsys):
    main(["warmup", "report"])
    printed = capsys.readouterr().out
    assert "| transformer |" in printed and "multi-power-law" not in printed


@pytest.mark.parametrize(
    "job",
    [
        ("full-length", "convex-bound", "tpe-power", 0, (10,)),
        ("long", "regression-edge", "hyperband", 0, (3,)),
        ("spaces", "conditional", "tpe", 0, (10,)),
    ],
)
def test_a_recorded_peer_replays(job):
    (row,) = suite.perform(suite.Job(*job))
    key = {name: row[name] for name in ("problem", "method", "seed", "budget")}
    assert row["score"] == pytest.approx(suite.store_of(job[0]).rows(**key)[0]["score"], rel=1e-4)


@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [((1, 1, 2), "met"), ((1, 2, math.inf), "missed"), ((1, 2, math.nan), "undecided")],
)
def test_a_target_is_not_met_by_what_was_not_run(ratios, verdict):
    assert tables.target("", dict(zip("abc", ratios, strict=True)), 1.01, 2 / 3)[1] == verdict


def test_the_interval_of_a_median_survives_diverged_seeds():
    rows = [{"score": score} for score in (1, 2, 3, math.inf, math.inf)]
    assert tables.spread(rows) == "3.000 (1.000, diverged)"


def test_a_simulated_gain_is_found_and_covered():
    jobs = [suite.Job("calibration", "gaussian/4", "ours", seed, (6,)) for seed in range(10)]
    rows = [row for job in jobs for row in suite.perform(job)]
    assert sum(row["found"] for row in rows) >= 8 and sum(row["covered"] for row in rows) >= 8


def test_each_ablation_changes_fields_of_the_config():
    from benchmarks.suites.ablation import PARTS
    from bfo_tune.engine.config import Config

    same = [name for name, (_, fields) in PARTS.items() if Config(**fields) == Config()]
    assert same == ["nothing"]


def test_the_latency_suite_times_a_suggestion():
    (row,) = suite.perform(suite.Job("latency", "20", "ours-sqlite", 0, (0,)))
    assert row["score"] > 0 and row["first"] > 0
