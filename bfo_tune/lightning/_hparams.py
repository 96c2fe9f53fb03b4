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
    given = [float(group.get("max_lr", group.get("initial_lr", group["lr"]))) for group in groups]
    rates = {name: value for name, value in values(hparams).items() if _names_a_peak(name)}
    return {
        name: [number for number, rate in enumerate(given) if rate == value]
        for name, value in rates.items()
        if isinstance(value, float) and value in given
    }


def rates_under(tuning: Tuning, groups_by_name: Mapping[str, list[int]]) -> dict[str, float]:
    """Return the highest rate that the groups of each name reach under a tuning."""
    peaks = [tuning.curve.peak * max(group.factors) for group in tuning.groups]
    return {name: max(peaks[n] for n in numbers) for name, numbers in groups_by_name.items()}


def values(config: Any, levels: int = _MOST_LEVELS) -> dict[str, Any]:
    """Return all that a configuration holds, at any level, by dotted names."""
    found, entries = {}, _entries(config)
    for key, value in entries.items() if levels and len(entries) <= _MOST_ENTRIES else ():
        found[str(key)] = value
        found |= {f"{key}.{name}": x for name, x in values(value, levels - 1).items()}
    return found


def replaced(config: Any, old: Mapping[str, float], new: Mapping[str, float]) -> Any:
    """Return a configuration with the new value of each name that has its old one.

    Whatever has to change is copied, since other modules may be built from the same object.
    """
    changes = {}
    for key, value in _entries(config).items():
        prefix = f"{key}."
        if isinstance(value, float) and value == old.get(key):
            changes[key] = new[key]
        elif inner := [name.removeprefix(prefix) for name in old if name.startswith(prefix)]:
            parts = ({name: rates[prefix + name] for name in inner} for rates in (old, new))
            changes[key] = replaced(value, *parts)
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
    else:
        (config if isinstance(config, MutableMapping) else vars(config)).update(changes)
    return config


def _names_a_peak(name: str) -> bool:
    name = name.lower()
    return bool(_RATE.fullmatch(name)) and not _NO_PEAK.search(name.rpartition(".")[2])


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
