"""What the pictures share. Nothing is told by hue alone: dashes, marks or weight repeat it."""

import textwrap
from collections.abc import Sequence
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullFormatter, PercentFormatter

from bfo_tune._curves.bernstein import Array
from bfo_tune._text import label
from bfo_tune._trials import History
from bfo_tune.plot import _trials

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
# Curves whose peaks differ by more than this factor need a log axis to be seen together.
_WIDE = 30
# A legend names at most this many levels.
_MOST_NAMED = 8
# A label that is too wide for its column of a legend is wrapped, unless it is this short.
_LINE = 36

T = TypeVar("T")


def ink() -> Any:
    """The colour of what matters most: black, unless the user's theme is dark."""
    return mpl.rcParams["text.color"]


def levels(count: int) -> list[dict[str, Any]]:
    """The style of each of this many levels. The dearest is the first, and the darkest."""
    colours = [BLUE] if count == 1 else RANKS(np.linspace(0, 0.92, count))
    return [{"color": c, "marker": "opsD<>"[k % 6], "ls": "none"} for k, c in enumerate(colours)]


def thinned(items: Sequence[T], most: int = _MOST_NAMED) -> list[T]:
    """At most this many items, evenly spaced, with the first and the last."""
    positions = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[i] for i in positions.round().astype(int)]


def bold(ax: Axes) -> dict[str, Any]:
    """The style of the best curve. An outline sets it off from the curves around it."""
    outline = withStroke(linewidth=5, foreground=ax.get_facecolor())
    return {"color": ink(), "linewidth": 2.6, "zorder": 5, "path_effects": [outline]}


def frame(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and give them a plain look."""
    ax.set_xlabel(label(x_label, 80), **LITERAL)
    ax.set_ylabel(label(y_label, 50), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def frame_schedule(
    ax: Axes, history: History, name: str, lines: Sequence[Array], linear: bool = False
) -> None:
    """Set up the axes to show these lines, each (points, 2). The scale is linear if they allow."""
    schedule = _trials.schedules(history)[name]
    frame(ax, "Share of the run", name)
    # The margin keeps a short warm-up from hiding behind the vertical axis.
    ax.set_xlim(-0.012 if any(line[0, 1] == 0 for line in lines) else 0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if not lines:
        ax.set_ylim(schedule.low, schedule.high)
        return
    least, peaks = min(line[:, 1].min() for line in lines), [line[:, 1].max() for line in lines]
    positive = [peak for peak in peaks if peak > 0]
    if schedule.log and not linear and positive and max(positive) > _WIDE * min(positive):
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
        # A curve may start or end at zero, which a log axis cannot reach.
        ax.set_ylim(max(least, min(positive) / _WIDE) / 1.3, max(positive) * 1.5)
        return
    bottom = 0.0 if schedule.log else min(schedule.low, least)
    top = max(peaks) if schedule.log and positive else max(schedule.high, *peaks)
    ax.set_ylim(bottom - 0.03 * (top - bottom), top + 0.05 * (top - bottom))


def in_strip(ax: Axes, history: History, x: Any, height: float, **style: Any) -> Any:
    """Mark trials in a grey strip along the worse edge, at a `height` in it from 0 to 1."""
    bottom = 1 - STRIP if history.sign > 0 else 0.0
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


def beside(ax: Axes, text: str, place: Any, side: tuple[int, int], **style: Any) -> None:
    """Write beside a place, given in shares of the axes. `side` is -1, 0 or 1 for x and for y."""
    ax.annotate(
        text,
        place,
        xycoords="axes fraction",
        xytext=(5 * side[0], 2 * side[1]),
        textcoords="offset points",
        ha=("right", "center", "left")[side[0] + 1],
        va=("top", "center", "bottom")[side[1] + 1],
        fontsize="small",
        **LITERAL,
        **style,
    )
