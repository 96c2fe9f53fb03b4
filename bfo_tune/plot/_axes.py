"""What the pictures share: their look, and an axis of values that outliers cannot flatten.

Nothing is told by hue alone: dashes, marks or weight repeat it.
"""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._sources.source import Source
from bfo_tune._text import label
from bfo_tune._trials import BASELINE, CONFIRMING, Trial

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8A8A8A"
# For text that holds a user's name, which must not be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# For trials that are shown only as background.
PALE = "#B8BDC4"
SIZE, WIDE_SIZE = (7.0, 4.0), (11.0, 4.4)
# The share of the axes' height, on the worse side, for trials that have no place on the scale.
STRIP = 0.08
# Dark is good. Viridis keeps its order in grey and for colour-blind readers; its yellow end is
# left out because it vanishes on white.
RANKS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.05, 0.92, 256)))
# A legend names at most this many fidelities.
_MOST_NAMED = 8
# A label that is too wide for its column of a legend is wrapped, unless it is this short.
_LINE = 36

T = TypeVar("T")

# A value is off the scale when it is this many times as far from the best as the median one is.
_FENCE = 12
# Matplotlib overflows when it lays out axes near the largest floats.
_LARGEST = 1e100
# The ratio of the fidelities' best losses above which the axis is logarithmic.
_FAR_APART = 3
# A result more than this many times the size of those on the scale has blown up.
_COMPARABLE = 10


def ink() -> Any:
    """The colour of what matters most: black, unless the user's theme is dark."""
    return mpl.rcParams["text.color"]


def fidelity_styles(count: int) -> list[dict[str, Any]]:
    """The style of each of this many fidelities. The dearest is the first, and the darkest."""
    colours = [BLUE] if count == 1 else RANKS(np.linspace(0, 0.92, count))
    return [{"color": c, "marker": "opsD<>"[k % 6], "ls": "none"} for k, c in enumerate(colours)]


def thinned(items: Sequence[T], most: int = _MOST_NAMED) -> list[T]:
    """At most this many items, evenly spaced, with the first and the last."""
    positions = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[i] for i in positions.round().astype(int)]


def frame(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and give them a plain look."""
    ax.set_xlabel(label(x_label, 80), **LITERAL)
    ax.set_ylabel(label(y_label, 50), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def in_strip(ax: Axes, source: Source, x: Any, height: float, **style: Any) -> Any:
    """Mark trials in a grey strip along the worse edge, at a `height` in it from 0 to 1."""
    bottom = 1 - STRIP if source.sign > 0 else 0.0
    if not any(patch.get_gid() == "strip" for patch in ax.patches):
        for colour in (ax.get_facecolor(), (GREY, 0.13)):  # The first hides the scale.
            strip = Rectangle((0, bottom), 1, STRIP, color=colour, lw=0, transform=ax.transAxes)
            ax.add_artist(strip).set(zorder=2.2, gid="strip")
    y = np.full(len(x), bottom + height * STRIP)
    return ax.plot(x, y, transform=ax.get_xaxis_transform(), ls="none", zorder=4, **style)


def legend(ax: Axes, handles: Sequence[Artist]) -> None:
    """Put the legend above the axes, where it hides nothing, in as few rows as fit their width."""
    if not handles:
        return
    # In units of the font's size, a letter is about 0.55 wide, and a handle with its gaps 4.
    room = 72 * ax.bbox.width / ax.figure.dpi / FontProperties(size="small").get_size_in_points()
    least_columns = 1 + (len(handles) > 4)
    letters = max(_LINE, int(1.6 * room / least_columns))
    labels = [textwrap.fill(str(handle.get_label()), letters) for handle in handles]
    widths = [4 + 0.55 * max(map(len, text.split("\n"))) for text in labels]
    splits = (-(-len(widths) // rows) for rows in range(1, len(widths) + 1))
    fitting = (n for n in splits if sum(map(max, np.array_split(widths, n))) <= 1.1 * room)
    box = ax.legend(
        handles=handles,
        labels=labels,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=max(next(fitting, 1), least_columns),
        borderaxespad=0,
        columnspacing=1.2,
        frameon=False,
        fontsize="small",
    )
    for text in box.get_texts():  # A label may hold the user's name for the length or the size.
        text.set(**LITERAL)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def in_view(source: Source, slack: float = 0.0) -> list[Trial]:
    """The results that an axis of values holds: all but the outliers of each fidelity.

    An outlier stays too if it is beyond the others by no more than `slack` times their span.
    """
    log, results, kept = _needs_log(source), source.results(), list[Trial]()
    for group in filter(None, map(Source.results, source.by_fidelity())):
        near = within_reach(values_of(group), source.sign, log)
        # A verdict rests on the baseline's runs, so they stay in view unless they blew up.
        sizes = np.abs(values_of(group))
        compared = np.array([trial.stage in (BASELINE, *CONFIRMING) for trial in group])
        kept += compress(group, near | compared & (sizes <= _COMPARABLE * sizes[near].max()))
    values, held = values_of(results), values_of(kept)
    room = slack * np.ptp(held)
    return list(compress(results, (values >= held.min() - room) & (values <= held.max() + room)))


def fit(ax: Axes, source: Source, shown: list[Trial], better: float, worse: float) -> None:
    """Scale the vertical axis to these results, with these shares of it free on either side."""
    log, margins = _needs_log(source), (better, worse) if source.sign > 0 else (worse, better)
    ax.set(yscale="log" if log else "linear", ylim=tuple(limits(values_of(shown), log, *margins)))
    label_plainly(ax.yaxis)


def _needs_log(source: Source) -> bool:
    """Whether losses fall by decades, or those of cheap runs would flatten the dear ones'."""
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
