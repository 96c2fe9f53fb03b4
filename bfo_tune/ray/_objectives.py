"""The metric and the mode of a search, and the metric's values in one of Tune's results."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from bfo_tune import _checks
from bfo_tune._trials.history import checked_mode
from bfo_tune.ray._nested import plain

# The name of the reported value to optimise, or one name for each of several objectives.
Metric: TypeAlias = str | list[str]


def as_list(metric_or_mode: str | list[str] | None) -> list[Any]:
    """Return a metric or a mode as a list with one entry for each objective."""
    return metric_or_mode if isinstance(metric_or_mode, list) else [metric_or_mode]


def checked_goal(metric: Any, mode: Any) -> tuple[Metric | None, str | list[str] | None]:
    """Check a metric and a mode, either of which may be None, or a list of each."""
    metric = list(metric) if isinstance(metric, tuple) else plain(metric)
    mode = list(mode) if isinstance(mode, tuple) else plain(mode)
    metrics = as_list(metric)
    modes = as_list(mode)
    are_names = bool(metrics) and all(isinstance(name, str) for name in metrics)
    if metric is not None and not are_names:
        raise TypeError(f"metric must be a name or a list of names, got {metric!r:.80}.")
    if mode is not None:
        checked_mode(mode)
    if not len(metrics) == len(set(metrics)) == len(modes):
        raise ValueError(
            "Several objectives need a list of different metrics and a list with a mode for each, "
            f"got metric={metric!r:.80} and mode={mode!r:.80}."
        )
    if len(metrics) == 1:
        return metrics[0], modes[0]
    return metrics, modes


def objective_values(result: Mapping[str, Any], metric: Metric) -> list[float]:
    """Return the value of each objective in a flattened result, or none if one is missing.

    If a value that is present shows divergence, the missing ones do not matter, and all are NaN.
    """
    numbers = [as_number(result.get(name)) for name in as_list(metric)]
    found = [number for number in numbers if number is not None]
    if len(found) == len(numbers):
        return found
    if all(map(math.isfinite, found)):
        return []
    return [math.nan] * len(numbers)


def as_number(value: Any) -> float | None:
    """Return a reported value as a float, or None if it is not a number."""
    # Tune's JSON logs write a 32-bit NaN as the text "null".
    if isinstance(value, str) and value == "null":
        return math.nan
    try:
        return _checks.real("The metric", value)
    except TypeError:
        return None
