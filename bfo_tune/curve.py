"""The schedule itself: a Bernstein polynomial on [0, 1], after an optional warm-up and hold."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import FrozenInstanceError
from itertools import islice
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from bfo_tune import _checks
from bfo_tune._curves import bernstein, configs, fit, formats, naming
from bfo_tune._curves.bernstein import Array
from bfo_tune._text import percent
from bfo_tune.shapes import COSINE, shape_named

__all__ = ["Curve"]

# `fit` and `to_config` warn when their result is off by more than this share of the peak.
TOLERANCE = 0.05
# A peak inside the run is found on a grid of this many points. Each further round lays the grid
# over the two cells beside the best point, so four rounds reach the precision of a float.
_PEAK_GRID_POINTS = 257
_PEAK_ROUNDS = 4
# A curve is checked for negative values at this many points.
_SIGN_GRID_POINTS = 1001
# A value below this share of the peak is rounding error, and is shown as 0.
_ROUNDING = 1e-12


# Not a dataclass: Lightning, OmegaConf and loggers take those apart, and fail on frozen ones.
class Curve:
    """A polynomial over the run, which may follow a linear warm-up and a hold.

    The polynomial is g(t) = sum over v of c[v] C(n, v) t^v (1 - t)^(n - v), for t in [0, 1]. It
    starts at the first coefficient, ends at the last and stays within their range.

    >>> curve = Curve([0.5, 0.25, 0.0])
    >>> curve(0.5)
    0.25
    >>> curve.steps(2).tolist()
    [0.375, 0.125]
    >>> Curve([1.0, 0.0], warmup=0.25, hold=0.25).steps(4).tolist()
    [0.5, 1.0, 0.75, 0.25]

    Args:
        coefficients: The Bernstein coefficients c.
        warmup: The share of the run over which the curve rises in a line from 0 to g(0).
        hold: The share of the run for which it then stays at g(0). It follows g over the rest.

    Raises:
        TypeError: If an argument is not made of numbers.
        ValueError: If a number is not finite, the order is above 64, or the shares are negative
            or add up to 1 or more.
    """

    __match_args__ = ("coefficients",)

    coefficients: tuple[float, ...]
    warmup: float = 0.0
    hold: float = 0.0

    def __init__(
        self, coefficients: Iterable[float], *, warmup: float = 0.0, hold: float = 0.0
    ) -> None:
        if not _checks.is_sequence(coefficients):
            raise TypeError(
                f"coefficients must be a sequence of numbers, got {coefficients!r:.80}. "
                "For a curve's text or dict form, use Curve.parse."
            )
        # One more than the limit is enough to refuse, and an endless iterator cannot hang this.
        given = islice(coefficients, _checks.MAX_ORDER + 2)
        values = tuple(_checks.finite("Each coefficient", c) for c in given)
        if not values:
            raise ValueError("A curve needs at least one coefficient, got none.")
        if len(values) > _checks.MAX_ORDER + 1:
            raise ValueError(
                f"A curve's order is limited to {_checks.MAX_ORDER}, so to "
                f"{_checks.MAX_ORDER + 1} coefficients. To follow a longer table, use Curve.fit."
            )
        warmup, hold = _checks.shares(warmup, hold)
        # This bypasses `__setattr__`, which keeps a curve immutable.
        vars(self).update(coefficients=values, warmup=warmup, hold=hold)

    @classmethod
    def linear(
        cls, peak: float, *, end: float = 0.0, warmup: float = 0.0, hold: float = 0.0
    ) -> Curve:
        """A linear decay.

        Args:
            peak: The value at the start of the decay.
            end: The value at the end of the run.
            warmup: The share of the run spent rising from 0 to `peak`.
            hold: The share of the run then spent at `peak`.

        Returns:
            A curve of order 1.

        Raises:
            ValueError: If `end` is above `peak`, or the shares leave no room for the decay.
        """
        return cls(_decay((1.0, 0.0), peak, end), warmup=warmup, hold=hold)

    @classmethod
    def cosine(
        cls, peak: float, *, end: float = 0.0, warmup: float = 0.0, hold: float = 0.0
    ) -> Curve:
        """A cosine decay, with the arguments and errors of `Curve.linear`.

        Returns:
            A curve of order 5 that is within 0.01% of `peak - end` of half a cosine wave.
        """
        return cls(_decay(COSINE, peak, end), warmup=warmup, hold=hold)

    @classmethod
    def fit(
        cls,
        function: Callable[[float], float],
        order: int = 5,
        shape: str = "decreasing",
        *,
        low: float | None = None,
        high: float | None = None,
        warmup: float = 0.0,
        hold: float = 0.0,
    ) -> Curve:
        """Approximate a function. Warns if the result misses it by over 5% of its peak anywhere.

        Args:
            function: Gives the value at the fraction t of the whole run, warm-up included.
            order: The polynomial's order.
            shape: The polynomial's shape, as in a `Schedule`.
            low: Bounds the coefficients from below, as in a `Schedule`. Without it, a function
                that is never negative gives a curve that is never negative.
            high: Bounds the coefficients from above.
            warmup: The share of the run that the function's warm-up takes.
            hold: The share of the run for which the function then holds its value.

        Returns:
            The curve with these properties that is nearest to `function` in L2.

        Raises:
            TypeError: If `function` is not callable or does not return numbers.
            ValueError: If it returns NaN or infinity, or another argument is out of range.
        """
        order = _checks.whole("order", order, 0, _checks.MAX_ORDER)
        warmup, hold = _checks.shares(warmup, hold)
        coefficients = fit.fit(function, order, shape_named(shape), (low, high), (warmup, hold))
        curve = cls(coefficients, warmup=warmup, hold=hold)
        miss, t = fit.largest_miss(function, curve)
        if miss > TOLERANCE:
            warnings.warn(
                f"Curve.fit misses the function by {miss:.1%} of its peak, at t={t:.3f}. If it "
                "warms up or holds its peak, pass those shares of the run as warmup= and hold=. "
                "Otherwise raise the order, or loosen the shape or the bounds.",
                stacklevel=2,
            )
        return curve

    @classmethod
    def parse(cls, text: CurveLike) -> Curve:
        """Read a curve in any form in which it is stored or configured.

        Args:
            text: `str(curve)`, `curve.to_dict()`, a sequence of coefficients or its JSON, or a
                curve. A dict needs only "coefficients". OmegaConf's containers count too.

        Returns:
            The curve.

        Raises:
            TypeError: If `text` is of none of these kinds.
            ValueError: If it does not hold a valid curve.
        """
        if isinstance(text, Curve):
            return text
        if not isinstance(text, str | Mapping) and not _checks.is_sequence(text):
            raise TypeError(
                "A curve must be a Curve, its text, its dict form or a list of coefficients, got "
                f"{text!r:.80} ({type(text).__name__}). Pass a trial's value, such as "
                'config["lr"], or Curve([rate]) for a constant rate.'
            )
        try:
            return cls(**formats.arguments(text))
        except (TypeError, ValueError, RecursionError) as error:
            kind = "the text of a curve" if isinstance(text, str) else "a curve"
            raise ValueError(f"{text!r:.80} is not {kind}: {error}") from None

    @property
    def order(self) -> int:
        """The polynomial's degree: one less than the number of coefficients."""
        return len(self.coefficients) - 1

    @property
    def peak(self) -> float:
        """The curve's largest value."""
        largest = max(self.coefficients)
        # The polynomial passes through its first and last coefficients, and exceeds none.
        if largest in (self.coefficients[0], self.coefficients[-1]):
            peak = largest
        else:
            peak = self._maximum_on_grid()
        # A warm-up starts at 0, which is the peak if the polynomial is negative.
        return max(peak, 0.0) if self.warmup else peak

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: ArrayLike) -> Array: ...
    def __call__(self, t: ArrayLike) -> float | Array:
        """The value at the fraction `t` of the run: a float for a number, else an array."""
        times = _checked_times(t)
        start = self.warmup + self.hold
        values = self._polynomial(np.maximum(times - start, 0) / (1 - start))
        if self.warmup:
            values = values * (np.minimum(times, self.warmup) / self.warmup)
        return float(values) if times.ndim == 0 else values

    def steps(self, n: int) -> Array:
        """The value at the middle of each of `n` equal steps, t = (k + 0.5) / n."""
        n = _checks.whole("The number of steps", n, 1)
        return self((np.arange(n) + 0.5) / n)

    def elevate(self) -> Curve:
        """The same curve, written one order higher."""
        higher = bernstein.elevate(np.array(self.coefficients))
        return Curve(higher, warmup=self.warmup, hold=self.hold)

    def derivative(self) -> Curve:
        """The slope dg/dt, as a curve one order lower (Lemma 2 of the paper).

        Raises:
            ValueError: If the curve has a warm-up or a hold, at whose end the slope jumps.
        """
        if self.warmup or self.hold:
            raise ValueError(
                "The slope jumps where a warm-up or a hold ends, so no Curve can express it. For "
                "the slope of the polynomial alone, use Curve(curve.coefficients).derivative()."
            )
        if self.order == 0:
            return Curve([0.0])
        return Curve(self.order * np.diff(self.coefficients))

    def to_dict(self) -> dict[str, Any]:
        """The curve in builtin types, for a config file or a checkpoint. `Curve.parse` reads it."""
        return formats.to_dict(self.coefficients, self.warmup, self.hold)

    def to_python(self, name: str = "schedule") -> str:
        """The source of a function `name(step, total_steps)` that needs only Python itself.

        The function uses arithmetic alone, so it also takes arrays and works under `jax.jit`.
        """
        return formats.to_python(name, self.coefficients, self.warmup, self.hold)

    def to_csv(self, total_steps: int) -> str:
        """A table with the columns `step` and `value`, holding `steps(total_steps)`."""
        rows = enumerate(self.steps(total_steps).tolist())
        return "step,value\n" + "".join(f"{step},{value!r}\n" for step, value in rows)

    def to_config(self, total_steps: int, trainer: str = "transformers") -> dict[str, Any]:
        """The settings of the nearest schedule that a trainer already has.

        Warns if that schedule differs from the curve by over 5% of the peak at any step.

        >>> config = Curve.cosine(3e-4, warmup=0.03).to_config(1000)
        >>> config["lr_scheduler_type"], config["warmup_steps"]
        ('cosine', 30)

        Args:
            total_steps: The length of the run: in updates for Transformers, in epochs for timm.
            trainer: "transformers" for entries of `TrainingArguments`, which TRL, Axolotl and
                LLaMA-Factory take too, or "timm" for the flags of its `train.py`.

        Returns:
            Keyword arguments in builtin types.

        Raises:
            ValueError: If the trainer is unknown, or the curve is no learning rate: it is
                negative somewhere, or zero everywhere.
        """
        config, gap = nearest_config(self, total_steps, trainer)
        if gap > TOLERANCE:
            warnings.warn(
                f"The nearest schedule in {trainer} differs from this curve by up to {gap:.1%} of "
                "its peak. To follow the curve itself, use BernsteinLR or to_python().",
                stacklevel=2,
            )
        return config

    def _polynomial(self, t: Array) -> Array:
        """Return g(t). Clipping keeps rounding errors from leaving the coefficients' range."""
        values = bernstein.evaluate(self.coefficients, t)
        return np.clip(values, min(self.coefficients), max(self.coefficients))

    def _maximum_on_grid(self) -> float:
        """Return the polynomial's maximum, from grids that close in on it."""
        cells = _PEAK_GRID_POINTS - 1
        t = np.linspace(0, 1, _PEAK_GRID_POINTS)
        for _ in range(_PEAK_ROUNDS):
            values = self._polynomial(t)
            best = t[np.argmax(values)]
            offsets = (t[-1] - t[0]) * np.linspace(-1, 1, _PEAK_GRID_POINTS) / cells
            t = np.clip(best + offsets, 0, 1)
        return float(values.max())

    def _key(self) -> tuple[Any, ...]:
        return self.coefficients, self.warmup, self.hold

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Curve) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"A Curve is immutable, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"A Curve is immutable, so {name!r} cannot be deleted.")

    def __str__(self) -> str:
        return formats.to_text(self.to_dict(), self.peak)

    def __repr__(self) -> str:
        shares = (("warmup", self.warmup), ("hold", self.hold))
        options = "".join(f", {name}={share!r}" for name, share in shares if share)
        return f"Curve({list(self.coefficients)}{options})"

    @property
    def __name__(self) -> str:
        # Lightning's loggers record a callable hyperparameter by its name, or else as None.
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return as_curve, (self.to_dict(),)


CurveLike: TypeAlias = Curve | str | Mapping[str, Any] | Iterable[float]


def as_curve(value: CurveLike) -> Curve:
    """Return the curve that `value` stands for, in any form that `Curve.parse` reads.

    Stored pickles name this function, so it must stay importable from this module.
    """
    return Curve.parse(value)


def nearest_config(curve: Curve, total_steps: int, trainer: str) -> tuple[dict[str, Any], float]:
    """Return the settings of `Curve.to_config`, and their largest gap as a share of the peak."""
    total_steps = _checks.whole("total_steps", total_steps, 1, _checks.MAX_LENGTH)
    if not isinstance(trainer, str) or trainer not in configs.TRAINERS:
        known = " or ".join(map(repr, configs.TRAINERS))
        raise ValueError(f"Unknown trainer {trainer!r:.80}. Use {known}.")
    least = curve(np.linspace(0, 1, _SIGN_GRID_POINTS)).min()
    if least < 0 or curve.peak == 0:
        raise ValueError(
            "A learning rate is never negative and has a positive peak, but this curve lies "
            f"between {least:.3g} and {curve.peak:.3g}."
        )
    return configs.nearest(trainer, curve, curve.peak, (curve.warmup, curve.hold), total_steps)


def describe(curve: Curve) -> str:
    """Return a few words on a curve, such as "linear decay, warm-up 3%, peak 0.0003, end 0"."""
    parts = [naming.shape_name(curve.coefficients, curve.warmup, curve.hold)]
    if curve.warmup:
        parts.append(f"warm-up {percent(curve.warmup)}")
    peak = curve.peak
    end = curve(1.0)
    if abs(end) <= _ROUNDING * abs(peak):
        end = 0.0
    return ", ".join([*parts, f"peak {peak:.3g}", f"end {end:.3g}"])


def _checked_times(t: ArrayLike) -> Array:
    """Return `t` as an array of floats, or refuse it unless it holds fractions of the run."""
    times = np.asarray(t)
    if times.dtype.kind not in "fiu":  # Floats, signed integers and unsigned integers.
        raise TypeError(f"t must be a number or an array of numbers, got {t!r:.80}.")
    times = times.astype(float)
    inside = (times >= 0) & (times <= 1)
    if not inside.all():
        raise ValueError(
            f"t must lie in [0, 1], got {times[~inside].flat[0]}. "
            "Pass step / total_steps, or use curve.steps(total_steps)."
        )
    return times


def _decay(profile: Iterable[float], peak: float, end: float) -> list[float]:
    """Stretch coefficients that fall from 1 to 0 so that they fall from `peak` to `end`."""
    peak = _checks.finite("peak", peak)
    end = _checks.finite("end", end)
    if end > peak:
        raise ValueError(f"end={end} is above peak={peak}. A decay falls from peak to end.")
    # Rounding could otherwise leave the first coefficient just beside the peak.
    return [peak if share == 1 else end + share * (peak - end) for share in profile]
