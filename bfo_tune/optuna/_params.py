"""How a study stores schedules, lengths and sizes. A schedule "lr" has these float params:

    lr.spec     a checksum of the schedule's arguments, so that params are never read with others
    lr.height   the largest coefficient, on a log scale; absent where it is not searched
    lr.p00 ...  the profile, in [0, 1]: one for each coefficient at `max_order`; absent for a
                fixed shape
    lr.warmup   the share of the run that the warm-up takes; absent unless it is searched
    lr.hold     the same for the hold

Any such point is a feasible curve. The arguments themselves are in the user attribute
"bfo_tune:lr". A length is one integer param and a size one categorical param, each with its
arguments in an attribute of the same kind.

Studies outlive releases, so a change to any of this needs a new `VERSION`. Version 2 adds
warm-ups, holds and lengths to version 1, and version 3 adds sizes and fixed shapes.
"""

import json
import re
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution

from bfo_tune._curves.bernstein import Array, at_order
from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.space import FidelityVariable, Schedule

VERSION = 3

Declared: TypeAlias = Mapping[str, Schedule | FidelityVariable]

_PREFIX = "bfo_tune:"
_SHARES = ("warmup", "hold")
# The profile of each fixed shape.
_FIXED = {"linear": (1.0, 0.0), "cosine": (1.0, 1.0, 0.7558, 0.2442, 0.0, 0.0)}
_PART = re.compile(r"(.*)\.(?:spec|height|p\d\d)", re.DOTALL)


def spec_key(name: str) -> str:
    """The name of the param that holds the checksum."""
    return f"{name}.spec"


@lru_cache(maxsize=1024)
def checksum(schedule: Schedule) -> float:
    """A checksum of the arguments that decoding depends on. The starting `order` is not one."""
    ends = (schedule.low, schedule.high, schedule.start, schedule.end)
    numbers = [None if x is None else x + 0.0 for x in ends]  # -0.0 becomes 0.0.
    family = _checksum_family(schedule)
    shares = [schedule.warmup, schedule.hold] if family > 1 else []
    fields = [family, schedule.shape, schedule.log, schedule.max_order, *numbers, *shares]
    return float(zlib.crc32(json.dumps(fields).encode()))


def _checksum_family(schedule: Schedule) -> int:
    """The first field of a checksum. Studies store the checksum, so this may never change."""
    if schedule.shape in _FIXED:
        return 3
    if schedule.warmup or schedule.hold or schedule.step:
        return 2
    return 1


def written_for(schedule: Schedule, spec: Any) -> bool:
    """Whether `spec` is the schedule's checksum, which may have passed through a float32."""
    return spec in (checksum(schedule), float(np.float32(checksum(schedule))))


@lru_cache(maxsize=1024)
def parts(name: str, schedule: Schedule) -> Mapping[str, FloatDistribution]:
    """The params that a sampler chooses."""
    _, least, top = _limits(schedule)
    found = {f"{name}.height": FloatDistribution(least, top, schedule.log)} if least < top else {}
    for v in range(0 if schedule.shape in _FIXED else schedule.max_order + 1):
        found[f"{name}.p{v:02}"] = FloatDistribution(0.0, 1.0)
    for share in _SHARES:
        if isinstance(bounds := getattr(schedule, share), tuple):
            found[f"{name}.{share}"] = FloatDistribution(*bounds)
    return found


@lru_cache(maxsize=4096)
def stem(key: str) -> str | None:
    """The name of the schedule of which a param of this name would be a part."""
    match = _PART.fullmatch(key)
    return match[1] if match else None


def specs(params: Mapping[str, Any], had: Mapping[str, BaseDistribution]) -> dict[str, float]:
    """The checksum of each schedule among a trial's params, by its name.

    A user's own param may end in ".spec" too, but is no constant beside a ".height" or a profile.
    """
    names = (key.rpartition(".")[0] for key in params if key.endswith((".p00", ".height")))
    return {n: params[key] for n in names if (key := spec_key(n)) in had and had[key].single()}


def owner(key: str, variables: Mapping[str, Any]) -> str | None:
    """The name of the schedule among `variables` to which a param belongs, if there is one.

    Users may have their own param "lr.warmup" beside a schedule that does not search its warm-up.
    """
    name = key.rpartition(".")[0]
    schedule = variables.get(name)
    if isinstance(schedule, Schedule) and (stem(key) or key in parts(name, schedule)):
        return name
    return None


def encode(name: str, schedule: Schedule, curve: Curve) -> dict[str, float]:
    """The params of a feasible curve, each within its bounds."""
    c = at_order(np.array([curve.coefficients]), schedule.max_order)
    largest, *profile = _split(schedule, c[0])
    values = {f"{name}.p{v:02}": x for v, x in enumerate(profile)} | {f"{name}.height": largest}
    shares = np.clip([curve.warmup, curve.hold], *schedule._shares()).tolist()
    values |= {f"{name}.{share}": x for share, x in zip(_SHARES, shares, strict=True)}
    return {spec_key(name): checksum(schedule)} | {k: values[k] for k in parts(name, schedule)}


def decode(name: str, schedule: Schedule, params: Mapping[str, Any]) -> Curve | None:
    """The curve in `params`; None unless they hold all of it, written for this schedule."""
    keys = parts(name, schedule)
    if not written_for(schedule, params.get(spec_key(name))) or not keys.keys() <= params.keys():
        return None
    own = {key.rpartition(".")[2]: params[key] for key in keys}
    largest = own.pop("height", None)
    warmup, hold = np.clip([own.pop(share, 0.0) for share in _SHARES], *schedule._shares())
    coefficients = _coefficients(schedule, largest, list(own.values()))
    return Curve(coefficients, warmup=warmup, hold=hold)


def declaration(name: str, variable: Schedule | FidelityVariable) -> tuple[str, dict[str, Any]]:
    """The key and the value of the user attribute that records a variable's arguments."""
    data = codec.variable_to_json(variable)
    if isinstance(variable, Schedule):
        del data["kind"]
    return _PREFIX + name, {"version": VERSION, **data}


def declared(user_attrs: Mapping[str, Any]) -> dict[str, Schedule | FidelityVariable]:
    """The schedules, the length and the size that a trial's user attributes record, by name."""
    return {
        key.removeprefix(_PREFIX): _variable(key, json.dumps(data, default=str))
        for key, data in dict(user_attrs).items()
        if key.startswith(_PREFIX)
    }


def schedules(variables: Mapping[str, Any]) -> dict[str, Schedule]:
    """The schedules among `variables`."""
    return {name: v for name, v in variables.items() if isinstance(v, Schedule)}


def fidelity_variables(variables: Mapping[str, Any]) -> dict[str, FidelityVariable]:
    """The length and the size among `variables`."""
    return {name: v for name, v in variables.items() if isinstance(v, FidelityVariable)}


def kind(variable: Schedule | FidelityVariable) -> str:
    """The word for a variable in attributes and messages: "schedule", "length" or "size"."""
    return type(variable).__name__.lower()


# The cache lets thousands of trials share one object, which makes comparing them quick.
@lru_cache(maxsize=1024)
def _variable(key: str, text: str) -> Any:
    source = f"The trial attribute {key!r} ({text:.200}), which only bfo-tune should write,"
    data = json.loads(text)
    codec.check_version(data.pop("version", None) if type(data) is dict else None, VERSION, source)
    with codec.reading(source):
        return codec.variable_from_json({"kind": "schedule", **data})


# What a stored ".height" and profile mean. Studies depend on it, so no result below may change. It
# repeats the rearrangements in `shapes` on purpose: those may be improved, and these may not.


@lru_cache(maxsize=1024)
def _limits(schedule: Schedule) -> tuple[float, float, float]:
    """Return the lowest coefficient, and the least and the greatest that the largest may be."""
    ends = (schedule.low, schedule.high)
    lowest, highest = (_feasible(schedule, np.full(schedule.max_order + 1, x)) for x in ends)
    bottom, top = float(lowest.min()), float(highest.max())
    if schedule.log:
        return bottom, float(lowest.max()) or top * 10.0**-4, top
    return bottom, bottom if schedule.shape in _FIXED else top, top


def _coefficients(schedule: Schedule, largest: float | None, profile: Sequence[float]) -> Array:
    """Return the feasible coefficients that the largest one and a profile stand for."""
    bottom, _, top = _limits(schedule)
    room = (top if largest is None else largest) - bottom
    profile = profile or [1.0] * (schedule.max_order + 1)  # A fixed shape stores none.
    return _feasible(schedule, bottom + room * np.array(profile, dtype=float))


def _split(schedule: Schedule, c: Array) -> list[float]:
    """Return the largest of feasible coefficients and then their profile, within bounds."""
    bottom, least, top = _limits(schedule)
    largest = float(np.clip(c.max(), least, top))
    return [largest, *np.clip((c - bottom) / (largest - bottom or 1.0), 0.0, 1.0).tolist()]


def _feasible(schedule: Schedule, c: Array) -> Array:
    shape, start, end = schedule.shape, schedule.start, schedule.end
    c = np.clip(c, schedule.low, schedule.high)
    c[0], c[-1] = c[0] if start is None else start, c[-1] if end is None else end
    sign = -1 if shape in ("increasing", "valley", "concave") else 1
    c = sign * c
    if shape in ("decreasing", "increasing"):
        c = c if start is None else np.minimum(c, c[0])
        c = np.sort(c if end is None else np.maximum(c, c[-1]))[::-1]
    elif shape in ("unimodal", "valley"):
        rise, fall = np.split(c, [c.argmax() + 1])
        rise = rise if start is None else np.maximum(rise, c[0])
        c = np.append(
            np.sort(rise), np.sort(fall if end is None else np.maximum(fall, c[-1]))[::-1]
        )
    elif shape in ("convex", "concave"):
        c[1:-1] = c[0] + np.cumsum(np.sort(np.diff(c))[:-1])
    elif shape in _FIXED:
        end = schedule.low if end is None else end
        c = end + max(c[0] - end, 0) * at_order(np.array(_FIXED[shape]), len(c) - 1)
    elif shape != "free":
        raise ValueError(f"Optuna's stored params have no form for the shape {shape!r}.")
    return np.clip(sign * c, schedule.low, schedule.high)
