import runpy
from pathlib import Path

import pytest

from bfo_tune import Curve

SCRIPT = Path(__file__).parents[2] / "examples" / "optuna_study.py"


def test_the_example_prints_a_curve_that_trains_the_network(capsys):
    for module in ("optuna", "sklearn", "torch"):
        pytest.importorskip(module)
    from bfo_tune.optuna import recommended_trial

    script = runpy.run_path(str(SCRIPT), run_name="__main__")
    printed = capsys.readouterr().out
    assert "Verdict: " in printed and script["found"].spent <= 4 + 2 * 3
    curve, weight_decay = printed.split("Train with: ")[1].split(" and weight_decay=")
    winner = recommended_trial(script["study"])
    loss = script["train"](Curve.parse(curve), float(weight_decay), epochs=16, seed=winner.number)
    assert loss == pytest.approx(winner.value)
    assert loss < 0.5  # An untrained network has 2.3.
