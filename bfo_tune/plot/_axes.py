"""The look that the pictures share: colours, labels, the legend and the grey strip.

Nothing is told by hue alone: dashes, marks or weight repeat it.
"""

import math
import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle

from bfo_tune._sources.source import Source
from bfo_tune._text import label

# From Okabe and Ito's palette for colour-blind readers.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#8A8A8A"
# For text that holds a user's name, which must not be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# For trials that are shown only as background.
PALE = "#B8BDC4"
DASHED = (0, (4, 2))
# A new figure's width and height, in inches.
SIZE = (7.0, 4.0)
WIDE_SIZE = (11.0, 4.4)
# The share of the axes' height, on the worse side, for trials that have no place on the scale.
STRIP = 0.08
# Dark is good. Viridis keeps its order in grey and for colour-blind readers; its yellow end is
# left out because it vanishes on white.
RANKS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.05, 0.92, 256)))
# A legend names at most this many fidelities.
_MOST_NAMED = 8
# A label that is too wide for its column of a legend is wrapped, unless it is this short.
_SHORT_LABEL = 36
# A legend with more entries than this has at least two columns.
_MOST_IN_ONE_COLUMN = 4
# A legend's widths are estimated in units of the font's size. These are the width of a letter, that
# of a handle with its gaps, and how many letters a wrapped label may have in each unit.
_LETTER_WIDTH = 0.55
_HANDLE_WIDTH = 4
_LETTERS_PER_UNIT = 1.6
# A legend may be this many times as wide as its axes.
_OVERHANG = 1.1
_POINTS_PER_INCH = 72
_FIDELITY_MARKERS = "opsD<>"

T = TypeVar("T")


def ink() -> Any:
    """The colour of what matters most: black, unless the user's theme is dark."""
    return mpl.rcParams["text.color"]


def fidelity_styles(count: int) -> list[dict[str, Any]]:
    """The style of each of this many fidelities. The costliest is the first, and the darkest."""
    colours = [BLUE] if count == 1 else RANKS(np.linspace(0, 0.92, count))
    return [
        {"color": colour, "marker": marker, "ls": "none"}
        for colour, marker in zip(colours, cycle(_FIDELITY_MARKERS))
    ]


def thinned(items: Sequence[T], most: int = _MOST_NAMED) -> list[T]:
    """At most this many items, evenly spaced, with the first and the last."""
    positions = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[index] for index in positions.round().astype(int)]


def frame(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and give them a plain look."""
    ax.set_xlabel(label(x_label, 80), **LITERAL)
    ax.set_ylabel(label(y_label, 50), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def in_strip(ax: Axes, source: Source, x: Any, y: float, **style: Any) -> Any:
    """Mark trials in a grey strip along the worse edge, where `y` runs from 0 to 1 across it."""
    bottom = 1 - STRIP if source.sign > 0 else 0.0
    if not any(patch.get_gid() == "strip" for patch in ax.patches):
        for colour in (ax.get_facecolor(), (GREY, 0.13)):  # The first hides the scale.
            strip = Rectangle((0, bottom), 1, STRIP, color=colour, lw=0, transform=ax.transAxes)
            ax.add_artist(strip).set(zorder=2.2, gid="strip")
    places = np.full(len(x), bottom + y * STRIP)
    return ax.plot(x, places, transform=ax.get_xaxis_transform(), ls="none", zorder=4, **style)


def legend(ax: Axes, handles: Sequence[Artist]) -> None:
    """Put the legend above the axes, where it hides nothing, in as few rows as fit their width."""
    if not handles:
        return
    font_size = FontProperties(size="small").get_size_in_points()
    room = _POINTS_PER_INCH * ax.bbox.width / ax.figure.dpi / font_size
    least_columns = 2 if len(handles) > _MOST_IN_ONE_COLUMN else 1
    letters = max(_SHORT_LABEL, int(_LETTERS_PER_UNIT * room / least_columns))
    labels = [textwrap.fill(str(handle.get_label()), letters) for handle in handles]
    box = ax.legend(
        handles=handles,
        labels=labels,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=max(_most_columns(labels, room), least_columns),
        borderaxespad=0,
        columnspacing=1.2,
        frameon=False,
        fontsize="small",
    )
    for text in box.get_texts():  # A label may hold the user's name for the length or the size.
        text.set(**LITERAL)


def _most_columns(labels: list[str], room: float) -> int:
    """Return the number of columns that fits these labels into `room` in the fewest rows."""
    widths = [_HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, text.split("\n"))) for text in labels]
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        column_widths = [max(column) for column in np.array_split(widths, columns)]
        if sum(column_widths) <= _OVERHANG * room:
            return columns
    return 1


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
