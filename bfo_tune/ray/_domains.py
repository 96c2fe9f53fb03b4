"""A schedule, a length and a size as Tune's domains."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from ray.tune.search import sample

from bfo_tune._formats import codec
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.space import Length, Schedule, Share, Size

# A float holds every whole number below this exactly.
_SEED_LIMIT = 2**53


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
    variable = Schedule(
        low,
        high,
        shape,
        log=log,
        order=order,
        max_order=max_order,
        start=start,
        end=end,
        warmup=warmup,
        hold=hold,
    )
    return ScheduleDomain(variable)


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
            its parameter count. The recommendation is for the most expensive model.
        drift: The best peak goes as the cost to this power. By default it is learnt. Pass 0 under
            muP.

    Returns:
        A domain. `BFOSearch` spends most of its budget on small models. Under any other searcher
        the value is always the most expensive option.

    Raises:
        TypeError: If `costs` is no dict, or an option is neither a number nor a name.
        ValueError: If there are fewer than two options, or costs are not positive or are equal.
    """
    return FidelityDomain(Size(costs, drift=drift))


class _RandomCurves(sample.Sampler):
    """Draws the curves of a `schedule` under Tune's own random search."""

    def sample(
        self, domain: Any, config: Any = None, size: int = 1, random_state: Any = None
    ) -> Curve | list[Curve]:
        # Tune's source of randomness may be of NumPy's old kind, so it only supplies a seed.
        rng = np.random.default_rng(int(random_state.uniform(0, _SEED_LIMIT)))
        rows = feasible.random_coefficients(domain.variable, rng, size, domain.variable.order)
        shares = feasible.random_shares(domain.variable, rng, size)
        curves = [
            Curve(coefficients, warmup=warmup, hold=hold)
            for coefficients, (warmup, hold) in zip(rows, shares, strict=True)
        ]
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
        if isinstance(self.variable, Size):
            return f"size({self.variable.costs})"
        return f"length({self.variable.low}, {self.variable.high})"

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.variable, Size):
            return partial(size, self.variable.costs, drift=self.variable.drift), ()
        return length, (self.variable.low, self.variable.high)
