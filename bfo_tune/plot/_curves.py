"""The picture of every curve tried."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from bfo_tune._bernstein import Array
from bfo_tune._text import digits
from bfo_tune._trials import History, Trial
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._style import GREY, TIMES, VERMILION

# Dark is good. Viridis keeps its order in grey and for colour-blind readers; its yellow end is
# left out because it vanishes on white.
_COLOURS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.05, 0.92, 256)))
# More lines of one kind would only cover each other, and slowly.
MOST_LINES = 1000
_UNRANKED: dict[str, dict[str, Any]] = {
    "diverged": {"color": VERMILION, "linestyle": (0, (4, 2))},
    "infeasible": {"color": GREY, "linestyle": "solid"},
    "stopped": {"color": GREY, "linestyle": (0, (1, 1.5))},
    "failed": {"color": GREY, "linestyle": (0, (5, 1.5, 1, 1.5))},
    "pending": {"color": GREY, "linestyle": (0, (8, 5))},
}


def draw(ax: Axes, history: History, name: str) -> None:
    """Draw the curves of the schedule `name`."""
    groups = _trials.by_kind(history)
    groups.pop("cancelled", None)
    ranked = history.ranked()
    if ranked:
        groups["complete"] = ranked[::-1]  # Better curves are drawn later, so on top.
    drawn = {kind: _thinned(trials) for kind, trials in groups.items()}
    values = {k: _style.sample(t.params[name] for t in trials) for k, trials in drawn.items()}
    shown = np.vstack([_style.sample([]), *values.values()])
    _style.frame_schedule(ax, name, _trials.schedules(history)[name], shown)
    width = float(np.interp(len(shown), [10, 40, 300], [1.6, 1.2, 0.6]))
    handles: list[Artist] = []
    if ranked:
        lines = _lines(values["complete"], linewidth=width, zorder=3, gid="complete")
        ax.add_collection(lines, autolim=False)
        _colour(ax, lines, drawn["complete"], history)
        best = ranked[0]
        text = f"best: {best.value:{_trials.value_format(history)}} (trial {best.id})"
        handles += ax.plot(TIMES, values["complete"][-1], label=text, gid="best", **_style.bold(ax))
    for kind, style in _UNRANKED.items():
        if kind in values:
            rows = values[kind]
            alpha = float(np.interp(len(rows), [10, 100], [0.9, 0.35]))
            lines = _lines(rows, linewidth=0.8 * width, alpha=alpha, zorder=2, gid=kind, **style)
            ax.add_collection(lines, autolim=False)
            marker = "x" if kind == "diverged" else ""
            if marker:
                peaks = TIMES[rows.argmax(axis=1)], rows.max(axis=1)
                ax.plot(*peaks, marker, color=VERMILION, ms=2 + 3 * width, clip_on=False, zorder=4)
            text = f"{kind} ({len(groups[kind])})"
            handles.append(Line2D([], [], linewidth=1.2, marker=marker, label=text, **style))
    if not len(shown):
        _style.note(ax, "No trials yet")
    _style.legend(ax, handles)


def _thinned(trials: list[Trial]) -> list[Trial]:
    """An even share of the trials, with the first and the last."""
    positions = np.linspace(0, len(trials) - 1, min(len(trials), MOST_LINES))
    return [trials[i] for i in positions.round().astype(int)]


def _lines(values: Array, **style: Any) -> LineCollection:
    return LineCollection([np.column_stack([TIMES, row]) for row in values], **style)


def _colour(ax: Axes, lines: LineCollection, trials: list[Trial], history: History) -> None:
    """Colour by rank, so that an outlier cannot use up the scale, and label the bar with values."""
    losses, ranks = np.unique([history.loss(t) for t in trials], return_inverse=True)
    last = len(losses) - 1
    lines.set(array=ranks, cmap=_COLOURS, norm=Normalize(0, max(last, 1)))
    if not last:
        return
    ticks = np.unique(np.linspace(0, last, 6).round().astype(int))
    values = history.sign * losses[ticks]
    bar = ax.figure.colorbar(lines, ax=ax, pad=0.03, aspect=28)
    bar.set_ticks(ticks.tolist(), labels=[f"{x:.{digits(values)}g}" for x in values])
    bar.set_label("Value (darker is better)")
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines[:].set_visible(False)
    if history.mode == "max":
        bar.ax.invert_yaxis()
