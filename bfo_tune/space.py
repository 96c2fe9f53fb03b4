"""What is searched: schedules, floats, integers, choices, and the length and size of a run."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from bfo_tune import _checks
from bfo_tune.shapes import Shape, shape_named

__all__ = ["Choice", "Float", "Int", "Length", "Schedule", "Size"]

Share: TypeAlias = float | tuple[float, float]

# A pinned end may miss a step by this share of the range, which allows for rounding.
_STEP_TOLERANCE = 1e-9
# The largest exponent, of either sign, that `Size` takes for its drift.
_MOST_DRIFT = 2


@dataclass(frozen=True)
class Schedule:
    """A curve whose coefficients lie in [low, high] and obey a shape.

    Args:
        low: No value of the curve is lower.
        high: No value of the curve is higher.
        shape: "decreasing", "increasing", "unimodal" (warm-up, then decay), "valley", "convex",
            "concave" or "free". "linear" and "cosine" are fixed decays to `low` (or `end`), of
            which only the peak is searched.
        log: Search the curve's largest coefficient over orders of magnitude (with `low=0`, the four
            below `high`). The curve itself is a polynomial on a linear scale either way.
        order: The polynomial's order when the search starts.
        max_order: The order beyond which it does not grow.
        start: Pins the curve's first value.
        end: Pins the curve's last value.
        warmup: The share of the run over which the curve first rises from 0. A number fixes it, and
            a pair (low, high) searches it. The range, shape and pins apply to what follows.
        hold: The share of the run for which the curve then holds its value, given in the same way.
        step: The `bfo-tune` command rounds the set-points of its sheets to low, low + step, ...,
            and records the curve that fits them. A curve itself is smooth, so Python ignores it.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If no curve fits the arguments.
    """

    low: float
    high: float
    shape: str = "decreasing"
    _: KW_ONLY
    log: bool = True
    order: int = 5
    max_order: int = 10
    start: float | None = None
    end: float | None = None
    warmup: Share = 0.0
    hold: Share = 0.0
    step: float | None = None

    def __post_init__(self) -> None:
        _set_range(self, _checks.finite("low", self.low), _checks.finite("high", self.high))
        shape = shape_named(self.shape)
        if self.log and self.low < 0:
            raise ValueError(f"log=True needs low >= 0, got low={self.low}. Pass log=False.")
        self._set_orders(shape)
        self._set_pins(shape)
        self._set_shares()
        self._set_step()

    # The class is frozen, so these methods write the checked values to the instance's dict.

    def _set_orders(self, shape: Shape) -> None:
        for name in ("order", "max_order"):
            vars(self)[name] = _checks.whole(name, getattr(self, name), 1, _checks.MAX_ORDER)
        if self.order > self.max_order:
            raise ValueError(
                f"order={self.order} is above max_order={self.max_order}. "
                "Lower order or raise max_order."
            )
        if self.order < shape.least_order:
            raise ValueError(f"The shape {self.shape!r} needs order={shape.least_order} or more.")

    def _set_pins(self, shape: Shape) -> None:
        if shape.fixed and self.start is not None:
            raise ValueError(
                f"Only the peak of the shape {self.shape!r} is searched, and start={self.start} "
                "pins it. Drop start, or use a constant Curve."
            )
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                pin = _checks.finite(name, getattr(self, name))
                vars(self)[name] = pin
                if not self.low <= pin <= self.high:
                    raise ValueError(
                        f"{name}={pin} is outside the range [{self.low}, {self.high}]. "
                        f"Move {name} inside it or widen the range."
                    )
        if None not in (self.start, self.end) and not shape.holds(np.array([self.start, self.end])):
            raise ValueError(
                f"No {self.shape} curve runs from start={self.start} to end={self.end}. "
                "Swap them or choose another shape."
            )

    def _set_shares(self) -> None:
        for name in ("warmup", "hold"):
            vars(self)[name] = _share(name, getattr(self, name))
        for shares in self._shares():
            _checks.shares(*shares)

    def _set_step(self) -> None:
        if self.step is not None:
            vars(self)["step"] = _checks.finite("step", self.step)
            _check_step(self)
            tolerance = _STEP_TOLERANCE * (self.high - self.low)
            for pin in (self.start, self.end):
                if pin is not None and abs(math.remainder(pin - self.low, self.step)) > tolerance:
                    raise ValueError(
                        f"The pinned end {pin} is not a whole number of steps of {self.step} above "
                        f"low={self.low}. Move it, or change the step."
                    )

    def _shares(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The least warm-up and hold, and the greatest."""
        warmup, hold = (x if isinstance(x, tuple) else (x, x) for x in (self.warmup, self.hold))
        return (warmup[0], hold[0]), (warmup[1], hold[1])


@dataclass(frozen=True)
class Float:
    """A number in [low, high]; with `step`, one of low, low + step, ...

    Args:
        low: The least value.
        high: The greatest value.
        log: Search over orders of magnitude. It needs a positive `low`.
        step: The distance between neighbouring values.

    Raises:
        ValueError: If the range is empty, or does not suit `log` or `step`.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        _set_range(self, _checks.finite("low", self.low), _checks.finite("high", self.high))
        if self.step is not None:
            vars(self)["step"] = _checks.finite("step", self.step)
        _check_scale(self)


@dataclass(frozen=True)
class Int:
    """A whole number from low to high, both included: one of low, low + step, ...

    Args:
        low: The least value.
        high: The greatest value.
        log: Search over orders of magnitude. It needs a positive `low`.
        step: The distance between neighbouring values.

    Raises:
        ValueError: If the range is empty, or does not suit `log` or `step`.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        _set_range(self, _checks.whole("low", self.low), _checks.whole("high", self.high))
        vars(self)["step"] = _checks.whole("step", self.step)
        _check_scale(self)


@dataclass(frozen=True)
class Length:
    """The length of a run, in epochs or steps. The search spends most of a budget on short ones.

    Pass a trial's value on as `total_steps`, so that a short run follows the whole curve, faster.

    Args:
        low: The shortest run worth making.
        high: The full run, which the recommendation is for.

    Raises:
        TypeError: If an end is not a whole number.
        ValueError: Unless 1 <= low < high.
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            vars(self)[name] = _checks.whole(name, getattr(self, name), 1, _checks.MAX_LENGTH)
        _checks.ordered(self.low, self.high)

    @property
    def _target(self) -> int:
        return self.high

    def _cost(self, length: int) -> float:
        return float(length / self.high)

    def _nearest(self, saving: float) -> int:
        """The length that is about `saving` times cheaper than the full one."""
        return max(round(self.high / saving), self.low)


@dataclass(frozen=True, init=False, repr=False)
class Size:
    """The size of the model. The search spends most of a budget on small ones.

    >>> Size({128: 3e6, 512: 50e6, 256: 12e6}).options
    (128, 256, 512)

    Args:
        costs: For each option, a number or a name, the relative cost of one step. That is usually
            its parameter count. The recommendation is for the most expensive option.
        drift: The best peak goes as the cost to this power. By default it is learnt. Pass 0 under
            muP.

    Raises:
        TypeError: If `costs` is no dict, or an option is neither a number nor a name.
        ValueError: If there are fewer than two options, or costs are not positive or are equal.
    """

    options: tuple[Any, ...]
    _costs: tuple[float, ...]
    drift: float | None

    def __init__(self, costs: Mapping[Any, float], *, drift: float | None = None) -> None:
        by_cost = _sizes_by_cost(costs)
        if drift is not None:
            drift = _checks.finite("drift", drift)
            if abs(drift) > _MOST_DRIFT:
                raise ValueError(
                    f"drift is an exponent from -{_MOST_DRIFT} to {_MOST_DRIFT}, such as -0.5, "
                    f"got {drift:g}."
                )
        ordered, options = zip(*sorted(by_cost.items()), strict=True)
        vars(self).update(_costs=ordered, options=options, drift=drift)

    @property
    def costs(self) -> dict[Any, float]:
        """The cost of each option, the cheapest first."""
        return dict(zip(self.options, self._costs, strict=True))

    def __repr__(self) -> str:
        drift = "" if self.drift is None else f", drift={self.drift}"
        return f"Size({self.costs}{drift})"

    @property
    def _target(self) -> Any:
        return self.options[-1]

    def _index(self, option: Any) -> int:
        if isinstance(option, bool) or np.ndim(option) or option not in self.options:
            raise ValueError(f"{option!r:.80} is not one of the sizes {list(self.options)!r:.200}.")
        return self.options.index(option)

    def _cost(self, option: Any) -> float:
        return self._costs[self.options.index(option)] / self._costs[-1]

    def _nearest(self, saving: float) -> Any:
        """The option that is nearest to being `saving` times cheaper than the largest."""
        return min(self.options, key=lambda option: abs(math.log(self._cost(option) * saving)))


@dataclass(frozen=True, init=False)
class Choice:
    """One of several options, which have no order.

    Args:
        options: A sequence of any values. Repeats count once.

    Raises:
        TypeError: If `options` is text, a set or no sequence.
        ValueError: If there is no option, or more than 1,024.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        # A set's order differs between processes, so a seed would not repeat the search.
        if isinstance(options, str | bytes | set | frozenset) or not np.iterable(options):
            raise TypeError(f"options must be a list such as ['sgd', 'adam'], got {options!r:.80}.")
        given = list(islice(options, _checks.MAX_CHOICES + 1))
        plain = [x.item() if isinstance(x, np.generic) else x for x in given]
        # A repeated option would look unexplored for ever.
        vars(self)["options"] = tuple({_identity(x): x for x in plain}.values())
        if not given:
            raise ValueError("A Choice needs at least one option, got none.")
        if len(given) > _checks.MAX_CHOICES:
            raise ValueError(
                f"A Choice is limited to {_checks.MAX_CHOICES} options. For numbers, use Int."
            )

    def _index(self, value: Any) -> int:
        # 1, 1.0 and True are equal, so an option of the same type comes first.
        tests: list[Callable[[Any], bool]] = [
            lambda x: x is value,
            lambda x: type(x) is type(value) and np.array_equal(x == value, True),
            lambda x: np.array_equal(x == value, True),
        ]
        for same in tests:
            for index, option in enumerate(self.options):
                if same(option):
                    return index
        raise ValueError(f"{value!r:.80} is not one of the options {list(self.options)!r:.200}.")


FidelityVariable: TypeAlias = Length | Size
Variable: TypeAlias = Schedule | Float | Int | Choice | Length | Size
Space: TypeAlias = Mapping[str, Variable]


def checked_space(space: Space) -> dict[str, Variable]:
    """Return a copy of `space`, or say what is wrong with it."""
    example = "such as {'lr': Schedule(1e-4, 0.2)}"
    if not isinstance(space, Mapping):
        raise TypeError(f"space must be a dict {example}, got {space!r:.80}.")
    if not space:
        raise ValueError(f"The space is empty. Give it a parameter, {example}.")
    if len(space) > _checks.MAX_PARAMETERS:
        raise ValueError(
            f"The space has {len(space)} parameters, above the limit of "
            f"{_checks.MAX_PARAMETERS}. Fix those that matter least."
        )
    for name, variable in space.items():
        if not isinstance(name, str):
            raise TypeError(f"A parameter's name must be text, got {name!r:.80}.")
        if not isinstance(variable, Variable):
            raise TypeError(
                f"space[{name!r}] must be a Schedule, Float, Int, Choice, Length or Size, got "
                f"{variable!r:.80}. Keep constants out of the space."
            )
    for kind in (Length, Size):
        names = [name for name, variable in space.items() if isinstance(variable, kind)]
        if len(names) > 1:
            raise ValueError(
                f"A run has one {kind.__name__.lower()}, but {names} are all a {kind.__name__}. "
                "Derive the others from it."
            )
    return dict(space)


def _sizes_by_cost(costs: Mapping[Any, float]) -> dict[float, Any]:
    """Check the argument of a `Size`, and return each option under its cost."""
    example = "such as {128: 3e6, 512: 50e6}"
    if not isinstance(costs, Mapping):
        raise TypeError(f"costs must be a dict of each size's cost, {example}, got {costs!r:.80}.")
    if not 2 <= len(costs) <= _checks.MAX_CHOICES:
        raise ValueError(
            f"A Size needs from 2 to {_checks.MAX_CHOICES} options, {example}, got "
            f"{len(costs)}. Keep a single size out of the space."
        )
    by_cost: dict[float, Any] = {}
    for given, value in costs.items():
        option = given.item() if isinstance(given, np.generic) else given
        if type(option) not in (int, float, str) or option != option:  # NaN differs from itself.
            raise TypeError(f"A size must be a number or a name, got {option!r:.80}.")
        cost = _checks.finite(f"The cost of the size {option!r}", value)
        if cost <= 0:
            raise ValueError(f"The cost of the size {option!r} must be positive, got {cost:g}.")
        if by_cost.setdefault(cost, option) != option:
            raise ValueError(
                f"The sizes {by_cost[cost]!r} and {option!r} have the same cost, {cost:g}, so "
                "neither is the larger. Drop one of them."
            )
    if min(by_cost) < max(by_cost) / _checks.MAX_LENGTH:
        raise ValueError(f"The sizes' costs may span a factor of {_checks.MAX_LENGTH:g} at most.")
    return by_cost


def _share(name: str, share: Any) -> Share:
    """Check a warm-up or a hold. Adding zero turns -0.0 into 0.0, so that both have one text."""
    if not _checks.is_sequence(share):
        return _checks.finite(name, share) + 0.0
    ends = [_checks.finite(name, x) + 0.0 for x in islice(share, 3)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{name} must be a number or a pair (low, high), got {share!r:.80}.")
    return ends[0] if ends[0] == ends[1] else (ends[0], ends[1])


def _identity(option: Any) -> Any:
    """A key that repeats of an option share. An unhashable option equals only itself."""
    try:
        return type(option), hash(option), option
    except TypeError:
        return id(option)


def _set_range(variable: Schedule | Float | Int, low: float, high: float) -> None:
    _checks.ordered(low, high)
    vars(variable).update(low=low, high=high, log=_checks.flag("log", variable.log))


def _check_scale(variable: Float | Int) -> None:
    if variable.log and variable.low <= 0:
        raise ValueError(f"log=True needs low > 0, got low={variable.low}. Raise low or drop log.")
    _check_step(variable)


def _check_step(variable: Schedule | Float | Int) -> None:
    width = variable.high - variable.low
    step = variable.step
    if step is not None and not (0 < step <= width or math.isclose(step, width)):
        raise ValueError(f"step must be above 0 and at most high - low = {width}, got {step}.")
