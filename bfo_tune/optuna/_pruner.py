"""The engine's stopping rule as an Optuna pruner, and as a check on those that rank runs."""

from dataclasses import replace

from optuna import Trial, pruners
from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune import engine
from bfo_tune._trials import History, Settings
from bfo_tune.optuna import _declarations, _private_api, _system_attrs
from bfo_tune.optuna._study_reader import all_trials, mode_of
from bfo_tune.optuna._trial_reader import outcome

# These compare a run with others at the same step. `MedianPruner` is a `PercentilePruner`.
_RANKING = (
    pruners.PercentilePruner,
    pruners.SuccessiveHalvingPruner,
    pruners.HyperbandPruner,
    pruners.WilcoxonPruner,
)


class HopelessPruner(BasePruner):
    """Stops only runs that have diverged or lie far behind the best finished ones.

    A good schedule keeps the rate high and looks bad until it decays, so pruners that rank runs at
    the same step stop the best ones. This one works with any sampler. Report the metric that the
    objective returns, at the same steps in every trial of one length and size: only those are
    compared. The confirming runs of `BFOSampler` finish unless they diverge.

    Raises:
        ValueError: If the study has several objectives.
    """

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        trials = tuple(outcome(other, {}) for other in _comparable_trials(study, trial))
        history = History({}, mode_of(study), Settings(seed=0), trials)
        ticket = _system_attrs.ticket(trial)
        stage = None if ticket is None else ticket.stage
        return engine.hopeless(history, replace(outcome(trial, {}), stage=stage))


def protect(trial: Trial) -> None:
    """Let a pruner that ranks runs stop this trial only if it is also hopeless.

    At any step, a short run has decayed further than a full one, and so looks better. Such a pruner
    would stop every full run, and the few runs at each fidelity that locate the best peak there.
    """
    if isinstance(_private_api.pruner_of(trial.study), _RANKING):
        _private_api.answer_should_prune(trial, _both_would_prune)


def _comparable_trials(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """Return the complete trials of this one's fidelity. One that names none was a full run."""
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    declared = _declarations.declared(trial.user_attrs)
    for name, variable in _declarations.fidelity_variables(declared).items():
        own = trial.params.get(name, variable._target)
        trials = [other for other in trials if other.params.get(name, variable._target) == own]
    return trials


def _both_would_prune(trial: Trial) -> bool:
    # The class's method asks the study's pruner. The instance's is this function.
    if not type(trial).should_prune(trial):
        return False
    return HopelessPruner().prune(trial.study, all_trials(trial.study)[trial.number])
