import pytest

from tests.updates import printed, recorded, run_script, winner


@pytest.mark.parametrize("route", [[], ["--backend", "optuna"]])
def test_searches_then_trains_with_the_recommendation(route, capsys):
    with recorded() as runs:
        run_script("integrations/lightning/search.py", *route, "--budget", 2, "--steps", 32)
    output = capsys.readouterr().out
    *trials, final = runs
    assert trials[0] == pytest.approx([0.02, 0.02]) and sum(map(len, trials)) <= 2 * 32
    assert final == winner(output).steps(32).tolist() and final in trials
    assert "steps: 32" in printed(output, "Recommended")
