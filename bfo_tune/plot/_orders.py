"""The marks, in the picture of progress, where a schedule's order rose."""

from collections.abc import Iterator
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bfo_tune._curves.bernstein import least_order
from bfo_tune._text import label
from bfo_tune._trials import History
from bfo_tune.engine.encoding import order
from bfo_tune.engine.encoding.axes import by_order
from bfo_tune.plot import _trials
from bfo_tune.plot._style import GREY

# The share of the axes' height that one row of labels takes, on the side of the better values.
ROW = 0.055
_MOST_ROWS = 4


def find(history: History, names: list[str]) -> dict[str, list[tuple[float, int]]]:
    """By row title: where on the axis of trials the order rose, and to what."""
    rows: dict[tuple[tuple[float, int], ...], list[str]] = {}
    for name in names:
        if changes := tuple((trial + 0.5, new) for trial, new in _rises(history, name)):
            rows.setdefault(changes, []).append(name)
    several = len(_trials.schedules(history)) > 1
    return {
        f"{label(', '.join(owners), 24)}: order" if several else "order": list(changes)
        for changes, owners in list(rows.items())[:_MOST_ROWS]
    }


def _rises(history: History, name: str) -> Iterator[tuple[int, int]]:
    """Leave out rises to an order already in use: other samplers start at the highest."""
    for trial, new in order.growth(history, name):
        earlier = by_order([t.params[name] for t in history.trials if t.id <= trial.id])
        if all(least_order(c, new - 1) < new for _, c in earlier):
            yield trial.id, new


def mark(ax: Axes, history: History, rows: dict[str, list[tuple[float, int]]]) -> list[Artist]:
    """Draw a line at each change. Changes too close for a label each share one."""
    style: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (2, 2))}
    for x in sorted({x for changes in rows.values() for x, _ in changes}):
        ax.axvline(x, gid="order", zorder=1, **style)
    left, right = ax.get_xlim()
    for row, (title, changes) in enumerate(rows.items()):
        clusters: list[list[tuple[float, int]]] = []
        for change in changes:
            # The first label of a row also carries the title.
            room = (right - left) * (0.08 + 0.012 * len(title) * (len(clusters) == 1))
            if not clusters or change[0] - clusters[-1][0][0] > room:
                clusters.append([])
            clusters[-1].append(change)
        height = (row + 0.6) * ROW
        for number, cluster in enumerate(clusters):
            (x, lowest), (_, highest) = cluster[0], cluster[-1]
            text = str(lowest) if lowest == highest else f"{lowest} to {highest}"
            text = text if number else f"{title} {text}"
            fits = right - x > (right - left) * 0.012 * (len(text) + 1)
            ax.annotate(
                text,
                (x, height if history.mode == "min" else 1 - height),
                xycoords=ax.get_xaxis_transform(),
                xytext=(3 if fits else -3, 0),
                textcoords="offset points",
                ha="left" if fits else "right",
                va="center",
                fontsize="small",
                bbox={"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 0.8},
                parse_math=False,
                usetex=False,
            )
    return [Line2D([], [], label="order raised", **style)] if rows else []
