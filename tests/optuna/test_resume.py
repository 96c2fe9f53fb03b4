import json
import pickle
import shutil
from pathlib import Path

import optuna
import pytest

from bfo_tune import Curve, Length, Schedule
from bfo_tune.optuna import (
    BFOSampler,
    curve_from_params,
    curve_to_params,
    suggest_schedule,
    summary,
)
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import (
    RANGE,
    distance,
    is_straight,
    lr,
    mixed,
    plain,
    points,
    run,
    steps,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def journal(path):
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(path)))


@pytest.mark.parametrize("kind", ["sqlite", "journal", "pickle"])
def test_a_resumed_study_equals_the_unbroken_one(kind, tmp_path):
    def storage():
        return f"sqlite:///{tmp_path}/s.db" if kind == "sqlite" else journal(tmp_path / "s.log")

    study = run(mixed, 1, study_name="s", storage=None if kind == "pickle" else storage())
    for more in (9, 10):
        if kind == "pickle":
            study = pickle.loads(pickle.dumps(study))
        else:
            study = optuna.load_study(study_name="s", storage=storage(), sampler=BFOSampler(seed=0))
        study.optimize(mixed, more)
    assert points(study) == points(run(mixed, 20))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("after_another", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"low": 1e-3, "high": 0.01},
        {"shape": "unimodal"},
        {"shape": "increasing"},
        {"start": 0.05, "end": 1e-3},
        {"max_order": 14},
        {"max_order": 8},
        {"log": False},
    ],
    ids=str,
)
def test_a_changed_schedule_learns_from_the_curves_that_ran(change, after_another, proposals):
    ran = []

    def objective(trial, **options):
        x = trial.suggest_float("x", 0, 1) if after_another else 0.0
        ran.append(suggest_schedule(trial, "lr", **{"low": RANGE[0], "high": RANGE[1], **options}))
        return distance(ran[-1]) + x

    study = run(objective, 5)
    for _ in range(2):
        study.optimize(lambda trial: objective(trial, **change), 1)
        history, _, _, proposed = proposals[-1]
        assert history.space["lr"] == Schedule(**{"low": RANGE[0], "high": RANGE[1], **change})
        assert [trial.params["lr"] for trial in history.trials] == ran[:-1]
        assert ran[-1].steps(9) == pytest.approx(proposed["lr"].steps(9))
    assert [trial.params["lr"] for trial in read_study(study).trials] == ran


def test_curves_that_a_lower_max_order_cannot_hold_are_left_out_with_the_reason(proposals):
    study = run(plain, 2)
    study.sampler = optuna.samplers.RandomSampler(seed=0)
    study.optimize(plain, 2)
    study.sampler = BFOSampler(seed=0)
    with pytest.warns(UserWarning, match=r"left out.*max_order=10.*max_order=6"):
        lr(study.ask(), max_order=6)
    assert [trial.id for trial in proposals[-1][0].trials] == [0, 1]


def test_added_trials_with_unknown_arguments_are_left_out_with_the_reason(proposals):
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    for trial in run(lambda trial: distance(lr(trial, shape="increasing")), 2).trials:
        trial.user_attrs = {}
        study.add_trial(trial)
    with pytest.warns(UserWarning, match="left out.*with their user_attrs"):
        assert is_straight(lr(study.ask()))
    assert proposals[-1][0].trials == ()


@pytest.mark.filterwarnings("ignore:.*out of", "error:.*left out")
def test_the_study_goes_on_after_refusing_params_that_were_enqueued_for_another_range():
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    study.enqueue_trial(curve_to_params([0.1, 0.0], "lr", 0.0, 0.5))
    study.optimize(plain, 3, catch=ValueError)
    assert [trial.state.name for trial in study.trials] == ["FAIL", "COMPLETE", "COMPLETE"]
    assert [trial.id for trial in read_study(study).trials] == [1, 2]


def test_a_plain_rate_may_become_a_schedule_of_the_same_name():
    study = run(lambda trial: trial.suggest_float("lr", *RANGE, log=True), 2)
    with pytest.warns(UserWarning, match="left out.*FloatDistribution"):
        study.optimize(plain, 3)
    assert all(is_straight(lr(trial)) for trial in study.trials[2:])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"version": 4}, "version 4.*Upgrade"),
        ({"version": None}, "damaged"),
        ({"shape": ["decreasing"]}, "damaged"),
        ({"low": 5.0}, "damaged.*low=5.0"),
    ],
)
def test_a_newer_or_damaged_record_is_refused(damage, message):
    trial = run(plain, 1).trials[0]
    trial.user_attrs["bfo_tune:lr"].update(damage)
    study = optuna.create_study(sampler=BFOSampler())
    study.add_trial(trial)
    for call in (lambda: lr(trial), lambda: read_study(study), lambda: study.optimize(plain, 1)):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_study_stored_in_format_1_is_read_and_continued(tmp_path):
    """The fixture's trials hold the arguments and the curves that they ran, as user attributes."""
    path = shutil.copy(FIXTURES / "optuna_study_v1.log", tmp_path)
    study = optuna.load_study(study_name="v1", storage=journal(path), sampler=BFOSampler(seed=0))
    history = read_study(study)
    *finished, running = study.trials
    assert len({json.dumps(trial.user_attrs["arguments"]) for trial in finished}) == 8
    for trial, seen in zip(finished, history.trials[:-1], strict=True):
        ran = pytest.approx(trial.user_attrs["coefficients"], rel=1e-12)
        bare = curve_from_params(trial.params, "lr", **trial.user_attrs["arguments"])
        assert bare.coefficients == ran
        assert lr(trial).coefficients == ran
        assert seen.params["lr"].coefficients == ran
    assert list(running.params) == ["wd"]
    assert (history.trials[-1].state, set(history.trials[-1].params)) == ("pending", {"lr", "wd"})
    study.optimize(lambda t: t.suggest_float("wd", 1e-6, 1e-2, log=True) + plain(t), 1)
    assert len(read_study(study).trials) == len(history.trials) + 1


def test_a_study_stored_in_format_2_is_read_and_continued(tmp_path):
    """It has a budget of 2, a baseline, a length, and the first two of four confirming runs."""
    path = shutil.copy(FIXTURES / "optuna_study_v2.log", tmp_path)
    study = optuna.load_study(study_name="v2", storage=journal(path))
    history, phases = read_study(study), {"warmup": (0.0, 0.1), "hold": 0.2}
    assert history.space == {"lr": Schedule(*RANGE, **phases), "steps": Length(25, 100)}
    assert (history.settings.budget, history.settings.confirm, summary(study).spent) == (2, 2, 4)
    stages = [trial.stage for trial in history.trials]
    assert (stages[0], *stages[-2:]) == ("baseline", "confirm choice", "confirm baseline")
    for trial in study.trials:
        curve = curve_from_params(trial.params, "lr", *RANGE, **phases)
        assert curve == lr(trial)
        assert curve.steps(20) == pytest.approx(trial.user_attrs["rates"], rel=1e-12)
    baseline = {"lr": Curve.linear(0.5, end=1e-4, warmup=0.05, hold=0.2)}
    study.sampler = BFOSampler(budget=2, baseline=baseline, confirm=2)
    study.optimize(lambda trial: distance(lr(trial, **phases)) + 1.01 * 100 / steps(trial))
    assert points(study)[-2:] == points(study)[-4:-2]
    assert (summary(study).verdict, summary(study).spent) == ("better", 6)


def test_a_baseline_stored_in_curve_version_1_is_the_same_baseline():
    def sampler(curve):
        return BFOSampler(seed=0, budget=3, baseline={"lr": curve}, confirm=2)

    coefficients = [0.5, 1e-4]
    study = optuna.create_study(sampler=sampler({"version": 1, "coefficients": coefficients}))
    study.optimize(plain, 5)
    study.sampler = sampler(Curve(coefficients))
    study.optimize(plain)
    unbroken = optuna.create_study(sampler=sampler(Curve(coefficients)))
    unbroken.optimize(plain)
    assert points(study) == points(unbroken)
    assert str(summary(study)) == str(summary(unbroken))


def test_a_schedule_without_phases_is_stored_in_version_3_with_the_checksum_of_version_1():
    study = run(plain, 1)
    trial = study.trials[0]
    assert trial.user_attrs["bfo_tune:lr"] == {
        "version": 3,
        **{"low": 1e-4, "high": 1.0, "shape": "decreasing", "log": True},
        **{"order": 5, "max_order": 10, "start": None, "end": None},
        **{"warmup": 0.0, "hold": 0.0},
    }
    assert trial.params["lr.spec"] == 3763401113
    assert set(trial.system_attrs) == {"bfo_tune:plan", "bfo_tune:status"}
    assert not study._storage.get_study_system_attrs(study._study_id)
