"""Pruners that rank runs at the same step, in a study with a length or a size."""

import math
import pickle

import optuna
import pytest
from optuna import pruners
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from bfo_tune import Curve
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, suggest_size, summary

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

RANKING = {
    "default": lambda: None,
    "median": lambda: pruners.MedianPruner(n_startup_trials=1),
    "percentile": lambda: pruners.PercentilePruner(25, n_startup_trials=1),
    "halving": lambda: pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda: pruners.HyperbandPruner(1, 4),
    "patient": lambda: pruners.PatientPruner(pruners.MedianPruner(n_startup_trials=1), 0),
}


def follow(trial, losses):
    for step, loss in enumerate(losses):
        trial.report(loss, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return losses[-1]


def losses(peak, epochs, lag):
    """The loss climbs while the rate is high. A dearer run lags behind, and ends lower."""
    final = 1 + 0.01 * math.log10(peak / 0.01) ** 2 - 0.01 * lag
    return [*(final + lag * (1 + 0.01 * epoch) for epoch in range(epochs - 1)), final]


def with_a_length(trial):
    peak = suggest_schedule(trial, "lr", 0, 1, "linear").peak
    epochs = suggest_length(trial, "epochs", 4, 32)
    return follow(trial, losses(peak, epochs, lag=epochs / 4))


def with_a_size(trial):
    peak = suggest_schedule(trial, "lr", 0, 1, "linear").peak
    width = suggest_size(trial, "width", {1: 1, 8: 8})
    return follow(trial, losses(peak, 8, lag=width))


@pytest.mark.parametrize("objective", [with_a_length, with_a_size])
@pytest.mark.parametrize("name", RANKING)
def test_full_and_confirming_runs_finish(name, objective):
    sampler = BFOSampler(seed=0, budget=3, baseline={"lr": Curve.linear(0.9)}, confirm=2)
    study = optuna.create_study(sampler=sampler, pruner=RANKING[name](), study_name="brackets")
    pruner = study.pruner
    study.optimize(objective)
    full = [t for t in study.trials if t.params.get("epochs") == 32 or t.params.get("width") == 8]
    assert len(full) >= 5 and {trial.state for trial in full} == {TrialState.COMPLETE}
    assert summary(study).value is not None
    assert study.pruner is pruner and "prune" not in vars(pruner)


def test_a_sampler_inside_another_is_protected_too():
    sampler = PartialFixedSampler({"unused": 1}, BFOSampler(seed=0, budget=3))
    study = optuna.create_study(sampler=sampler)
    study.optimize(with_a_length)
    assert summary(study).value is not None


def is_cut(study, level, *, epochs=10, length=True):
    """Run a trial whose loss falls to `level`, and return whether it was pruned."""
    study.enqueue_trial({"epochs": epochs})
    trial = study.ask()
    if length:
        suggest_length(trial, "epochs", 10, 40)
    try:
        study.tell(trial, follow(trial, [level + 1 / step for step in range(1, epochs + 1)]))
    except optuna.TrialPruned:
        study.tell(trial, state=TrialState.PRUNED)
        return True
    return False


def after_five(sampler, pruner=None, length=True):
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    for level in (1.04, 1.03, 1.02, 1.01, 1.0):
        is_cut(study, level, length=length)
    return study


def test_a_run_is_cut_if_the_pruner_says_so_and_it_is_hopeless_at_its_own_length():
    study = after_five(BFOSampler())
    assert not is_cut(study, 1.1)
    assert not is_cut(study, 9.0, epochs=40)
    assert is_cut(study, 9.0)
    assert is_cut(study, math.nan, epochs=40)
    assert not is_cut(after_five(BFOSampler(), pruners.MedianPruner(n_warmup_steps=20)), 9.0)


def test_without_a_length_or_under_another_sampler_the_pruner_decides_alone():
    assert is_cut(after_five(BFOSampler(), length=False), 1.1, length=False)
    assert is_cut(after_five(RandomSampler()), 1.1)


def test_a_pruner_that_ranks_nothing_decides_alone():
    class Always(pruners.BasePruner):
        def prune(self, study, trial):
            return True

    for pruner in (pruners.ThresholdPruner(upper=1.5), Always()):
        assert is_cut(optuna.create_study(sampler=BFOSampler(), pruner=pruner), 1.0)
    study = optuna.create_study(sampler=BFOSampler(), pruner=pruners.PatientPruner(None, 0))
    trial = study.ask()
    suggest_length(trial, "epochs", 10, 40)
    with pytest.raises(optuna.TrialPruned):
        follow(trial, [1.0, 2.0, 3.0])


def test_a_trial_stays_protected_in_another_process():
    """Lightning's `ddp_spawn` pickles the trial with its pruning callback."""
    study = after_five(BFOSampler())
    study.enqueue_trial({"epochs": 40})
    trial = study.ask()
    suggest_length(trial, "epochs", 10, 40)
    assert follow(pickle.loads(pickle.dumps(trial)), [9.0] * 40) == 9.0
