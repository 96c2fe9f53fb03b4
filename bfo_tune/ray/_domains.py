"""A schedule as one of Tune's domains, and Tune's numeric domains as variables."""

import math
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
from ray.tune.search import sample

from bfo_tune import _feasible
from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.space import Float, Int, Schedule

# `randn` has no bounds and the model needs some. This many deviations hold 99.7% of its draws.
DEVIATIONS = 3


def schedule(
    low: float,
    high: float,
    shape: str = "decreasing",
    *,
    log: bool = True,
    order: int = 5,
    max_order: int = 10,
    start: float | None = None,
    end: float | None = None,
) -> sample.Domain:
    """A curve to search, for a Tune search space. The trial finds a `Curve` in its config.

    The arguments are those of `bfo_tune.Schedule`. Without `BFOSearch`, Tune draws random curves.
    """
    return ScheduleDomain(
        Schedule(low, high, shape, log=log, order=order, max_order=max_order, start=start, end=end)
    )


class _RandomCurves(sample.Sampler):
    def sample(
        self, domain: Any, config: Any = None, size: int = 1, random_state: Any = None
    ) -> Curve | list[Curve]:
        # Tune's source of randomness may be of NumPy's old kind, so it only supplies a seed.
        rng = np.random.default_rng(int(random_state.uniform(0, 2**53)))
        rows = _feasible.random_coefficients(domain.variable, rng, size, domain.variable.order)
        curves = [Curve(row) for row in rows]
        return curves[0] if size == 1 else curves


class ScheduleDomain(sample.Domain):
    """What `schedule` returns. Tune hides anything but a `Domain` from the searcher."""

    default_sampler_cls: Any = _RandomCurves

    def __init__(self, variable: Schedule) -> None:
        self.variable = variable

    def is_valid(self, value: Any) -> bool:
        return isinstance(value, Curve) and _feasible.contains(self.variable, value)

    @property
    def domain_str(self) -> str:
        return repr(self.variable)

    def __repr__(self) -> str:
        return f"schedule({self.variable.low}, {self.variable.high}, {self.variable.shape!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Stored pickles then depend on the public function alone.
        return partial(schedule, **codec.arguments(self.variable)), ()


def numeric(domain: Any) -> Float | Int | float:
    """The variable with the values of a float or integer domain, or its value if it has one."""
    outer = domain.get_sampler()
    sampler, q = (outer.sampler, outer.q) if isinstance(outer, sample.Quantized) else (outer, None)
    if not isinstance(sampler, sample.Uniform | sample.LogUniform | sample.Normal):
        raise TypeError(f"Its sampler {type(sampler).__name__} is unknown. Use one of Tune's own.")
    log = isinstance(sampler, sample.LogUniform)
    low, high = domain.lower, domain.upper
    if isinstance(domain, sample.Integer):
        step = int(q or 1)
        # Tune leaves the upper bound out, unless the step is above 1.
        first, last = -int(-low // step) * step, int((high - (step == 1)) // step) * step
        if first > last:
            raise ValueError(f"It has no value from lower={low} to upper={high}. Widen the range.")
        return first if first == last else Int(first, last, log=log, step=step)
    if isinstance(sampler, sample.Normal):
        low, high = sampler.mean - DEVIATIONS * sampler.sd, sampler.mean + DEVIATIONS * sampler.sd
        if q is not None:
            low, high = (float(round(x / q) * Decimal(str(q))) for x in (low, high))
    if low == high and math.isfinite(low):
        return float(low)
    return Float(low, high, log=log, step=q)
