import shlex
from pathlib import Path

import pytest

from bfo_tune import Choice, Float, Int, Schedule, Search, __version__

FLOW = ["--schedule", "flow", "10", "100", "increasing"]


def test_python_opens_what_init_writes(run):
    result = run(
        *shlex.split(
            "init s.json --mode min --float 'T (°C)' -1e1 -0,5 step=0.5 --schedule flow 0 50 "
            "Increasing start=5 --int n 1 64 log --choice x a -5 007 0.5 "
            "--schedule dose 0 1 decreasing log end=0"
        )
    )
    search = Search.load("s.json")
    assert list(search.space.items()) == [
        ("T (°C)", Float(-10, -0.5, step=0.5)),
        ("flow", Schedule(0, 50, "increasing", log=False, start=5)),
        ("n", Int(1, 64, log=True)),
        ("x", Choice(["a", -5, "007", 0.5])),
        ("dose", Schedule(0, 1, log=True, end=0)),
    ]
    assert search.mode == "min"
    assert "Lower scores are better" in result.out


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_command_asks_what_python_would(run, method):
    run("init", "s.json", "--mode", "max", *FLOW, "--seed", 3, "--method", method)
    run("ask", "s.json", "--batch", 2)
    space = {"flow": Schedule(10, 100, "increasing", log=False)}
    assert Search.load("s.json").trials == Search(space, "max", seed=3, method=method).ask_batch(2)


def test_the_direction_has_no_default(refused):
    assert "--mode max if high" in refused("init", "s.json", *FLOW)


def test_init_never_overwrites(refused):
    Path("s.json").write_text("notes")
    assert "exists already" in refused("init", "s.json", "--mode", "max", *FLOW)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Say what can vary"),
        ("--schedule flow 0 5", "lacks SHAPE"),
        ("--schedule flow 0 5 rising", "Use one of: decreasing, increasing"),
        ("--schedule flow 5 0 free", "must be below"),
        ("--schedule flow 0 5 free start=9", "outside the range"),
        ("--schedule flow 0 5 free order=1", "'order=1' has no meaning"),
        ("--schedule flow 0 5 free step=6", "at most high - low"),
        ("--schedule flow 0 5 free step=2 end=3", "whole number of steps"),
        ("--schedule flow 0 5 free warmup=60% hold=0..0.5", "room"),
        ("--schedule flow 0 5 free warmup=0.2..0.1", "pair (low, high)"),
        ("--length a 1 5 --length b 1 5", "one length"),
        ("--length a 1 5 log", "'log' has no meaning"),
        ("--float x 0 1 --budget 0", "--budget 0 must be"),
        ("--float x 0 1 --confirm 3", "Pass --budget too"),
        ("--float x 0 1 --confirm 3 --budget 5", "Pass --baseline too"),
        ("--float x 0 1 --baseline x 2", "2 is not between 0 and 1"),
        ("--float x 0 1 --baseline y 1", "no setting 'y'"),
        ("--float x 0 1 --float y 0 1 --baseline x 1", "baseline lacks y"),
        ("--schedule f 0 5 increasing --baseline f 4 1", "no increasing schedule"),
        ("--schedule f 0 5 free hold=0..0.5 --baseline f 4 1", "add the baseline's: hold="),
        ("--schedule flow 0 5 free end=1 end=2", "twice"),
        ("--float x 0 nan", "'nan' is not a number"),
        ("--float x 0 1e999", "not a number"),
        ("--float x 0 1,500", "could mean 1500 or 1.500"),
        ("--float x 0 1 log", "leave out log"),
        ("--int n 1 2.5", "not a whole number"),
        ("--choice c a,b", "two options or more"),
        ("--choice c a A", "given twice"),
        ("--float '' 0 1", "name is empty"),
        ("--float x 0 1 --int X 0 1", "in use already"),
        ("--float Score 0 1", "another column"),
        ("--int trial 0 1", "another column"),
        ("--float 'f at 50%' 0 1 --schedule f 0 1 free", "another column"),
    ],
)
def test_a_bad_definition_is_named_and_leaves_no_file(refused, words, message):
    assert message in refused("init", "s.json", "--mode", "max", *shlex.split(words))


def test_version(run):
    assert run("--version").out == f"bfo-tune {__version__}\n"


@pytest.mark.parametrize(
    "command", ["init", "ask", "tell", "add", "cancel", "edit", "best", "status", "report"]
)
def test_help_has_an_example(run, command):
    assert f"    {command} " in run("--help").out
    assert f"\n  bfo-tune {command} fibre.json" in run(command, "--help").out


@pytest.mark.parametrize(
    "words", ["", "asc", "ask", "ask s --batch 0", "ask s --batch 9999", "ask s --points 1"]
)
def test_a_misspelt_command_shows_its_usage(refused, words):
    assert "usage: bfo-tune" in refused(*words.split(), status=2)
