"""Read the user's scheduler without training: its rates, and what else it does to each group."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch.optim import Optimizer

from bfo_tune._curves.bernstein import Array

# A longer run is read at this many evenly spread updates.
_MOST_POINTS = 4096
# Ratios of rates differ by this much from rounding alone.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Group:
    """What the user's scheduler does to one parameter group, besides setting the overall rate.

    Each list covers the run in equal parts, so it serves a run of any length.

    Attributes:
        factors: The group's rate over the highest rate of any group at that time.
        settings: The group's other settings that change during the run, such as its momentum.
    """

    factors: list[float]
    settings: dict[str, list[Any]]

    def is_like(self, other: "Group") -> bool:
        """Whether the two differ only by rounding."""
        if len(self.factors) != len(other.factors) or self.settings != other.settings:
            return False
        return bool(np.allclose(self.factors, other.factors, rtol=_ROUNDING, atol=0))


def value_at(values: list[Any], time: float) -> Any:
    """Return the entry of one of a `Group`'s lists for a fraction of the run below 1."""
    return values[int(time * len(values))]


def dry_run(
    optimizer: Optimizer, steps: int, advance: Callable[[int], object] | None
) -> tuple[Array, list[Group]]:
    """Step a scheduler through a run. Return each update's highest rate, and the groups.

    Args:
        optimizer: The scheduler's optimizer, as it is before the first update.
        steps: The number of updates.
        advance: Steps the scheduler as after that update. None leaves the rates as they are.
    """
    points = min(steps, _MOST_POINTS)
    read_at = {int((point + 0.5) * steps / points) for point in range(points)}
    highest = np.empty(steps)
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Schedulers warn if the optimizer makes no step.
        for step in range(steps):
            highest[step] = max(float(group["lr"]) for group in optimizer.param_groups)
            if step in read_at:
                readings.append([_numbers(group) for group in optimizer.param_groups])
            if advance:
                advance(step)
    if not highest.any():
        raise ValueError("The learning rate is 0, but the range to search is placed around it.")
    return highest, _groups(readings)


def _groups(readings: list[list[dict[str, Any]]]) -> list[Group]:
    """Summarise the settings that were read, which are indexed by time and then by group."""
    rates = np.array([[group["lr"] for group in reading] for reading in readings])
    factors = _factors(rates)
    groups = []
    for number in range(rates.shape[1]):
        own_readings = [reading[number] for reading in readings]
        groups.append(Group(_shortened(factors[:, number]), _changing(own_readings)))
    return groups


def _numbers(group: dict[str, Any]) -> dict[str, Any]:
    """Return the group's settings that are numbers, or tuples of them such as Adam's betas."""
    numbers: dict[str, Any] = {"lr": float(group["lr"])}
    for name, value in group.items():
        if isinstance(value, float):
            numbers[name] = float(value)
        elif isinstance(value, tuple) and all(isinstance(one, float | int) for one in value):
            numbers[name] = tuple(map(float, value))
    return numbers


def _factors(rates: Array) -> Array:
    """Divide rates (times, groups) by the highest at each time."""
    # Where all rates are 0, as at the start of a warm-up, the ratios are those of the next update.
    times_with_rate = np.flatnonzero(rates.max(axis=1) > 0)
    following = np.searchsorted(times_with_rate, np.arange(len(rates)))
    following = np.minimum(following, len(times_with_rate) - 1)
    rates = rates[times_with_rate[following]]
    return np.asarray(rates / rates.max(axis=1, keepdims=True))


def _shortened(factors: Array) -> list[float]:
    """Return a group's factors as a list, which has one entry if they are constant."""
    is_constant = np.ptp(factors) <= _ROUNDING * factors.max()
    return [float(factors.max())] if is_constant else factors.tolist()


def _changing(readings: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Return the values of each setting of a group that changes, apart from its rate."""
    settings = {}
    for name in readings[0]:
        if name != "lr" and all(name in reading for reading in readings):
            values = [reading[name] for reading in readings]
            if len(set(values)) > 1:
                settings[name] = values
    return settings
