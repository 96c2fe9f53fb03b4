import pytest

from benchmarks.problems import full_length
from bfo_tune import Search


@pytest.mark.parametrize("name", full_length.PROBLEMS)
def test_every_problem_without_a_length_can_be_searched(name):
    problem = full_length.PROBLEMS[name]
    curve = Search(problem.space(), seed=0).ask().params["lr"]
    assert problem.low <= curve.peak <= problem.high
