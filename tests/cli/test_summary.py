import json
import math
import sys
from pathlib import Path

import pytest

from bfo_tune import Choice, Curve, Float, Length, Schedule, Search


def from_python(mode):
    search = Search({"lr": Schedule(0, 1), "wd": Float(1e-6, 1, log=True)}, mode, seed=0)
    for peak, value in [(0.5, 3.0), (0.25, 1.0), (1.0, math.inf), (0.125, 2.0)]:
        search.add({"lr": Curve([peak, 0]), "wd": 1e-3}, value)
    search.fail(search.ask().id)
    search.ask()
    search.save("s.json")
    return search


@pytest.mark.parametrize(("mode", "trial", "word"), [("max", 0, "Higher"), ("min", 1, "Lower")])
def test_best_follows_the_mode_of_a_search_from_python(run, mode, trial, word):
    search = from_python(mode)
    data = json.loads(run("best", "s.json", "--json", "--points", 3).out)
    peak = search.best.params["lr"](0)
    assert data["times"] == [0, 0.5, 1]
    assert data["best"] == {
        "trial": trial,
        "state": "complete",
        "score": search.best.value,
        "params": {"lr": [peak, 0], "wd": 1e-3},
        "peaks": {"lr": peak},
        "set_points": {"lr": [peak, peak / 2, 0]},
    }
    assert Curve(data["recommended"]["params"]["lr"]) == search.recommend()["lr"]
    for command in ("best", "status"):
        text = run(command, "s.json").out
        assert f"{word} scores are better" in text
        assert f"{search.best.value:g}, in trial {trial}." in text


def test_a_lucky_score_is_shown_beside_the_recommended_run(run):
    search = Search({"x": Float(0, 1)}, "max", seed=0)
    for score in [9, 1, 2, 1, 2, 1]:
        search.add({"x": 0.1}, score)
    for score in [8, 7, 8, 8]:
        search.add({"x": 0.9}, score)
    search.save("s.json")
    lines = run("best", "s.json").out.splitlines()
    assert lines[0].startswith("Recommended: the settings of trial")
    assert 7 <= float(lines[1].split()[2].rstrip(".")) <= 8.5
    assert "The best score is 9, in trial 0. That is optimistic" in lines[-5]
    assert lines[-4].split() == ["best", "score", "recommended"]
    assert lines[-1].split() == ["x", "0.1", "0.9"]


def test_status(run):
    from_python("min")
    data = json.loads(run("status", "s.json", "--json").out)
    assert [trial["score"] for trial in data["trials"]] == [3, 1, None, 2, None, None]
    assert (data["mode"], data["pending"], data["best"]["trial"]) == ("min", [5], 1)
    assert "Runs: 3 scored, 1 ruined, 1 failed, 1 pending." in run("status", "s.json").out


def test_before_any_score(run, refused, fibre):
    assert "has a score yet" in refused("best", fibre, "--json")
    assert json.loads(run("status", fibre, "--json").out)["best"] is None


def test_tell_keeps_what_only_python_records(run):
    search = from_python("min")
    search.report(5, 1, 0.5)
    search.save("s.json")
    run("tell", "s.json", "--trial", 5, "--score", 0.25)
    search.tell(5, 0.25)
    assert Search.load("s.json").trials == search.trials


def test_names_cannot_steer_the_terminal(run):
    Search({"\x1b[2J": Choice(["a\x07", "b"])}).save("s.json")
    assert r"\x1b[2J  one of a\x07, b" in run("status", "s.json").out


@pytest.mark.parametrize("command", ["ask", "best", "status", "cancel --pending"])
@pytest.mark.parametrize(("keep", "message"), [(0, "is empty"), (100, "truncated")])
def test_a_damaged_file_is_named_and_left_alone(refused, fibre, command, keep, message):
    Path(fibre).write_bytes(Path(fibre).read_bytes()[:keep])
    assert message in refused(*command.split(), fibre)


def test_a_report_replaces_no_search(refused, fibre):
    pytest.importorskip("matplotlib")
    Path("other.json").write_bytes(Path(fibre).read_bytes())
    assert "is kept" in refused("report", fibre, "-o", "other.json")
    Path(fibre).rename("s.html")
    assert "replace its source" in refused("report", "s.html", "-o", "s.html")


def test_report(run, refused):
    pytest.importorskip("matplotlib")
    from_python("min")
    run("report", "s.json", "-o", "s.html")
    assert "<table" in Path("s.html").read_text(encoding="utf-8")
    assert "missing.json" in refused("report", "missing.json")


@pytest.mark.skipif(sys.platform == "win32", reason="needs links")
def test_a_link_leads_to_the_same_search(run, fibre, scores):
    Path("link.json").symlink_to(fibre)
    run("tell", "link.json", "--trial", 0, "--score", 7)
    assert scores(fibre)[0] == 7
    assert [path.name for path in Path().glob(".*")] == [".fibre.json.lock"]


def test_json_keeps_every_key_of_release_0_2_0(run):
    released = Path(__file__).parents[1] / "fixtures" / "released" / "0.2.0" / "search.json"
    Path("s.json").write_bytes(released.read_bytes())
    status, best = (json.loads(run(name, "s.json", "--json").out) for name in ("status", "best"))
    run("edit", "s.json", "--budget", 100)
    (asked,) = json.loads(run("ask", "s.json", "--json").out)
    entry = "trial state score params"
    for data, keys in [
        (status, "version mode method seed space baseline budget confirm spent done"),
        (status, "counts pending best trials"),
        (status["counts"], "pending complete diverged stopped failed cancelled"),
        (status["trials"][0], entry),
        (best, "version mode times best recommended summary"),
        (best["best"], f"{entry} set_points"),
        (best["recommended"], f"{entry} set_points"),
        (best["summary"], "value spent gain interval verdict"),
        (asked, f"{entry} set_points times"),
    ]:
        assert data.keys() >= set(keys.split())


def test_best_gives_the_warnings_in_the_commands_words(run):
    search = Search({"lr": Schedule(0, 1), "steps": Length(10, 160)}, seed=0, budget=3)
    search.optimize(lambda params: 1.0, 3)
    search.save("s.json")
    warnings = [
        "Only 0.188 of the budget of 3 is spent. Go on with bfo-tune ask.",
        "Every trial gave the same score, so nothing was learnt.",
    ]
    assert f"Warning: {' '.join(warnings)}" in " ".join(run("best", "s.json").out.split())
    assert json.loads(run("best", "s.json", "--json").out)["summary"]["warnings"] == warnings
