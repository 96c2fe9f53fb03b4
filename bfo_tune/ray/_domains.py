"""A schedule, a length and a size as Tune's domains, and Tune's numeric domains as variables."""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from ray.tune.search import sample

from bfo_tune._formats import codec
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.space import Float, Int, Length, Schedule, Share, Size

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
    warmup: Share = 0.0,
    hold: Share = 0.0,
) -> sample.Domain:
    """A curve to search, for a Tune search space. The trial finds a `Curve` in its config.

    Args:
        low: The lowest value that the curve may take after any warm-up.
        high: The highest.
        shape: The shape that every curve has, as in `bfo_tune.Schedule`.
        log: Whether to search the curve's largest coefficient on a log scale.
        order: The polynomial's order at the start of the search.
        max_order: The order that it may grow to.
        start: Pins the polynomial's first value.
        end: Pins its last value.
        warmup: The share of the run spent rising from 0, or a pair (low, high) to search.
        hold: The share of the run for which the curve then stays level, or a pair to search.

    Returns:
        A domain. Without `BFOSearch`, Tune draws random curves from it.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the arguments allow no curve.
    """
    ends = {"start": start, "end": end, "warmup": warmup, "hold": hold}
    options: dict[str, Any] = {"log": log, "order": order, "max_order": max_order, **ends}
    return ScheduleDomain(Schedule(low, high, shape, **options))


def length(low: int, high: int) -> sample.Domain:
    """A run's length in epochs or steps, for a Tune search space. Pass it on as `total_steps`.

    Args:
        low: The shortest run worth making.
        high: The full run, which the recommendation is for.

    Returns:
        A domain. `BFOSearch` spends most of its budget on short runs. Under any other searcher
        the value is always `high`.

    Raises:
        TypeError: If an end is not a whole number.
        ValueError: Unless 1 <= low < high.
    """
    return FidelityDomain(Length(low, high))


def size(costs: Mapping[Any, float], *, drift: float | None = None) -> sample.Domain:
    """The size of the model, for a Tune search space. The trial finds one option in its config.

    Args:
        costs: For each option, a number or a name, the relative cost of one step. That is usually
            its parameter count. The dearest is the model that the recommendation is for.
        drift: The best peak goes as the cost to this power. By default it is learnt. Pass 0 under
            muP.

    Returns:
        A domain. `BFOSearch` spends most of its budget on small models. Under any other searcher
        the value is always the dearest option.

    Raises:
        TypeError: If `costs` is no dict, or an option is neither a number nor a name.
        ValueError: If there are fewer than two options, or costs are not positive or are equal.
    """
    return FidelityDomain(Size(costs, drift=drift))


class _RandomCurves(sample.Sampler):
    def sample(
        self, domain: Any, config: Any = None, size: int = 1, random_state: Any = None
    ) -> Curve | list[Curve]:
        # Tune's source of randomness may be of NumPy's old kind, so it only supplies a seed.
        rng = np.random.default_rng(int(random_state.uniform(0, 2**53)))
        rows = feasible.random_coefficients(domain.variable, rng, size, domain.variable.order)
        shares = feasible.random_shares(domain.variable, rng, size)
        curves = [Curve(c, warmup=w, hold=h) for c, (w, h) in zip(rows, shares, strict=True)]
        return curves[0] if size == 1 else curves


class ScheduleDomain(sample.Domain):
    """What `schedule` returns. Tune hides anything but a `Domain` from the searcher."""

    default_sampler_cls: Any = _RandomCurves

    def __init__(self, variable: Schedule) -> None:
        self.variable = variable

    def is_valid(self, value: Any) -> bool:
        return isinstance(value, Curve) and feasible.contains(self.variable, value)

    @property
    def domain_str(self) -> str:
        return repr(self.variable)

    def __repr__(self) -> str:
        return f"schedule({self.variable.low}, {self.variable.high}, {self.variable.shape!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle names the public function and not this class, which is then free to change.
        return partial(schedule, **codec.arguments(self.variable)), ()


class FidelityDomain(sample.Categorical):
    """What `length` and `size` return. To other searchers it is a choice of the full run alone."""

    def __init__(self, variable: Length | Size) -> None:
        super().__init__([variable._target])
        self.variable = variable

    def is_valid(self, value: Any) -> bool:
        if isinstance(self.variable, Size):
            return value in self.variable.options
        return isinstance(value, Integral) and feasible.contains(self.variable, value)

    def __repr__(self) -> str:
        x = self.variable
        return f"length({x.low}, {x.high})" if isinstance(x, Length) else f"size({x.costs})"

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(x := self.variable, Size):
            return partial(size, x.costs, drift=x.drift), ()
        return length, (x.low, x.high)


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
