"""What the engine learns from a study: outcomes, constraints and the recommended trial."""

import gc
import math
from statistics import median

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune import Schedule
from bfo_tune.optuna import BFOSampler, _trial_reader, recommended_trial
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import RANGE, distance, lr, mixed, plain, run

needs_constraints = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="set_constraint is new in Optuna 5"
)


@pytest.mark.filterwarnings("ignore:The value nan")
def test_each_ending_has_its_state():
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    endings = [
        ({}, {"values": 1.0}, "complete"),
        ({}, {"values": math.inf}, "diverged"),
        ({}, {"values": -math.inf}, "diverged"),
        ({1: 2.0, 2: math.nan}, {"values": math.nan}, "diverged"),
        ({}, {"values": math.nan}, "diverged"),
        ({1: 2.0}, {"state": TrialState.FAIL}, "failed"),
        ({1: 2.0, 2: 0.5}, {"state": TrialState.PRUNED}, "stopped"),
        ({}, {"state": TrialState.PRUNED}, "stopped"),
        ({}, None, "pending"),
    ]
    for reports, told, _ in endings:
        trial = study.ask()
        lr(trial)
        for step, value in reports.items():
            trial.report(value, step)
        if told:
            study.tell(trial, **told)
    trials = read_study(study).trials
    assert [(t.id, t.state) for t in trials] == [(n, e[2]) for n, e in enumerate(endings)]
    assert (trials[6].value, trials[6].progress) == (None, {1: 2.0, 2: 0.5})


@pytest.mark.parametrize("ending", [math.inf, math.nan, "crash"])
def test_the_search_leaves_a_region_where_trials_go_wrong(ending):
    def objective(trial):
        curve = lr(trial)
        if curve(0.0) <= 0.04:
            return distance(curve)
        if ending == "crash":
            raise FloatingPointError
        return ending

    best, wasted = [], []
    for seed in range(3):
        study = optuna.create_study(sampler=BFOSampler(seed=seed))
        study.optimize(objective, 20, catch=FloatingPointError)
        best.append(study.best_value)
        wasted += [lr(trial)(0.0) > 0.04 for trial in study.trials[10:]]
    assert median(best) < 0.3
    assert np.mean(wasted) < 0.3


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1.0])
def test_a_study_in_which_every_value_is_alike_goes_on(value):
    study = run(lambda trial: mixed(trial) * 0 + value, 10)
    assert len({lr(trial) for trial in study.trials}) == 10


def test_a_trial_that_crashes_between_suggestions_still_counts():
    study = run(mixed, 2)
    trial = study.ask()
    trial.suggest_float("wd", 1e-6, 1e-2, log=True)
    study.tell(trial, state=TrialState.FAIL)
    crashed = read_study(study).trials[2]
    assert (crashed.state, crashed.params["wd"]) == ("failed", trial.params["wd"])
    assert len(crashed.params) == 4


@needs_constraints
def test_constraints_are_honoured():
    def objective(trial):
        curve = lr(trial)
        trial.set_constraint("peak", math.log(curve(0.0) / 0.005))
        trial.set_constraint("slack", -1.0)
        return distance(curve)

    study = run(objective, 25)
    assert [t.constraint for t in read_study(study).trials] == [
        max(trial.constraints.values()) for trial in study.trials
    ]
    assert 0.002 < lr(recommended_trial(study))(0.0) <= 0.005
    # Without the constraint, late trials start near 0.02.
    assert median(lr(trial)(0.0) for trial in study.trials[12:]) < 0.008


@pytest.mark.filterwarnings("ignore:.*constraints_func")
def test_constraints_that_another_sampler_stored_are_read():
    sampler = optuna.samplers.TPESampler(seed=0, constraints_func=lambda t: [-1.0, t.number - 0.5])
    study = optuna.create_study(sampler=sampler)
    study.optimize(plain, 3)
    assert [t.constraint for t in read_study(study).trials] == [-0.5, 0.5, 1.5]
    assert recommended_trial(study).number == 0


def test_a_study_of_another_sampler_is_read_with_its_numbers():
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0), direction="maximize")
    study.ask()
    study.optimize(mixed, 4)
    history = read_study(study)
    assert (history.mode, history.space["lr"]) == ("max", Schedule(*RANGE))
    assert [(t.id, t.params["lr"], t.value) for t in history.trials] == [
        (t.number, lr(t), t.value) for t in study.trials[1:]
    ]


def test_the_recommended_trial_is_not_the_lucky_one():
    rng = np.random.default_rng(0)
    study = optuna.create_study()
    for x in np.linspace(0, 1, 61):
        study.enqueue_trial({"x": float(x)})
        trial = study.ask()
        value = (trial.suggest_float("x", 0, 1) - 0.2) ** 2 + rng.normal(0, 0.03)
        study.tell(trial, -0.1 if trial.number == 45 else value)
    assert study.best_params["x"] == 0.75
    chosen = recommended_trial(study)
    assert chosen.params["x"] == pytest.approx(0.2, abs=0.2)
    assert chosen == study.trials[chosen.number]


def test_a_study_without_results_says_so():
    with pytest.raises(ValueError, match="no trial with parameters"):
        recommended_trial(optuna.create_study())
    with pytest.raises(ValueError, match="2 diverged"):
        recommended_trial(run(lambda trial: plain(trial) * math.inf, 2))


@pytest.mark.parametrize("kind", ["memory", "sqlite", "journal"])
def test_a_finished_trial_is_translated_once(kind, tmp_path, monkeypatch):
    """This is what keeps a suggestion's time from growing with the study."""
    journal = optuna.storages.journal.JournalFileBackend(str(tmp_path / "study.log"))
    storage = {
        "memory": None,
        "sqlite": f"sqlite:///{tmp_path}/study.db",
        "journal": optuna.storages.JournalStorage(journal),
    }[kind]
    study = run(plain, 4, storage=storage)
    translated, translate = [], _trial_reader._translate
    monkeypatch.setattr(
        _trial_reader,
        "_translate",
        lambda t, known: translated.append(t.number) or translate(t, known),
    )
    study.optimize(plain, 1)
    assert set(translated) == {3, 4}


def test_translations_die_with_their_study():
    gc.collect()
    before = set(_trial_reader._finished)
    study = run(plain, 4)
    assert set(_trial_reader._finished) - before
    del study
    gc.collect()
    assert set(_trial_reader._finished) <= before
