import copy
import json
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial

from bfo_tune import Curve, Schedule
from bfo_tune._trials import feasible
from bfo_tune.optuna import BFOSampler, curve_from_params, curve_to_params, suggest_schedule
from bfo_tune.shapes import SHAPES
from tests.optuna.objectives import RANGE, distance, lr, plain, run

T = np.linspace(0, 1, 21)
OPTIONS = [
    {"low": 1e-4, "high": 0.2},
    {"low": 0.0, "high": 0.3, "end": 0.0, "max_order": 7},
    {"low": 1e-5, "high": 0.1, "start": 0.01, "order": 2, "max_order": 12},
    {"low": -1.0, "high": 0.99, "log": False},
    {"low": 0.1, "high": 0.9, "log": False, "start": 0.5, "end": 0.5, "order": 1, "max_order": 1},
]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (name, x)
        for name, shape in SHAPES.items()
        for x in OPTIONS
        if not (shape.fixed and "start" in x)
    ],
)
def test_any_params_give_a_feasible_curve_and_that_curve_gives_itself(shape, options):
    options = {**options, "shape": shape}
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    for _ in range(10):
        trial = study.ask()
        curve = suggest_schedule(trial, "lr", **options)
        c = np.array(curve.coefficients)
        assert SHAPES[shape].holds(c)
        assert options["low"] <= c.min() <= c.max() <= options["high"]
        assert (c[0], c[-1]) == (options.get("start", c[0]), options.get("end", c[-1]))
        params = curve_to_params(curve, "lr", **options)
        assert params.keys() == trial.params.keys()
        assert all(d.low <= params[key] <= d.high for key, d in trial.distributions.items())
        assert curve_from_params(params, "lr", **options)(T) == pytest.approx(curve(T), abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_curve_of_a_low_order_survives_the_params(shape):
    schedule = Schedule(*RANGE, shape)
    for c in feasible.random_coefficients(schedule, np.random.default_rng(0), 20, 5):
        params = curve_to_params(Curve(c), "lr", *RANGE, shape)
        assert curve_from_params(params, "lr", *RANGE, shape)(T) == pytest.approx(Curve(c)(T))


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("name", ["TPESampler", "RandomSampler", "QMCSampler", "NSGAIISampler"])
def test_other_samplers_try_curves_of_every_peak(name):
    study = optuna.create_study(sampler=getattr(optuna.samplers, name)(seed=0))
    study.optimize(plain, 24)
    peaks = [lr(trial)(0.0) for trial in study.trials]
    assert min(peaks) < 1e-3 and max(peaks) > 0.1
    assert [plain(trial) for trial in study.trials] == [trial.value for trial in study.trials]


def test_a_finished_trial_its_params_and_a_fixed_trial_all_give_the_curve_that_ran():
    study = run(plain, 8)
    best, untouched = study.best_trial, study.best_trial
    bare = json.loads(json.dumps(dict(reversed(best.params.items()))))
    assert distance(lr(best)) == study.best_value
    assert lr(FixedTrial(bare)) == curve_from_params(bare, "lr", *RANGE) == lr(best)
    assert best == untouched


CHANGES = [
    {"low": 1e-3},
    {"high": 0.5},
    {"shape": "increasing"},
    {"log": False},
    {"max_order": 8},
    {"max_order": 12},
    {"start": 0.5},
    {"end": 1e-3},
]


@pytest.mark.filterwarnings("ignore:.*out of")
@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_other_arguments_never_misread_a_trial(change):
    study = run(plain, 1)
    trial, changed = study.best_trial, {"low": RANGE[0], "high": RANGE[1], **change}
    assert distance(suggest_schedule(trial, "lr", **changed)) == trial.value

    stripped = copy.deepcopy(trial)
    stripped.user_attrs = {}
    assert lr(stripped) == lr(trial)
    study.enqueue_trial(trial.params)
    for unlabelled in (stripped, FixedTrial(trial.params), study.ask()):
        with pytest.raises(ValueError, match="written for other arguments"):
            suggest_schedule(unlabelled, "lr", **changed)
    with pytest.raises(ValueError, match="written for other arguments"):
        curve_from_params(trial.params, "lr", **changed)


def test_arguments_that_do_not_affect_decoding_may_differ():
    params = curve_to_params([0.5, 0.0], "lr", 0.0, 1.0)
    assert curve_from_params(params, "lr", -0.0, 1, order=3)(0.5) == pytest.approx(0.25)


def test_asking_twice_gives_the_first_curve():
    trial = optuna.create_study(sampler=BFOSampler(seed=0)).ask()
    first = lr(trial)
    assert lr(trial) == first
    with pytest.warns(RuntimeWarning, match="keeps that curve"):
        assert lr(trial, shape="increasing") == first


@pytest.mark.parametrize("sampler", [BFOSampler, optuna.samplers.TPESampler])
def test_an_enqueued_curve_runs(sampler):
    study, curve = optuna.create_study(sampler=sampler(seed=0)), Curve([0.1, 0.09, 0.001])
    study.enqueue_trial(curve_to_params(curve, "lr", *RANGE))
    assert lr(study.ask())(T) == pytest.approx(curve(T))


def test_a_curve_enqueued_under_its_name_is_not_silently_ignored():
    study = optuna.create_study()
    study.enqueue_trial({"lr": [0.1, 0.01]})
    with pytest.raises(ValueError, match=r"enqueue_trial\(curve_to_params"):
        lr(study.ask())


def test_bad_input_names_the_fault():
    trial = optuna.create_study().ask()
    params = curve_to_params([0.1, 0.01], "lr", *RANGE)
    nan = {**params, "lr.p03": float("nan")}
    for error, message, call in [
        (ValueError, "must be below", lambda: suggest_schedule(trial, "lr", 1.0, 0.1)),
        (ValueError, "decreasing, increasing", lambda: lr(trial, shape="cosin")),
        (TypeError, "name must be text", lambda: suggest_schedule(trial, 1, *RANGE)),
        (TypeError, "curve_from_params", lambda: lr(params)),
        (TypeError, "suggest_schedule", lambda: curve_from_params(trial, "lr", *RANGE)),
        (ValueError, "shape 'decreasing'", lambda: curve_to_params([0.1, 0.5], "lr", *RANGE)),
        (ValueError, "outside the range", lambda: curve_to_params([5.0, 0.5], "lr", *RANGE)),
        (ValueError, "no whole schedule 'rate'", lambda: curve_from_params(params, "rate", *RANGE)),
        (ValueError, "'lr.p03' must be a finite", lambda: curve_from_params(nan, "lr", *RANGE)),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not trial.params and not trial.user_attrs


def test_a_missing_optuna_names_the_install_command():
    code = "import sys; sys.modules['optuna'] = None; import bfo_tune.optuna"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[optuna]"' in result.stderr
