import numpy as np
import pytest

from bfo_tune import Curve
from tests.updates import printed, recorded, run_script, winner


@pytest.mark.filterwarnings("error:BernsteinLR")
def test_a_line_rises_to_the_searched_decay(capsys):
    with recorded() as runs:
        run_script("examples/warmup.py", "--trials", 5, "--steps", 40, "--warmup", 0.1)
    output = capsys.readouterr().out
    curve = winner(output)
    rise = curve.coefficients[0] * np.array([1, 3, 5, 7]) / 8
    np.testing.assert_allclose(runs[-1], [*rise, *Curve(curve.coefficients).steps(36)])
    assert len(set(map(tuple, runs))) == 5
    assert float(printed(output, "Validation loss")) < 1


def test_a_warm_up_given_in_steps_is_refused():
    with pytest.raises(ValueError, match="not numbers of steps"):
        run_script("examples/warmup.py", "--warmup", 10)
