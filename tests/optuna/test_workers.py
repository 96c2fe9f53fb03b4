"""Several workers on one study: real processes, threads and storages."""

import math
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune import Curve
from bfo_tune.engine.config import DEFAULT
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.surrogate import observations
from bfo_tune.optuna import BFOSampler, _system_attrs, summary
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import cost, lr, mixed, plain, points, run, steps
from tests.optuna.postgres import postgres
from tests.optuna.worker import PATIENCE, WAVES, WORKERS, open_storage, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


@contextmanager
def worker(role, address):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.optuna.worker", role, str(address)],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def address(request, tmp_path):
    if request.param == "postgres":
        with postgres() as url:
            yield url
    else:
        yield f"sqlite:///{tmp_path}/s.db" if request.param == "sqlite" else f"{tmp_path}/s.log"


def assert_complete_and_distinct(study, count):
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * count
    assert len(set(points(study))) == count
    assert [mixed(trial) for trial in study.trials] == [trial.value for trial in study.trials]


@pytest.mark.parametrize("address", ["sqlite", "journal", "postgres"], indirect=True)
def test_four_processes_with_one_seed_never_repeat_a_point(address):
    study = optuna.create_study(study_name="s", storage=open_storage(address))
    with ExitStack() as stack:
        processes = [stack.enter_context(worker("waves", address)) for _ in range(WORKERS)]
        assert [process.wait(PATIENCE) for process in processes] == [0] * WORKERS
    assert_complete_and_distinct(study, WORKERS * WAVES)


@pytest.mark.parametrize("address", ["sqlite"], indirect=True)
def test_four_processes_share_a_budget_a_baseline_and_the_confirming_runs(address):
    study = optuna.create_study(study_name="s", storage=open_storage(address))
    with ExitStack() as stack:
        processes = [stack.enter_context(worker("budget", address)) for _ in range(WORKERS)]
        assert [process.wait(PATIENCE) for process in processes] == [0] * WORKERS
    ran = study.get_trials(states=[TrialState.COMPLETE])
    assert 2 < cost(ran[:-4]) <= 3 and cost(ran[-4:]) == 4
    assert cost(study.trials) == cost(ran) == summary(study).spent
    assert sum(lr(trial)(0.0) == pytest.approx(0.3) for trial in ran) == 1 + 2
    assert len({lr(trial) for trial in ran[-4:]}) == 2
    assert summary(study).verdict == "better"


def test_threads_share_one_sampler():
    together = threading.Barrier(4, timeout=PATIENCE)

    def objective(trial):
        together.wait()
        return mixed(trial)

    study = optuna.create_study(sampler=BFOSampler(seed=0))
    study.optimize(objective, 20, n_jobs=4)
    assert_complete_and_distinct(study, 20)


def test_a_study_behind_the_grpc_proxy_equals_a_local_one(monkeypatch):
    pytest.importorskip("grpc")
    monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with worker("proxy", port) as server:

        def listening():
            assert server.poll() is None, "The proxy has exited."
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(listening)
        storage = optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=port)
        assert points(run(mixed, 10, storage=storage)) == points(run(mixed, 10))


@pytest.mark.parametrize("address", ["sqlite", "journal"], indirect=True)
def test_a_killed_worker_loses_nothing_and_blocks_nothing_for_ever(address):
    storage = open_storage(address)
    study = optuna.create_study(study_name="s", storage=storage, sampler=BFOSampler(seed=0))
    with worker("hang", address) as process:
        assert process.stdout.readline() == "hanging\n"
        process.kill()
    assert points(study)[:3] == points(run(mixed, 3))
    assert (study.trials[3].state, list(study.trials[3].params)) == (TrialState.RUNNING, ["wd"])

    def awaited():
        history = read_study(study)
        layout = Layout(history.space, {"lr": 10}, {})
        return [trial.id for trial in observations.collect(history, layout, DEFAULT).pending]

    assert awaited() == [3]
    study.optimize(mixed, observations.PATIENCE)
    assert awaited() == []
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 3 + observations.PATIENCE


def test_a_retried_trial_runs_the_point_that_was_lost():
    study = run(mixed, 7)
    twin = pickle.loads(pickle.dumps(study))
    twin.optimize(mixed, 1)
    lost = study.ask()
    lost.suggest_float("wd", 1e-6, 1e-2, log=True)
    failed = study.tell(lost, state=TrialState.FAIL)
    retry = getattr(optuna.storages, "RetryHeartbeatStaleTrialCallback", None)
    (retry or optuna.storages.RetryFailedTrialCallback)()(study, failed)
    study.optimize(mixed, 1)
    assert points(study)[-1] == points(twin)[-1]


@pytest.mark.parametrize(("finished", "factor"), [(2, math.inf), (4, 1.0), (10, 1.0)])
def test_workers_that_propose_at_one_instant_choose_as_if_they_took_turns(finished, factor):
    study = run(lambda trial: factor * plain(trial), finished)
    trials = [study.ask() for _ in range(4)]
    # In a copy, none of the other trials has published anything.
    at_once = [lr(pickle.loads(pickle.dumps(trial))) for trial in trials]
    assert at_once == [lr(trial) for trial in trials]
    assert len(set(at_once)) == 4


@pytest.mark.parametrize(
    "terms", [{}, {"budget": 5}, {"baseline": {"lr": Curve.linear(0.3, end=1e-4)}}]
)
@pytest.mark.parametrize("has_length", [False, True])
def test_workers_that_start_together_get_rates_far_apart(terms, has_length):
    study = optuna.create_study(sampler=BFOSampler(seed=0, **terms))
    trials, curves = [study.ask() for _ in range(4)], []
    for trial in trials if has_length else ():
        steps(trial)
    for trial in trials:
        # Under a budget or a baseline, a trial cannot be foreseen until it has been admitted.
        is_unseen = has_length or not terms
        curves.append(lr(pickle.loads(pickle.dumps(trial)) if is_unseen else trial))
    assert np.diff(np.log(sorted(curve.peak for curve in curves))).min() > math.log(1.5)


def test_a_rate_that_was_chosen_before_the_length_was_known_is_allowed_for():
    study = optuna.create_study(sampler=BFOSampler(seed=0, budget=5))
    trials = [study.ask() for _ in range(4)]
    curves = [lr(trial) for trial in trials[:3]]
    steps(trials[0])
    curves.append(lr(trials[3]))
    assert [steps(trial) for trial in trials] == [25] * 4
    assert np.diff(np.log(sorted(curve.peak for curve in curves))).min() > math.log(1.5)


def test_a_first_rate_that_could_not_be_foreseen_is_found_and_moved():
    class Interrupted(optuna.storages.InMemoryStorage):
        rival = None

        def set_trial_system_attr(self, trial_id, key, value):
            if key == _system_attrs.PLAN and self.rival:
                rival, self.rival = self.rival, None
                lr(rival)
            super().set_trial_system_attr(trial_id, key, value)

    storage = Interrupted()
    sampler = BFOSampler(seed=0, baseline={"lr": Curve.linear(0.3, end=1e-4)})
    study = optuna.create_study(storage=storage, sampler=sampler)
    lr(study.ask())
    slow, quick = study.ask(), study.ask()
    # It is admitted, and proposes, between the other's reading and publishing.
    storage.rival = slow
    assert abs(math.log(lr(quick).peak / lr(slow).peak)) > math.log(1.5)
    assert storage.rival is None


def test_a_clash_that_could_not_be_foreseen_is_found_and_resolved():
    def objective(trial):
        return (trial.suggest_int("n", 0, 20) - 10) ** 2

    class Interrupted(optuna.storages.InMemoryStorage):
        rival = None

        def set_trial_system_attr(self, trial_id, key, value):
            if key == _system_attrs.PLAN and self.rival:
                rival, self.rival = self.rival, None
                objective(rival)
            super().set_trial_system_attr(trial_id, key, value)

    storage = Interrupted()
    study = optuna.create_study(storage=storage, sampler=BFOSampler(seed=0))
    slow = study.ask()
    for n in sorted(set(range(21)) - {0, 10}):
        study.enqueue_trial({"n": n})
        study.optimize(objective, 1)
    quick = study.ask()
    storage.rival = slow  # It proposes between the other's reading and publishing.
    objective(quick)
    assert (slow.params, quick.params) == ({"n": 10}, {"n": 0})
