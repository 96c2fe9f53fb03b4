"""Warm-up and hold."""

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial

from bfo_tune import Curve, Schedule
from bfo_tune.optuna import curve_from_params, curve_to_params, suggest_schedule
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import RANGE, distance, lr, plain, run

PHASES = [{"warmup": 0.03}, {"hold": (0.0, 0.5)}, {"warmup": (0.01, 0.2), "hold": (0.1, 0.5)}]


@pytest.mark.parametrize("options", PHASES, ids=str)
def test_a_curve_with_phases_survives_the_params_and_the_storage(options, proposals, tmp_path):
    study = run(lambda t: distance(lr(t, **options)), 4, storage=f"sqlite:///{tmp_path}/s.db")
    assert read_study(study).space["lr"] == Schedule(*RANGE, **options)
    searched = {f"lr.{name}" for name, share in options.items() if isinstance(share, tuple)}
    for trial, (*_, proposed) in zip(study.trials, proposals, strict=True):
        curve = curve_from_params(trial.params, "lr", *RANGE, **options)
        assert curve == lr(trial) and distance(curve) == trial.value
        assert curve.steps(200) == pytest.approx(proposed["lr"].steps(200))
        assert trial.params.keys() & {"lr.warmup", "lr.hold"} == searched
        assert trial.user_attrs["bfo_tune:lr"]["version"] == 3
        again = lr(FixedTrial(curve_to_params(curve.to_dict(), "lr", *RANGE, **options)), **options)
        assert again.steps(200) == pytest.approx(curve.steps(200))
        with pytest.raises(ValueError, match="written for other arguments"):
            curve_from_params(trial.params, "lr", *RANGE)


def test_a_searched_warm_up_is_found():
    def objective(trial):
        curve = lr(trial, warmup=(0.0, 0.4))
        return np.log(curve.coefficients[0] / 0.02) ** 2 / 10 + 20 * (curve.warmup - 0.33) ** 2

    assert run(objective, 20).best_params["lr.warmup"] == pytest.approx(0.33, abs=0.05)


def test_a_study_gains_a_warm_up_and_starts_from_the_users_curve(proposals):
    study, curve = run(plain, 3), Curve.linear(0.02, end=1e-3, warmup=0.03)
    study.enqueue_trial(curve_to_params(curve, "lr", *RANGE, warmup=(0, 0.1)))
    study.optimize(lambda trial: distance(lr(trial, warmup=(0, 0.1))), 2)
    assert [t.params["lr"].warmup for t in proposals[-1][0].trials] == [0, 0, 0, 0.03]
    with pytest.raises(ValueError, match=r"has warmup=0\.03"):
        curve_to_params(curve, "lr", *RANGE)
    with pytest.raises(TypeError, match="Unknown argument 'warm_up'"):
        curve_to_params(curve, "lr", *RANGE, warm_up=0.03)


def test_the_users_own_param_may_be_named_like_a_phase():
    study = run(lambda trial: plain(trial) + trial.suggest_int("lr.warmup", 0, 500), 3)
    assert set(read_study(study).space) == {"lr", "lr.warmup"}


def test_each_trial_describes_its_curve():
    study = optuna.create_study()
    study.enqueue_trial(curve_to_params(Curve.linear(3e-4, warmup=0.03), "lr", 0, 1, warmup=0.03))
    trial = study.ask()
    suggest_schedule(trial, "lr", 0, 1, warmup=0.03)
    description = study.trials[0].user_attrs["lr.description"]
    assert description == "linear decay, warm-up 3%, peak 0.0003, end 0"
