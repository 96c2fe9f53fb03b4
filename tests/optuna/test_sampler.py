import math
import pickle
from statistics import median

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial, TrialState

from bfo_tune import Curve, Float, Schedule, Search
from bfo_tune.optuna import BFOSampler, curve_to_params, suggest_schedule
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import RANGE, is_straight, lr, mixed, plain, points, run

T = np.linspace(0, 1, 21)


def test_twenty_trials_find_a_good_curve():
    assert median(run(plain, 20, seed).best_value for seed in range(3)) < 0.1


def test_maximising_mirrors_minimising():
    assert points(run(lambda t: -plain(t), 8, direction="maximize")) == points(run(plain, 8))


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_study_opens_as_ask_and_tell_does(method):
    options = {"seed": 3, "n_startup_trials": 5, "method": method}
    study = optuna.create_study(sampler=BFOSampler(**options))
    study.optimize(plain, 5)
    search = Search({"lr": Schedule(*RANGE)}, mode="min", **options)
    for trial in study.trials:
        asked = search.ask()
        assert lr(trial)(T) == pytest.approx(asked.params["lr"](T))
        search.tell(asked.id, trial.value)
    assert read_study(study).settings.method == method


def test_each_trial_runs_exactly_one_joint_proposal(proposals):
    """A value one rounding outside its bounds would be sampled again, on its own."""
    study = run(mixed, 1)
    proposals.clear()
    study.optimize(mixed, 14)
    for trial, (history, number, fixed, proposed) in zip(study.trials[1:], proposals, strict=True):
        assert (number, len(history.trials), fixed) == (trial.number, trial.number, {})
        assert lr(trial)(T) == pytest.approx(proposed.pop("lr")(T), rel=1e-9)
        assert proposed == {name: trial.params[name] for name in ("layers", "optimizer", "wd")}


def test_optima_on_the_bounds_stay_in_range(proposals):
    def objective(trial):
        curve = suggest_schedule(trial, "lr", 3e-5, 0.3)
        return -math.log(curve(0.5)) - math.log(trial.suggest_float("x", 1e-7, 0.7, log=True))

    study = run(objective, 15)
    assert len(proposals) == 15 + 1  # Trial 0 meets its two parameters one at a time.
    assert study.best_params["x"] == pytest.approx(0.7, rel=0.5)
    for trial in study.trials:
        assert all(d.low <= trial.params[key] <= d.high for key, d in trial.distributions.items())


@pytest.mark.parametrize("place", ["first", "second", "conditional"])
def test_a_schedule_gets_the_initial_design_wherever_it_is_suggested(place):
    def objective(trial):
        if place != "first":
            trial.suggest_float("x", 0, 1)
        return plain(trial) if place != "conditional" or trial.number >= 6 else trial.params["x"]

    trials = run(objective, 9 if place == "conditional" else 3).trials[-3:]
    assert all(is_straight(lr(trial)) for trial in trials)
    assert len({lr(trial) for trial in trials}) == 3


def test_a_first_wave_is_spread_in_every_parameter():
    study = optuna.create_study(sampler=BFOSampler(seed=0, n_startup_trials=12))
    rows = [
        [t.suggest_float("b", 0, 1), t.suggest_float("a", 0, 1), math.log10(lr(t)(0.0)) / 4 + 1]
        for t in [study.ask() for _ in range(12)]
    ]
    for column in np.transpose(rows):
        assert np.diff([0, *sorted(column), 1]).max() < 0.25
    assert abs(np.corrcoef(np.transpose(rows))[0, 1]) < 0.9


def test_a_conditional_schedule_is_modelled_on_the_trials_that_have_it(proposals):
    def objective(trial):
        if trial.suggest_categorical("kind", ["curve", "constant"]) == "curve":
            return plain(trial)
        return 1 + trial.suggest_float("rate", 0, 1)

    study = optuna.create_study(sampler=BFOSampler(seed=0))
    for number in range(24):
        study.enqueue_trial({"kind": "curve" if number % 4 else "constant"})
    study.optimize(objective, 24)
    history, _, fixed, _ = proposals[-1]
    assert [t.id for t in history.trials] == [n for n in range(23) if n % 4]
    assert fixed == {"kind": "curve"}
    assert study.best_value < 0.3
    assert "lr" in read_study(study).space


def test_two_schedules_and_lookalike_names_stay_apart():
    def objective(trial):
        momentum = suggest_schedule(trial, "lr.momentum", 0.8, 0.99, "increasing", log=False)
        return plain(trial) + momentum(0.5) + trial.suggest_int("image.height", 8, 64) / 100

    study = run(objective, 8)
    assert set(read_study(study).space) == {"lr", "lr.momentum", "image.height"}
    assert objective(study.best_trial) == study.best_value


def test_awkward_choices_work_on_a_database(tmp_path):
    def objective(trial):
        choice = trial.suggest_categorical("c", [None, math.nan, math.inf, "a", 2.5])
        return trial.suggest_float("x", 0, 1, step=0.1) + (choice == choice)

    study = run(objective, 8, storage=f"sqlite:///{tmp_path}/study.db")
    assert len(read_study(study).trials) == 8


def test_free_params_are_chosen_given_the_enqueued_ones():
    def objective(trial):
        return (trial.suggest_float("free", 0, 1) - trial.suggest_float("given", 0, 1)) ** 2

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, 40)
    study.sampler = BFOSampler(seed=0)
    for given in (0.15, 0.85):
        study.enqueue_trial({"given": given})
        study.optimize(objective, 1)
        assert study.trials[-1].params["free"] == pytest.approx(given, abs=0.2)


def test_enqueued_curves_and_largest_coefficients_reach_the_engine_as_fixed(proposals):
    study, curve = run(mixed, 8), Curve([0.05, 0.001])
    study.enqueue_trial(curve_to_params(curve, "lr", *RANGE))
    study.optimize(mixed, 1)
    assert proposals[-1][2]["lr"](T) == pytest.approx(curve(T))
    study.enqueue_trial({"lr.height": 0.3, "layers": 1})
    study.optimize(mixed, 1)
    assert proposals[-1][2] == {"lr": lr(study.trials[-1]), "layers": 1}
    assert study.trials[-1].params["lr.height"] == 0.3


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_it_can_be_wrapped_to_fix_a_parameter():
    study = run(mixed, 3)
    study.sampler = optuna.samplers.PartialFixedSampler({"layers": 2}, study.sampler)
    study.optimize(mixed, 6)
    assert {trial.params["layers"] for trial in study.trials[3:]} == {2}
    assert len({tuple(sorted(trial.params.items())) for trial in study.trials}) == 9


@pytest.mark.parametrize("with_attrs", [True, False])
def test_added_trials_inform_the_model(with_attrs, proposals):
    study = optuna.create_study(sampler=BFOSampler(seed=0))
    curves = [Curve([peak, peak / 10]) for peak in (0.002, 0.02, 0.2, 0.9)]
    for curve in curves:
        fixed = FixedTrial(curve_to_params(curve, "lr", *RANGE))
        value = plain(fixed)
        study.add_trial(
            optuna.trial.create_trial(
                params=fixed.params,
                distributions=fixed.distributions,
                user_attrs=fixed.user_attrs if with_attrs else {},
                value=value,
            )
        )
    study.optimize(plain, 1)
    seen = [trial.params["lr"](0.3) for trial in proposals[-1][0].trials]
    assert seen == pytest.approx([curve(0.3) for curve in curves])
    assert len(read_study(study).trials) == 5


def test_a_trial_without_params_does_not_empty_the_space(proposals):
    study = run(mixed, 3)
    study.tell(study.ask(), 1.0)
    proposals.clear()
    study.optimize(mixed, 1)
    assert [(len(history.space), len(history.trials)) for history, *_ in proposals] == [(4, 3)]


def test_changed_bounds_keep_the_earlier_trials(proposals):
    study = run(lambda t: t.suggest_float("x", 0, 1) + plain(t), 6)
    study.optimize(lambda t: t.suggest_float("x", 2, 3) + plain(t), 2)
    history = proposals[-1][0]
    assert (history.space["x"], len(history.trials)) == (Float(2, 3), 7)
    assert all(2 <= trial.params["x"] <= 3 for trial in study.trials[6:])


def test_one_sampler_serves_two_studies_and_pickles_to_its_arguments():
    sampler = BFOSampler(seed=0)
    size = len(pickle.dumps(sampler))
    studies = [optuna.create_study(sampler=sampler, study_name="same") for _ in range(2)]
    for _ in range(8):
        studies[0].optimize(plain, 1)
        studies[1].optimize(mixed, 1)
    assert [points(s) for s in studies] == [points(run(plain, 8)), points(run(mixed, 8))]
    assert len(pickle.dumps(sampler)) == size
    assert b"engine" not in pickle.dumps(sampler)


def test_without_a_seed_studies_differ_but_the_workers_of_one_agree():
    first, second = (run(plain, 1, seed=None, study_name="same") for _ in range(2))
    assert points(first) != points(second)
    twin = pickle.loads(pickle.dumps(first))
    twin.sampler = BFOSampler()
    assert lr(twin.ask()) == lr(first.ask())


def test_all_trials_run_after_a_small_space_is_exhausted():
    study = run(lambda trial: trial.suggest_int("n", 0, 2), 12)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 12
    assert study.best_value == 0


def test_bad_options_and_oversized_spaces_are_refused():
    with pytest.raises(ValueError, match="auto, paper"):
        BFOSampler(method="fast")
    with pytest.raises(ValueError, match="seed"):
        BFOSampler(seed=-1)
    with pytest.raises(ValueError, match=r"'word'.*limited to 1024"):
        run(lambda trial: trial.suggest_categorical("word", range(2000)), 1)
