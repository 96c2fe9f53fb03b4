"""Searches with a model size, a budget below one run, or a fixed shape."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Curve, Length, Schedule, Search, Size
from bfo_tune._trials.feasible import contains

SIZES = {"numbers": [128, 256, 1024], "names": ["n", "base", "1,5 B"]}


def start(sizes=SIZES["numbers"], **terms):
    space = {
        "lr": Schedule(0, 0.1, "cosine", warmup=0.03),
        "width": Size(dict(zip(sizes, [1, 4, 64], strict=True))),
        "steps": Length(100, 400),
    }
    Search(space, seed=0, budget=0.25, **terms).save("s.json")


def play(run, sheet, kind="csv"):
    """Go on until the search is done, through whole sheets. Return their rows."""
    made = []
    while not json.loads(run("status", "s.json", "--json").out)["done"]:
        rows = run("ask", "s.json", "--batch", 50).rows
        for row in rows:
            row["score"] = math.log(float(row["lr at 3%"]) / 0.003) ** 2 + len(made) / 1000
            made.append(row)
        told = run("tell", "s.json", sheet([list(rows[0]), *map(dict.values, rows)], kind))
        assert "Not checked" not in told.err
    return made


@pytest.mark.parametrize(("sizes", "kind"), [(SIZES["numbers"], "xlsx"), (SIZES["names"], "csv")])
def test_a_search_below_one_run_goes_on_to_its_prediction(run, refused, sheet, sizes, kind):
    start(sizes)
    rows = play(run, sheet, kind)
    search = Search.load("s.json")
    assert [row["width"] for row in rows] == [str(t.params["width"]) for t in search.trials]
    assert 0 < search.spent <= 0.25
    assert "The budget of 0.25 full runs is spent" in refused("ask", "s.json")

    text = run("status", "s.json").out
    assert f"the size of the model: {sizes[0]}, {sizes[1]}, or {sizes[2]} in a full run" in text
    assert f"Spent: {search.spent:.3g} full runs of a budget of 0.25." in text
    assert "Best so far at width = " in text
    assert "this is an untested prediction" in run("best", "s.json").out
    data, summary = json.loads(run("best", "s.json", "--json").out), search.summary()
    assert (data["recommended"]["trial"], data["recommended"]["state"]) == (None, "pending")
    assert data["recommended"]["params"]["width"] == sizes[2]
    assert max(data["recommended"]["set_points"]["lr"]) == pytest.approx(summary.params["lr"].peak)
    assert tuple(data["summary"]["peak_interval"]) == summary.peak_interval
    assert f"Best peak: {summary._lines()['Best peak']}." in run("best", "s.json").out


def test_a_baseline_is_confirmed_at_the_full_size_and_reported(run, sheet):
    start()
    run("edit", "s.json", "--baseline", "lr", 0.09, "--confirm", 2)
    rows = play(run, sheet)
    assert [(row["width"], row["steps"]) for row in rows[-4:]] == [("1024", "400")] * 4
    assert "Verdict: better." in run("best", "s.json").out
    pytest.importorskip("matplotlib")
    run("report", "s.json", "-o", "s.html")
    assert "width" in Path("s.html").read_text(encoding="utf-8")


def test_a_size_in_a_sheet_is_checked_read_and_costed(run, refused, sheet):
    start()
    run("ask", "s.json", "--batch", 2)
    run("cancel", "s.json", 1)
    name = sheet("trial,width,score\n0,256.0,5\n")
    assert "width is '256.0', but trial 0 has 128" in refused("tell", "s.json", name)
    run("tell", "s.json", name, "--as-run")
    assert Search.load("s.json").spent == 4 / 64 * 100 / 400
    earlier = "lr at 0%,lr at 3%,lr at 100%,width,steps,score\n0,0.01,0,{},400,2\n"
    message = refused("add", "s.json", sheet(earlier.format(512)))
    assert message.endswith("'512' is not one of 128, 256, 1024.\n")
    run("add", "s.json", sheet(earlier.format(1024)))
    search = Search.load("s.json")
    assert search.trials[2].params["width"] == 1024
    assert search._history().in_space(search.trials[2])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--budget 0.001", "The least that would do is --budget 0."),
        ("--choice width 64", "size of the model"),
        ("--baseline lr 0.01 --baseline width 128", "no length or size"),
        ("--baseline lr 0.01 0.01", "It ends at 0, and its peak alone will do"),
        ("--baseline lr 0.04 0.03 0.02 0.01 0", "no cosine schedule"),
    ],
)
def test_a_bad_edit_of_such_a_search_changes_nothing(refused, words, message):
    start()
    assert message in refused("edit", "s.json", *words.split())


def test_a_budget_below_one_needs_runs_that_are_short_enough(run, refused):
    words = ["init", "s.json", "--mode", "min", "--float", "x", 0, 1, "--budget", 0.5]
    assert "Add a --length, or raise the budget" in refused(*words)
    run(*words, "--length", "minutes", 1, 64)
    assert "too small" in refused("edit", "s.json", "--length", "minutes", 32, 64)


@pytest.mark.parametrize(
    ("shape", "profile"),
    [("linear", lambda t: 1 - t), ("cosine", lambda t: (1 + np.cos(np.pi * t)) / 2)],
)
def test_set_points_follow_a_fixed_shape_out_and_back(run, sheet, shape, profile):
    words = f"--mode min --schedule f 10 100 {shape} --baseline f 50"
    run("init", "s.json", *words.split())
    times = np.linspace(0, 1, 11)
    header, *lines = run("ask", "s.json", "--batch", 3).out.splitlines()
    shown = np.array([line.split(",")[1:-1] for line in lines], float)
    assert shown[0, 0] == 50
    assert shown == pytest.approx(10 + (shown[:, :1] - 10) * profile(times), abs=0.02)

    made = [(10 + 60 * profile(times)).round(), 10 + 60 * (1 - times) ** 3, 10 + 60 * times]
    rows = [header.split(","), *([k, *values, k] for k, values in enumerate(made))]
    run("tell", "s.json", sheet(rows), "--as-run")
    search = Search.load("s.json")
    curves = [trial.params["f"] for trial in search.trials]
    assert np.array([curve(times) for curve in curves]) == pytest.approx(np.array(made), abs=0.6)
    assert [contains(search.space["f"], curve) for curve in curves] == [True, False, False]
    asked = json.loads(run("ask", "s.json", "--json").out)[0]
    assert contains(search.space["f"], Curve(asked["params"]["f"]))


@pytest.mark.parametrize(
    ("shape", "words", "log"),
    [
        ("decreasing", "linear", False),
        ("cosine", "cosine linear", False),
        ("linear", "linear", True),
        ("linear", "linear linear", False),
    ],
)
def test_the_word_linear_still_undoes_log(run, shape, words, log):
    run("init", "s.json", "--mode", "min", "--schedule", "f", 0, 1, shape, "log")
    run("edit", "s.json", "--schedule", "f", 0, 2, *words.split())
    assert Search.load("s.json").space == {"f": Schedule(0, 2, shape, log=log)}
