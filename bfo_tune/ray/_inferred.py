"""The history of another searcher's experiment, with a space inferred from the configs tried."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from bfo_tune import _checks
from bfo_tune._trials import FidelitySpace, History, Mode, Settings
from bfo_tune._trials.feasible import checked_params
from bfo_tune.curve import Curve
from bfo_tune.ray._judge import Judge
from bfo_tune.ray._logs import LoggedTrial, replay
from bfo_tune.ray._nested import children
from bfo_tune.ray._objectives import Metric
from bfo_tune.space import Choice, Float, Int, Schedule, Variable

# Positive values that span more than this factor are taken to have been searched on a log scale.
_LOG_SPAN = 30
# The words in a metric's name that show which way it is optimised.
_WORDS_OF_MODE = {
    "min": {"loss", "error", "err", "mse", "rmse", "mae", "perplexity"},
    "max": {"accuracy", "acc", "auc", "f1", "reward"},
}


def history(trials: list[LoggedTrial], metric: Metric, mode: Mode) -> History:
    """Return the history of these trials, over the entries that all of their configs have."""
    configs = [dict(_leaves("", trial.config)) for trial in trials]
    space = _space(configs)
    runs = []
    for number, (trial, config) in enumerate(zip(trials, configs, strict=True)):
        params = checked_params(space, {name: config[name] for name in space}, has_run=True)
        runs.append(replay(trial, number, params, metric))
    judge = Judge(runs, FidelitySpace(space))
    return History(space, mode, Settings(seed=0), judge.trials())


def usual_mode(metric: str) -> str:
    """Infer the mode from the metric's name, with a warning. Tune stores it only in pickles."""
    words = set(re.split(r"[^a-z0-9]+", metric.lower()))
    modes = [mode for mode, usual in _WORDS_OF_MODE.items() if words & usual]
    remedy = "Pass Tune's results rather than their folder, or give `bfo-tune report` --mode."
    if len(modes) != 1 or words & {"neg", "negative"}:
        raise ValueError(f"The folder does not say if {metric!r} was minimised. {remedy}")
    warnings.warn(
        f"The folder does not record the mode of {metric!r}, so {modes[0]!r} is assumed. "
        f"Is that wrong? {remedy}",
        stacklevel=4,
    )
    return modes[0]


def _leaves(prefix: str, config: Any) -> Iterator[tuple[str, Any]]:
    """Yield the flattened entries of a logged config, with each curve parsed."""
    for key, value in children(config):
        if isinstance(value, str | dict) and "coefficients" in value:
            with suppress(ValueError):
                value = Curve.parse(value)
        if isinstance(value, dict | list):
            yield from _leaves(f"{prefix}{key}/", value)
        else:
            yield f"{prefix}{key}", value


def _space(configs: list[dict[str, Any]]) -> dict[str, Variable]:
    space = {}
    for name in configs[0]:
        if all(name in config for config in configs):
            variable = _variable([config[name] for config in configs])
            if variable is not None:
                space[name] = variable
    return space


def _variable(values: list[Any]) -> Variable | None:
    """Return the narrowest variable that holds these values, or None if they are a constant."""
    distinct = list(dict.fromkeys(values))
    # Values that span no valid range may still be the options of a choice.
    with suppress(ValueError):
        if all(isinstance(value, Curve) for value in distinct):
            return _schedule(distinct)
        if all(type(value) in (int, float) for value in distinct):
            return _number(distinct)
    if 1 < len(distinct) <= _checks.MAX_CHOICES:
        return Choice(distinct)
    return None


def _schedule(curves: list[Curve]) -> Schedule:
    low = min(min(curve.coefficients) for curve in curves)
    high = max(max(curve.coefficients) for curve in curves)
    order = max(1, *(curve.order for curve in curves))
    warmups = [curve.warmup for curve in curves]
    holds = [curve.hold for curve in curves]
    return Schedule(
        low,
        high,
        "free",
        log=low >= 0 and high > _LOG_SPAN * low,
        order=order,
        max_order=order,
        warmup=(min(warmups), max(warmups)),
        hold=(min(holds), max(holds)),
    )


def _number(values: list[Any]) -> Int | Float:
    low, high = min(values), max(values)
    log = 0 < _LOG_SPAN * low < high
    if all(type(value) is int for value in values):
        return Int(low, high, log=log)
    return Float(low, high, log=log)
