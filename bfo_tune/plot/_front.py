"""The picture of the Pareto front: a scatter plot for two objectives, parallel axes for more."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._sources.source import Source
from bfo_tune._text import digits
from bfo_tune._trials import BASELINE, Trial
from bfo_tune.plot import _axes
from bfo_tune.plot._axes import BLUE, GREY, PALE, RANKS

# The axes reach this many times the front's own extent past its worse end.
_REACH = 2.0
# Labels keep these shares of the axes' width and height apart.
_LABEL_ROOM = np.array([0.05, 0.055])


class _Axis:
    """The scale of one objective."""

    def __init__(self, values: Array, on_front: Mask, mode: str, label: str) -> None:
        """Show the whole front, and those other values that do not dwarf it."""
        sign = 1.0 if mode == "min" else -1.0
        log = _axes.is_log(values, sign)
        losses = np.log(values) if log else sign * values
        extent = np.ptp(losses[on_front])
        near = losses <= losses[on_front].max() + _REACH * extent
        if not extent:
            near |= _axes.within_reach(values, sign, log)
        self.label, self.log, self.ends = label, log, _axes.limits(values[near], log, 0.06, 0.06)

    def share(self, values: Array) -> Array:
        """Where values lie, from 0 at the low end to 1 at the high end."""
        x, (low, high) = (np.log(values), np.log(self.ends)) if self.log else (values, self.ends)
        return np.asarray((np.clip(x, 2 * low - high, 2 * high - low) - low) / (high - low))


def draw(ax: Axes, source: Source) -> None:
    """Draw the front in bold, with its trials' ids, among the other results."""
    front, words = source.front(), source.words
    if not front:
        ax.set(xticks=[], yticks=[])
        _axes.note(ax, f"No {words.trial} has a usable result")
        return
    ids = {trial.id for trial in front}
    trials = [*front, *(trial for trial in source.results() if trial.id not in ids)]
    values = np.array([_axes.drawable(trial.values or ()) for trial in trials])
    on_front = np.arange(len(trials)) < len(front)
    modes = enumerate(source.modes)
    scales = [_Axis(values[:, k], on_front, m, words.axis(m, k)) for k, m in modes]
    shares = np.column_stack([scale.share(x) for scale, x in zip(scales, values.T, strict=True)])
    baseline = np.array([trial.stage == BASELINE for trial in trials])
    if len(scales) == 2:
        handles = _scatter(ax, scales, values, on_front, baseline)
        # The ids go on the side where both objectives improve, since no trial lies there.
        x, y = (-1 if mode == "min" else 1 for mode in source.modes)
        _name(ax, front, shares[on_front], (x, y))
    else:
        handles = _parallel(ax, scales, shares, on_front, baseline)
        last = np.column_stack([np.full(len(front), 1.0), shares[on_front, -1]])
        _name(ax, front, last, (1, 0))
    handles[0].set_label(f"on the front ({len(front)})")
    handles[1].set_label(f"off the front ({len(trials) - len(front)})")
    beyond = ((shares < 0) | (shares > 1)).any(axis=1).sum()
    hidden = [f"{beyond} off the scale"] if beyond else []
    hidden += [f"{len(x)} {words.kind(k)}" for k, x in source.by_kind().items() if k != "complete"]
    if hidden:
        handles.append(Line2D([], [], linestyle="none", label=f"not shown: {', '.join(hidden)}"))
    _axes.legend(ax, handles)


def _scatter(
    ax: Axes, scales: list[_Axis], values: Array, on_front: Mask, baseline: Mask
) -> list[Artist]:
    _axes.frame(ax, scales[0].label, scales[1].label)
    x, y = ("log" if scale.log else "linear" for scale in scales)
    ax.set(xscale=x, yscale=y, xlim=tuple(scales[0].ends), ylim=tuple(scales[1].ends))
    for axis in (ax.xaxis, ax.yaxis):
        _axes.label_plainly(axis)
    handles: list[Artist] = []
    # The steps bound the region that the front dominates.
    handles += ax.step(*values[on_front].T, "o-", where="post", color=BLUE, zorder=3, gid="front")
    handles += ax.plot(*values[~on_front].T, "o", color=GREY, mfc="none", ms=4.5, gid="dominated")
    if baseline.any():
        style: dict[str, Any] = {"mec": _axes.ink(), "mfc": "none", "ms": 10, "zorder": 4}
        handles += ax.plot(*values[baseline].T, "s", label="baseline", gid="baseline", **style)
    return handles


def _parallel(
    ax: Axes, scales: list[_Axis], shares: Array, on_front: Mask, baseline: Mask
) -> list[Artist]:
    x = np.linspace(0, 1, len(scales))
    ax.set(xlim=(0, 1), ylim=(0, 1), yticks=[])
    ax.spines[:].set_visible(False)
    names = [scale.label.replace(" (", "\n(") for scale in scales]
    ax.set_xticks(x, labels=names, fontsize="small")
    ax.tick_params(length=0)
    for place, scale in zip(x, scales, strict=True):
        ax.axvline(place, color=_axes.ink(), linewidth=0.8, clip_on=False, zorder=4)
        ticks = (np.geomspace if scale.log else np.linspace)(scale.ends[0], scale.ends[1], 5)
        for tick, height in zip(ticks, scale.share(ticks), strict=True):
            _beside(ax, f"{tick:.{digits(ticks) - 1}g}", (place, height), (-1, 0), zorder=5)
    lines = np.stack([np.broadcast_to(x, shares.shape), shares], axis=-1)
    colours = RANKS(np.linspace(0, 1, on_front.sum()))
    ax.add_collection(LineCollection(list(lines[on_front]), colors=colours, zorder=3, gid="front"))
    faint: dict[str, Any] = {"color": PALE, "linewidth": 0.7}
    ax.add_collection(LineCollection(list(lines[~on_front]), gid="dominated", **faint))
    handles: list[Artist] = [Line2D([], [], color=RANKS(0.3)), Line2D([], [], **faint)]
    for line in lines[baseline][:1]:
        handles += ax.plot(*line.T, "--", color=_axes.ink(), label="baseline", gid="baseline")
    return handles


def _name(ax: Axes, front: list[Trial], places: Array, side: tuple[int, int]) -> None:
    """Write the ids beside the front's trials, leaving out those that would cover another."""
    taken = np.empty((0, 2))
    for trial, place in zip(front, places, strict=True):
        if not (np.abs(taken - place) < _LABEL_ROOM).all(axis=1).any():
            taken = np.vstack([taken, place])
            _beside(ax, str(trial.id), tuple(place), side, color=BLUE, gid="id")


def _beside(ax: Axes, text: str, place: Any, side: tuple[int, int], **style: Any) -> None:
    """Write beside a place, given in shares of the axes. `side` is -1, 0 or 1 for x and for y."""
    style["ha"] = ("right", "center", "left")[side[0] + 1]
    style["va"] = ("top", "center", "bottom")[side[1] + 1]
    style["bbox"] = {"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 0.6, "alpha": 0.8}
    offset = 5 * side[0], 2 * side[1]
    ax.annotate(text, place, offset, "axes fraction", "offset points", fontsize="small", **style)
