"""Baselines, confirming runs and the summary."""

import json
import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune import Curve, engine
from bfo_tune.optuna import BFOSampler, HopelessPruner, recommended_trial, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import FULL, budgeted, distance, lr, plain, run, shortened, steps

POOR = Curve([0.5, 1e-4])


def noisy(objective):
    return lambda trial: objective(trial) + np.random.default_rng(trial.number).normal(0, 0.01)


def branching(trial):
    length = steps(trial)
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam":
        return 3 + trial.suggest_float("beta", 0, 1) + 100 / length
    return plain(trial) / 4 + (trial.suggest_float("momentum", 0, 1) - 0.8) ** 2 + 100 / length


@pytest.mark.parametrize("objective", [plain, shortened])
def test_the_baseline_runs_first_and_fresh_runs_of_both_give_the_verdict(objective, tmp_path):
    url = f"sqlite:///{tmp_path}/s.db"
    study = budgeted(4, url, baseline={"lr": POOR}, confirm=3)
    study.optimize(noisy(objective))
    assert lr(study.trials[0]).steps(9) == pytest.approx(POOR.steps(9))
    ours, theirs = study.trials[-6::2], study.trials[-5::2]
    assert [trial.params for trial in ours] == [recommended_trial(study).params] * 3
    assert {lr(trial) for trial in theirs} == {lr(study.trials[0])}
    assert {trial.params.get("steps", FULL) for trial in (*ours, *theirs)} == {FULL}

    loaded = optuna.load_study(study_name="s", storage=url)
    found, means = summary(loaded), [np.mean([t.value for t in side]) for side in (ours, theirs)]
    assert (found.verdict, found.spent) == ("better", 4 + 6)
    assert (found.value, found.gain) == pytest.approx((means[0], means[1] - means[0]))
    assert found.interval[0] < distance(POOR) - distance(found.params["lr"]) < found.interval[1]
    assert (found.params["lr"], found.baseline["lr"]) == (lr(ours[0]), lr(theirs[0]))
    assert "over your baseline" in str(found)
    assert str(engine.result(read_study(loaded)).summary()) == str(found)  # As the report shows it.


def test_a_baseline_that_wins_is_recommended():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x - 5 * (trial.number == 1)  # One lucky run.

    study = budgeted(2, baseline={"x": 0.0}, confirm=3)
    study.optimize(noisy(objective))
    assert study.best_trial.number == 1
    assert (summary(study).verdict, summary(study).params) == ("worse", {"x": 0.0})
    assert recommended_trial(study).params == {"x": 0.0}


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_confirming_runs_repeat_conditional_parameters_exactly(n_jobs):
    baseline = {"optimizer": "adam", "beta": 0.9}
    study = budgeted(4, baseline=baseline, confirm=2)
    study.optimize(noisy(branching), n_jobs=n_jobs)
    last = [trial.params for trial in study.get_trials(states=[TrialState.COMPLETE])[-4:]]
    chosen, found = recommended_trial(study), summary(study)
    assert last.count(chosen.params) == last.count({**baseline, "steps": FULL}) == 2
    assert (found.verdict, found.spent) == ("better", 8)
    assert found.baseline == {**baseline, "steps": FULL}
    momentum = chosen.params["momentum"]
    assert found.params == {
        "optimizer": "sgd",
        "lr": lr(chosen),
        "momentum": momentum,
        "steps": 100,
    }


def test_conditional_parameters_are_proposed_for_the_length_that_the_budget_paid_for(proposals):
    study = budgeted(3, baseline={"optimizer": "adam", "beta": 0.9})
    study.optimize(branching)
    calls = [
        call for call in proposals if "momentum" in call[0].space and "momentum" not in call[2]
    ]
    assert {fixed["steps"] for _, _, fixed, _ in calls} == {25, FULL}
    for history, number, fixed, proposed in calls:
        earlier = [t.number for t in study.trials[:number] if "momentum" in t.params]
        assert [trial.id for trial in history.trials] == earlier
        assert fixed["steps"] == study.trials[number].params["steps"]
        assert proposed["momentum"] == study.trials[number].params["momentum"]
    assert summary(study).spent == 3


def test_an_untested_prediction_has_the_parameters_of_its_option():
    study = budgeted(3)
    study.optimize(branching, 4)
    assert set(summary(study).params) == {"optimizer", "lr", "momentum", "steps"}
    params = summary(study).params
    expected = distance(params["lr"]) / 4 + (params["momentum"] - 0.8) ** 2 + 1
    assert branching(recommended_trial(study)) == pytest.approx(expected)


def test_trials_that_differ_only_in_conditional_parameters_are_no_repeats():
    def objective(trial):
        name = trial.suggest_categorical("name", ["a", "b"])
        return trial.suggest_float(name, 0, 1)

    study = optuna.create_study()
    for name, x in [("a", 0.9), ("a", 0.0), ("a", 0.8), ("b", 0.4), ("b", 0.45)]:
        study.enqueue_trial({"name": name, name: x})
    study.optimize(objective, 5)
    assert summary(study).params == {"name": "a", "a": 0.0}


def test_without_a_baseline_the_best_linear_decay_stands_in():
    study = budgeted(9, confirm=2)
    study.optimize(noisy(plain))
    assert len(study.trials) == 13 and "linear decay" in str(summary(study))
    assert np.ptp(np.diff(lr(study.trials[-1]).coefficients)) < 1e-12
    with pytest.raises(ValueError, match="confirm needs a baseline"):
        budgeted(9, confirm=2).optimize(lambda trial: trial.suggest_float("x", 0, 1))


def test_a_larger_budget_searches_on_and_confirms_afresh():
    storage = optuna.storages.InMemoryStorage()
    study = budgeted(2, storage, baseline={"lr": POOR}, confirm=2)
    study.optimize(noisy(plain))
    first = str(summary(study))
    budgeted(2, storage).optimize(plain)
    assert str(summary(study)) == first
    other = {"lr": Curve([0.9, 1e-4])}
    with pytest.raises(ValueError, match="another baseline"):
        budgeted(2, storage, baseline=other, confirm=2).optimize(plain)
    budgeted(4, storage, baseline=other, confirm=2).optimize(noisy(plain), 2)
    assert summary(study).verdict == "unclear"
    budgeted(4, storage, baseline=other, confirm=2).optimize(noisy(plain))
    assert (summary(study).verdict, summary(study).spent) == ("better", 4 + 8)
    assert summary(study).baseline["lr"](0.0) == pytest.approx(0.9)


def test_a_baseline_may_come_from_a_config_file():
    omegaconf = pytest.importorskip("omegaconf")
    config = omegaconf.OmegaConf.create({"a": {"lr": POOR.to_dict()}, "b": {"lr": [0.5, 1e-4]}})
    for baseline in (config.a, config.b, {"lr": str(POOR)}, {"lr": np.array([0.5, 1e-4])}):
        study = budgeted(None, baseline=baseline)
        assert b"omegaconf" not in pickle.dumps(study.sampler)
        study.optimize(plain, 2)
        assert study.trials[0].value == pytest.approx(distance(POOR)) != study.trials[1].value


def test_awkward_options_may_be_the_baseline(tmp_path):
    def objective(trial):
        trial.suggest_int("one", 1, 1)
        choice = trial.suggest_categorical("c", [None, math.nan, "a"])
        return trial.suggest_int("n", 0, 9) + (choice == choice)

    baseline = {"c": math.nan, "n": np.int64(9), "one": 1}
    study = budgeted(3, f"sqlite:///{tmp_path}/s.db", baseline=baseline, confirm=1)
    study.optimize(objective)
    assert len(study.trials) == 5 and study.trials[0].value == study.trials[4].value == 9
    assert json.dumps(summary(study).baseline) == '{"c": NaN, "n": 9, "one": 1}'


@pytest.mark.parametrize(
    ("baseline", "error", "message"),
    [
        ({"lr": POOR}, ValueError, "lacks 'x'"),
        ({"rate": POOR, "x": 0.5}, ValueError, "lacks 'lr'"),
        ({"lr": POOR, "x": 2.0}, ValueError, "must lie in the space.*'x'"),
        ({"lr": Curve([5.0, 0.1]), "x": 0.5}, ValueError, "must lie in the space.*'lr'"),
        ({"lr": Curve([0.5, 0.1], warmup=0.1), "x": 0.5}, ValueError, "warmup=0.1"),
        ({"lr": 0.01, "x": 0.5}, TypeError, "must be a Curve"),
        ({"lr": POOR, "x": 0.5, "y": 1}, ValueError, r"unknown parameters \['y'\]"),
    ],
)
def test_a_faulty_baseline_is_named_and_can_be_corrected(baseline, error, message):
    def objective(trial):
        return plain(trial) + trial.suggest_float("x", 0, 1)

    storage = optuna.storages.InMemoryStorage()
    for _ in range(2):
        with pytest.raises(error, match=message):
            budgeted(2, storage, baseline=baseline).optimize(objective)
    study = budgeted(2, storage, baseline={"lr": POOR, "x": 0.5})
    study.optimize(objective)
    first, second = study.get_trials(states=[TrialState.COMPLETE])
    assert first.value == pytest.approx(distance(POOR) + 0.5) != second.value


def test_a_faulty_baseline_ends_a_study_that_catches_errors():
    study = budgeted(3, baseline={"rate": POOR})
    study.optimize(plain, 5, catch=ValueError)
    assert len(study.trials) == 1


def test_bad_arguments_are_refused_at_once():
    for baseline in (POOR, {1: 2}, {"lr": object()}):
        with pytest.raises(TypeError, match="baseline"):
            BFOSampler(baseline=baseline)
    with pytest.raises(TypeError, match="Optuna study"):
        summary(run(plain, 1).trials[0])
    with pytest.raises(ValueError, match="no trial with parameters"):
        summary(optuna.create_study())


@pytest.mark.parametrize("poor", [100.0, math.nan])
def test_the_pruner_stops_a_confirming_run_only_if_it_diverges(poor):
    def objective(trial):
        is_baseline = lr(trial).steps(9) == pytest.approx(POOR.steps(9))
        level = poor if is_baseline else 1 + 0.01 * math.sin(trial.number)
        for step in range(1, 11):
            trial.report(level + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return level + 0.1

    sampler = BFOSampler(seed=0, budget=5, baseline={"lr": POOR}, confirm=2)
    study = optuna.create_study(sampler=sampler, pruner=HopelessPruner())
    study.optimize(objective)
    reports = [len(trial.intermediate_values) for trial in study.trials[-4:]]
    assert reports == [10, 1 if math.isnan(poor) else 10] * 2
    assert summary(study).verdict == "better"


def test_the_samplers_budget_and_confirming_runs_can_be_raised():
    study = budgeted(2, baseline={"lr": POOR})
    study.optimize(noisy(plain))
    study.sampler.budget, study.sampler.confirm = 4, 2
    study.optimize(noisy(plain))
    assert (summary(study).spent, summary(study).verdict) == (8, "better")
    with pytest.raises(ValueError, match="needs a budget"):
        study.sampler.budget = None


def test_a_choice_that_often_returns_nan_does_not_win():
    study = budgeted(4, baseline={"lr": POOR}, confirm=3)
    study.optimize(lambda trial: noisy(plain)(trial) + (math.nan if trial.number in (4, 6) else 0))
    assert study.trials[4].params == study.trials[6].params and len(study.trials) == 4 + 6
    assert summary(study).verdict == "unclear" and "diverged" in str(summary(study))
    assert summary(study).params == summary(study).baseline


@pytest.mark.parametrize("first", [0, 1])
def test_the_pruner_judges_the_same_epochs_whether_steps_count_from_0_or_1(first):
    study, judged = optuna.create_study(pruner=HopelessPruner()), []
    for level in 1, 1, 1, 100:
        trial = study.ask()
        for epoch in range(1, 6):
            trial.report(level + 1 / epoch, epoch - 1 + first)
            judged += [epoch] * trial.should_prune()
        study.tell(trial, level)
    assert judged == [1, 2, 3]
