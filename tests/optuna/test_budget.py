import math
import threading
import time

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune.optuna import BFOSampler, _system_attrs, curve_to_params, summary
from tests.optuna.objectives import (
    FULL,
    RANGE,
    budgeted,
    cost,
    lr,
    plain,
    points,
    run,
    shortened,
    steps,
)

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def number(trial):
    return trial.suggest_float("x", 0, 1)


def states(study):
    return [trial.state.name for trial in study.trials]


def in_another_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


@pytest.mark.parametrize("objective", [plain, shortened, number])
def test_a_spent_study_trains_nothing_until_its_budget_is_raised(objective):
    storage = optuna.storages.InMemoryStorage()
    study = budgeted(3, storage)
    study.optimize(objective)
    assert cost(study.trials) == 3 and set(states(study)) == {"COMPLETE"}
    study.optimize(objective)
    assert (states(study).count("PRUNED"), study.trials[-1].params) == (1, {})
    assert summary(study).spent == 3
    budgeted(5, storage).optimize(objective)
    assert 4 < cost(study.trials) == summary(study).spent <= 5


def test_a_resumed_study_equals_the_unbroken_one(tmp_path):
    options = {"baseline": {"lr": [0.3, 1e-4]}, "confirm": 1}
    whole = budgeted(2, **options)
    whole.optimize(shortened)
    for _ in whole.trials:
        study = budgeted(2, f"sqlite:///{tmp_path}/s.db", **options)
        study.optimize(shortened, 1)
    assert points(study) == points(whole)


@pytest.mark.parametrize("objective", [plain, shortened])
def test_threads_spend_the_budget_and_no_more(objective):
    def slow(trial):
        lr(trial)
        time.sleep(0.02)  # More threads than the budget has full runs start before any length.
        return objective(trial)

    study = budgeted(3)
    study.optimize(slow, n_jobs=6)
    assert cost(study.trials) == summary(study).spent == 3
    ran = study.get_trials(states=[TrialState.COMPLETE])
    short = [t.datetime_complete for t in ran if t.params.get("steps", FULL) < FULL]
    full = [t.datetime_complete for t in ran if t.params.get("steps", FULL) == FULL]
    assert bool(short) == (objective is shortened) and all(end < min(full) for end in short)


def test_ask_and_tell_never_waits_and_counts_running_trials():
    study = budgeted(3)
    trials, refused = [study.ask() for _ in range(30)], 0
    for trial in trials:
        try:
            shortened(trial)
        except optuna.TrialPruned:
            refused += 1
    assert cost(study.trials) == 3
    assert refused == sum(not trial.params for trial in study.trials) > 0
    with pytest.raises(optuna.TrialPruned, match="no room"):
        number(trials[-1])


def test_two_workers_that_claim_the_last_run_at_once_get_it_once(monkeypatch):
    class Interrupted(optuna.storages.InMemoryStorage):
        rival = None

        def set_trial_system_attr(self, trial_id, key, value):
            if key == _system_attrs.TICKET and self.rival:
                rival, self.rival = self.rival, None
                number(rival)
            super().set_trial_system_attr(trial_id, key, value)

    storage = Interrupted()
    study = budgeted(1, storage)
    slow, quick = study.ask(), study.ask()
    storage.rival = quick  # It claims between the other's reading and writing.
    with pytest.raises(optuna.TrialPruned):
        number(slow)
    assert [bool(trial.params) for trial in study.trials] == [False, True]


@pytest.mark.parametrize("reached", [[], [lr], [steps], [lr, steps]])
def test_an_objective_that_always_crashes_spends_the_budget(reached):
    def objective(trial):
        for suggest in reached:
            suggest(trial)
        raise OSError

    study = budgeted(2, confirm=1)
    study.optimize(objective, 40, catch=OSError)
    assert 2 <= states(study).count("FAIL") == len(study.trials) < 40


@pytest.mark.parametrize("seed", range(4))
def test_no_mixture_of_endings_exceeds_the_budget(seed):
    rng, used = np.random.default_rng(seed), []

    def objective(trial):
        length = steps(trial)
        used.append(length / FULL)
        ending = rng.choice(["early", "crash", "cut", "inf", "ok", "ok", "ok"])
        if ending == "early":
            raise OSError
        value = plain(trial) + (number(trial) if trial.suggest_int("n", 0, 1) else 0.0)
        if ending == "crash":
            raise OSError
        if ending == "cut":
            used[-1] = round(0.4 * length) / FULL
            trial.report(value, round(0.4 * length))
            raise optuna.TrialPruned
        trial.report(value, length)
        return math.inf if ending == "inf" else value

    study = budgeted(4)
    study.optimize(objective, catch=OSError)
    assert 3 < sum(used) <= 4 + 1e-9
    assert summary(study).spent == pytest.approx(sum(used))


def test_added_trials_are_free_and_a_copy_of_a_study_keeps_its_costs():
    storage = optuna.storages.InMemoryStorage()
    study, other = budgeted(2, storage), optuna.create_study()
    other.optimize(number, 2)
    paid = optuna.create_study(sampler=BFOSampler(budget=2))
    paid.optimize(number)
    study.add_trials([*paid.trials, *other.trials, *run(number, 2).trials])
    distributions = other.trials[0].distributions
    study.add_trial(optuna.create_trial(params={"x": 0.5}, distributions=distributions, value=0.5))
    study.optimize(number)
    assert (len(study.trials), summary(study).spent) == (7 + 2, 2)
    optuna.copy_study(
        from_study_name="s", from_storage=storage, to_storage=storage, to_study_name="t"
    )
    copy = optuna.load_study(study_name="t", storage=storage, sampler=BFOSampler(budget=3))
    copy.optimize(number)
    assert states(copy) == ["COMPLETE"] * (7 + 3)


def test_trials_from_before_the_budget_count():
    study = run(number, 2)
    study.sampler = BFOSampler(budget=3)
    study.optimize(number)
    assert len(study.trials) == 3


@pytest.mark.parametrize("database", [False, True])
@pytest.mark.parametrize(
    ("objective", "params"),
    [(number, {"x": 0.5}), (shortened, curve_to_params([0.1, 0.01], "lr", *RANGE) | {"steps": 60})],
)
def test_enqueued_trials_cost_and_do_not_run_without_room(objective, params, database, tmp_path):
    study = budgeted(1.5, f"sqlite:///{tmp_path}/s.db" if database else None)
    fitting = 1 if objective is number else 2
    for _ in range(fitting + 1):
        study.enqueue_trial(params)
    with pytest.warns(UserWarning, match="enqueued, but the budget has no room"):
        for _ in range(fitting + 1):
            study.optimize(objective, 1)
    assert [trial.params for trial in study.trials] == [params] * fitting + [{}]
    assert study.trials[-1].system_attrs["fixed_params"] == params


def test_a_retried_trial_costs_again():
    study = budgeted(2)
    retry = getattr(optuna.storages, "RetryHeartbeatStaleTrialCallback", None)
    retry = (retry or optuna.storages.RetryFailedTrialCallback)()
    for _ in range(2):
        trial = study.ask()
        number(trial)
        retry(study, study.tell(trial, state=TrialState.FAIL))
    with pytest.warns(UserWarning, match="no room"):
        study.optimize(number)
    assert states(study) == ["FAIL", "FAIL", "PRUNED"]


@pytest.mark.parametrize("finished", [2, 3])
def test_a_lost_trial_blocks_neither_the_search_nor_the_verdict(finished):
    """It is the last trial of the search, or the first confirming run."""
    study = budgeted(3, baseline={"x": 1.0}, confirm=2)
    study.optimize(number, finished)
    number(study.ask())
    with pytest.warns(UserWarning, match=f"Trial {finished} shows no sign of life"):
        study.optimize(lambda trial: number(trial) + trial.number / 1e4)
    assert states(study).count("COMPLETE") == summary(study).spent == 3 + 4
    assert summary(study).verdict == "better"


def test_a_worker_waits_for_the_last_result_before_it_freezes_the_choice(monkeypatch):
    study = budgeted(3, baseline={"x": 1.0}, confirm=1)
    study.optimize(number, 2)
    study.enqueue_trial({"x": 0.0})
    in_another_thread(lambda: number(study.ask()))
    monkeypatch.setattr(time, "sleep", lambda seconds: study.tell(2, -5.0))
    study.optimize(number)
    assert [trial.params["x"] for trial in study.trials[2:]] == [0.0, 0.0, 1.0]


def test_an_interrupt_while_waiting_costs_nothing(monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    study = budgeted(2, baseline={"x": 1.0}, confirm=1)
    study.optimize(number, 1)
    in_another_thread(lambda: number(study.ask()))
    monkeypatch.setattr(time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        study.optimize(number)
    assert summary(study).spent == 2


def test_the_budget_ends_a_study_under_hyperband():
    study = budgeted(3, pruner=optuna.pruners.HyperbandPruner(1, 10))
    study.optimize(shortened)
    assert cost(study.trials) == 3


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="budget=0"):
        BFOSampler(budget=0)
    for patience in (-1, math.nan):
        with pytest.raises(ValueError, match="patience"):
            BFOSampler(patience=patience)
    with pytest.raises(ValueError, match="needs a budget"):
        BFOSampler(confirm=3)


def test_a_budget_that_crashes_have_used_up_is_not_called_unspent():
    def objective(trial):
        length = steps(trial)
        if trial.number in (2, 3):
            raise OSError
        return plain(trial) + 100 / length

    study = budgeted(1.75)
    study.optimize(objective, catch=OSError)
    assert summary(study).spent == 1.75 and "is spent" not in str(summary(study))
