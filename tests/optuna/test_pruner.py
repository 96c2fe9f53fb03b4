import math

import optuna
import pytest
from optuna.trial import TrialState

from bfo_tune.optuna import HopelessPruner, recommended_trial
from bfo_tune.optuna._results import read_study
from tests.optuna.objectives import reporting, run

PRUNERS = {
    "median": lambda: optuna.pruners.MedianPruner(n_startup_trials=2),
    "halving": lambda: optuna.pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda: optuna.pruners.HyperbandPruner(1, 10),
    "hopeless": HopelessPruner,
}


@pytest.mark.parametrize("name", PRUNERS)
def test_pruned_trials_inform_the_model_but_never_as_results(name, proposals):
    study = run(reporting, 24, pruner=PRUNERS[name](), study_name="fixes Hyperband's brackets")
    pruned = study.get_trials(states=[TrialState.PRUNED])
    assert pruned
    # Under Hyperband too, where the sampler is handed a view of one bracket.
    assert [len(history.trials) for history, *_ in proposals] == list(range(24))
    seen = read_study(study).trials
    for trial in pruned:
        assert (seen[trial.number].state, seen[trial.number].value) == ("stopped", None)
        assert seen[trial.number].progress == trial.intermediate_values
    assert recommended_trial(study).state == TrialState.COMPLETE
    assert study.best_value < 0.5


def follow(study, losses, sign=1):
    """Report `losses`, and return the step at which the run is stopped, if it is."""
    trial = study.ask()
    for step, loss in enumerate(losses, start=1):
        trial.report(sign * loss, step)
        if trial.should_prune():
            study.tell(trial, state=TrialState.PRUNED)
            return step
    study.tell(trial, sign * losses[-1])
    return None


EARLY = [1.0, 0.7, 0.55, 0.5, 0.46, 0.43, 0.42, 0.41, 0.4, 0.4]
LATE_BLOOMER = [1.1, 0.9, 0.75, 0.7, 0.66, 0.6, 0.55, 0.45, 0.35, 0.3]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_only_hopeless_runs_are_stopped(direction, sign):
    def after_five(pruner):
        study = optuna.create_study(direction=direction, pruner=pruner)
        for offset in (0.04, 0.03, 0.02, 0.01, 0.0):
            assert follow(study, [loss + offset for loss in EARLY], sign) is None
        return study

    assert follow(after_five(optuna.pruners.MedianPruner()), LATE_BLOOMER, sign) is not None
    assert follow(after_five(HopelessPruner()), LATE_BLOOMER, sign) is None
    assert follow(after_five(HopelessPruner()), [2.3] * 10, sign) <= 5


def test_a_blow_up_is_stopped_at_once_and_nothing_else_is_without_a_standard():
    study = optuna.create_study(pruner=HopelessPruner())
    assert not study.ask().should_prune()
    assert follow(study, [1.0, math.nan, 1.0]) == 2
    assert follow(study, [1e6] * 10) is None
