import shlex

import pytest

from bfo_tune import Choice, Float, Schedule, Search


def test_every_result_is_kept_and_new_runs_use_the_new_space(run, fibre, sheet):
    header, *rows = run("ask", fibre, "--pending").out.splitlines()
    run("tell", fibre, sheet("trial,score\n0,7\n1,3\n"))
    before = Search.load(fibre).trials
    words = "--schedule FLOW 110 150 --float 'T (°C)' 0 30 step=5 --choice solvent Water oil"
    notes = run("edit", fibre, *shlex.split(words)).err
    search = Search.load(fibre)
    assert search.trials == before
    assert search.space == {
        "flow": Schedule(110, 150, "increasing", log=False, order=2),
        "T (°C)": Float(0, 30, step=5),
        "solvent": Choice(["water", "éthanol", "oil"]),
    }
    assert "outside the ranges: trials 0-1" in notes
    assert "still unscored: trials 2-3" in notes
    run("tell", fibre, sheet(f"{header}\n{rows[3]}5\n"))
    new = run("ask", fibre, "--batch", 6).rows
    assert all(110 <= float(row["flow at 0%"]) <= float(row["flow at 100%"]) <= 150 for row in new)
    assert "oil" in {row["solvent"] for row in new}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Say what to change"),
        ("--float heat 0 1", "no setting 'heat'"),
        ("--float flow 0 1", "Use --schedule"),
        ("--schedule flow 10", "lacks HIGH"),
        ("--schedule flow 50 20", "must be below"),
        ("--schedule flow 10 100 free", "cannot be changed"),
        ("--schedule flow 10 100 step=10", "Score or cancel them first"),
        ("--float 'T (°C)' 1 40 log", "Trial 1's T (°C) would be lost"),
        ("--choice solvent", "Name the options"),
        ("--confirm 3", "Pass --budget too"),
    ],
)
def test_a_bad_edit_changes_nothing(refused, fibre, words, message):
    assert message in refused("edit", fibre, *shlex.split(words))


def test_a_baseline_can_be_added_but_neither_replaced_nor_excluded(run, refused):
    run("init", "s.json", "--mode", "max", "--float", "x", 1, 9, "log")
    run("edit", "s.json", "--baseline", "x", 2, "--float", "x", 0, 9, "linear")
    assert run("ask", "s.json").rows[0]["x"] == "2"
    assert "another baseline" in refused("edit", "s.json", "--baseline", "x", 3)
    assert "baseline's x would lie outside" in refused("edit", "s.json", "--float", "x", 3, 9)
