"""The engine's stopping rule as an Optuna pruner."""

from dataclasses import replace

from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune import engine
from bfo_tune._trials import History, Settings
from bfo_tune.optuna import _params, _system_attrs
from bfo_tune.optuna._study_reader import mode_of
from bfo_tune.optuna._trial_reader import outcome


class HopelessPruner(BasePruner):
    """Stops only runs that have diverged or lie far behind the best finished ones.

    A good schedule keeps the rate high and looks bad until it decays, so pruners that rank runs at
    the same step cut the best ones. This one works with any sampler. Report the metric that the
    objective returns, at the same steps in every trial of one length and size: only those are
    compared. The confirming runs of `BFOSampler` finish unless they diverge.

    Raises:
        ValueError: If the study has several objectives.
    """

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
        for name, proxy in _params.proxies(_params.declared(trial.user_attrs)).items():
            own = trial.params.get(name, proxy._target)
            complete = [other for other in complete if other.params.get(name, proxy._target) == own]
        trials = tuple(outcome(other, {}) for other in complete)
        history = History({}, mode_of(study), Settings(seed=0), trials)
        ticket = _system_attrs.ticket(trial)
        stage = None if ticket is None else ticket.stage
        return engine.hopeless(history, replace(outcome(trial, {}), stage=stage))
