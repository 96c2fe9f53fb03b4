"""The picture of the best value against trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from bfo_tune._bernstein import Array, least_order
from bfo_tune._text import label
from bfo_tune._trials import History, Trial
from bfo_tune.engine.encoding import order
from bfo_tune.engine.encoding.axes import by_order
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._style import BLUE, GREY, VERMILION

# A value is off the scale when it is this many times as far from the best as the median one is.
_FENCE = 12
# Matplotlib overflows when it lays out axes near the largest floats.
_LARGEST = 1e100
# Shares of the axes' height: the strip on the worse side for trials that have no place on the
# scale, and one row of order labels on the better side.
_STRIP, _ROW = 0.08, 0.055
_MOST_ROWS = 4
_MARKS: dict[str, dict[str, Any]] = {
    "diverged": {"marker": "x", "color": VERMILION, "markeredgewidth": 1.4},
    "infeasible": {"marker": "D", "color": GREY, "markerfacecolor": "none"},
    "stopped": {"marker": "s", "color": GREY},
    "failed": {"marker": "+", "color": GREY, "markeredgewidth": 1.4},
    "pending": {"marker": "o", "color": GREY, "markerfacecolor": "none"},
}


def draw(ax: Axes, history: History, names: list[str]) -> None:
    """Draw the results, and the order changes of the schedules in `names`."""
    better = "lower" if history.mode == "min" else "higher"
    _style.frame(ax, "Trial", f"Value ({better} is better)")
    first, last = (history.trials[0].id, history.trials[-1].id) if history.trials else (0, 1)
    margin = max(0.6, 0.02 * (last - first))
    ax.set_xlim(first - margin, last + margin)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    size = float(np.interp(len(history.trials), [30, 300], [5.5, 2.8]))
    groups, changes = _trials.by_kind(history), _order_changes(history, names)
    handles: list[Artist] = []
    marks = {kind: (groups[kind], style) for kind, style in _MARKS.items() if kind in groups}
    if complete := groups.get("complete"):
        ids = np.array([t.id for t in complete])
        values = np.clip([_trials.value(t) for t in complete], -_LARGEST, _LARGEST)
        log, shown = _scale(values, history.sign)
        if not shown.all():
            outliers = [t for t, inside in zip(complete, shown, strict=True) if not inside]
            arrow = "^" if history.mode == "min" else "v"
            marks = {"off the scale": (outliers, {"marker": arrow, "color": BLUE}), **marks}
        margins = 0.05 + _ROW * len(changes), 0.05 + _STRIP * bool(marks)
        _limit(ax, values[shown], log, *margins[:: int(history.sign)])
        best = history.best()
        so_far = history.sign * np.minimum.accumulate(history.sign * values)
        text = f"best: {best.value:{_trials.value_format(history)}} (trial {best.id})"
        steps = np.append(ids, last), np.append(so_far, so_far[-1])
        handles += ax.step(*steps, where="post", color=_style.ink(), lw=2, label=text, gid="best")
        dots: dict[str, Any] = {"color": BLUE, "ms": size, "mew": 0, "alpha": 0.85, "zorder": 3}
        text = f"complete ({shown.sum()})"
        handles += ax.plot(ids[shown], values[shown], "o", label=text, gid="complete", **dots)
    else:
        ax.set_yticks([])
        _style.note(ax, "No trial has a usable result" if history.trials else "No trials yet")
    handles += _strip(ax, history, marks, size)
    handles += _mark_orders(ax, history, changes)
    _style.legend(ax, handles)


def _scale(values: Array, sign: float) -> tuple[bool, NDArray[np.bool_]]:
    """Whether the axis is logarithmic, and which values are on it."""
    losses = sign * values
    typical = np.quantile(values, 0.75, method="lower")
    log = bool(sign > 0 and values.min() > 1 / _LARGEST and typical > 20 * values.min())
    gaps = np.log(values) - np.log(values.min()) if log else losses - losses.min()
    if not gaps.any():
        return False, gaps == 0
    median = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    # However close the late results crowd, the descent after the first few trials stays in view.
    reach = max((2 if log else _FENCE) * median, gaps[:3].min())
    return log, gaps <= reach


def _limit(ax: Axes, values: Array, log: bool, below: float, above: float) -> None:
    """Leave these shares of the axes' height free below and above the values."""
    low, high = np.log([values.min(), values.max()]) if log else (values.min(), values.max())
    if high - low <= 1e-12 * abs(high):
        low, high = low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(high) or 1)
    height = (high - low) / (1 - below - above)
    limits = np.array([low - below * height, high + above * height])
    ax.set_yscale("log" if log else "linear")
    if not log:
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylim(*(np.exp(limits) if log else limits))


def _strip(
    ax: Axes, history: History, marks: dict[str, tuple[list[Trial], dict[str, Any]]], size: float
) -> list[Artist]:
    """Mark trials along the worse edge, on a ground that hides the scale."""
    if not marks:
        return []
    bottom = 1 - _STRIP if history.mode == "min" else 0.0
    ground: dict[str, Any] = {"transform": ax.transAxes, "linewidth": 0, "zorder": 2.2}
    ax.fill_between([0, 1], bottom, bottom + _STRIP, color=ax.get_facecolor(), **ground)
    ax.fill_between([0, 1], bottom, bottom + _STRIP, color=GREY, alpha=0.13, **ground)
    handles: list[Artist] = []
    for row, (kind, (trials, style)) in enumerate(marks.items()):
        # In a long search the marks touch, so each kind gets a height of its own.
        share = (row + 1) / (len(marks) + 1) if len(history.trials) > 80 else 0.5
        handles += ax.plot(
            [t.id for t in trials],
            np.full(len(trials), bottom + share * _STRIP),
            transform=ax.get_xaxis_transform(),
            linestyle="none",
            markersize=size,
            label=f"{kind} ({len(trials)})",
            gid=kind,
            zorder=4,
            **style,
        )
    return handles


def _order_changes(history: History, names: list[str]) -> dict[str, list[tuple[int, int]]]:
    """By row title: each trial after which the order rose, and the new order."""
    rows: dict[tuple[tuple[int, int], ...], list[str]] = {}
    for name in names:
        if changes := tuple(_rises(history, name)):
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


def _mark_orders(
    ax: Axes, history: History, rows: dict[str, list[tuple[int, int]]]
) -> list[Artist]:
    """Draw a line at each change. Changes too close for a label each share one."""
    style: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (2, 2))}
    for trial in sorted({trial for changes in rows.values() for trial, _ in changes}):
        ax.axvline(trial + 0.5, gid="order", zorder=1, **style)
    left, right = ax.get_xlim()
    for row, (title, changes) in enumerate(rows.items()):
        clusters: list[list[tuple[int, int]]] = []
        for change in changes:
            # The first label of a row also carries the title.
            room = (right - left) * (0.08 + 0.012 * len(title) * (len(clusters) == 1))
            if not clusters or change[0] - clusters[-1][0][0] > room:
                clusters.append([])
            clusters[-1].append(change)
        height = (row + 0.6) * _ROW
        for number, cluster in enumerate(clusters):
            (trial, lowest), (_, highest) = cluster[0], cluster[-1]
            text = str(lowest) if lowest == highest else f"{lowest} to {highest}"
            text = text if number else f"{title} {text}"
            fits = right - trial - 0.5 > (right - left) * 0.012 * (len(text) + 1)
            ax.annotate(
                text,
                (trial + 0.5, height if history.mode == "min" else 1 - height),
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
