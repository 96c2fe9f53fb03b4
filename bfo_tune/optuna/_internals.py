"""Every use of Optuna beyond its documented interface.

Each degrades if that changes, but for the attributes that a budget rests on: those raise.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import optuna
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import BaseTrial, FrozenTrial

_PLAN = "bfo_tune:plan"
_PLAN_VERSION = 1


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, uncopied. Hyperband's subclass of `Study` would show only one bracket."""
    return Study.get_trials(study, deepcopy=False)


def enqueued(trial: BaseTrial) -> Mapping[str, Any]:
    """The values that `enqueue_trial` fixed."""
    if isinstance(trial, FrozenTrial):
        return dict(trial.system_attrs.get("fixed_params", {}))
    return getattr(trial, "_fixed_params", {})


def forget_values(trial: FrozenTrial) -> None:
    """Make a starting trial ask the sampler even for values that were enqueued or are retried.

    Only the running trial's own copy changes. The storage has replaced its copy on the last write.
    """
    trial.system_attrs = {k: v for k, v in trial.system_attrs.items() if k != "fixed_params"}
    trial.params, trial.distributions = {}, {}


def unwrapped(trial: BaseTrial) -> Any:
    """The trial inside a `TorchDistributedTrial`, which is None on all ranks but the first."""
    return getattr(trial, "_delegate", trial)


def sampler_of(study: Study) -> tuple[BaseSampler, dict[str, Any]]:
    """The study's sampler from inside any `PartialFixedSampler`, and the values that this fixes."""
    sampler, fixed = study.sampler, dict[str, Any]()
    while hasattr(sampler, "_base_sampler"):
        sampler, fixed = sampler._base_sampler, getattr(sampler, "_fixed_params", {}) | fixed
    return sampler, fixed


def optimizing(study: Study) -> bool:
    """Whether this thread is inside `study.optimize`, and not in a loop of ask and tell."""
    return getattr(getattr(_whole(study), "_thread_local", None), "in_optimize_loop", False)


def stopping(study: Study) -> bool:
    """Whether `study.stop` was called."""
    return getattr(_whole(study), "_stop_flag", False)


def stop(study: Study) -> None:
    """Make `study.optimize` return, if it is running."""
    with suppress(RuntimeError):
        study.stop()


def fail_stale_trials(study: Study) -> None:
    """Fail the trials whose heartbeat has stopped, as Optuna does before each trial."""
    getattr(optuna.storages.fail_stale_trials, "__wrapped__", lambda _: None)(_whole(study))


def study_attr(study: Study, key: str) -> Any:
    """A system attribute of the study, or None."""
    return study._storage.get_study_system_attrs(study._study_id).get(key)


def set_study_attr(study: Study, key: str, value: Any) -> None:
    """Write a system attribute of the study."""
    study._storage.set_study_system_attr(study._study_id, key, value)


def set_trial_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Write a system attribute of a running trial."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def constraint(trial: FrozenTrial) -> float | None:
    """The largest constraint value. Before Optuna 5, only samplers stored them, as a list."""
    if hasattr(trial, "constraints"):
        return max(trial.constraints.values(), default=None)
    return max(trial.system_attrs.get("constraints") or (), default=None)


def publish(
    study: Study, trial: FrozenTrial, plan: Mapping[str, float], method: str, stage: str | None
) -> None:
    """Show a whole proposal to other workers, who otherwise see only params already suggested."""
    data = {"version": _PLAN_VERSION, "method": method, "params": dict(plan), "stage": stage}
    with suppress(AttributeError):
        set_trial_attr(study, trial, _PLAN, {**data, "study": study.study_name})


def plan(trial: FrozenTrial) -> Mapping[str, float]:
    """The trial's published proposal, in the distributions' internal representation."""
    params: Mapping[str, float] = _published(trial).get("params", {})
    return params


def method(trial: FrozenTrial) -> str | None:
    """The method that proposed this trial, if `BFOSampler` did."""
    return _published(trial).get("method")


def stage(trial: FrozenTrial) -> str | None:
    """The stage that proposed this trial, if `BFOSampler` did."""
    return _published(trial).get("stage")


def planned_in(trial: FrozenTrial) -> str | None:
    """The name of the study in which `BFOSampler` proposed this trial, if that is recorded."""
    return _published(trial).get("study")


def _whole(study: Study) -> Study:
    """Hyperband hands samplers a view of the study."""
    return getattr(study, "_study", study)


def _published(trial: FrozenTrial) -> Mapping[str, Any]:
    # A plan is only a hint, so one in another format is passed over.
    data = trial.system_attrs.get(_PLAN)
    return data if isinstance(data, dict) and data.get("version") == _PLAN_VERSION else {}
