"""Find and replace the learning rates among hyperparameters, also in nested configurations."""

import re
from argparse import Namespace
from collections.abc import Mapping, MutableMapping
from copy import copy
from dataclasses import is_dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

from bfo_tune._find.tuning import Tuning
from bfo_tune._frameworks.classes import is_a

# The dotted names of rates, such as "lr", "backbone_lr" and "optimizer.learning_rate".
_RATE = re.compile(r"(.*[_.])?(lr|learning_rate)(_[^.]*)?")
# With such a word, a name is not that of a peak, although its value may be the same by chance.
_NO_PEAK = re.compile(
    r"(^|_)(min|end|final|warm|gamma|decay|drop|factor|scal|mult|ratio|pct)[a-z]*(_|$)"
)
# Hydra's and LightningCLI's configurations keep a rate at most this deep.
_MOST_LEVELS = 5
# A longer mapping is data, such as a vocabulary.
_MOST_ENTRIES = 1000


def groups_by_rate(hparams: Any, groups: list[dict[str, Any]]) -> dict[str, list[int]]:
    """Return the dotted name of each peak rate, with the parameter groups that were given it."""
    given = [_given_rate(group) for group in groups]
    rates = {name: value for name, value in values(hparams).items() if _names_a_peak(name)}
    return {
        name: [number for number, rate in enumerate(given) if rate == value]
        for name, value in rates.items()
        if isinstance(value, float) and value in given
    }


def rates_under(tuning: Tuning, groups_by_name: Mapping[str, list[int]]) -> dict[str, float]:
    """Return the highest rate that the groups of each name reach under a tuning."""
    peaks = [tuning.curve.peak * max(group.factors) for group in tuning.groups]
    return {
        name: max(peaks[number] for number in numbers) for name, numbers in groups_by_name.items()
    }


def values(config: Any, levels: int = _MOST_LEVELS) -> dict[str, Any]:
    """Return all that a configuration holds, at any level, by dotted names."""
    entries = _entries(config)
    if levels == 0 or len(entries) > _MOST_ENTRIES:
        return {}
    found = {}
    for key, value in entries.items():
        found[str(key)] = value
        for name, inner in values(value, levels - 1).items():
            found[f"{key}.{name}"] = inner
    return found


def replaced(config: Any, old: Mapping[str, float], new: Mapping[str, float]) -> Any:
    """Return a configuration with the new value of each name that has its old one.

    Whatever has to change is copied, since other modules may be built from the same object.
    """
    changes = {}
    for key, value in _entries(config).items():
        if isinstance(value, float) and value == old.get(key):
            changes[key] = new[key]
        elif old_inside := _inside(key, old):
            changes[key] = replaced(value, old_inside, _inside(key, new))
    return updated(config, changes) if changes else config


def updated(config: Any, changes: dict[Any, Any]) -> Any:
    """Return a copy of a configuration with these entries set."""
    if isinstance(config, partial):
        return type(config)(config.func, *config.args, **{**config.keywords, **changes})
    config = copy(config)
    if is_a(config, "DictConfig"):
        from omegaconf import open_dict, read_write

        with read_write(config), open_dict(config):
            config.update(changes)
    elif isinstance(config, MutableMapping):
        config.update(changes)
    else:
        vars(config).update(changes)
    return config


def _given_rate(group: dict[str, Any]) -> float:
    """Return the rate that the user gave a parameter group, which a scheduler may have moved."""
    if "max_lr" in group:  # This is where `OneCycleLR` keeps it.
        return float(group["max_lr"])
    return float(group.get("initial_lr", group["lr"]))


def _inside(key: Any, rates: Mapping[str, float]) -> dict[str, float]:
    """Return the rates whose dotted names start with this key, by the rest of their names."""
    prefix = f"{key}."
    return {name.removeprefix(prefix): rates[name] for name in rates if name.startswith(prefix)}


def _names_a_peak(name: str) -> bool:
    name = name.lower()
    return bool(_RATE.fullmatch(name)) and not _NO_PEAK.search(name.split(".")[-1])


def _entries(config: Any) -> Mapping[Any, Any]:
    """Return what a configuration holds. Any other object holds nothing."""
    if is_a(config, "DictConfig"):
        # An interpolation follows its source, and may not resolve outside a Hydra job.
        return dict(config.items_ex(resolve=False))
    if isinstance(config, MutableMapping):
        return config
    if isinstance(config, partial):
        return config.keywords
    is_instance = is_dataclass(config) and not isinstance(config, type)
    if is_instance or isinstance(config, Namespace | SimpleNamespace):
        return getattr(config, "__dict__", {})
    return {}
