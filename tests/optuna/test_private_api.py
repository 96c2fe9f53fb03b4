"""Each use of Optuna's internals against the installed release. A failure means it has changed."""

import math
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from types import SimpleNamespace

import optuna
import pytest

from bfo_tune.optuna import _private_api
from tests.optuna.worker import wait_until

pytestmark = [
    pytest.mark.filterwarnings("error:bfo-tune relies on"),
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
]


def test_system_attributes_are_stored():
    study = optuna.create_study()
    study.ask()
    _private_api.set_study_attr(study, "a", 1)
    _private_api.set_trial_attr(study, study.trials[0], "b", 2)
    assert (_private_api.study_attrs(study), study.trials[0].system_attrs) == ({"a": 1}, {"b": 2})


def test_enqueued_values_are_found_fixed_and_forgotten():
    class Forgetful(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            assert _private_api.enqueued(trial) == {"x": 0.5}
            if trial.number:
                _private_api.forget_values(trial)

    study = optuna.create_study(sampler=Forgetful(seed=0))
    for _ in range(2):
        study.enqueue_trial({"x": 0.5})
    first, second = study.ask(), study.ask()
    assert _private_api.enqueued(first) == {"x": 0.5}
    _private_api.fix(first, "y", 0.25)
    assert [first.suggest_float(name, 0, 1) for name in "xy"] == [0.5, 0.25]
    assert second.suggest_float("x", 0, 1) != 0.5


def test_the_sampler_inside_a_partial_fixed_one_is_found():
    inner = optuna.samplers.RandomSampler()
    study = optuna.create_study(sampler=optuna.samplers.PartialFixedSampler({"x": 1}, inner))
    assert _private_api.sampler_of(study) == (inner, {"x": 1})


def test_the_pruner_inside_a_patient_one_is_found():
    inner = optuna.pruners.MedianPruner()
    study = optuna.create_study(pruner=optuna.pruners.PatientPruner(inner, 1))
    assert _private_api.pruner_of(study) is inner


def test_one_trial_can_be_given_another_answer_to_should_prune():
    study = optuna.create_study()
    first, second = study.ask(), study.ask()
    _private_api.answer_should_prune(first, lambda trial: trial is first)
    assert first.should_prune() and not second.should_prune()


@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(1, 10)])
def test_a_sampler_sees_optimize_and_stop(pruner):
    class Watching(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            self.study = study

    def objective(trial):
        assert _private_api.optimizing(sampler.study)
        assert not _private_api.stop_was_called(sampler.study)
        study.stop()
        return float(_private_api.stop_was_called(sampler.study))

    sampler = Watching()
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    study.optimize(objective, 2)
    assert [trial.value for trial in study.trials] == [1] and not _private_api.optimizing(study)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(("timeout", "late"), [(None, False), (7200, False), (1800, True)])
def test_the_timeout_of_optimize_is_found(timeout, late, n_jobs, monkeypatch):
    an_hour_later = SimpleNamespace(now=lambda: datetime.now() + timedelta(hours=1))
    monkeypatch.setattr(_private_api, "datetime", an_hour_later)
    study = optuna.create_study()
    study.optimize(lambda _: float(_private_api.timed_out()), 1, timeout=timeout, n_jobs=n_jobs)
    assert [trial.value for trial in study.trials] == [late]


def test_after_trial_can_tell_why_a_trial_failed():
    class Watching(optuna.samplers.RandomSampler):
        def after_trial(self, *_):
            seen.append((_private_api.keyboard_interrupt(), _private_api.returned_nan()))

    def interrupted(trial):
        raise KeyboardInterrupt

    seen, study = [], optuna.create_study(sampler=Watching())
    for objective in (lambda _: 1 / 0, lambda _: None, lambda _: math.nan):
        study.optimize(objective, 1, catch=ZeroDivisionError)
    with pytest.raises(KeyboardInterrupt):
        study.optimize(interrupted, 1)
    assert seen == [(False, False), (False, False), (False, True), (True, False)]


def test_another_thread_sees_that_system_exit_has_ended_optimize():
    def look():
        with ThreadPoolExecutor() as other_thread:
            return other_thread.submit(watches[0]).result()

    def objective(trial):
        watches.append(_private_api.watch_optimizing(study))
        assert look()
        raise SystemExit

    watches = []
    study = optuna.create_study()
    with pytest.raises(SystemExit):
        study.optimize(objective, 1)
    assert not look()


@pytest.mark.filterwarnings("ignore:Heartbeat")
def test_a_heartbeat_is_found_and_a_stale_one_fails_its_trial(tmp_path):
    storage = optuna.storages.RDBStorage(
        f"sqlite:///{tmp_path}/s.db", heartbeat_interval=1, grace_period=1
    )
    study = optuna.create_study(storage=storage)
    storage.record_heartbeat(study.ask()._trial_id)
    study.ask()
    assert [_private_api.has_heartbeat(study, trial) for trial in study.trials] == [True, False]
    wait_until(lambda: _private_api.fail_stale_trials(study) or study.trials[0].state.is_finished())


def test_a_user_whose_optuna_has_changed_is_told_what_to_do():
    study = optuna.create_study()
    del study._study_id
    with pytest.raises(RuntimeError, match=r"Study\._study_id, which Optuna .* lacks.*pip install"):
        _private_api.study_attrs(study)
    with pytest.warns(RuntimeWarning, match="func_err of _run_trial, which Optuna .* lacks"):
        assert not _private_api.keyboard_interrupt()
