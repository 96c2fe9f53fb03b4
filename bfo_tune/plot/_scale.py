"""The scale of an axis of values, chosen so that outliers cannot flatten it."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._sources.source import Source
from bfo_tune._trials import BASELINE, CONFIRMING, Trial

# A value is off the scale when it is this many times as far from the best as the median one is.
_LINEAR_FENCE = 12
_LOG_FENCE = 2
# The best of this many first trials is never off the scale.
_FIRST_TRIALS = 3
# Matplotlib overflows when it lays out axes near the largest floats.
_LARGEST = 1e100
# The axis is logarithmic if the upper quartile of the losses is this many times the least one.
_STEEP_FALL = 20
# It also is if the best losses of two fidelities differ by more than this factor.
_FAR_APART = 3
# A result more than this many times the size of those on the scale has blown up.
_COMPARABLE = 10
# A log axis whose ends differ by a factor between these two has plain ticks at 1, 2, 5, 10 and on.
_LEAST_PLAIN_RATIO = 3
_MOST_PLAIN_RATIO = 500
# Values whose span is below this share of their size are equal. The axis is then widened by a
# share of their size on either side.
_EQUAL = 1e-12
_WIDENING = 0.1


def in_view(source: Source, slack: float = 0.0) -> list[Trial]:
    """The results that an axis of values holds: all but the outliers of each fidelity.

    An outlier stays too if it is beyond the others by no more than `slack` times their span.
    """
    log = _needs_log(source)
    kept: list[Trial] = []
    for fidelity in source.by_fidelity():
        group = fidelity.results()
        if not group:
            continue
        near = within_reach(values_of(group), source.sign, log)
        # A verdict rests on the baseline's runs, so they stay in view unless they blew up.
        is_compared = np.array([trial.stage in (BASELINE, *CONFIRMING) for trial in group])
        sizes = np.abs(values_of(group))
        is_comparable = sizes <= _COMPARABLE * sizes[near].max()
        kept += compress(group, near | (is_compared & is_comparable))
    return results_between(source, kept, slack)


def results_between(source: Source, trials: list[Trial], slack: float = 0.0) -> list[Trial]:
    """Return the results within the span of these trials' values, widened by `slack` times it."""
    span = values_of(trials)
    room = slack * np.ptp(span)
    results = source.results()
    values = values_of(results)
    return list(compress(results, (values >= span.min() - room) & (values <= span.max() + room)))


def fit(ax: Axes, source: Source, shown: list[Trial], better: float, worse: float) -> None:
    """Scale the vertical axis to these results, with these shares of it free on either side."""
    log = _needs_log(source)
    below, above = (better, worse) if source.sign > 0 else (worse, better)
    ends = limits(values_of(shown), log, below, above)
    ax.set(yscale="log" if log else "linear", ylim=tuple(ends))
    label_plainly(ax.yaxis)


def _needs_log(source: Source) -> bool:
    """Whether losses fall by decades, or those of cheap runs would flatten the costly ones'."""
    values = values_of(source.results())
    bests = values_of([best for group in source.by_fidelity() for best in group.ranked()[:1]])
    apart = bests.max() > _FAR_APART * bests.min()
    return is_log(values, source.sign) or (apart and allows_log(values, source.sign))


def values_of(trials: Iterable[Trial]) -> Array:
    """The trials' values, for drawing."""
    return drawable(trial.value for trial in trials)


def drawable(values: Iterable[Any]) -> Array:
    """The values, within the range that matplotlib can lay out."""
    return np.asarray(np.clip(list(values), -_LARGEST, _LARGEST))


def allows_log(values: Array, sign: float) -> bool:
    """Whether these are losses that a log axis can show."""
    return bool(sign > 0 and values.min() > 1 / _LARGEST)


def is_log(values: Array, sign: float) -> bool:
    """Whether these are losses that fall by decades."""
    typical = np.quantile(values, 0.75, method="lower")
    return allows_log(values, sign) and bool(typical > _STEEP_FALL * values.min())


def within_reach(values: Array, sign: float, log: bool) -> Mask:
    """Which values, in the order of their trials, are near enough to the best to be shown."""
    losses = np.log(values) if log else sign * values
    gaps = losses - losses.min()
    if not gaps.any():
        return np.ones(len(gaps), dtype=bool)
    median = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    fence = _LOG_FENCE if log else _LINEAR_FENCE
    # However close the late results crowd, the descent after the first few trials stays in view.
    return np.asarray(gaps <= max(fence * median, gaps[:_FIRST_TRIALS].min()))


def label_plainly(axis: Axis) -> None:
    """Write the ticks as plain numbers: without an offset, and without powers over few decades."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear":
        axis.set_major_formatter(ScalarFormatter(useOffset=False))
    elif _LEAST_PLAIN_RATIO * low < high < _MOST_PLAIN_RATIO * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def limits(values: Array, log: bool, below: float, above: float) -> Array:
    """The ends of an axis that leave these shares of it free below and above the values."""
    low, high = np.log([values.min(), values.max()]) if log else (values.min(), values.max())
    if high - low <= _EQUAL * abs(high):
        low -= _WIDENING * (abs(low) or 1)
        high += _WIDENING * (abs(high) or 1)
    length = (high - low) / (1 - below - above)
    ends = np.array([low - below * length, high + above * length])
    return np.exp(ends) if log else ends
