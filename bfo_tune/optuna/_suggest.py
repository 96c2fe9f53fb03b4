"""Schedules, lengths and sizes in an objective, and schedules as params outside it."""

import warnings
from collections.abc import Mapping
from typing import Any, cast

import optuna
from optuna.trial import BaseTrial, FrozenTrial

from bfo_tune import _checks
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve, CurveLike, describe
from bfo_tune.optuna import _declarations, _params, _private_api, _pruner
from bfo_tune.optuna._sampler import BFOSampler
from bfo_tune.space import FidelityVariable, Length, Schedule, Share, Size, checked_space

_OPTIONS = ("log", "order", "max_order", "start", "end", "warmup", "hold")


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
    warmup: Share = 0.0,
    hold: Share = 0.0,
) -> Curve:
    """Suggest a curve, under any sampler.

    Args:
        trial: A running trial or a `FixedTrial`. A finished trial gives the curve that it ran, even
            if the arguments have changed since.
        name: The schedule's name. Its params are named after it, such as "lr.height".
        low: No value of the curve is lower, after the warm-up.
        high: No value of the curve is higher.
        shape: One of the shapes of `Schedule`.
        log: Whether to search the curve's largest coefficient over orders of magnitude.
        order: The polynomial's order when the search starts.
        max_order: The order beyond which it does not grow.
        start: Pins the polynomial's first value.
        end: Pins its last value.
        warmup: The share of the run spent rising from 0, or a pair (low, high) to search it.
        hold: The share of the run for which the curve then holds its value, in the same way.

    Returns:
        The curve.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If no curve fits the arguments, the trial's params were written for others, or
            the sampler's baseline has no such curve.
        optuna.TrialPruned: If the sampler's budget has no room for the trial.
    """
    options = {
        "log": log,
        "order": order,
        "max_order": max_order,
        "start": start,
        "end": end,
        "warmup": warmup,
        "hold": hold,
    }
    schedule = _schedule(name, low, high, shape, options)
    _check_trial(trial, " For a dict of params, use curve_from_params.")
    curve = _curve_already_suggested(trial, name, schedule)
    if curve is not None:
        return curve
    if isinstance(trial, FrozenTrial):
        return _read(trial.params, name, schedule)
    if name in _private_api.enqueued(trial):
        raise ValueError(
            f"A value was enqueued for {name!r}, but a schedule is stored as several params. Use "
            f"study.enqueue_trial(curve_to_params(curve, {name!r}, {low}, {high}, ...))."
        )
    curve = _suggest_new_curve(trial, name, schedule)
    trial.set_user_attr(f"{name}.description", describe(curve))  # This is only for people to read.
    return curve


def suggest_length(trial: BaseTrial, name: str, low: int, high: int) -> int:
    """Suggest the length of the run, in epochs or steps. Pass it on as `total_steps`.

    `BFOSampler` spends most of its budget on short runs, each of which follows the whole curve.
    A pruner that ranks runs at the same step then stops only those that `HopelessPruner` would.
    Under any other sampler the length is `high`, unless it was enqueued or fixed.

    Args:
        trial: A running trial or a `FixedTrial`. A finished trial gives the length that it ran.
        name: The name of the length's param.
        low: The shortest run worth making.
        high: The full run, which the recommendation is for.

    Returns:
        A whole number from `low` to `high`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: Unless 1 <= low < high; if the trial has another length, or one was enqueued
            outside the range; or under `BFOSampler` with method="paper" or several objectives.
        optuna.TrialPruned: If the sampler's budget has no room for the trial.
    """
    return int(suggest_fidelity_variable(trial, name, Length(low, high)))


def suggest_size(
    trial: BaseTrial, name: str, costs: Mapping[Any, float], *, drift: float | None = None
) -> Any:
    """Suggest the size of the model.

    `BFOSampler` spends most of its budget on small models, and carries the best peak over to the
    most expensive one. Pruning is as with `suggest_length`. Under any other sampler the size is the
    most expensive one, unless it was enqueued or fixed.

    Args:
        trial: A running trial or a `FixedTrial`. A finished trial gives the size that it ran.
        name: The name of the size's param.
        costs: For each option, a number or a name, the relative cost of one step. That is usually
            its parameter count.
        drift: The best peak goes as the cost to this power. By default it is learnt. Pass 0 under
            muP.

    Returns:
        One of the keys of `costs`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If there are fewer than two options, or costs are not positive or are equal; if
            the trial has another size; or under `BFOSampler` with method="paper", with several
            objectives, or in a study that began with other options.
        optuna.TrialPruned: If the sampler's budget has no room for the trial.
    """
    return suggest_fidelity_variable(trial, name, Size(costs, drift=drift))


def curve_to_params(
    curve: CurveLike, name: str, low: float, high: float, shape: str = "decreasing", **options: Any
) -> dict[str, float]:
    """Return the params that make `suggest_schedule` give a curve.

    Args:
        curve: A `Curve`, or any form of one that `Curve.parse` reads.
        name: The schedule's name.
        low: As in the call of `suggest_schedule`.
        high: As in that call.
        shape: As in that call.
        **options: Its other arguments, such as `warmup`.

    Returns:
        Params for `study.enqueue_trial` or `FixedTrial`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the curve does not fit the arguments.
    """
    schedule = _schedule(name, low, high, shape, options)
    checked = feasible.checked_params({name: schedule}, {name: curve}, has_run=False)
    return _params.encode(name, schedule, checked[name])


def curve_from_params(
    params: Mapping[str, Any],
    name: str,
    low: float,
    high: float,
    shape: str = "decreasing",
    **options: Any,
) -> Curve:
    """Return the curve in a trial's params.

    Args:
        params: Such as `recommended_trial(study).params`.
        name: The schedule's name.
        low: As in that trial's call of `suggest_schedule`.
        high: As in that call.
        shape: As in that call.
        **options: Its other arguments, such as `warmup`.

    Returns:
        The curve that the trial ran.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the params lack the schedule, or were written for other arguments.
    """
    schedule = _schedule(name, low, high, shape, options)
    if not isinstance(params, Mapping):
        raise TypeError(
            f"params must be a dict such as study.best_params, got {params!r:.80}. "
            "For a trial, use suggest_schedule."
        )
    return _read(params, name, schedule)


def suggest_fidelity_variable(trial: BaseTrial, name: str, variable: FidelityVariable) -> Any:
    """Suggest a length or a size."""
    checked_space({name: variable})
    _check_trial(trial)
    if isinstance(trial, FrozenTrial):
        if name not in trial.params:
            kind = _declarations.kind(variable)
            raise ValueError(f"There is no {kind} {name!r} in the params {list(trial.params)}.")
        return trial.params[name]
    _check_no_conflict(trial, name, variable)

    # Only the first rank of a distributed trial has a study, and only its arguments count.
    inner = _private_api.unwrapped(trial)
    study = getattr(inner, "study", None)
    in_full = False
    if study is not None:
        sampler, fixed = _private_api.sampler_of(study)
        given = {**fixed, **_private_api.enqueued(inner)}
        if isinstance(sampler, BFOSampler):
            _pruner.protect(inner)
        else:
            # Other samplers would compare cheap runs with full ones.
            in_full = name not in given
        # An error on the first rank alone would leave the other ranks waiting.
        if name in given and inner is trial:
            feasible.checked_params({name: variable}, {name: given[name]}, has_run=False)

    trial.set_user_attr(*_declarations.declaration(name, variable))
    if isinstance(variable, Length):
        low = variable.high if in_full else variable.low
        return trial.suggest_int(name, low, variable.high, log=True)
    if in_full:
        _private_api.fix(inner, name, variable._target)
    return trial.suggest_categorical(name, variable.options)


def _check_no_conflict(trial: BaseTrial, name: str, variable: FidelityVariable) -> None:
    """Refuse a name that the trial uses for something else, and a second length or size."""
    kind = _declarations.kind(variable)
    declared = _declarations.declared(trial.user_attrs)
    taken = _declarations.kind(declared.get(name, variable))
    if taken != kind:
        raise ValueError(f"{name!r} is a {taken} of this trial. Give the {kind} another name.")
    for other, own in declared.items():
        is_repeat = other == name and own == variable
        if type(own) is type(variable) and other in trial.params and not is_repeat:
            raise ValueError(
                f"A run has one {kind}, and this trial has {other!r} from {own} already. "
                f"Derive {name!r} from it."
            )


def _curve_already_suggested(trial: BaseTrial, name: str, schedule: Schedule) -> Curve | None:
    """Return the curve that the trial has under this name, whatever its arguments were."""
    own = _declarations.declared(trial.user_attrs).get(name)
    if own is None:
        return None
    if isinstance(own, FidelityVariable):
        kind = _declarations.kind(own)
        raise ValueError(f"{name!r} is this trial's {kind}. Rename the schedule.")
    curve = _params.decode(name, own, trial.params)
    if curve is not None and own != schedule and not isinstance(trial, FrozenTrial):
        message = f"This trial already has a curve {name!r}, from {own}. It keeps that curve."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return curve


def _suggest_new_curve(trial: BaseTrial, name: str, schedule: Schedule) -> Curve:
    # The declaration comes first, because the sampler reads it.
    trial.set_user_attr(*_declarations.declaration(name, schedule))
    spec_key = _params.spec_key(name)
    if isinstance(trial, optuna.Trial) and spec_key not in _private_api.enqueued(trial):
        # Optuna asks no sampler for a constant such as the checksum. Reading this property asks the
        # sampler first, so that a trial which it refuses gets no param at all.
        _ = trial.relative_params
    checksum = _params.checksum(schedule)
    params = {spec_key: trial.suggest_float(spec_key, checksum, checksum)}
    if _params.written_for(schedule, params[spec_key]):
        for key, part in _params.parts(name, schedule).items():
            params[key] = trial.suggest_float(key, part.low, part.high, log=part.log)
    # `TorchDistributedTrial` rounds what it returns to float32, but its params are the study's.
    return _read({**params, **trial.params}, name, schedule)


def _schedule(name: str, low: float, high: float, shape: str, options: dict[str, Any]) -> Schedule:
    unknown = [option for option in options if option not in _OPTIONS]
    if unknown:
        raise TypeError(f"Unknown argument {unknown[0]!r}. Use those of suggest_schedule.")
    schedule = Schedule(low, high, shape, **options)
    checked_space({name: schedule})
    return schedule


def _read(params: Mapping[str, Any], name: str, schedule: Schedule) -> Curve:
    key = _params.spec_key(name)
    checksum = _params.checksum(schedule)
    if not _params.written_for(schedule, params.get(key, checksum)):
        raise ValueError(
            f"The params of {name!r} were written for other arguments than {schedule}, and would "
            "give another curve with these. Read them with the original arguments "
            "(curve_from_params); curve_to_params writes that curve for the new ones."
        )
    parts = _params.parts(name, schedule)
    missing = [needed for needed in (key, *parts) if needed not in params]
    if missing:
        raise ValueError(
            f"There is no whole schedule {name!r} in the params {list(params)!r:.200}: "
            f"{missing[0]!r} is missing. Check the name, and that the trial suggested it."
        )
    numbers = {part: _checks.finite(f"The param {part!r}", params[part]) for part in parts}
    return cast(Curve, _params.decode(name, schedule, {key: checksum, **numbers}))


def _check_trial(trial: BaseTrial, advice: str = "") -> None:
    if not all(hasattr(trial, needed) for needed in ("suggest_float", "params", "user_attrs")):
        raise TypeError(f"trial must be an Optuna trial, got {trial!r:.80}.{advice}")
