import math

import optuna
import pytest
from optuna.trial import FixedTrial, TrialState

from bfo_tune import Float, Length, Schedule, Search
from bfo_tune.optuna import (
    BFOSampler,
    HopelessPruner,
    recommended_trial,
    suggest_length,
    suggest_schedule,
    summary,
)
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import FULL, RANGE, budgeted, cost, lr, plain, run, shortened, steps

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def lengths(study):
    return [trial.params.get("steps") for trial in study.trials]


@pytest.mark.parametrize("first", [lr, steps, lambda trial: trial.suggest_float("x", 0, 1)])
def test_in_any_order_the_lengths_are_those_of_ask_and_tell(first):
    study = budgeted(3)
    study.optimize(lambda trial: (first(trial), shortened(trial))[1])
    others = {"x": Float(0, 1)} if "x" in study.trials[0].params else {}
    space = {"lr": Schedule(*RANGE), "steps": Length(25, FULL), **others}
    search = Search(space, seed=0, budget=3)
    values = iter(trial.value for trial in study.trials)
    search.optimize(lambda params: next(values))
    assert lengths(study) == [trial.params["steps"] for trial in search.trials]
    assert (lengths(study)[0], lengths(study)[-1]) == (25, FULL)
    assert read_study(study).space["steps"] == Length(25, FULL)


def test_without_a_budget_the_study_reaches_full_length_and_goes_on():
    study = run(shortened, 14)
    assert (lengths(study)[0], lengths(study)[-1], len(study.trials)) == (25, FULL, 14)


@pytest.mark.parametrize("name", ["TPESampler", "RandomSampler", "QMCSampler", "NSGAIISampler"])
def test_other_samplers_run_in_full_unless_told_otherwise(name):
    study = run(shortened, 1)
    study.sampler = base = getattr(optuna.samplers, name)(seed=0)
    study.optimize(shortened, 12)
    study.enqueue_trial({"steps": 30})
    study.optimize(shortened, 1)
    for fixed in ({"steps": 40}, {"x": 1}):
        study.sampler = optuna.samplers.PartialFixedSampler(fixed, base)
        study.optimize(shortened, 1)
    assert lengths(study) == [25, *[FULL] * 12, 30, 40, FULL]
    assert summary(study).spent == pytest.approx(cost(study.trials))


@pytest.mark.parametrize(("fixed", "shortest"), [({"x": 0.5}, 25), ({"steps": 50}, 50)])
def test_the_budget_holds_inside_a_partial_fixed_sampler(fixed, shortest):
    study = budgeted(3)
    study.sampler = optuna.samplers.PartialFixedSampler(fixed, study.sampler)
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1) + shortened(trial))
    assert min(lengths(study)) == shortest and 2 < cost(study.trials) <= 3


def test_a_finished_trial_and_a_fixed_trial_replay_the_length():
    trial = run(shortened, 1).trials[0]
    assert shortened(trial) == shortened(FixedTrial(trial.params)) == trial.value
    assert suggest_length(trial, "steps", 1000, 2000) == 25


def test_the_recommendation_is_for_full_length_even_if_short_runs_score_better():
    def objective(trial):
        return plain(trial) + steps(trial) / FULL

    study = budgeted(3)
    study.optimize(objective, 4)
    predicted, found = recommended_trial(study), summary(study)
    assert (predicted.number, predicted.value, steps(predicted)) == (-1, None, FULL)
    assert lr(predicted).steps(9) == pytest.approx(found.params["lr"].steps(9))
    assert found.value is None and "untested" in str(found)
    study.optimize(objective)
    assert study.best_params["steps"] == 25
    assert recommended_trial(study).state == TrialState.COMPLETE
    assert steps(recommended_trial(study)) == summary(study).params["steps"] == FULL


def test_trials_from_before_and_after_the_length_count_as_full_runs(proposals):
    study = run(plain, 2)
    study.optimize(shortened, 1)
    study.optimize(plain, 2)
    assert [trial.params["steps"] for trial in read_study(study).trials] == [100, 100, 25, 100, 100]
    assert proposals[-1][2]["steps"] == FULL


def test_a_new_range_takes_effect_in_the_trial_that_brings_it():
    study = run(shortened, 2)
    study.optimize(lambda trial: plain(trial) + suggest_length(trial, "steps", 400, 1600), 1)
    assert lengths(study) == [25, 25, 400]


def test_the_pruner_compares_only_runs_of_one_length():
    def stopped(length, level):
        study.enqueue_trial({"steps": length})
        trial = study.ask()
        steps(trial)
        for step in range(1, 11):
            trial.report(level + 1 / step, step)
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                return True
        study.tell(trial, level + 0.1)
        return False

    study = optuna.create_study(pruner=HopelessPruner())
    assert not any(stopped(FULL, 0.0) for _ in range(3))
    assert not any(stopped(25, 5.0) for _ in range(3))
    assert stopped(FULL, 5.0) and stopped(25, 50.0) and not stopped(25, 5.0)


def test_bad_lengths_name_the_fault_and_leave_the_study_usable():
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    trial = study.ask()
    value = shortened(trial)
    assert steps(trial) == 25
    study.enqueue_trial({"steps": 4000})
    for error, message, call in [
        (ValueError, "one length", lambda: suggest_length(trial, "epochs", 1, 9)),
        (ValueError, "is a schedule", lambda: suggest_length(trial, "lr", 1, 9)),
        (ValueError, "trial's length", lambda: suggest_schedule(trial, "steps", *RANGE)),
        (ValueError, "must be below", lambda: suggest_length(trial, "steps", 9, 9)),
        (TypeError, "whole number", lambda: suggest_length(trial, "steps", 0.5, math.inf)),
        (TypeError, "Optuna trial", lambda: steps({})),
        (ValueError, "4000 is not a value", lambda: steps(study.ask())),
        (ValueError, "no length 'steps'", lambda: steps(run(plain, 1).trials[0])),
    ]:
        with pytest.raises(error, match=message):
            call()
    study.tell(trial, value)

    study = budgeted(2, method="paper")
    with pytest.raises(ValueError, match="runs every trial in full"):
        study.optimize(shortened)
    study.optimize(plain)
    assert study.trials[-1].state == TrialState.COMPLETE
