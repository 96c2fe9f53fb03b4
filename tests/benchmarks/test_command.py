import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import suite, tables
from benchmarks.__main__ import main
from benchmarks.store import Store

pytest.importorskip("optuna")


def run(*more):
    selection = ["--problems", "convex-bound", "--methods", "random", "--budgets", "20"]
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
    stale = {"problem": "convex-bound", "method": "random", "seed": 0, "budget": 20, "score": 99}
    others = [stale | {"method": "gp-power"}, stale | {"seed": 1}, stale | {"budget": 10}]
    for row in stale, *others:
        suite.store_of("full-length").add(row)
    run("--seeds", "1", "--redo")
    *kept, redone = saved()
    assert kept == others and redone["score"] < 1


def test_a_failing_search_is_reported_and_spares_the_others(scratch, monkeypatch, capsys):
    methods = suite.load("full-length").methods
    monkeypatch.setitem(methods, "auto", suite.Method(lambda *_: 1 / 0, [20]))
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


@pytest.mark.parametrize("name", suite.MODULES)
def test_every_recorded_row_is_one_that_its_suite_can_make(name):
    chosen = suite.load(name)
    jobs = suite.plan(name, list(chosen.problems), list(chosen.methods), seeds=1)
    planned = {(job.problem, job.method, budget) for job in jobs for budget in job.budgets}
    rows = suite.store_of(name).rows()
    assert rows
    assert {(row["problem"], row["method"], row["budget"]) for row in rows} <= planned


@pytest.mark.parametrize("name", suite.MODULES)
def test_each_cell_of_a_report_is_a_label_or_one_number(name, capsys):
    main([name, "report", "--held-out"])
    printed = [part for part in capsys.readouterr().out.split("\n\n") if part.startswith("|")]
    assert printed
    for table in printed:
        header, _, *lines = (line.strip("| ").split(" | ") for line in table.splitlines())
        assert lines
        for line in lines:
            for heading, cell in zip(header, line, strict=True):
                if heading not in ("Problem", "Method", "Kind"):
                    assert re.fullmatch(r"-|diverged|inf|-?[\d.,]+(e[+-]\d+)?%?", cell)


def test_a_report_is_written_with_its_picture(scratch, capsys):
    pytest.importorskip("matplotlib")
    main(["fine-tuning", "run", "--problems", "gpt", "--methods", "grid", "--seeds", "1"])
    capsys.readouterr()
    main(["fine-tuning", "report", "--write"])
    assert (scratch / "fine-tuning.md").read_text() == capsys.readouterr().out
    assert (scratch / "fine-tuning.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_leaves_out_the_held_out_problems_unless_asked(capsys):
    main(["regularisers", "report"])
    printed = capsys.readouterr().out
    assert "| teacher |" in printed
    assert "| features |" not in printed
    main(["regularisers", "report", "--held-out"])
    assert "| features |" in capsys.readouterr().out


@pytest.mark.parametrize(
    "job",
    [
        ("full-length", "convex-bound", "tpe-power", 0, (20,)),
        ("long", "regression-edge", "hyperband", 0, (3,)),
        ("spaces", "conditional", "tpe", 0, (20,)),
        ("spaces", "graded-constraint", "tpe", 0, (20,)),
        ("size", "mnist-sgd", "power-law", 0, (0.5,)),
    ],
)
def test_a_recorded_peer_replays(job):
    if "constraint" in job[1]:
        pytest.importorskip("optuna", minversion="5")
    (row,) = suite.perform(suite.Job(*job))
    key = {name: row[name] for name in ("problem", "method", "seed", "budget")}
    assert row["score"] == pytest.approx(suite.store_of(job[0]).rows(**key)[0]["score"], rel=1e-4)


def test_the_interval_of_a_median_survives_diverged_seeds():
    low, high = tables.median_interval(np.array([1, 2, 3, math.inf, math.inf]))
    assert (tables.number(low), tables.number(high)) == ("1", "diverged")


def test_a_simulated_gain_is_found_and_covered():
    jobs = [suite.Job("calibration", "gaussian/4", "ours", seed, (6,)) for seed in range(10)]
    rows = [row for job in jobs for row in suite.perform(job)]
    assert sum(row["found"] for row in rows) >= 8 and sum(row["covered"] for row in rows) >= 8


def test_the_latency_suite_times_the_suggestion_in_milliseconds(monkeypatch):
    from benchmarks.suites import latency

    # The clock moves only by 2 ms in a suggestion, and by a minute in an observation.
    clock = SimpleNamespace(now=0.0)

    def taking(seconds, function):
        def timed(*arguments):
            clock.now += seconds
            return function(*arguments)

        return timed

    monkeypatch.setattr(latency, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(latency.Bowl, "suggest", taking(0.002, latency.Bowl.suggest))
    monkeypatch.setattr(latency.Bowl, "observe", taking(60, latency.Bowl.observe))
    (row,) = suite.perform(suite.Job("latency", "20", "ours-sqlite", 0, (0,)))
    assert (row["score"], row["first"]) == (2, 2)
