import pytest

from tests.updates import printed, recorded, run_script, winner


@pytest.mark.parametrize("route", [[], ["--backend", "optuna"]])
def test_searches_then_trains_with_the_recommendation(route, capsys):
    with recorded() as runs:
        run_script("integrations/lightning/search.py", *route, "--budget", 4, "--steps", 64)
    output = capsys.readouterr().out
    *trials, final = runs
    assert trials[0] == pytest.approx([0.02] * 4) and sum(map(len, trials)) <= 4 * 64
    assert final == winner(output).steps(64).tolist() and final in trials
    assert "steps: 64" in printed(output, "Recommended")
    assert float(printed(output, "Validation loss")) < 0.5  # The module's own rate gives over 1.
