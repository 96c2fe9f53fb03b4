import os
from collections import defaultdict

os.environ.setdefault("KERAS_BACKEND", "torch")

import keras
import numpy as np

from tests.updates import printed, run_script, winner


def test_searches_then_trains_with_the_winner(capsys, monkeypatch):
    runs, apply = defaultdict(list), keras.optimizers.SGD.apply

    def record(self, *args):
        runs[self].append(float(self.learning_rate))
        return apply(self, *args)

    monkeypatch.setattr(keras.optimizers.SGD, "apply", record)
    run_script("integrations/keras/search.py", "--budget", 2, "--epochs", 3)
    output = capsys.readouterr().out
    *trials, final = runs.values()
    assert len(trials[0]) == 22 and sum(map(len, trials)) <= 2 * 66
    np.testing.assert_allclose(final, winner(output).steps(66), rtol=1e-5)
    assert final in trials
    assert float(printed(output, "Validation loss")) < 2
