"""How a study stores schedules and lengths. For a schedule "lr", a trial holds these float params:

    lr.spec     a checksum of the schedule's arguments, so that params are never read with others
    lr.height   the largest coefficient, on a log scale; absent where the height is not searched
    lr.p00 ...  the profile, in [0, 1]: one for each coefficient at `max_order`
    lr.warmup   the share of the run that the warm-up takes; absent unless it is searched
    lr.hold     the same for the hold

Any such point is a feasible curve. The arguments themselves are in the user attribute
"bfo_tune:lr". A length is one integer param, with its range in an attribute of the same kind.

Studies outlive releases, so a change to any of this needs a new `VERSION`. A schedule without a
warm-up or a hold is written as version 1.
"""

import json
import re
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from bfo_tune._curves.bernstein import at_order
from bfo_tune._formats import codec
from bfo_tune.curve import Curve, describe
from bfo_tune.optuna import _decoder
from bfo_tune.space import Length, Schedule

VERSION = 2

Declared: TypeAlias = Mapping[str, Schedule | Length]

_PREFIX = "bfo_tune:"
_SHARES = ("warmup", "hold")
_PART = re.compile(r"(.*)\.(?:spec|height|p\d\d)", re.DOTALL)


def spec_key(name: str) -> str:
    """The name of the param that holds the checksum."""
    return f"{name}.spec"


@lru_cache(maxsize=1024)
def checksum(schedule: Schedule) -> float:
    """A number for all that decoding depends on, which leaves out the starting `order`."""
    ends = (schedule.low, schedule.high, schedule.start, schedule.end)
    numbers = [None if x is None else x + 0.0 for x in ends]  # -0.0 becomes 0.0.
    version = _version(schedule)
    shares = [schedule.warmup, schedule.hold] if version > 1 else []
    fields = [version, schedule.shape, schedule.log, schedule.max_order, *numbers, *shares]
    return float(zlib.crc32(json.dumps(fields).encode()))


def written_for(schedule: Schedule, spec: Any) -> bool:
    """Whether `spec` is the schedule's checksum, which may have passed through a float32."""
    return spec in (checksum(schedule), float(np.float32(checksum(schedule))))


@lru_cache(maxsize=1024)
def parts(name: str, schedule: Schedule) -> Mapping[str, FloatDistribution]:
    """The params that a sampler chooses."""
    _, least, top = _decoder.limits(schedule)
    found = {f"{name}.height": FloatDistribution(least, top, log=True)} if least < top else {}
    for v in range(schedule.max_order + 1):
        found[f"{name}.p{v:02}"] = FloatDistribution(0.0, 1.0)
    for share in _SHARES:
        if isinstance(bounds := getattr(schedule, share), tuple):
            found[f"{name}.{share}"] = FloatDistribution(*bounds)
    return found


def length_distribution(length: Length) -> IntDistribution:
    """The distribution of a length's param."""
    return IntDistribution(length.low, length.high, log=True)


@lru_cache(maxsize=4096)
def stem(key: str) -> str | None:
    """The name of the schedule whose checksum, height or profile a param of this name would be."""
    match = _PART.fullmatch(key)
    return match[1] if match else None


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
    height, *profile = _decoder.split(schedule, c[0])
    values = {f"{name}.p{v:02}": x for v, x in enumerate(profile)} | {f"{name}.height": height}
    shares = np.clip([curve.warmup, curve.hold], *schedule._shares()).tolist()
    values |= {f"{name}.{share}": x for share, x in zip(_SHARES, shares, strict=True)}
    return {spec_key(name): checksum(schedule)} | {k: values[k] for k in parts(name, schedule)}


def decode(name: str, schedule: Schedule, params: Mapping[str, Any]) -> Curve | None:
    """The curve in `params`; None unless they hold all of it, written for this schedule."""
    keys = parts(name, schedule)
    if not written_for(schedule, params.get(spec_key(name))) or not keys.keys() <= params.keys():
        return None
    own = {key.rpartition(".")[2]: params[key] for key in keys}
    height = own.pop("height", None)
    warmup, hold = (
        min(max(own.pop(share, low), low), high)
        for share, low, high in zip(_SHARES, *schedule._shares(), strict=True)
    )
    coefficients = _decoder.coefficients(schedule, height, list(own.values()))
    return Curve(coefficients, warmup=warmup, hold=hold)


def declaration(name: str, variable: Schedule | Length) -> tuple[str, dict[str, Any]]:
    """The key and the value of the user attribute that records a variable's arguments."""
    kind = {"kind": "length"} if isinstance(variable, Length) else {}
    return _PREFIX + name, {"version": _version(variable), **kind, **codec.arguments(variable)}


def description(name: str, curve: Curve) -> tuple[str, str]:
    """The key and the value of the user attribute that describes a curve. Nothing reads it back."""
    return f"{name}.description", describe(curve)


def declared(user_attrs: Mapping[str, Any]) -> dict[str, Schedule | Length]:
    """The schedules and the length that a trial's user attributes record, by name."""
    return {
        key.removeprefix(_PREFIX): _variable(key, data)
        for key, data in dict(user_attrs).items()
        if key.startswith(_PREFIX)
    }


def schedules(variables: Mapping[str, Any]) -> dict[str, Schedule]:
    """The schedules among `variables`."""
    return {name: v for name, v in variables.items() if isinstance(v, Schedule)}


def length(variables: Mapping[str, Any]) -> tuple[str, Length] | None:
    """The length among `variables`, with its name, if there is one."""
    return next(((name, v) for name, v in variables.items() if isinstance(v, Length)), None)


def _version(variable: Schedule | Length) -> int:
    return 2 if isinstance(variable, Length) or variable.warmup or variable.hold else 1


def _variable(key: str, data: Any) -> Schedule | Length:
    version = data.get("version") if isinstance(data, dict) else None
    if version is not None:
        codec.check_version(version, VERSION, f"The trial attribute {key!r}")
    try:
        if version is None:
            raise ValueError("it has no format version")
        fields = {k: tuple(v) if isinstance(v, list) else v for k, v in data.items()}
        del fields["version"]
        return _shared(**fields)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The trial attribute {key!r} is damaged: {error}. It holds {data!r:.200}, and only "
            f"bfo-tune should write attributes that start with {_PREFIX!r}."
        ) from None


# Thousands of trials then share one object, which also makes comparing them quick.
@lru_cache(maxsize=1024)
def _shared(kind: str = "schedule", **arguments: Any) -> Schedule | Length:
    return Length(**arguments) if kind == "length" else Schedule(**arguments)
