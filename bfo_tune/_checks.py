"""Checks on users' input and installation, and the limits beyond which input is refused."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

# Binomial coefficients up to this order are exact in a float to within one rounding.
MAX_ORDER = 64
MAX_PARAMETERS = 256
MAX_CHOICES = 1024
MAX_TRIALS = 100_000
MAX_BATCH = 1024
MAX_LENGTH = 10**12
MAX_FILE_BYTES = 256 * 2**20
# This margin catches a warm-up and a hold that were meant to add up to 1 and were rounded down.
_LEAST_DECAY = 1e-12


def real(name: str, value: Any) -> float:
    """Return `value` as a float. NumPy scalars and one-element tensors count; text does not."""
    if not isinstance(value, str | bytes | bool):
        try:
            return float(value.item() if hasattr(value, "item") else value)
        except (TypeError, ValueError, RuntimeError, OverflowError):
            pass
    raise TypeError(f"{name} must be one number, got {value!r:.80} ({type(value).__name__}).")


def finite(name: str, value: Any) -> float:
    """Return `value` as a float that is neither NaN nor infinite."""
    number = real(name, value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, got {number}.")
    return number


def whole(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """Return `value` as an int within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r:.80}.")
    number = int(value)
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}.")
    if most is not None and number > most:
        raise ValueError(f"{name}={number} is above the limit of {most}. Use {most} or less.")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing text such as "false", which would count as true."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, got {value!r:.80}.")
    return bool(value)


def is_sequence(value: Any) -> bool:
    """Whether `value` may hold several values in an order."""
    return not isinstance(value, str | bytes | Mapping | set | frozenset) and np.iterable(value)


def results(value: Any, objectives: int) -> list[float]:
    """Return a run's result as one number for each objective."""
    if objectives == 1 and not (isinstance(value, list | tuple) and len(value) == 1):
        return [real("value", value)]
    if is_sequence(value):
        values = list(islice(value, objectives + 1))
        if len(values) == objectives:
            return [real("Each value", x) for x in values]
    else:
        # A run that diverged has no results to list, so one NaN or infinity stands for them all.
        number = real("value", value)
        if not math.isfinite(number):
            return [number] * objectives
    raise ValueError(
        f"This search needs a value for each of its {objectives} objectives, got {value!r:.80}."
    )


def ordered(low: float, high: float) -> None:
    """Refuse an empty range."""
    if low >= high:
        raise ValueError(
            f"low={low} must be below high={high}. Swap them, or use a constant for a fixed value."
        )
    if not math.isfinite(high - low):
        raise ValueError(f"The range from low={low} to high={high} overflows. Narrow it.")


def shares(warmup: Any, hold: Any) -> tuple[float, float]:
    """Return the shares of a run that a warm-up and a hold take, which must leave a decay."""
    # Adding zero turns -0.0 into 0.0, so that equal curves have equal text.
    rise = finite("warmup", warmup) + 0.0
    flat = finite("hold", hold) + 0.0
    for name, share in (("warmup", rise), ("hold", flat)):
        if share < 0:
            raise ValueError(f"{name} is a share of the run and cannot be negative, got {share}.")
    if rise + flat > 1 - _LEAST_DECAY:
        raise ValueError(
            f"warmup={rise} and hold={flat} leave no room for the decay. They are shares of the "
            "run, such as 0.03 for 3%, not numbers of steps, and must add up to less than 1."
        )
    return rise, flat


@contextmanager
def explained(context: str) -> Iterator[None]:
    """Put `context` before the message of any check that fails inside the block."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"{context} {error}") from None


@contextmanager
def needs(extra: str) -> Iterator[None]:
    """Turn a failed import inside the block into an error that names the install command."""
    try:
        yield
    except ImportError as error:
        raise type(error)(
            f"This needs bfo-tune's {extra!r} extra ({error}). In a checkout of bfo-tune, run: "
            f'pip install ".[{extra}]", or from git: pip install "bfo-tune[{extra}] @ git+URL"',
            name=error.name,
        ) from error
