"""What the pictures share. Nothing is told by hue alone: dashes, marks or weight repeat it."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullFormatter, PercentFormatter

from bfo_tune._bernstein import Array
from bfo_tune._text import label
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8A8A8A"
SIZE = (7.0, 4.0)
# Denser near the ends, where a decay to almost nothing bends sharply on a log axis.
TIMES = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
# Curves whose peaks differ by more than this factor need a log axis to be seen together.
_WIDE = 30


def ink() -> Any:
    """The colour of what matters most: black, unless the user's theme is dark."""
    return mpl.rcParams["text.color"]


def bold(ax: Axes) -> dict[str, Any]:
    """The style of the best curve. Its outline parts it from a crowd of near neighbours."""
    outline = withStroke(linewidth=5, foreground=ax.get_facecolor())
    return {"color": ink(), "linewidth": 2.6, "zorder": 5, "path_effects": [outline]}


def sample(curves: Iterable[Curve]) -> Array:
    """The curves' values at `TIMES`, (curves, times)."""
    return np.array([curve(TIMES) for curve in curves]).reshape(-1, len(TIMES))


def frame(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes. The vertical label is the user's, so it is never read as mathematics."""
    ax.set_xlabel(x_label)
    ax.set_ylabel(label(y_label), parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def frame_schedule(ax: Axes, name: str, schedule: Schedule, values: Array) -> None:
    """Set up the axes to show curves with these `values`, (curves, times)."""
    frame(ax, "Share of the run", name)
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if not len(values):
        ax.set_ylim(schedule.low, schedule.high)
        return
    peaks = values.max(axis=1)
    peaks = peaks[peaks > 0]
    if schedule.log and len(peaks) and peaks.max() > _WIDE * peaks.min():
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
        # A curve may end at zero, which a log axis cannot reach.
        ax.set_ylim(max(values.min(), peaks.min() / _WIDE) / 1.3, peaks.max() * 1.5)
        return
    bottom = 0.0 if schedule.log else min(schedule.low, values.min())
    top = values.max() if schedule.log and len(peaks) else max(schedule.high, values.max())
    ax.set_ylim(bottom - 0.03 * (top - bottom), top + 0.05 * (top - bottom))


def legend(ax: Axes, handles: Sequence[Artist]) -> None:
    """Put the legend above the axes, where it hides nothing."""
    if handles:
        ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=len(handles) if len(handles) <= 3 else 2 if len(handles) == 4 else 3,
            borderaxespad=0,
            columnspacing=1.4,
            frameon=False,
            fontsize="small",
        )


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
