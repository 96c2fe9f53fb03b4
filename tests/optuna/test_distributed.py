"""Trials that pass their suggestions through float32."""

import json
import os
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial

from bfo_tune.optuna import curve_from_params
from tests.optuna.objectives import RANGE, budgeted, lr, plain, run, steps


def train_on_two_ranks(rank, folder):
    """Print what this rank trains with, and on the first rank also what the study shows."""
    import torch.distributed
    from optuna_integration import TorchDistributedTrial

    def objective(trial):
        trial = TorchDistributedTrial(trial)
        trained.append([repr(lr(trial, warmup=(0, 0.1))), steps(trial)])
        return len(trained)

    torch.distributed.init_process_group("gloo", f"file://{folder}/meet", world_size=2, rank=rank)
    trained, study = [], budgeted(2)
    if rank == 0:
        study.optimize(objective)
        study.optimize(objective)  # Its one trial is refused, which the other rank learns too.
    else:
        with pytest.raises(optuna.TrialPruned):
            while True:
                objective(None)
    shown = [[repr(lr(trial)), steps(trial)] for trial in study.trials[:-1]]
    print(json.dumps([trained, shown]))
    torch.distributed.destroy_process_group()


@pytest.mark.skipif(
    not (find_spec("torch") and find_spec("optuna_integration")), reason="needs optuna-integration"
)
def test_every_rank_trains_with_the_curve_and_the_length_that_the_study_shows(tmp_path):
    command = [sys.executable, "-m", "tests.optuna.test_distributed"]
    options = {"cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE, "text": True}
    options["env"] = {**os.environ, "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}  # Loopback.
    ranks = [subprocess.Popen([*command, rank, tmp_path], **options) for rank in "01"]
    try:
        outputs = [rank.communicate(timeout=600)[0].splitlines()[-1] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()
    (first, shown), (second, _) = map(json.loads, outputs)
    assert first == second == shown
    assert {length for _, length in shown} == {25, 100}


@pytest.mark.filterwarnings("ignore:.*out of the range")
def test_params_that_were_stored_as_float32_give_the_curve():
    trial = run(plain, 1).trials[0]
    rounded = {key: float(np.float32(value)) for key, value in trial.params.items()}
    assert rounded["lr.spec"] != trial.params["lr.spec"]
    for curve in (curve_from_params(rounded, "lr", *RANGE), lr(FixedTrial(rounded))):
        assert curve.steps(9) == pytest.approx(lr(trial).steps(9), rel=1e-6)


if __name__ == "__main__":
    train_on_two_ranks(int(sys.argv[1]), sys.argv[2])
