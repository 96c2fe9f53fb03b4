"""Every use of Optuna beyond its documented interface.

Each function says why no public call will do. tests/optuna/test_private_api.py checks each against
the installed Optuna, and a user whose Optuna lacks one of these attributes gets a clear error.

The last three public functions read facts that Optuna keeps only in local variables. They look at
the calling thread's own stack and change nothing. If a variable is missing, the study goes on with
a warning.
"""

import inspect
import math
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from operator import attrgetter
from typing import Any

import optuna
from optuna.pruners import BasePruner, PatientPruner
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import BaseTrial, FrozenTrial


def study_attrs(study: Study) -> Mapping[str, Any]:
    """Return the study's system attributes, where samplers keep their records."""
    storage = _get(study, "_storage")
    return dict(storage.get_study_system_attrs(_get(study, "_study_id")))


def set_study_attr(study: Study, key: str, value: Any) -> None:
    """Write a system attribute of the study. Optuna's own samplers make the same call."""
    storage = _get(study, "_storage")
    storage.set_study_system_attr(_get(study, "_study_id"), key, value)


def set_trial_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Write a system attribute of a running trial. Optuna's own samplers make the same call."""
    storage = _get(study, "_storage")
    storage.set_trial_system_attr(_get(trial, "_trial_id"), key, value)


def enqueued(trial: BaseTrial) -> Mapping[str, Any]:
    """Return the values that `enqueue_trial` fixed. Optuna does not pass them to a sampler."""
    if isinstance(trial, FrozenTrial):
        return dict(trial.system_attrs.get("fixed_params", {}))
    if isinstance(trial, optuna.Trial):
        return dict(_get(trial, "_fixed_params"))
    return {}


def fix(trial: optuna.Trial, name: str, value: Any) -> None:
    """Fix a value as if it had been enqueued. Optuna does not let a list of choices narrow."""
    trial._fixed_params = {**enqueued(trial), name: value}


def forget_values(trial: FrozenTrial) -> None:
    """Make a starting trial ask the sampler even for values that were enqueued or are retried.

    A sampler can prune a trial only when it is asked for a value, so a trial that already has all
    of them would run beyond the budget. Only the worker's copy changes, and not the stored trial.
    """
    trial.system_attrs = {k: v for k, v in trial.system_attrs.items() if k != "fixed_params"}
    trial.params = {}
    trial.distributions = {}


def constraint(trial: FrozenTrial) -> float | None:
    """Return the largest constraint value. Optuna 4 has no public accessor for constraints."""
    if hasattr(trial, "constraints"):
        return max(trial.constraints.values(), default=None)
    return max(trial.system_attrs.get("constraints") or (), default=None)


def unwrapped(trial: BaseTrial) -> Any:
    """Return the trial inside a `TorchDistributedTrial`. It is None on all ranks but the first."""
    return getattr(trial, "_delegate", trial)


def sampler_of(study: Study) -> tuple[BaseSampler, dict[str, Any]]:
    """Return the sampler inside any `PartialFixedSampler`, and the values that the latter fixes."""
    sampler = study.sampler
    fixed: dict[str, Any] = {}
    while hasattr(sampler, "_base_sampler"):
        fixed = getattr(sampler, "_fixed_params", {}) | fixed
        sampler = sampler._base_sampler
    return sampler, fixed


def pruner_of(study: Study) -> BasePruner | None:
    """Return the pruner inside any `PatientPruner`, which may hold none."""
    pruner: BasePruner | None = study.pruner
    while isinstance(pruner, PatientPruner):
        pruner = _get(pruner, "_wrapped_pruner")
    return pruner


def answer_should_prune(trial: optuna.Trial, answer: Callable[[optuna.Trial], bool]) -> None:
    """Let a function answer this trial's `should_prune`. A sampler has no say in pruning.

    Only the one trial's object changes. The study keeps its pruner, which its threads share.
    """
    vars(trial)["should_prune"] = partial(answer, trial)


def optimizing(study: Study) -> bool:
    """Whether this thread is inside `study.optimize`, and not in a loop of ask and tell."""
    return bool(_get(_unfiltered(study), "_thread_local.in_optimize_loop"))


def watch_optimizing(study: Study) -> Callable[[], bool]:
    """Return a function with which any thread can ask whether this one is still `optimizing`.

    No hook is called when `SystemExit` ends an objective, but Optuna does clear this flag.
    """
    attributes_of_this_thread = vars(_get(_unfiltered(study), "_thread_local"))
    return lambda: bool(attributes_of_this_thread.get("in_optimize_loop"))


def stop_was_called(study: Study) -> bool:
    """Whether `study.stop` was called. Optuna has no accessor for that."""
    return bool(_get(_unfiltered(study), "_stop_flag"))


def has_heartbeat(study: Study, trial: FrozenTrial) -> bool:
    """Whether Optuna watches the trial's heartbeat, and so will fail it if that stops."""
    storage = _get(study, "_storage")
    backend = getattr(storage, "_backend", storage)
    if getattr(backend, "heartbeat_interval", None) is None:
        return False
    query = f"SELECT 1 FROM trial_heartbeats WHERE trial_id = {_get(trial, '_trial_id'):d}"
    with _get(backend, "engine").connect() as connection:
        return connection.exec_driver_sql(query).first() is not None


def fail_stale_trials(study: Study) -> None:
    """Call Optuna's `fail_stale_trials`, without its warning that it is experimental."""
    inspect.unwrap(optuna.storages.fail_stale_trials)(_unfiltered(study))


def returned_nan() -> bool:
    """In `after_trial`, whether the failed trial's value was NaN.

    A NaN is the usual sign of a rate that is too high, and the search must tell it from an error.
    Optuna gives both the state FAIL, and passes the rejected value to no sampler or callback.
    """
    told = _local_variable("_tell_with_warning", "value_or_values")
    values = told if isinstance(told, Sequence) else [told]
    try:
        return any(math.isnan(value) for value in values)
    except (TypeError, ValueError):
        return False


def keyboard_interrupt() -> bool:
    """In `after_trial`, whether Ctrl-C ended the objective.

    Such a trial must neither use up the budget nor count against its params. Optuna passes the
    exception to no sampler, and runs no callback after it.
    """
    return isinstance(_local_variable("_run_trial", "func_err"), KeyboardInterrupt)


def timed_out() -> bool:
    """Inside `optimize`, whether its timeout has passed.

    A trial that has waited for others must not start to train after that. Optuna checks the timeout
    only between trials, and neither shows it to a sampler nor lets a sampler delay a trial's start.
    """
    timeout = _local_variable("_optimize_sequential", "timeout")
    began = _local_variable("_optimize_sequential", "time_start")
    if timeout is None or began is None:
        return False
    return bool((datetime.now() - began).total_seconds() >= timeout)


def _local_variable(function: str, name: str) -> Any:
    """Return a variable of the innermost call of one of Optuna's functions in this thread."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        is_optuna = frame.f_globals.get("__package__") == "optuna.study"
        if is_optuna and frame.f_code.co_name == function and name in frame.f_locals:
            return frame.f_locals[name]
    warnings.warn(_lacks(f"the variable {name} of {function}"), RuntimeWarning, stacklevel=2)
    return None


def _unfiltered(study: Study) -> Study:
    """`HyperbandPruner` hands samplers a view of one bracket. Return the study behind it."""
    return getattr(study, "_study", study)


def _get(owner: object, path: str) -> Any:
    try:
        return attrgetter(path)(owner)
    except AttributeError:
        raise RuntimeError(_lacks(f"{type(owner).__name__}.{path}")) from None


def _lacks(what: str) -> str:
    return (
        f"bfo-tune relies on {what}, which Optuna {optuna.__version__} lacks. Upgrade bfo-tune, "
        'or run: pip install "optuna>=4.2,<5.2"'
    )
