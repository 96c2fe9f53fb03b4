"""What a verdict rests on: when an edit sets it aside, and how it is worded."""

import json

import pytest

from bfo_tune import Curve, Float, Length, Schedule, Search


def confirmed(*, baseline=True, confirm=2, log=False, noise=0.01):
    """Save a finished search that favours a high peak. Return the peak of its choice."""
    space = {"f": Schedule(0, 10, log=log), "x": Float(0, 1), "minutes": Length(10, 20)}
    usual = {"f": Curve.linear(1), "x": 0.5} if baseline else None
    search = Search(space, "max", seed=0, budget=3, baseline=usual, confirm=confirm)
    search.optimize(lambda params: params["f"].peak + noise * len(search.trials))
    search.save("s.json")
    return search.recommend()["f"].peak


def summary(run):
    return json.loads(run("best", "s.json", "--json").out)["summary"]


def finish(run):
    """Make the runs that are due, and return how many there were."""
    made = 0
    while asked := json.loads(run("ask", "s.json", "--batch", 9, "--json").out):
        for entry in asked:
            score = entry["set_points"]["f"][0] + entry["trial"] / 100
            run("tell", "s.json", "--trial", entry["trial"], "--score", score)
        made += len(asked)
    return made


def test_a_new_full_length_sets_the_verdict_aside_and_keeps_the_costs_apart(run):
    confirmed()
    assert summary(run)["verdict"] == "better"
    result = run("edit", "s.json", "--length", "minutes", 10, 200)
    assert "This change sets the verdict aside" in result.err
    spent = "Spent: 0.3 full runs of a budget of 3, and 4 confirming runs at a cost of 0.4 full"
    assert spent in result.out
    found = summary(run)
    assert (found["verdict"], found["interval"]) == ("unclear", None)
    assert (found["search_cost"], found["confirming_cost"], found["spent"]) == (0.3, 0.4, 0.7)


def test_a_range_that_excludes_the_choice_needs_a_new_verdict(run, scores):
    high, before = 0.9 * confirmed(), scores("s.json")
    assert "sets the verdict aside" in run("edit", "s.json", "--schedule", "f", 0, high).err
    assert scores("s.json") == before
    assert summary(run)["verdict"] == "unclear"
    assert finish(run) == 4
    assert Search.load("s.json").recommend()["f"].peak <= high


def test_a_step_that_moves_the_set_points_sets_the_verdict_aside(run):
    confirmed()
    run("edit", "s.json", "--schedule", "f", 0, 10, "step=3")
    assert summary(run)["verdict"] == "unclear"


def test_an_edit_that_leaves_both_sides_as_they_were_keeps_the_verdict(run):
    confirmed()
    before = summary(run)
    assert not run("edit", "s.json", "--schedule", "f", 0, 20, "--length", "minutes", 5, 20).err
    assert {**summary(run), "peak_interval": None} == {**before, "peak_interval": None}


def test_a_first_baseline_needs_a_new_verdict(run):
    confirmed(baseline=False)
    result = run("edit", "s.json", "--baseline", "f", 1, 0, "--baseline", "x", 0.5)
    assert "sets the verdict aside" in result.err
    assert summary(run)["interval"] is None
    assert finish(run) == 4
    assert "over your baseline (95% interval" in run("best", "s.json").out


def test_no_baseline_is_named_unless_one_was_given(run):
    confirmed(baseline=False)
    run("edit", "s.json", "--confirm", 3)
    text = run("best", "s.json").out + run("ask", "s.json", "--batch", 2).err
    assert "Confirming runs of the search's best linear decay" in text
    assert "baseline" not in text


def test_one_run_of_each_side_is_not_taken_for_a_tie(run):
    confirmed(confirm=1)
    text = run("best", "s.json").out
    assert "One result of each cannot show the noise: use --confirm 3" in text
    assert "finely" not in text


@pytest.mark.parametrize(("log", "advice"), [(False, "Score more finely"), (True, "its own seed")])
def test_the_advice_on_ties_suits_a_process_or_training(run, log, advice):
    confirmed(log=log, noise=0)
    text = run("best", "s.json").out
    assert advice in text
    assert ("finely" in text) != log


def test_a_shorter_run_that_won_is_pointed_out_in_a_laboratorys_words(run):
    search = Search({"x": Float(0, 1), "minutes": Length(10, 160)}, seed=0, budget=3)
    search.optimize(lambda params: (params["x"] - 0.3) ** 2 + params["minutes"] / 160)
    search.save("s.json")
    text = run("best", "s.json").out
    assert "Warning: A shorter run did better" in text and "regulariser" not in text


def test_the_choice_is_not_confirmed_while_a_score_is_missing(run, refused):
    words = "--mode max --float x 0 1 --budget 2 --baseline x 0.5 --confirm 1"
    run("init", "s.json", *words.split())
    run("ask", "s.json", "--batch", 2)
    run("tell", "s.json", "--trial", 0, "--score", 5)
    assert "needs the scores of trial 1 first" in refused("ask", "s.json")
    run("tell", "s.json", "--trial", 1, "--score", 9)
    assert run("ask", "s.json").rows[0]["x"] != "0.5"
