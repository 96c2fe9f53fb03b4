"""How a study stores a schedule. A schedule "lr" has these float params:

    lr.spec     a checksum of the schedule's arguments, so that params are never read with others
    lr.height   the largest coefficient, on a log scale; absent where it is not searched
    lr.p00 ...  the profile, in [0, 1]: one for each coefficient at `max_order`; absent for a
                fixed shape
    lr.warmup   the share of the run that the warm-up takes; absent unless it is searched
    lr.hold     the same for the hold

Any such point is a feasible curve, so any sampler can search them. A length is one integer param
and a size one categorical param. The arguments of all three are in `_declarations`.

Users keep their studies, so a change to the params or the declarations needs a new `VERSION`.
Version 2 adds warm-ups, holds and lengths to version 1, and version 3 adds sizes and fixed shapes.
"""

import json
import re
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution

from bfo_tune._curves.bernstein import Array, at_order
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule

VERSION = 3

_SHARES = ("warmup", "hold")
_FIXED_PROFILES = {"linear": (1.0, 0.0), "cosine": (1.0, 1.0, 0.7558, 0.2442, 0.0, 0.0)}
_PART = re.compile(r"(.*)\.(?:spec|height|p\d\d)", re.DOTALL)
# A log scale cannot reach 0, so a range from 0 is searched over this many orders of magnitude.
_DECADES_FROM_ZERO = 4


def spec_key(name: str) -> str:
    """Return the name of the param that holds the checksum."""
    return f"{name}.spec"


@lru_cache(maxsize=1024)
def checksum(schedule: Schedule) -> float:
    """Return a checksum of the arguments that decoding depends on. `order` is not one of them."""
    family = _checksum_family(schedule)
    fields: list[Any] = [family, schedule.shape, schedule.log, schedule.max_order]
    for number in (schedule.low, schedule.high, schedule.start, schedule.end):
        fields.append(None if number is None else number + 0.0)  # The sum turns -0.0 into 0.0.
    if family > 1:
        fields.extend([schedule.warmup, schedule.hold])
    return float(zlib.crc32(json.dumps(fields).encode()))


def _checksum_family(schedule: Schedule) -> int:
    """The first field of a checksum. Studies store the checksum, so this may never change."""
    if schedule.shape in _FIXED_PROFILES:
        return 3
    if schedule.warmup or schedule.hold or schedule.step:
        return 2
    return 1


def written_for(schedule: Schedule, spec: Any) -> bool:
    """Whether `spec` is the schedule's checksum, which may have passed through a float32."""
    exact = checksum(schedule)
    return spec in (exact, float(np.float32(exact)))


@lru_cache(maxsize=1024)
def parts(name: str, schedule: Schedule) -> Mapping[str, FloatDistribution]:
    """Return the params that a sampler chooses."""
    found = {}
    _, least, top = _limits(schedule)
    if least < top:
        found[f"{name}.height"] = FloatDistribution(least, top, schedule.log)
    if schedule.shape not in _FIXED_PROFILES:
        for index in range(schedule.max_order + 1):
            found[f"{name}.p{index:02}"] = FloatDistribution(0.0, 1.0)
    for share in _SHARES:
        bounds = getattr(schedule, share)
        if isinstance(bounds, tuple):
            found[f"{name}.{share}"] = FloatDistribution(*bounds)
    return found


@lru_cache(maxsize=4096)
def stem(key: str) -> str | None:
    """Return the name of the schedule of which a param of this name would be a part."""
    match = _PART.fullmatch(key)
    return match[1] if match else None


def specs(
    params: Mapping[str, Any], distributions: Mapping[str, BaseDistribution]
) -> dict[str, float]:
    """Return the checksum of each schedule among a trial's params, by the schedule's name.

    A user's own param may end in ".spec" too. So a checksum must also be a constant, and stand
    beside a largest coefficient or a profile.
    """
    found = {}
    for part in params:
        if part.endswith((".p00", ".height")):
            name = part.rpartition(".")[0]
            key = spec_key(name)
            if key in distributions and distributions[key].single():
                found[name] = params[key]
    return found


def owner(key: str, variables: Mapping[str, Any]) -> str | None:
    """Return the name of the schedule among `variables` to which a param belongs, if any.

    Users may have their own param "lr.warmup" beside a schedule that does not search its warm-up.
    """
    name = key.rpartition(".")[0]
    schedule = variables.get(name)
    if isinstance(schedule, Schedule) and (stem(key) or key in parts(name, schedule)):
        return name
    return None


def encode(name: str, schedule: Schedule, curve: Curve) -> dict[str, float]:
    """Return the params of a feasible curve, each within its bounds."""
    coefficients = at_order(np.array([curve.coefficients]), schedule.max_order)[0]
    largest, *profile = _split(schedule, coefficients)
    warmup, hold = np.clip([curve.warmup, curve.hold], *schedule._shares()).tolist()
    values = {f"{name}.height": largest, f"{name}.warmup": warmup, f"{name}.hold": hold}
    for index, value in enumerate(profile):
        values[f"{name}.p{index:02}"] = value
    searched = {key: values[key] for key in parts(name, schedule)}
    return {spec_key(name): checksum(schedule), **searched}


def decode(name: str, schedule: Schedule, params: Mapping[str, Any]) -> Curve | None:
    """Return the curve in `params`, or None unless they hold all of it for this schedule."""
    keys = parts(name, schedule).keys()
    if not written_for(schedule, params.get(spec_key(name))) or not keys <= params.keys():
        return None
    by_suffix = {key.rpartition(".")[2]: params[key] for key in keys}
    largest = by_suffix.pop("height", None)
    # Clipping gives a share that is not searched its fixed value.
    shares = [by_suffix.pop(share, 0.0) for share in _SHARES]
    warmup, hold = np.clip(shares, *schedule._shares())
    profile = list(by_suffix.values())
    return Curve(_coefficients(schedule, largest, profile), warmup=warmup, hold=hold)


# The functions below define what a stored ".height" and profile mean, so their results may never
# change. They repeat the rearrangements in `shapes` on purpose, since those are free to improve.
# `c` is an array of Bernstein coefficients.


@lru_cache(maxsize=1024)
def _limits(schedule: Schedule) -> tuple[float, float, float]:
    """Return the lowest coefficient, and the least and the greatest that the largest may be."""
    count = schedule.max_order + 1
    lowest_curve = _feasible(schedule, np.full(count, schedule.low))
    highest_curve = _feasible(schedule, np.full(count, schedule.high))
    bottom = float(lowest_curve.min())
    top = float(highest_curve.max())
    if schedule.log:
        least = float(lowest_curve.max()) or top * 10.0**-_DECADES_FROM_ZERO
    elif schedule.shape in _FIXED_PROFILES:
        least = bottom
    else:
        least = top  # On a linear scale the profile alone reaches every curve.
    return bottom, least, top


def _coefficients(schedule: Schedule, largest: float | None, profile: Sequence[float]) -> Array:
    """Return the feasible coefficients that the largest one and a profile stand for."""
    bottom, _, top = _limits(schedule)
    if largest is None:
        largest = top
    if not profile:  # A fixed shape stores none.
        profile = [1.0] * (schedule.max_order + 1)
    return _feasible(schedule, bottom + (largest - bottom) * np.array(profile, dtype=float))


def _split(schedule: Schedule, c: Array) -> list[float]:
    """Return the largest of feasible coefficients and then their profile, within bounds."""
    bottom, least, top = _limits(schedule)
    largest = float(np.clip(c.max(), least, top))
    scale = largest - bottom or 1.0
    profile = np.clip((c - bottom) / scale, 0.0, 1.0)
    return [largest, *profile.tolist()]


def _feasible(schedule: Schedule, c: Array) -> Array:
    """Return coefficients rearranged to obey the schedule's range, pinned ends and shape."""
    c = np.clip(c, schedule.low, schedule.high)
    if schedule.start is not None:
        c[0] = schedule.start
    if schedule.end is not None:
        c[-1] = schedule.end
    # These three shapes are the mirror images of "decreasing", "unimodal" and "convex".
    sign = -1 if schedule.shape in ("increasing", "valley", "concave") else 1
    return np.clip(sign * _shaped(schedule, sign * c), schedule.low, schedule.high)


def _shaped(schedule: Schedule, c: Array) -> Array:
    """Return coefficients in the schedule's shape, or its mirror image. Pinned ends stay."""
    shape = schedule.shape
    if shape == "free":
        return c
    if shape in ("decreasing", "increasing"):
        if schedule.start is not None:
            c = np.minimum(c, c[0])
        if schedule.end is not None:
            c = np.maximum(c, c[-1])
        return np.sort(c)[::-1]
    if shape in ("unimodal", "valley"):
        rise, fall = np.split(c, [c.argmax() + 1])
        if schedule.start is not None:
            rise = np.maximum(rise, c[0])
        if schedule.end is not None:
            fall = np.maximum(fall, c[-1])
        return np.append(np.sort(rise), np.sort(fall)[::-1])
    if shape in ("convex", "concave"):
        slopes = np.sort(np.diff(c))
        c[1:-1] = c[0] + np.cumsum(slopes[:-1])
        return c
    if shape in _FIXED_PROFILES:
        end = schedule.low if schedule.end is None else schedule.end
        profile = at_order(np.array(_FIXED_PROFILES[shape]), len(c) - 1)
        return np.asarray(end + max(c[0] - end, 0) * profile)
    raise ValueError(f"Optuna's stored params have no form for the shape {shape!r}.")
