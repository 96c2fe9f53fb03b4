"""How a study stores a schedule. For one named "lr", a trial holds these float params:

    lr.spec     a checksum of the schedule's arguments, so that params are never read with others
    lr.height   the largest coefficient, on a log scale; absent where the height is not searched
    lr.p00 ...  the profile, in [0, 1]: one for each coefficient at `max_order`

Any such point is a feasible curve. The arguments themselves are in the user attribute
"bfo_tune:lr". Studies outlive releases, so a change to any of this needs a new `VERSION`.
"""

import json
import re
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution

from bfo_tune._bernstein import at_order
from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.optuna import _decoder
from bfo_tune.space import Schedule

VERSION = 1

_PREFIX = "bfo_tune:"
_PART = re.compile(r"(.*)\.(?:spec|height|p\d\d)", re.DOTALL)


def spec_key(name: str) -> str:
    """The name of the param that holds the checksum."""
    return f"{name}.spec"


@lru_cache(maxsize=1024)
def checksum(schedule: Schedule) -> float:
    """A number for all that decoding depends on, which leaves out the starting `order`."""
    ends = (schedule.low, schedule.high, schedule.start, schedule.end)
    numbers = [None if x is None else x + 0.0 for x in ends]  # -0.0 becomes 0.0.
    text = json.dumps([VERSION, schedule.shape, schedule.log, schedule.max_order, *numbers])
    return float(zlib.crc32(text.encode()))


@lru_cache(maxsize=1024)
def parts(name: str, schedule: Schedule) -> Mapping[str, FloatDistribution]:
    """The params that a sampler chooses."""
    _, least, top = _decoder.limits(schedule)
    found = {f"{name}.height": FloatDistribution(least, top, log=True)} if least < top else {}
    for v in range(schedule.max_order + 1):
        found[f"{name}.p{v:02}"] = FloatDistribution(0.0, 1.0)
    return found


@lru_cache(maxsize=4096)
def owner(key: str) -> str | None:
    """The name of the schedule to which a param of this name would belong."""
    match = _PART.fullmatch(key)
    return match[1] if match else None


def encode(name: str, schedule: Schedule, curve: Curve) -> dict[str, float]:
    """The params of a feasible curve, each within its bounds."""
    c = at_order(np.array([curve.coefficients]), schedule.max_order)
    keys = parts(name, schedule)
    values = _decoder.split(schedule, c[0])[-len(keys) :]
    return {spec_key(name): checksum(schedule), **dict(zip(keys, values, strict=True))}


def decode(name: str, schedule: Schedule, params: Mapping[str, Any]) -> Curve | None:
    """The curve in `params`; None unless they hold all of it, written for this schedule."""
    keys = parts(name, schedule)
    if params.get(spec_key(name)) != checksum(schedule) or not keys.keys() <= params.keys():
        return None
    height = params.get(f"{name}.height") if f"{name}.height" in keys else None
    profile = [params[key] for key in keys][-schedule.max_order - 1 :]
    return Curve(_decoder.coefficients(schedule, height, profile))


def declaration(name: str, schedule: Schedule) -> tuple[str, dict[str, Any]]:
    """The key and the value of the user attribute that records a schedule's arguments."""
    return _PREFIX + name, {"version": VERSION, **codec.arguments(schedule)}


def declared(user_attrs: Mapping[str, Any]) -> dict[str, Schedule]:
    """The schedules that a trial's user attributes record, by name."""
    return {
        key.removeprefix(_PREFIX): _schedule(key, data)
        for key, data in dict(user_attrs).items()
        if key.startswith(_PREFIX)
    }


def _schedule(key: str, data: Any) -> Schedule:
    version = data.get("version") if isinstance(data, dict) else None
    if version is not None:
        codec.check_version(version, VERSION, f"The trial attribute {key!r}")
    try:
        if version is None:
            raise ValueError("it has no format version")
        return _shared_schedule(**{k: v for k, v in data.items() if k != "version"})
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The trial attribute {key!r} is damaged: {error}. It holds {data!r:.200}, and only "
            f"suggest_schedule should write attributes that start with {_PREFIX!r}."
        ) from None


# Thousands of trials then share one object, which also makes comparing them quick.
_shared_schedule = lru_cache(maxsize=1024)(Schedule)
