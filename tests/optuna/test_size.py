"""Sizes, budgets below one run, and the fixed shapes."""

import math
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial, TrialState

from bfo_tune import Curve, Length, Schedule, Search, Size
from bfo_tune.optuna import (
    curve_from_params,
    curve_to_params,
    recommended_trial,
    suggest_length,
    suggest_schedule,
    suggest_size,
    summary,
)
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import budgeted, plain, points, run
from tests.optuna.worker import open_storage

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
COSTS = {"s": 1, 256: 4, "l": 32}
SPACE = {"lr": Schedule(0, 1, "cosine"), "width": Size(COSTS), "steps": Length(25, 100)}
ASK = {
    "lr": lambda trial: suggest_schedule(trial, "lr", 0, 1, "cosine"),
    "width": lambda trial: suggest_size(trial, "width", COSTS),
    "steps": lambda trial: suggest_length(trial, "steps", 25, 100),
}
POOR = {"lr": Curve.cosine(0.5)}


def cost(params):
    return COSTS[params["width"]] / 32 * params.get("steps", 100) / 100


def loss(params):
    """The best peak is 0.01 in a full run, and higher in cheaper ones."""
    best = 0.01 * cost(params) ** -0.3
    return 1 + 0.1 * math.log(params["lr"].peak / best) ** 2 - 0.1 * math.log(cost(params))


def asking(*names):
    return lambda trial: loss({name: ASK[name](trial) for name in names}) + trial.number / 1e5


objective = asking("lr", "width", "steps")


def spent(study):
    return sum(cost(trial.params) for trial in study.trials if trial.params)


@pytest.mark.parametrize(
    ("names", "budget"),
    [
        (("lr", "width", "steps"), 0.25),
        (("steps", "width", "lr"), 0.25),
        (("width", "lr"), 0.5),
        (("width", "steps", "lr"), 2),
        (("width", "steps", "lr"), 1.02),
    ],
)
def test_in_any_order_the_fidelities_are_those_of_ask_and_tell(names, budget):
    study = budgeted(budget)
    study.optimize(asking(*names))
    search = Search({name: SPACE[name] for name in names}, seed=0, budget=budget)
    search.optimize(loss)
    ours, theirs = ([cost(t.params) for t in host.trials] for host in (study, search))
    assert ours == theirs and sum(ours) <= budget + 1e-9
    assert (max(ours) == 1) == (budget >= 2) and summary(study).params["width"] == "l"


def test_a_budget_below_one_recommends_a_prediction_with_an_interval():
    study = budgeted(0.25)
    study.optimize(objective)
    found, trial = summary(study), recommended_trial(study)
    assert found.peak_interval[0] < 0.01 < found.peak_interval[1] and "untested" in str(found)
    assert 0.005 < found.params["lr"].peak < 0.02
    assert (trial.number, objective(trial)) == (-1, pytest.approx(loss(found.params), abs=1e-4))


@pytest.mark.parametrize("n_jobs", [1, 4])
def test_confirming_runs_are_at_the_target(n_jobs):
    study = budgeted(0.25, baseline=POOR, confirm=2)
    study.optimize(objective, n_jobs=n_jobs)
    ran = study.get_trials(states=[TrialState.COMPLETE])
    assert [cost(trial.params) for trial in ran[-4:]] == [1] * 4
    assert 4.2 < spent(study) == pytest.approx(summary(study).spent) and spent(study) <= 4.25
    assert summary(study).verdict == "better"
    assert recommended_trial(study).params in [trial.params for trial in ran[-4:]]


@pytest.mark.parametrize("winner", ["a", "b", "none"])
def test_the_prediction_is_for_the_schedule_of_the_best_option(winner):
    def branching(trial):
        params = {"width": ASK["width"](trial)}
        option = trial.suggest_categorical("option", ["a", "b", "none"])
        if option != "none":
            params["lr"] = suggest_schedule(trial, option, 0, 1, "cosine")
        noise = np.random.default_rng(trial.number).normal(0, 0.01)
        return (loss(params) if "lr" in params else 1.5) + 3 * (option != winner) + noise

    study = budgeted(0.7)
    study.optimize(branching)
    found = summary(study)
    assert found.params["option"] == winner
    if winner == "none":
        assert found.peak_interval is None
    else:
        assert 0.004 < found.params[winner].peak < 0.025
        assert found.peak_interval[0] < 0.01 < found.peak_interval[1]


def test_a_resumed_study_equals_the_unbroken_one(tmp_path):
    whole = budgeted(0.1, baseline=POOR, confirm=1)
    whole.optimize(objective)
    for _ in whole.trials:
        study = budgeted(0.1, open_storage(f"{tmp_path}/s.log"), baseline=POOR, confirm=1)
        study.optimize(objective, 1)
    assert points(study) == points(whole)


def test_other_samplers_get_the_dearest_size_unless_told_otherwise():
    study = run(objective, 1)
    study.sampler = base = optuna.samplers.TPESampler(seed=0, n_startup_trials=2)
    study.optimize(objective, 4)
    study.enqueue_trial({"width": 256})
    study.optimize(objective, 1)
    study.sampler = optuna.samplers.PartialFixedSampler({"width": "s"}, base)
    study.optimize(objective, 1)
    assert [trial.params["width"] for trial in study.trials] == ["s", *"llll", 256, "s"]
    for trial in study.trials:
        assert (
            ASK["width"](trial) == ASK["width"](FixedTrial(trial.params)) == trial.params["width"]
        )


def test_a_budget_that_cannot_work_is_named_after_one_trial_and_can_be_raised():
    for function, budget, message in (plain, 0.5, "Add a Length"), (objective, 0.001, "least"):
        study = budgeted(budget)
        with pytest.raises(ValueError, match=message):
            study.optimize(function)
        assert [trial.state for trial in study.trials] == [TrialState.COMPLETE]
    study.sampler.budget = 0.1
    study.optimize(objective)
    assert 0.08 < spent(study) <= 0.1


def test_crashes_before_the_size_is_known_neither_loop_for_ever_nor_block_the_study():
    study = budgeted(0.25)
    study.optimize(lambda trial: ASK["lr"](trial).peak / 0, 40, catch=ZeroDivisionError)
    assert len(study.trials) == 10
    study.optimize(objective)
    assert summary(study).spent <= 0.25 and summary(study).params["width"] == "l"


def test_bad_sizes_name_the_fault_and_leave_the_study_usable():
    study = run(objective, 1)
    trial = study.ask()
    value = objective(trial)
    for error, message, call in [
        (ValueError, "one size", lambda: suggest_size(trial, "depth", COSTS)),
        (ValueError, "is a length", lambda: suggest_size(trial, "steps", COSTS)),
        (ValueError, "trial's size", lambda: suggest_schedule(trial, "width", 0, 1)),
        (ValueError, "from 2", lambda: suggest_size(trial, "width", {1: 1})),
        (ValueError, "same cost", lambda: suggest_size(trial, "width", {1: 1, 2: 1})),
        (TypeError, "must be a dict", lambda: suggest_size(trial, "width", [1, 2])),
    ]:
        with pytest.raises(error, match=message):
            call()
    study.tell(trial, value)
    study.enqueue_trial({"width": "xl"})
    with pytest.raises(ValueError, match="not one of the sizes"):
        study.optimize(objective, 1)
    with pytest.raises(ValueError, match="cannot change the sizes"):
        study.optimize(lambda trial: suggest_size(trial, "width", {**COSTS, "xl": 99}), 1)
    study.optimize(objective, 1)
    assert study.trials[-1].state == TrialState.COMPLETE


@pytest.mark.parametrize("options", [{}, {"log": False}, {"end": 0.01}, {"warmup": (0, 0.1)}])
@pytest.mark.parametrize("shape", ["linear", "cosine"])
def test_a_fixed_shape_stores_only_its_peak_and_trains_with_that_shape(shape, options):
    t, end = np.linspace(0, 1, 9), options.get("end", 0)
    profile = 1 - t if shape == "linear" else (1 + np.cos(np.pi * t)) / 2
    study = run(
        lambda trial: (suggest_schedule(trial, "lr", 0, 1, shape, **options).peak - 0.3) ** 2, 8
    )
    for trial in study.trials:
        assert trial.params.keys() - {"lr.warmup"} == {"lr.spec", "lr.height"}
        curve, peak = (
            curve_from_params(trial.params, "lr", 0, 1, shape, **options),
            trial.params["lr.height"],
        )
        assert Curve(curve.coefficients)(t) == pytest.approx(
            end + (peak - end) * profile, abs=2e-4 * peak
        )
        assert curve_to_params(curve, "lr", 0, 1, shape, **options) == pytest.approx(trial.params)
    assert study.best_value < 0.01


def test_a_study_stored_in_format_3_is_read_and_continued(tmp_path):
    """It has a budget of 0.1, a size, a length, a fixed shape, and a trial that Ctrl-C ended."""
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "optuna_study_v3.log", tmp_path)
    study = budgeted(0.1, open_storage(path))
    history = read_study(study)
    assert history.space == SPACE and history.settings.budget == 0.1
    assert [trial.state for trial in history.trials] == ["complete"] * 3 + ["cancelled"]
    for trial, seen in zip(study.trials, history.trials, strict=True):
        assert seen.params["lr"].steps(5) == pytest.approx(trial.user_attrs["rates"], rel=1e-12)
    study.optimize(objective)
    assert 0.08 < summary(study).spent <= 0.1
