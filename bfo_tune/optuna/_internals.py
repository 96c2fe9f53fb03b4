"""Every use of Optuna beyond its documented interface. Each degrades if that changes."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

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
        study._storage.set_trial_system_attr(trial._trial_id, _PLAN, data)  # type: ignore[arg-type]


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


def _published(trial: FrozenTrial) -> Mapping[str, Any]:
    # A plan is only a hint, so one in another format is passed over.
    data = trial.system_attrs.get(_PLAN)
    return data if isinstance(data, dict) and data.get("version") == _PLAN_VERSION else {}
