"""Every use of Optuna beyond its documented interface.

Each function says why no public call will do. tests/optuna/test_private_api.py checks each against
the installed Optuna, and a user whose Optuna lacks one of these attributes gets a clear error.
A few facts exist only on Optuna's call stack. That is read and never changed, and if one of those
is missing, the study goes on with a warning.
"""

import math
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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
    return dict(_get(study, "_storage").get_study_system_attrs(_get(study, "_study_id")))


def set_study_attr(study: Study, key: str, value: Any) -> None:
    """Write a system attribute of the study. Optuna's own samplers make the same call."""
    _get(study, "_storage").set_study_system_attr(_get(study, "_study_id"), key, value)


def set_trial_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Write a system attribute of a running trial. Optuna's own samplers make the same call."""
    _get(study, "_storage").set_trial_system_attr(_get(trial, "_trial_id"), key, value)


def enqueued(trial: BaseTrial) -> Mapping[str, Any]:
    """Return the values that `enqueue_trial` fixed. Optuna does not pass them to a sampler."""
    if isinstance(trial, FrozenTrial):
        return dict(trial.system_attrs.get("fixed_params", {}))
    return _get(trial, "_fixed_params") if isinstance(trial, optuna.Trial) else {}


def fix(trial: optuna.Trial, name: str, value: Any) -> None:
    """Fix a value as if it had been enqueued. Optuna does not let a list of choices narrow."""
    trial._fixed_params = {**enqueued(trial), name: value}


def forget_values(trial: FrozenTrial) -> None:
    """Make a starting trial ask the sampler even for values that were enqueued or are retried.

    A sampler can prune a trial only when it is asked for a value, so a trial that already has all
    of them would run beyond the budget. Only the worker's copy changes, and not the stored trial.
    """
    trial.system_attrs = {k: v for k, v in trial.system_attrs.items() if k != "fixed_params"}
    trial.params, trial.distributions = {}, {}


def constraint(trial: FrozenTrial) -> float | None:
    """Return the largest constraint value. Before Optuna 5, they had no public accessor."""
    if hasattr(trial, "constraints"):
        return max(trial.constraints.values(), default=None)
    return max(trial.system_attrs.get("constraints") or (), default=None)


def unwrapped(trial: BaseTrial) -> Any:
    """Return the trial inside a `TorchDistributedTrial`. It is None on all ranks but the first."""
    return getattr(trial, "_delegate", trial)


def sampler_of(study: Study) -> tuple[BaseSampler, dict[str, Any]]:
    """Return the sampler inside any `PartialFixedSampler`, and the values that the latter fixes."""
    sampler, fixed = study.sampler, dict[str, Any]()
    while hasattr(sampler, "_base_sampler"):
        sampler, fixed = sampler._base_sampler, getattr(sampler, "_fixed_params", {}) | fixed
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
    return bool(_get(_whole(study), "_thread_local.in_optimize_loop"))


def stopping(study: Study) -> bool:
    """Whether `study.stop` was called, or the timeout of this thread's `optimize` has passed."""
    timeout, began = (_local("_optimize_sequential", name) for name in ("timeout", "time_start"))
    late = None not in (timeout, began) and (datetime.now() - began).total_seconds() >= timeout
    return late or bool(_get(_whole(study), "_stop_flag"))


def keyboard_interrupt() -> bool:
    """Whether Ctrl-C ended the objective. `after_trial` is told only that the trial failed."""
    return isinstance(_local("_run_trial", "func_err"), KeyboardInterrupt)


def returned_nan() -> bool:
    """Whether the failed trial's value was NaN. Optuna drops it before it calls `after_trial`."""
    told = _local("_tell_with_warning", "value_or_values")
    with suppress(TypeError, ValueError):
        return any(map(math.isnan, told if isinstance(told, Sequence) else [told]))
    return False


def runs_objective(thread: threading.Thread) -> bool:
    """Whether a thread is running a trial for `optimize`. `SystemExit` skips `after_trial`."""
    return "_run_trial" in _stack(thread)


def dispatches(thread: threading.Thread) -> bool:
    """Whether a thread is inside `optimize` without a trial of its own, as with `n_jobs`."""
    return "_optimize" in _stack(thread) and not runs_objective(thread)


def has_heartbeat(study: Study, trial: FrozenTrial) -> bool:
    """Whether Optuna watches the trial's heartbeat, and so will fail it if that stops."""
    storage = getattr(_get(study, "_storage"), "_backend", study._storage)
    if getattr(storage, "heartbeat_interval", None) is None:
        return False
    with _get(storage, "engine").connect() as connection:
        query = f"SELECT 1 FROM trial_heartbeats WHERE trial_id = {_get(trial, '_trial_id'):d}"
        return connection.exec_driver_sql(query).first() is not None


def fail_stale_trials(study: Study) -> None:
    """Call Optuna's `fail_stale_trials`, without its warning that it is experimental."""
    fail = optuna.storages.fail_stale_trials
    getattr(fail, "__wrapped__", fail)(_whole(study))


def _whole(study: Study) -> Study:
    """`HyperbandPruner` hands samplers a view of one bracket. Return the study behind it."""
    return getattr(study, "_study", study)


def _stack(thread: threading.Thread) -> dict[str, Any]:
    """Return the innermost frame of each of Optuna's functions that a thread is in, by name."""
    top = sys._current_frames().get(thread.ident or 0)
    frames = [frame for frame, _ in traceback.walk_stack(top)] if top else []
    own = (f for f in reversed(frames) if f.f_globals.get("__package__") == "optuna.study")
    return {frame.f_code.co_name: frame for frame in own}


def _local(function: str, name: str) -> Any:
    try:
        return _stack(threading.current_thread())[function].f_locals[name]
    except KeyError:
        warnings.warn(_lacks(f"the variable {name} of {function}"), RuntimeWarning, stacklevel=2)
        return None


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
