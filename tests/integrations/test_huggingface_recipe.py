import gc

import pytest

from tests.updates import as_trainers_own, printed, recorded, run_script, winner


@pytest.mark.parametrize("route", [[], ["--backend", "optuna"], ["--backend", "ray"]])
def test_searches_then_trains_with_the_recommendation(
    route, capsys, request, tmp_path, monkeypatch
):
    monkeypatch.setattr(gc, "collect", lambda *_: 0)  # Trainer's calls would take most of the time.
    if "ray" in route:
        request.getfixturevalue("ray_session")
    # Each further Ray trial may start a worker, which has to import transformers.
    budget = 1 if "ray" in route else 2
    options = [*route, "--budget", budget, "--steps", 32, "--output-dir", tmp_path]
    with recorded() as runs:
        run_script("integrations/huggingface/search.py", *options)
    output = capsys.readouterr().out
    *trials, final = runs
    shown = winner(output).steps(32).tolist()
    assert final == shown or (not route and final == as_trainers_own(winner(output), 32))
    if "ray" not in route:
        assert len(trials[0]) == 2 and sum(map(len, trials)) <= 2 * 32 and shown in trials
        assert float(printed(output, "Validation loss")) < 2.3
