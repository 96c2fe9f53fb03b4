"""An axis of values that outliers cannot flatten."""

from collections.abc import Iterable
from itertools import compress
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import BASELINE, CONFIRMING
from bfo_tune.plot import _trials

Mask: TypeAlias = NDArray[np.bool_]

# A value is off the scale when it is this many times as far from the best as the median one is.
_FENCE = 12
# Matplotlib overflows when it lays out axes near the largest floats.
_LARGEST = 1e100
# The ratio of the levels' best losses above which the axis is logarithmic.
_FAR_APART = 3
# A result more than this many times the size of those on the scale has blown up.
_COMPARABLE = 10


def in_view(history: History, slack: float = 0.0) -> list[Trial]:
    """The results that an axis of values holds: all but the outliers of each level.

    An outlier stays too if it is beyond the others by no more than `slack` times their span.
    """
    log, results, kept = _needs_log(history), _trials.results(history), list[Trial]()
    for group in filter(None, map(_trials.results, _trials.by_level(history))):
        near = within_reach(values_of(group), history.sign, log)
        # A verdict rests on the baseline's runs, so they stay in view unless they blew up.
        sizes = np.abs(values_of(group))
        compared = np.array([trial.stage in (BASELINE, *CONFIRMING) for trial in group])
        kept += compress(group, near | compared & (sizes <= _COMPARABLE * sizes[near].max()))
    values, held = values_of(results), values_of(kept)
    room = slack * np.ptp(held)
    return list(compress(results, (values >= held.min() - room) & (values <= held.max() + room)))


def fit(ax: Axes, history: History, shown: list[Trial], better: float, worse: float) -> None:
    """Scale the vertical axis to these results, with these shares of it free on either side."""
    log, margins = _needs_log(history), (better, worse) if history.sign > 0 else (worse, better)
    ax.set(yscale="log" if log else "linear", ylim=tuple(limits(values_of(shown), log, *margins)))
    label_plainly(ax.yaxis)


def _needs_log(history: History) -> bool:
    """Whether losses fall by decades, or those of cheap runs would flatten the dear ones'."""
    values = values_of(_trials.results(history))
    bests = values_of([best for group in _trials.by_level(history) for best in group.ranked()[:1]])
    apart = bests.max() > _FAR_APART * bests.min()
    return is_log(values, history.sign) or (apart and allows_log(values, history.sign))


def values_of(trials: Iterable[Trial]) -> Array:
    """The trials' values, for drawing."""
    return drawable(map(_trials.value, trials))


def drawable(values: Iterable[float]) -> Array:
    """The values, within the range that matplotlib can lay out."""
    return np.clip(list(values), -_LARGEST, _LARGEST)


def allows_log(values: Array, sign: float) -> bool:
    """Whether these are losses that a log axis can show."""
    return bool(sign > 0 and values.min() > 1 / _LARGEST)


def is_log(values: Array, sign: float) -> bool:
    """Whether these are losses that fall by decades."""
    typical = np.quantile(values, 0.75, method="lower")
    return allows_log(values, sign) and bool(typical > 20 * values.min())


def within_reach(values: Array, sign: float, log: bool) -> Mask:
    """Which values, in the order of their trials, are near enough to the best to be shown."""
    losses = np.log(values) if log else sign * values
    gaps = losses - losses.min()
    if not gaps.any():
        return np.ones(len(gaps), dtype=bool)
    median = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    # However close the late results crowd, the descent after the first few trials stays in view.
    return np.asarray(gaps <= max((2 if log else _FENCE) * median, gaps[:3].min()))


def label_plainly(axis: Axis) -> None:
    """Write the ticks as plain numbers: without an offset, and without powers over few decades."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear":
        axis.set_major_formatter(ScalarFormatter(useOffset=False))
    elif 3 * low < high < 500 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def limits(values: Array, log: bool, below: float, above: float) -> Array:
    """The ends of an axis that leave these shares of it free below and above the values."""
    low, high = np.log([values.min(), values.max()]) if log else (values.min(), values.max())
    if high - low <= 1e-12 * abs(high):
        low, high = low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(high) or 1)
    height = (high - low) / (1 - below - above)
    ends = np.array([low - below * height, high + above * height])
    return np.exp(ends) if log else ends
