"""The picture of the Pareto front: a scatter plot for two objectives, parallel axes for more."""

from dataclasses import dataclass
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
from bfo_tune.plot import _axes, _scale
from bfo_tune.plot._axes import BLUE, GREY, PALE, RANKS

# The axes reach this many times the front's own extent past its worse end.
_REACH = 2.0
# Labels keep these shares of the axes' width and height apart.
_LABEL_ROOM = np.array([0.05, 0.055])
# This share of an axis stays free at either end.
_MARGIN = 0.06
# Each of the parallel axes has this many labels.
_TICKS = 5
# How text is aligned when it stands on the side -1, 0 or 1 of a place.
_HORIZONTAL = {-1: "right", 0: "center", 1: "left"}
_VERTICAL = {-1: "top", 0: "center", 1: "bottom"}


@dataclass(frozen=True)
class _Axis:
    """The scale of one objective."""

    label: str
    log: bool
    ends: Array

    @classmethod
    def fitted(cls, values: Array, on_front: Mask, mode: str, label: str) -> "_Axis":
        """Return a scale that shows the whole front, and the other values that do not dwarf it."""
        sign = 1.0 if mode == "min" else -1.0
        log = _scale.is_log(values, sign)
        losses = np.log(values) if log else sign * values
        extent = np.ptp(losses[on_front])
        near = losses <= losses[on_front].max() + _REACH * extent
        if not extent:
            near |= _scale.within_reach(values, sign, log)
        return cls(label, log, _scale.limits(values[near], log, _MARGIN, _MARGIN))

    def share(self, values: Array) -> Array:
        """Where values lie, from 0 at the low end to 1 at the high end."""
        x = np.log(values) if self.log else values
        low, high = np.log(self.ends) if self.log else self.ends
        # A value far off the scale is moved to within one length of the axis.
        clipped = np.clip(x, 2 * low - high, 2 * high - low)
        return np.asarray((clipped - low) / (high - low))


def draw(ax: Axes, source: Source) -> None:
    """Draw the front in bold, with its trials' ids, among the other results."""
    front = source.front()
    words = source.words
    if not front:
        ax.set(xticks=[], yticks=[])
        _axes.note(ax, f"No {words.trial} has a usable result")
        return
    ids = {trial.id for trial in front}
    trials = [*front, *(trial for trial in source.results() if trial.id not in ids)]
    values = np.array([_scale.drawable(trial.values or ()) for trial in trials])
    on_front = np.arange(len(trials)) < len(front)
    scales = [
        _Axis.fitted(values[:, index], on_front, mode, words.axis(mode, index))
        for index, mode in enumerate(source.modes)
    ]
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
    if hidden := _hidden(source, shares):
        handles.append(Line2D([], [], linestyle="none", label=f"not shown: {', '.join(hidden)}"))
    _axes.legend(ax, handles)


def _hidden(source: Source, shares: Array) -> list[str]:
    """Count each kind of trial that the picture lacks, as in "2 diverged"."""
    beyond = ((shares < 0) | (shares > 1)).any(axis=1).sum()
    hidden = [f"{beyond} off the scale"] if beyond else []
    for kind, trials in source.by_kind().items():
        if kind != "complete":
            hidden.append(f"{len(trials)} {source.words.kind(kind)}")
    return hidden


def _scatter(
    ax: Axes, scales: list[_Axis], values: Array, on_front: Mask, baseline: Mask
) -> list[Artist]:
    """Draw two objectives. Return the handles of the front, the rest and any baseline."""
    _axes.frame(ax, scales[0].label, scales[1].label)
    x, y = ("log" if scale.log else "linear" for scale in scales)
    ax.set(xscale=x, yscale=y, xlim=tuple(scales[0].ends), ylim=tuple(scales[1].ends))
    for axis in (ax.xaxis, ax.yaxis):
        _scale.label_plainly(axis)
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
    """Draw each trial as a line across one axis for each objective. Return as `_scatter` does."""
    x = np.linspace(0, 1, len(scales))
    ax.set(xlim=(0, 1), ylim=(0, 1), yticks=[])
    ax.spines[:].set_visible(False)
    names = [scale.label.replace(" (", "\n(") for scale in scales]
    ax.set_xticks(x, labels=names, fontsize="small")
    ax.tick_params(length=0)
    for place, scale in zip(x, scales, strict=True):
        ax.axvline(place, color=_axes.ink(), linewidth=0.8, clip_on=False, zorder=4)
        low, high = scale.ends
        ticks = np.geomspace(low, high, _TICKS) if scale.log else np.linspace(low, high, _TICKS)
        for tick, y in zip(ticks, scale.share(ticks), strict=True):
            _beside(ax, f"{tick:.{digits(ticks) - 1}g}", (place, y), (-1, 0), zorder=5)
    lines = np.stack([np.broadcast_to(x, shares.shape), shares], axis=-1)
    colours = RANKS(np.linspace(0, 1, on_front.sum()))
    ax.add_collection(LineCollection(list(lines[on_front]), colors=colours, zorder=3, gid="front"))
    faint: dict[str, Any] = {"color": PALE, "linewidth": 0.7}
    ax.add_collection(LineCollection(list(lines[~on_front]), gid="dominated", **faint))
    handles: list[Artist] = [Line2D([], [], color=RANKS(0.3)), Line2D([], [], **faint)]
    if baseline.any():
        line = lines[baseline][0]
        handles += ax.plot(*line.T, "--", color=_axes.ink(), label="baseline", gid="baseline")
    return handles


def _name(ax: Axes, front: list[Trial], places: Array, side: tuple[int, int]) -> None:
    """Write the ids beside the front's trials, leaving out those that would cover another."""
    taken = np.empty((0, 2))
    for trial, place in zip(front, places, strict=True):
        overlaps = (np.abs(taken - place) < _LABEL_ROOM).all(axis=1)
        if not overlaps.any():
            taken = np.vstack([taken, place])
            _beside(ax, str(trial.id), tuple(place), side, color=BLUE, gid="id")


def _beside(ax: Axes, text: str, place: Any, side: tuple[int, int], **style: Any) -> None:
    """Write beside a place, given in shares of the axes. `side` is -1, 0 or 1 for x and for y."""
    x, y = side
    style["ha"] = _HORIZONTAL[x]
    style["va"] = _VERTICAL[y]
    style["bbox"] = {"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 0.6, "alpha": 0.8}
    offset = 5 * x, 2 * y
    ax.annotate(text, place, offset, "axes fraction", "offset points", fontsize="small", **style)
