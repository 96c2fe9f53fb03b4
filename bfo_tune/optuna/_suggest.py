"""Schedules in an objective function, and as params outside it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import BaseTrial, FrozenTrial

from bfo_tune import _checks, _feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna import _encoding, _internals
from bfo_tune.space import Schedule


def suggest_schedule(
    trial: BaseTrial,
    name: str,
    low: float,
    high: float,
    shape: str = "decreasing",
    *,
    log: bool = True,
    order: int = 5,
    max_order: int = 10,
    start: float | None = None,
    end: float | None = None,
) -> Curve:
    """Suggest a curve, under any sampler. The arguments from `low` on are those of `Schedule`.

    Given a finished trial, such as `study.best_trial`, it returns the curve that the trial ran,
    even if the arguments have changed since.
    """
    schedule = Schedule(
        low, high, shape, log=log, order=order, max_order=max_order, start=start, end=end
    )
    _check_name(name)
    if not all(hasattr(trial, needed) for needed in ("suggest_float", "params", "user_attrs")):
        raise TypeError(
            f"trial must be an Optuna trial, got {trial!r:.80}. "
            "For a dict of params, use curve_from_params."
        )
    own = _encoding.declared(trial.user_attrs).get(name)
    if own is not None and (curve := _encoding.decode(name, own, trial.params)) is not None:
        if own != schedule and not isinstance(trial, FrozenTrial):
            message = f"This trial already has a curve {name!r}, from {own}. It keeps that curve."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return curve
    if isinstance(trial, FrozenTrial):
        return _read(trial.params, name, schedule)
    if name in _internals.enqueued(trial):
        raise ValueError(
            f"A value was enqueued for {name!r}, but a schedule is stored as several params. Use "
            f"study.enqueue_trial(curve_to_params(curve, {name!r}, {low}, {high}, ...))."
        )

    # The attribute comes first, because the sampler reads it.
    trial.set_user_attr(*_encoding.declaration(name, schedule))
    key, checksum = _encoding.spec_key(name), _encoding.checksum(schedule)
    params = {key: trial.suggest_float(key, checksum, checksum)}
    if params[key] == checksum:
        for key, part in _encoding.parts(name, schedule).items():
            params[key] = trial.suggest_float(key, part.low, part.high, log=part.log)
    return _read(params, name, schedule)


def curve_to_params(
    curve: Curve | Sequence[float],
    name: str,
    low: float,
    high: float,
    shape: str = "decreasing",
    **options: Any,
) -> dict[str, float]:
    """Return the params that make `suggest_schedule`, with these arguments, give `curve`.

    Pass them to `study.enqueue_trial` or `FixedTrial`.
    """
    schedule = Schedule(low, high, shape, **options)
    _check_name(name)
    checked = _feasible.checked_params({name: schedule}, {name: curve}, has_run=False)
    return _encoding.encode(name, schedule, checked[name])


def curve_from_params(
    params: Mapping[str, Any],
    name: str,
    low: float,
    high: float,
    shape: str = "decreasing",
    **options: Any,
) -> Curve:
    """Return the curve in a trial's params, such as `study.best_params`.

    The arguments must be those that `suggest_schedule` had in that trial. Others raise an error.
    """
    schedule = Schedule(low, high, shape, **options)
    _check_name(name)
    if not isinstance(params, Mapping):
        raise TypeError(
            f"params must be a dict such as study.best_params, got {params!r:.80}. "
            "For a trial, use suggest_schedule."
        )
    return _read(params, name, schedule)


def _read(params: Mapping[str, Any], name: str, schedule: Schedule) -> Curve:
    key, checksum = _encoding.spec_key(name), _encoding.checksum(schedule)
    if params.get(key, checksum) != checksum:
        raise ValueError(
            f"The params of {name!r} were written for other arguments than {schedule}, and would "
            "give another curve with these. Read them with the original arguments "
            "(curve_from_params); curve_to_params writes that curve for the new ones."
        )
    parts = _encoding.parts(name, schedule)
    if missing := [needed for needed in (key, *parts) if needed not in params]:
        raise ValueError(
            f"There is no whole schedule {name!r} in the params {list(params)!r:.200}: "
            f"{missing[0]!r} is missing. Check the name, and that the trial suggested it."
        )
    numbers = {part: _checks.finite(f"The param {part!r}", params[part]) for part in parts}
    curve = _encoding.decode(name, schedule, {key: checksum, **numbers})
    assert curve is not None
    return curve


def _check_name(name: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f"name must be text such as 'lr', got {name!r:.80}.")
