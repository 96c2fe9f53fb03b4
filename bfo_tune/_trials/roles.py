"""Which parameters are learning rates, batch sizes and weight decays.

A role says how a parameter's best value tends to move with a run's length and size.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Float, Int, Schedule, Space, Variable

LEARNING_RATE = "learning_rate"
BATCH_SIZE = "batch_size"
WEIGHT_DECAY = "weight_decay"
# The roles that a user has given, as pairs of a name and a role or None, sorted by name.
Given: TypeAlias = tuple[tuple[str, str | None], ...]

# A name has a role by default if its last part matches. Hosts join nested names with "/" or ".".
_USUAL_NAMES = {
    LEARNING_RATE: re.compile(r"lr|learning_rate|.*_lr"),
    BATCH_SIZE: re.compile(r".*batch_size"),
    WEIGHT_DECAY: re.compile(r"weight_decay|wd"),
}
# A schedule whose peak spans fewer decades is no learning rate, but something like a momentum.
LEAST_DECADES = 0.5
# An option has to be below this to count as a number, since Python's ints can exceed any float.
_LARGEST_NUMBER = 1e300


def checked(roles: Any) -> Given:
    """Return the user's `roles` argument in the form that settings keep."""
    if roles is None:
        return ()
    try:
        pairs = dict(roles)
    except (TypeError, ValueError):
        raise TypeError(
            f'roles must be a dict such as {{"bs": "batch_size", "lr": None}}, got {roles!r:.80}.'
        ) from None
    for name, role in pairs.items():
        if not isinstance(name, str):
            raise TypeError(f"Each key of roles must be a parameter's name, got {name!r:.80}.")
        if role is not None and not (isinstance(role, str) and role in _USUAL_NAMES):
            raise ValueError(
                f"Unknown role {role!r:.80} for {name!r}. "
                f"Use one of {', '.join(map(repr, _USUAL_NAMES))}, or None for no role."
            )
    return tuple(sorted(pairs.items()))


def check_against(space: Space, given: Given) -> None:
    """Refuse a role for a name that the space lacks, or for values that cannot have one."""
    for name, role in given:
        if name not in space:
            raise ValueError(f"roles names {name!r}, but the parameters are {list(space)}.")
        if role is not None and span(space[name]) is None:
            raise ValueError(
                f"{name!r} cannot have the role {role!r}: that needs a range or a choice of "
                f"positive numbers, or a schedule with log=True, and it is {space[name]!r:.120}."
            )


def assigned(space: Space, given: Given) -> dict[str, str]:
    """Return the role of each parameter that has one, in the order of the space."""
    own = dict(given)
    roles = {name: own.get(name, _by_default(name, space[name])) for name in space}
    return {name: role for name, role in roles.items() if role and decades(space[name]) > 0}


def main_rate(space: Space, roles: Mapping[str, str]) -> str | None:
    """Return the first learning rate with a wide range. Schedules come before plain numbers."""
    spans = {name: decades(space[name]) for name in roles if roles[name] == LEARNING_RATE}
    wide = [name for name in spans if spans[name] >= LEAST_DECADES]

    def precedence(name: str) -> tuple[bool, bool]:
        is_plain = not isinstance(space[name], Schedule)
        is_narrow = spans[name] < 1
        return is_plain, is_narrow

    return min(wide, key=precedence, default=None)


def span(variable: Variable) -> tuple[float, float] | None:
    """Return the least and the greatest value or peak, or None unless all are positive numbers."""
    if isinstance(variable, Schedule):
        extent = feasible.extent(variable)
        return (extent.least_top, extent.top) if variable.log and extent.top > 0 else None
    if isinstance(variable, Float | Int):
        return (variable.low, variable.high) if variable.low > 0 else None
    if isinstance(variable, Choice) and all(map(_is_positive_number, variable.options)):
        return min(variable.options), max(variable.options)
    return None


def decades(variable: Variable) -> float:
    """Return how many orders of magnitude the `span` covers, or 0 if there is none."""
    low, high = span(variable) or (1.0, 1.0)
    return math.log10(high) - math.log10(low)


def peak_or_value(value: Any) -> float:
    """Return the number that a role is about: a curve's peak, or else the value itself."""
    return value.peak if isinstance(value, Curve) else float(value)


def _by_default(name: str, variable: Variable) -> str | None:
    last = re.split(r"[/.]", name)[-1].lower()
    by_name = next((role for role, usual in _USUAL_NAMES.items() if usual.fullmatch(last)), None)
    if not isinstance(variable, Schedule):
        return by_name
    return (by_name or LEARNING_RATE) if decades(variable) >= LEAST_DECADES else None


def _is_positive_number(option: Any) -> bool:
    is_number = isinstance(option, int | float) and not isinstance(option, bool)
    return is_number and 0 < option < _LARGEST_NUMBER
