import runpy
from itertools import combinations_with_replacement
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from bfo_tune import Curve

example = SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "examples/laboratory.py"))


def test_a_curve_reaches_the_goal_and_no_straight_line_does():
    ends = combinations_with_replacement(range(example.LOW, example.HIGH + 1), 2)
    assert max(example.true_score(np.linspace(*pair, example.POINTS)) for pair in ends) < 8.4
    assert example.true_score(Curve([32, 32, 40, 42, 46, 78])(example.TIMES)) > 9.9


def test_scores_are_whole_noisy_and_on_the_scale():
    rng = np.random.default_rng(0)
    assert {example.by_eye(9.9, rng) for _ in range(50)} == {9, 10}


def test_a_search_that_never_gets_there_counts_as_the_slowest():
    searches = [[3, 9.5], [9], [1, 2, 8.9], [1, 9, 1]]
    assert example.table_row("x", searches, 3) == "| x | 3 | 1 | 2 | >3 |"


def test_the_walk_through(capsys):
    example.main(["--seeds", "1", "--rounds", "2"])
    out = capsys.readouterr().out
    assert "SIMULATED" in out
    for command in ("init", "ask", "tell", "best"):
        assert f"$ bfo-tune {command} fibre.json" in out
    assert all(f"\n| {label} | " in out for label in example.LABELS.values())
