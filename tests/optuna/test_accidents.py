"""Kills, time limits and crashes: which trials are awaited, and what each ending counts as."""

import math
import sys
import threading
import time
import warnings
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune import Curve, Float, Length, Schedule
from bfo_tune.optuna import BFOSampler, _liveness, _private_api, _system_attrs, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import budgeted, distance, lr, plain, shortened
from tests.optuna.simulated import Simulated
from tests.optuna.test_workers import worker
from tests.optuna.worker import PATIENCE, open_storage, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
TERMS = {"baseline": {"x": 1.0}, "confirm": 1}


def number(trial):
    return trial.suggest_float("x", 0, 1) + trial.number / 1e4


def states(study):
    return [trial.state for trial in read_study(study).trials]


def in_a_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


def on_each_pause(monkeypatch, *actions):
    """Let a waiting worker's pauses take no time, and do one of the `actions` in each."""
    left = list(actions)
    monkeypatch.setattr(time, "sleep", lambda seconds: left.pop(0)())
    return left


@pytest.mark.parametrize(
    ("error", "state", "spent"),
    [(OSError, "failed", 2), (KeyboardInterrupt, "cancelled", 1), (None, "diverged", 2)],
)
def test_a_failed_trial_crashed_or_was_interrupted_or_diverged(error, state, spent):
    def objective(trial):
        number(trial)
        if error:
            raise error
        return math.nan

    study = budgeted(3)
    study.optimize(number, 1)
    with pytest.raises(error) if error else warnings.catch_warnings():
        study.optimize(objective, 1)
    assert study.trials[1].state == TrialState.FAIL
    assert (states(study)[1], summary(study).spent) == (state, spent)


@pytest.mark.parametrize(("how", "n_jobs"), [("exit", 1), ("exit", 2), ("ask", 1)])
def test_a_trial_that_the_calling_thread_left_behind_is_not_awaited(how, n_jobs):
    study = budgeted(1, patience=math.inf, **TERMS)
    if how == "ask":
        number(study.ask())
    else:
        with pytest.raises(SystemExit):
            study.optimize(lambda trial: (number(trial), sys.exit(1)))
    with pytest.warns(UserWarning, match="Trial 0 shows no sign of life"):
        study.optimize(number, n_jobs=n_jobs)
    assert states(study)[0] == "cancelled" and summary(study).spent == 1 + 2


def test_a_trial_that_another_thread_asked_for_is_awaited_for_the_patience(monkeypatch):
    study = budgeted(1, patience=3600, **TERMS)
    number(study.ask())
    clock = SimpleNamespace(time=time.time)
    monkeypatch.setattr(_liveness, "time", clock)

    def let_two_hours_pass():
        assert _system_attrs.status(study.trials[0]).ending is None
        clock.time = lambda: time.time() + 7200

    left = on_each_pause(monkeypatch, int, let_two_hours_pass, int)
    with pytest.warns(UserWarning, match="Trial 0 shows no sign of life"):
        study.optimize(number, 1, n_jobs=2)
    assert not left and states(study) == ["cancelled", "complete"]


def test_a_trial_stays_alive_while_its_objective_optimizes_another_study():
    def objective(trial):
        value = number(trial)
        optuna.create_study(sampler=BFOSampler(budget=1)).optimize(number)
        in_a_thread(lambda: _liveness.give_up_on_lost(study, study.trials, patience=0))
        assert _system_attrs.status(study.trials[0]).ending is None
        return value

    study = budgeted(1)
    study.optimize(objective)
    assert states(study) == ["complete"]


def test_the_signs_of_life_end_when_system_exit_ends_the_objective(monkeypatch):
    monkeypatch.setattr(_liveness, "PULSE", 0.01)
    pulses = []

    def objective(trial):
        before = set(threading.enumerate())
        number(trial)
        pulses.extend(set(threading.enumerate()) - before)
        sys.exit(1)

    with pytest.raises(SystemExit):
        budgeted(1).optimize(objective)
    (pulse,) = pulses
    pulse.join(PATIENCE)
    assert not pulse.is_alive()


def test_a_killed_trial_that_the_user_marks_as_failed_was_interrupted():
    study = budgeted(2)
    with pytest.raises(SystemExit):
        study.optimize(lambda trial: (number(trial), sys.exit(1)))
    study.tell(0, state=TrialState.FAIL)
    study.optimize(number)
    assert states(study) == ["cancelled", "complete", "complete"]


def test_a_killed_process_of_this_machine_is_not_awaited(tmp_path):
    address = f"{tmp_path}/s.log"
    study = budgeted(4, open_storage(address), patience=math.inf)
    with worker("hang", address) as process:
        assert process.stdout.readline() == "hanging\n"
        assert _liveness._is_alive(study, study.trials[3], math.inf)
    with pytest.warns(UserWarning, match="Trial 3 shows no sign of life"):
        study.optimize(lambda trial: trial.suggest_float("wd", 1e-6, 1e-2, log=True))
    assert states(study)[3:] == ["cancelled", "complete"]


def test_a_live_thread_is_awaited_beyond_the_patience(monkeypatch):
    study, started, release = budgeted(1, patience=0, **TERMS), threading.Event(), threading.Event()
    other = threading.Thread(
        target=study.optimize,
        args=(lambda trial: (number(trial), started.set(), release.wait(PATIENCE))[0], 1),
    )
    other.start()
    assert started.wait(PATIENCE)
    left = on_each_pause(monkeypatch, int, int, lambda: (release.set(), other.join()))
    study.optimize(number)
    assert not left and states(study) == ["complete"] * 3


def test_a_trial_on_another_machine_is_awaited_for_as_long_as_it_shows_life():
    host = Simulated({"x": Float(0, 1)}, seed=0, budget=1, patience=100, **TERMS)
    host._rng.choice = lambda options: options[1]  # Another machine, and SIGKILL.
    handle, _ = host.start(0)
    host.advance(30 * 86400)
    assert host.start(1) == "wait"
    host.kill(handle)
    host.advance(100 - _liveness.PULSE - 1)
    assert host.start(1) == "wait"
    host.advance(2)
    assert host.start(1)[1] == {"x": 1.0}
    assert [trial.state for trial in host.trials()] == ["cancelled", "pending"]
    host.close()


def test_a_running_trial_renews_its_status_and_leaves_no_thread_behind(monkeypatch):
    def objective(trial):
        value, began = number(trial), time.time()
        wait_until(lambda: _system_attrs.status(study.trials[0]).time > began)
        return value

    monkeypatch.setattr(_liveness, "PULSE", 0.01)
    study, before = budgeted(1), set(threading.enumerate())
    study.optimize(objective)
    assert set(threading.enumerate()) <= before


def test_a_heartbeat_is_a_sign_of_life_and_a_missed_one_is_an_interruption(monkeypatch, tmp_path):
    storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/s.db", heartbeat_interval=1000)
    study = budgeted(1, storage, patience=0, **TERMS)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(_liveness, "_machine", lambda: 1)
        study.optimize(lambda trial: (number(trial), sys.exit(1)))

    def miss():
        monkeypatch.setattr(storage, "_get_stale_trial_ids", lambda _: [study.trials[0]._trial_id])

    left = on_each_pause(monkeypatch, int, int, miss)
    study.optimize(number, 1)
    assert not left and study.trials[0].state == TrialState.FAIL
    assert states(study) == ["cancelled", "complete"]


def test_a_result_that_comes_after_its_trial_was_given_up_is_kept():
    study = budgeted(2, patience=0)
    in_a_thread(lambda: number(study.ask()))
    with pytest.warns(UserWarning, match="raise BFOSampler's patience=0"):
        study.optimize(number)
    study.tell(0, -1.0)
    assert states(study)[0] == "complete" and summary(study).spent == 3


def test_a_waiting_worker_starts_nothing_after_the_timeout(monkeypatch):
    def let_two_hours_pass():
        later = SimpleNamespace(now=lambda: datetime.now() + timedelta(hours=2))
        monkeypatch.setattr(_private_api, "datetime", later)

    study = budgeted(1, **TERMS)
    in_a_thread(lambda: number(study.ask()))
    left = on_each_pause(monkeypatch, int, let_two_hours_pass)
    study.optimize(number, 1, timeout=3600)
    assert not left and [trial.state.name for trial in study.trials] == ["RUNNING", "PRUNED"]
    assert states(study) == ["pending"]


def test_workers_without_a_budget_wait_only_for_trials_that_train():
    host = Simulated({"lr": Schedule(0, 1), "steps": Length(25, 100)}, seed=0)
    while (answer := host.start(0)) != "wait":
        assert answer[1]["steps"] == 25
    assert [host.start(worker) for worker in (1, 2)] == ["wait"] * 2
    for handle in host.live():
        host.finish(handle, np.log(handle.params["lr"].peak / 0.02) ** 2)
    assert [host.start(worker)[1]["steps"] for worker in (2, 0, 1)] == [100] * 3
    host.close()


@pytest.mark.parametrize("crashing", [0, 2, 3, 4])
def test_a_crash_before_the_first_suggestion_is_free_and_ends_nothing(crashing):
    def objective(trial):
        if trial.number == crashing:
            raise OSError
        return number(trial)

    study = budgeted(2, baseline={"x": 1.0}, confirm=2)
    study.optimize(objective, catch=OSError)
    assert (summary(study).verdict, summary(study).spent) == ("better", 2 + 4)


def test_a_baseline_that_crashed_is_tried_again():
    study = budgeted(3, baseline={"x": 1.0})
    study.optimize(lambda trial: number(trial) / trial.number, catch=ZeroDivisionError)
    assert [trial.params["x"] == 1.0 for trial in study.trials] == [True, True, False]


@pytest.mark.parametrize("dropped", [0, 2, -1])
def test_a_study_that_is_rebuilt_under_its_name_keeps_its_costs_and_goes_on(dropped):
    terms = {"baseline": {"lr": Curve([0.5, 1e-4])}, "confirm": 2}
    old, new = budgeted(2, **terms), budgeted(2, **terms)
    old.optimize(lambda trial: shortened(trial) + trial.number / 1e4)
    new.add_trials([trial for trial in old.trials if trial.number != old.trials[dropped].number])
    new.optimize(lambda trial: shortened(trial) + trial.number / 1e4)
    assert summary(new).verdict == "better"
    assert summary(new).spent == summary(old).spent - (0 if dropped == -1 else 0.25)


def test_a_trial_that_is_pruned_without_a_report_is_no_divergence():
    def objective(trial):
        value = plain(trial)
        if trial.suggest_int("a", 1, 8) > trial.suggest_int("b", 1, 8):
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=BFOSampler(seed=0))
    study.optimize(objective, 20)
    assert set(states(study)) == {"complete", "stopped"}
    assert distance(lr(study.best_trial)) < 0.5
