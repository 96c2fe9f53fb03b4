"""What is searched: schedules, floats, integers, choices and the length of a run."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from bfo_tune import _checks
from bfo_tune.shapes import shape_named

__all__ = ["Choice", "Float", "Int", "Length", "Schedule"]

Share: TypeAlias = float | tuple[float, float]


@dataclass(frozen=True)
class Schedule:
    """A curve whose coefficients lie in [low, high] and obey a shape.

    Args:
        low: No value of the curve is lower.
        high: No value of the curve is higher.
        shape: "decreasing", "increasing", "unimodal" (warm-up, then decay), "valley", "convex",
            "concave" or "free".
        log: Search the curve's height over orders of magnitude (with `low=0`, the four below
            `high`). The curve itself is a polynomial on a linear scale either way.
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
        for name in ("order", "max_order"):
            _set(self, name, _checks.whole(name, getattr(self, name), 1, _checks.MAX_ORDER))
        if self.order > self.max_order:
            raise ValueError(
                f"order={self.order} is above max_order={self.max_order}. "
                "Lower order or raise max_order."
            )
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                _set(self, name, pin := _checks.finite(name, getattr(self, name)))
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
        for name in ("warmup", "hold"):
            _set(self, name, _share(name, getattr(self, name)))
        for shares in self._shares():
            _checks.shares(*shares)
        if self.step is not None:
            _set(self, "step", step := _checks.finite("step", self.step))
            _check_step(self)
            for pin in (pin for pin in (self.start, self.end) if pin is not None):
                if abs(math.remainder(pin - self.low, step)) > 1e-9 * (self.high - self.low):
                    raise ValueError(
                        f"The pinned end {pin} is not a whole number of steps of {step} above "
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
            _set(self, "step", _checks.finite("step", self.step))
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
        _set(self, "step", _checks.whole("step", self.step))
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
            _set(self, name, _checks.whole(name, getattr(self, name), 1, _checks.MAX_LENGTH))
        _checks.ordered(self.low, self.high)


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
        _set(self, "options", tuple({_identity(x): x for x in plain}.values()))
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


Variable: TypeAlias = Schedule | Float | Int | Choice | Length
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
                f"space[{name!r}] must be a Schedule, Float, Int, Choice or Length, got "
                f"{variable!r:.80}. Keep constants out of the space."
            )
    if len(lengths := [name for name, v in space.items() if isinstance(v, Length)]) > 1:
        raise ValueError(
            f"A run has one length, but {lengths} are all a Length. Derive the others from it."
        )
    return dict(space)


def _share(name: str, share: Any) -> Share:
    if not _checks.is_sequence(share):
        return _checks.finite(name, share) + 0.0
    ends = [_checks.finite(name, x) + 0.0 for x in islice(share, 3)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{name} must be a number or a pair (low, high), got {share!r:.80}.")
    return ends[0] if ends[0] == ends[1] else (ends[0], ends[1])


def _identity(option: Any) -> Any:
    try:
        return type(option), hash(option), option
    except TypeError:
        return id(option)


def _set(variable: Variable, name: str, value: Any) -> None:
    object.__setattr__(variable, name, value)


def _set_range(variable: Schedule | Float | Int, low: float, high: float) -> None:
    _checks.ordered(low, high)
    _set(variable, "low", low)
    _set(variable, "high", high)
    _set(variable, "log", _checks.flag("log", variable.log))


def _check_scale(variable: Float | Int) -> None:
    if variable.log and variable.low <= 0:
        raise ValueError(f"log=True needs low > 0, got low={variable.low}. Raise low or drop log.")
    _check_step(variable)


def _check_step(variable: Schedule | Float | Int) -> None:
    width, step = variable.high - variable.low, variable.step
    if step is not None and not (0 < step <= width or math.isclose(step, width)):
        raise ValueError(f"step must be above 0 and at most high - low = {width}, got {step}.")
