import math

import optuna
import pytest

from bfo_tune.optuna import BFOSampler, HopelessPruner, recommended_trial, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import lr, plain, run, shortened

TWO = ["minimize", "maximize"]


def trade_off(trial):
    """The front is where `waste` is 0."""
    size, waste = trial.suggest_float("size", 0, 1), trial.suggest_float("waste", 0, 1)
    return size + waste, math.sqrt(size) - waste


def test_the_search_spreads_along_the_front():
    study = run(trade_off, 25, directions=TWO)
    near = [t.params["size"] for t in study.trials[8:] if t.params["waste"] < 0.1]
    assert len(near) > 10 and max(near) - min(near) > 0.4
    assert {t.id for t in read_study(study).front()} == {t.number for t in study.best_trials}


def test_four_objectives_take_a_schedule_a_budget_a_baseline_and_divergence():
    def objective(trial):
        return plain(trial), *lr(trial).steps(2), math.inf if trial.number == 2 else 0.0

    sampler = BFOSampler(seed=0, budget=7, baseline={"lr": [0.5, 0.1]})
    study = optuna.create_study(directions=TWO * 2, sampler=sampler)
    study.optimize(objective)
    assert study.trials[0].values[1:3] == pytest.approx([0.4, 0.2])
    states = [trial.state for trial in read_study(study).trials]
    assert states == ["complete"] * 2 + ["diverged"] + ["complete"] * 4


def test_what_needs_one_objective_says_so():
    study = run(trade_off, 2, directions=TWO)
    for call in (recommended_trial, summary):
        with pytest.raises(ValueError, match=r"one objective.*study\.best_trials"):
            call(study)
    with pytest.raises(ValueError, match="single objective"):
        HopelessPruner().prune(study, study.trials[0])
    with pytest.raises(ValueError, match="A Length needs a single objective"):
        study.optimize(lambda trial: (shortened(trial), 0.0), 1)
    study.optimize(trade_off, 1)
    for options in ({"method": "paper"}, {"budget": 3, "confirm": 1}):
        with pytest.raises(ValueError, match="needs a single objective"):
            optuna.create_study(directions=TWO, sampler=BFOSampler(**options)).optimize(
                trade_off, 1
            )
    with pytest.raises(ValueError, match="limited to 4 objectives, got 6"):
        run(lambda trial: trade_off(trial) * 3, 1, directions=TWO * 3)


def test_other_samplers_take_schedules_and_lengths_with_several_objectives():
    study = optuna.create_study(directions=TWO, sampler=optuna.samplers.NSGAIISampler(seed=0))
    study.optimize(lambda trial: (shortened(trial), 0.0), 2)
    assert shortened(study.best_trials[0]) == study.best_trials[0].values[0]
    assert set(read_study(study).space) == {"lr"}
