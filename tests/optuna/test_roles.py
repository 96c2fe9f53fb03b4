"""Roles in a study: declared as the objective runs, stored in its terms, and checked."""

import math
import pickle
import shutil
import warnings
from itertools import pairwise
from pathlib import Path

import optuna
import pytest
from matplotlib.figure import Figure

from bfo_tune import plot
from bfo_tune._sources.source import Source
from bfo_tune.optuna import BFOSampler, recommended_trial, suggest_length, suggest_schedule, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import budgeted, points
from tests.optuna.worker import open_storage
from tests.recipes import ROLES, loss

ASK = {
    "lr": lambda trial: trial.suggest_float("lr", 1e-5, 0.1, log=True),
    "bs": lambda trial: trial.suggest_int("bs", 16, 1024, log=True),
    "wd": lambda trial: trial.suggest_categorical("wd", [0.001, 0.01, 0.1, 1]),
    "steps": lambda trial: suggest_length(trial, "steps", 100, 1600),
}


def asking(*names):
    return lambda trial: loss({name: ASK[name](trial) for name in names})


def terms(study):
    return study._storage.get_study_system_attrs(study._study_id).get("bfo_tune:terms")


def test_an_existing_study_with_a_plain_rate_gets_the_valley_once_it_has_a_length():
    storage, other = optuna.storages.InMemoryStorage(), optuna.samplers.RandomSampler(0)
    optuna.create_study(study_name="s", storage=storage, sampler=other).optimize(asking("lr"), 3)
    study = budgeted(2, storage)
    study.optimize(asking("lr", "steps"))
    found = summary(study)
    assert found.intervals["lr"][0] < 3e-3 < found.intervals["lr"][1] < 0.03
    assert found.peak_interval == found.intervals["lr"] and "Best lr: " in str(found)
    gids = [line.get_gid() for line in plot.sweep(study, ax=Figure().subplots()).lines]
    assert "valley at steps = 100" in gids and terms(study)["roles"] == {}


def test_the_study_keeps_the_roles_for_its_summary_and_for_a_sampler_without_any():
    objective, whole = asking("bs", "wd", "lr", "steps"), budgeted(2, roles=ROLES)
    whole.optimize(objective, 9)
    first = budgeted(2, roles=ROLES)
    first.optimize(objective, 5)
    resumed = budgeted(2, pickle.loads(pickle.dumps(first))._storage)
    resumed.optimize(objective, 4)
    assert points(resumed) == points(whole)
    assert (terms(resumed)["version"], terms(resumed)["roles"]) == (4, ROLES)
    loaded = optuna.load_study(study_name="s", storage=resumed._storage)
    assert summary(loaded).intervals.keys() == {"lr", "bs", "wd"}
    assert Source.of_study(loaded).swept == ["lr", "bs", "wd"]
    assert pickle.loads(pickle.dumps(first.sampler))._settings.roles == (("bs", "batch_size"),)


def test_roles_without_a_budget_are_stored_and_leave_the_other_terms():
    study = budgeted(2)
    study.optimize(asking("lr", "bs", "steps"), 1)
    study.sampler = BFOSampler(roles=ROLES)
    study.optimize(asking("lr", "bs", "steps"), 1)
    assert (terms(study)["budget"], terms(study)["roles"]) == (2, ROLES)


def test_a_study_stored_in_format_4_is_read_and_continued(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "optuna_study_v4.log", tmp_path)
    study = budgeted(2, open_storage(path))
    assert read_study(study).roles == {"bs": "batch_size", "lr": "learning_rate"}
    study.optimize(asking("lr", "bs", "wd", "steps"), 1)
    assert terms(study)["roles"] == {"bs": "batch_size", "wd": None}


@pytest.mark.parametrize("names", [("lr", "bs", "steps"), ("steps", "bs", "lr"), ("lr",)])
def test_trials_that_start_together_differ_in_their_rate(names):
    study = optuna.create_study(sampler=BFOSampler(seed=0, roles=ROLES if "bs" in names else None))
    trials = [study.ask() for _ in range(4)]
    for name in names:
        for trial in reversed(trials):
            ASK[name](trial)
    rates = sorted(trial.params["lr"] for trial in trials)
    assert all(high > 1.2 * low for low, high in pairwise(rates))


def test_a_role_may_wait_for_an_option_and_has_an_interval_only_if_that_is_chosen():
    def objective(trial):
        steps = ASK["steps"](trial)
        if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam":
            return 1 + loss({"lr": trial.suggest_float("a", 1e-5, 0.1, log=True), "steps": steps})
        return loss({"lr": trial.suggest_float("s", 1e-5, 0.1, log=True), "steps": steps})

    study = budgeted(2, roles=dict.fromkeys("as", "learning_rate"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        study.optimize(objective)
    found = summary(study)
    assert found.intervals == {"s": found.peak_interval} and found.params["optimizer"] == "sgd"
    lines = plot.sweep(study, ax=Figure().subplots()).lines
    drawn = [x for line in lines if line.get_gid().startswith("steps") for x in line.get_xdata()]
    assert sorted(drawn) == sorted(t.params["s"] for t in study.trials if "s" in t.params)


def test_an_unknown_role_is_refused_at_once():
    with pytest.raises(ValueError, match="Unknown role 'batch' for 'bs'"):
        BFOSampler(roles={"bs": "batch"})


@pytest.mark.parametrize(("names", "kept"), [(("lr",), 1), (("lr", "bs", "steps"), 6)])
def test_an_unknown_name_is_refused_once_no_trial_could_ask_for_it(names, kept):
    study = optuna.create_study(sampler=BFOSampler(seed=0, roles={"sb": "batch_size"}))
    with pytest.raises(ValueError, match=r"roles names 'sb', but .* only \[.*'lr'"):
        study.optimize(asking(*names), 10)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * kept
    study.sampler = BFOSampler()
    study.optimize(asking(*names), 1)


def test_an_unknown_name_gets_a_warning_where_the_objective_branches():
    def objective(trial):
        option = trial.suggest_categorical("option", ["a", "b"])
        return trial.suggest_float(option, 0, 1)

    study = optuna.create_study(sampler=BFOSampler(seed=0, roles={"c": "batch_size"}))
    with pytest.warns(UserWarning, match="roles names 'c'"):
        study.optimize(objective, 6)


@pytest.mark.parametrize(
    "ask",
    [
        lambda trial: trial.suggest_float("x", 0, 0.3),
        lambda trial: trial.suggest_int("x", -1, 8),
        lambda trial: trial.suggest_categorical("x", [32, "auto"]),
        lambda trial: suggest_schedule(trial, "x", 0, 1, log=False),
    ],
)
def test_values_that_are_not_positive_numbers_are_refused_before_training(ask):
    study = budgeted(3, roles={"x": "weight_decay"})
    with pytest.raises(ValueError, match="'x' cannot have the role 'weight_decay'"):
        study.optimize(lambda trial: (ask(trial), pytest.fail("It trained.")))


def test_a_range_that_reached_0_may_be_narrowed_and_get_a_role():
    def objective(low):
        return lambda trial: asking("lr", "steps")(trial) + trial.suggest_float("decay", low, 0.3)

    study = budgeted(2)
    study.enqueue_trial({"decay": 0.0})
    study.optimize(objective(0), 6)
    study.sampler = BFOSampler(seed=0, budget=2, roles={"decay": "weight_decay"})
    study.optimize(objective(1e-3), 3)
    assert "decay" in summary(study).intervals
    plot.sweep(study, "decay", ax=Figure().subplots()).figure.draw_without_rendering()


def plain_rate(trial):
    """It scores better than `whole_curve` can, as an old trial may by luck."""
    return math.log(trial.suggest_float("lr", 1e-4, 1, log=True) / 0.01) ** 2


def whole_curve(trial):
    curve = suggest_schedule(trial, "lr", 0, 1)
    return 50 + math.log(curve.peak / 0.01) ** 2 + 100 / suggest_length(trial, "steps", 50, 800)


@pytest.mark.filterwarnings("ignore:Some earlier trials are left out")
@pytest.mark.parametrize("seed", range(3))
def test_a_plain_rate_that_becomes_a_schedule_gives_a_curve(seed):
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(plain_rate, n_trials=8)
    study.sampler = BFOSampler(budget=3, seed=seed)
    study.optimize(whole_curve)
    found = summary(study)
    assert 0.005 < found.params["lr"].peak < 0.02 and "lr" in found.intervals
    assert whole_curve(recommended_trial(study)) == pytest.approx(found.value, rel=0.01)
    assert [trial.id for trial in read_study(study).trials] == list(range(8, len(study.trials)))


def test_a_budget_that_earlier_trials_have_overspent_warns():
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    study.optimize(plain_rate, n_trials=10)
    study.sampler = BFOSampler(budget=3)
    with pytest.warns(UserWarning, match="already spent 10 full runs"):
        study.optimize(plain_rate)
