"""A run's learning rate as YAML, to paste into a trainer's own config file."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from bfo_tune._text import decimal, percent, plain
from bfo_tune._trials import History
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.curve import TOLERANCE, Curve, nearest_config
from bfo_tune.space import Schedule


class _Terms(NamedTuple):
    """A trainer's key for the peak, what its schedules count, and other words for that unit."""

    peak: str
    unit: str
    synonyms: tuple[str, ...]


_TERMS = {
    "transformers": _Terms("learning_rate", "updates", ("step", "update", "iter")),
    "timm": _Terms("lr", "epochs", ("epoch",)),
}


def to_yaml(
    history: History, params: Mapping[str, Any], trainer: str, total_steps: int | None = None
) -> str:
    """Return the settings of the main learning rate, with the other params as comments.

    Raises:
        ValueError: If the search has no learning rate, or the length of the run is unknown.
    """
    rate = _rate_name(history, params)
    terms = _TERMS[trainer]
    is_peak_only = history.script is not None and rate in history.script.peak_only
    if is_peak_only or not isinstance(params[rate], Curve):
        comments = ["The decay was not searched, so keep the one that the trials had."]
        variable = history.space[rate]
        if isinstance(variable, Schedule) and isinstance(variable.warmup, tuple):
            comments.append(f"Also use a warm-up of {percent(params[rate].warmup)} of the run.")
        config = {terms.peak: peak_or_value(params[rate])}
    else:
        total_steps = total_steps or _full_length(history, terms)
        config, gap = nearest_config(params[rate], total_steps, trainer)
        comments = [f"For a run of {total_steps} {terms.unit}."]
        if gap > TOLERANCE:
            comments.append(f"This differs from the curve by up to {gap:.1%} of its peak.")
    for name, value in params.items():
        if name != rate and name != history.fidelity_space.length_name:
            comments.append(f"Also use {name} = {value}")
    lines = [f"# {plain(comment)}" for comment in comments]
    return "".join(f"{line}\n" for line in [*lines, *_entries(config)])


def _rate_name(history: History, params: Mapping[str, Any]) -> str:
    curves = [name for name, value in params.items() if isinstance(value, Curve)]
    if history.main_rate in params:
        return str(history.main_rate)
    if not curves:
        raise ValueError("This search has neither a learning rate nor a schedule.")
    return curves[0]


def _full_length(history: History, terms: _Terms) -> int:
    """Return the search's full length, if its name shows that it is in the trainer's unit."""
    name = history.fidelity_space.length_name
    if name is None or not any(word in name.lower() for word in terms.synonyms):
        raise ValueError(f"Give the number of {terms.unit} in a full run with --total-steps.")
    return int(history.fidelity_space.target[name])


def _entries(config: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in config.items():
        if isinstance(value, dict) and value:
            lines += [f"{key}:", *(f"  {line}" for line in _entries(value))]
        else:
            lines.append(
                f"{key}: {decimal(value) if isinstance(value, float) else json.dumps(value)}"
            )
    return lines
