"""Lengths, budgets, baselines and verdicts, and searches with several objectives."""

import json

import pytest

from bfo_tune import Float, Length, Search

START = ["init", "s.json", "--mode", "max", "--seed", 0]


def test_a_search_from_its_baseline_to_its_verdict(run, refused, sheet):
    words = "--schedule f 10 100 increasing --length minutes 10 40 --budget 3 --confirm 3"
    run(*START, *words.split(), "--baseline", "f", 10, 20)
    rounds = []
    while not json.loads(run("status", "s.json", "--json").out)["done"]:
        result = run("ask", "s.json", "--batch", 50, "--points", 2)
        assert "the search needs the scores of trial" in result.err
        rounds.append(rows := result.rows)
        scores = [float(row["f at 100%"]) + k / 10 for k, row in enumerate(rows)]
        lines = ({**row, "score": score}.values() for row, score in zip(rows, scores, strict=True))
        run("tell", "s.json", sheet([rows[0], *lines]))
        if len(rounds) == 1:
            assert "this is an untested prediction" in run("best", "s.json").out
            predicted = json.loads(run("best", "s.json", "--json").out)["recommended"]
            assert (predicted["trial"], predicted["params"]["minutes"]) == (None, 40)
    assert list(rounds[0][0].values()) == ["0", "10", "20", "10", ""]
    assert [row["minutes"] for row in rounds[-1]] == ["40"] * 6

    summary, text = Search.load("s.json").summary(), run("best", "s.json").out
    assert summary.verdict == "better"
    assert f"Expected score: {summary.value:.4g}." in text
    assert f"Gain: {summary.gain:+.3g} over your baseline (95% interval" in text
    assert "Verdict: better. It rests on 3 fresh runs of the choice and 3 of the baseline." in text
    assert "Spent: 3 full runs of a budget of 3, and 6 confirming runs." in text
    data = json.loads(run("best", "s.json", "--json").out)["summary"]
    assert (data["gain"], data["interval"]) == (summary.gain, list(summary.interval))
    assert "3 full runs of a budget of 3, and 6 confirming runs" in run("status", "s.json").out
    assert "The budget of 3 full runs is spent" in refused("ask", "s.json", "-o", "b.csv")
    assert json.loads(run("ask", "s.json", "--json").out) == []
    assert "sets the verdict aside" in run("edit", "s.json", "--budget", 4).err
    assert run("ask", "s.json").rows


def test_the_budget_shortens_a_batch(run):
    run(*START, "--float", "x", 0, 1, "--budget", 2)
    result = run("ask", "s.json", "--batch", 5)
    assert len(result.rows) == 2
    assert "The budget of 2 runs is spent. Tell the scores of trials 0-1" in result.err


def test_a_baseline_that_wins_is_recommended(run, sheet):
    run(*START, "--float", "x", 0, 1, "--budget", 2, "--baseline", "x", 0.25, "--confirm", 2)
    run("ask", "s.json", "--batch", 2)
    run("tell", "s.json", sheet("trial,score\n0,5\n1,9\n"))
    assert "of your baseline: trials 3, 5" in run("ask", "s.json", "--batch", 4).err
    run("tell", "s.json", sheet("trial,score\n2,3\n3,8\n4,3\n5,8\n"))
    text = run("best", "s.json").out
    assert text.startswith("Recommended: the baseline")
    assert "The repeats are identical, so there is no interval. Score more finely" in text
    assert "Confirming runs: the search's choice: 3, 3; your baseline: 8, 8." in text
    assert text.split()[-1] == "0.25"


def test_a_run_with_other_settings_neither_is_the_baseline_nor_confirms(run, sheet):
    run(*START, "--float", "x", 0, 1, "--budget", 2, "--baseline", "x", 0.25, "--confirm", 1)
    run("ask", "s.json")
    run("tell", "s.json", sheet("trial,x,score\n0,0.5,9\n"), "--as-run")
    assert run("ask", "s.json").rows[0]["x"] == "0.25"
    run("tell", "s.json", "--trial", 1, "--score", 5)
    assert run("ask", "s.json").rows[0]["x"] == "0.5"
    run("tell", "s.json", sheet("trial,x,score\n2,0.9,1\n"), "--as-run")
    assert [row["x"] for row in run("ask", "s.json", "--batch", 9).rows] == ["0.5", "0.25"]


def test_a_changed_length_is_noticed_and_costs_what_it_took(run, refused, sheet):
    Search({"x": Float(0, 1), "minutes": Length(10, 40)}, seed=0).save("s.json")
    run("ask", "s.json")
    name = sheet("trial,minutes,score\n0,20,5\n")
    assert "minutes is '20', but trial 0 has 10" in refused("tell", "s.json", name)
    run("tell", "s.json", name, "--as-run")
    assert Search.load("s.json").spent == 0.5


@pytest.fixture
def two_objectives():
    search = Search({"x": Float(0, 1)}, ["min", "max"], seed=0)
    for x, values in [(0.1, [1, 2]), (0.2, [2, 1]), (0.3, [3, 4])]:
        search.add({"x": x}, values)
    search.ask()
    search.save("s.json")


@pytest.mark.usefixtures("two_objectives")
@pytest.mark.parametrize("words", ["ask", "tell --trial 3 --score 1", "add a.csv", "best"])
def test_what_needs_one_score_refuses_several(refused, words):
    command, *rest = words.split()
    assert "has 2 objectives" in refused(command, "s.json", *rest)


@pytest.mark.usefixtures("two_objectives")
def test_the_other_commands_keep_several_objectives(run):
    run("cancel", "s.json", 3)
    run("edit", "s.json", "--float", "x", 0, 2)
    assert "Not beaten in all of them: trials 0, 2." in run("status", "s.json").out
    data = json.loads(run("status", "s.json", "--json").out)
    assert [trial["score"] for trial in data["trials"]] == [[1, 2], [2, 1], [3, 4], None]
    assert (data["best"], data["front"]) == (None, [0, 2])
