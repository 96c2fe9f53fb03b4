"""One name whose range depends on other parameters."""

import math

import optuna
import pytest

from bfo_tune import Curve, Float, Schedule
from bfo_tune.optuna import recommended_trial, suggest_schedule, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import budgeted, run, steps

RANGES = {"sgd": (1e-2, 1.0), "adam": (1e-5, 5e-3)}
BEST = {"sgd": (0.1, 0.3), "adam": (5e-4, 0.0)}


def curve(trial, low, high):
    return suggest_schedule(trial, "lr", low, high)(0.5)


def number(trial, low, high):
    return trial.suggest_float("lr", low, high, log=True)


def objective_with(suggest):
    def objective(trial):
        name = trial.suggest_categorical("optimizer", list(RANGES))
        rate = suggest(trial, *RANGES[name])
        assert RANGES[name][0] <= rate <= RANGES[name][1]
        return BEST[name][1] + math.log10(rate / BEST[name][0]) ** 2

    return objective


@pytest.mark.parametrize(("suggest", "kind"), [(curve, Schedule), (number, Float)])
def test_the_best_option_is_found_and_recommended_whichever_ran_last(suggest, kind):
    objective = objective_with(suggest)
    study = run(objective, 20)
    for last in RANGES:
        study.enqueue_trial({"optimizer": last})
        study.optimize(objective, 1)
        assert recommended_trial(study).value < 0.05
        history = read_study(study)
        assert history.space["lr"] == kind(1e-5, 1.0, log=True)
        assert [history.in_space(t) for t in history.trials] == [True] * len(study.trials)


@pytest.mark.parametrize("suggest", [curve, number])
def test_the_model_sees_each_value_at_its_place_in_its_own_range(suggest, proposals):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    key = "lr" if suggest is number else "lr.height"
    for name in [*RANGES] * 2:
        study.enqueue_trial({"optimizer": name, key: math.sqrt(math.prod(RANGES[name]))})
    study.optimize(objective_with(suggest), 4)
    study.sampler = budgeted(None).sampler
    study.enqueue_trial({"optimizer": "sgd"})
    study.optimize(objective_with(suggest), 1)
    seen = [trial.params["lr"] for trial in proposals[-1][0].trials]
    assert all(0.05 < (x(0.0) if suggest is curve else x) < 0.1001 for x in seen) and len(seen) == 4


def test_a_prediction_and_its_confirming_runs_keep_to_their_option():
    def objective(trial):
        return objective_with(curve)(trial) + 1 / steps(trial)

    study = budgeted(3, baseline={"optimizer": "sgd", "lr": Curve([1.0, 0.9])}, confirm=1)
    study.optimize(objective, 4)
    assert recommended_trial(study).number == -1 and objective(recommended_trial(study)) < 1
    study.optimize(objective)
    assert study.trials[-2].params == recommended_trial(study).params


def two_choices(trial):
    shift = sum(trial.suggest_categorical(name, [0, 1]) for name in "ab") % 2
    return trial.suggest_float("x", 2 * shift, 2 * shift + 1)


def another_number(trial):
    low = trial.suggest_float("low", 0, 5)
    return trial.suggest_float("x", low, low + 0.1)


def single_or_range(trial):
    low = trial.suggest_categorical("low", [0, 1])
    return trial.suggest_int("x", low * 9, 9)


def curve_or_number(trial):
    suggest = number if trial.suggest_categorical("constant", [False, True]) else curve
    return abs(math.log(suggest(trial, 1e-3, 1.0) / 0.03)) + (suggest is curve)


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    "objective", [two_choices, another_number, single_or_range, curve_or_number]
)
def test_the_best_trial_is_kept_whatever_the_range_depends_on(objective):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, 25)
    worst = max(study.trials, key=lambda trial: trial.value)
    study.sampler = budgeted(None).sampler
    study.optimize(objective, 2)
    study.enqueue_trial(worst.params)
    study.optimize(objective, 1)
    assert recommended_trial(study).value == pytest.approx(study.best_value, abs=0.1)
    assert read_study(study).best().value == study.best_value
    assert summary(study).spent == 28


def test_after_the_user_narrows_a_range_the_recommendation_lies_inside_it():
    def objective(trial, low):
        return trial.suggest_float("x", low, 3) + trial.suggest_categorical("c", [0, 0.01])

    study = run(lambda trial: objective(trial, 0), 6)
    for low in (1, 2):
        study.optimize(lambda trial, low=low: objective(trial, low), 6)
    assert study.best_value < 1 and recommended_trial(study).params["x"] >= 2
