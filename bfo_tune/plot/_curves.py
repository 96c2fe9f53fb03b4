"""The picture of every curve tried."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from bfo_tune._text import TRAINING, Words, digits
from bfo_tune._trials import History, Trial
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._style import GREY, PALE, RANKS, VERMILION

# More lines of one kind would only cover each other, and slowly.
MOST_LINES = 1000
_UNRANKED: dict[str, dict[str, Any]] = {
    "unranked": {"color": PALE, "linestyle": "solid"},
    "diverged": {"color": VERMILION, "linestyle": (0, (4, 2))},
    "infeasible": {"color": GREY, "linestyle": "solid"},
    "stopped": {"color": GREY, "linestyle": (0, (1, 1.5))},
    "failed": {"color": GREY, "linestyle": (0, (5, 1.5, 1, 1.5))},
    "pending": {"color": GREY, "linestyle": (0, (8, 5))},
}


def draw(ax: Axes, history: History, name: str, words: Words = TRAINING) -> None:
    """Draw the curves of the schedule `name`."""
    groups, several = _grouped(history), len(history.modes) > 1
    drawn = {kind: _style.thinned(trials, MOST_LINES) for kind, trials in groups.items()}
    traces = {kind: [_trials.trace(t.params[name]) for t in drawn[kind]] for kind in drawn}
    shown = [line for lines in traces.values() for line in lines]
    _style.frame_schedule(ax, history, name, shown)
    width = float(np.interp(len(shown), [10, 40, 300], [1.6, 1.2, 0.6]))
    handles: list[Artist] = []
    if "complete" in traces:
        lines = LineCollection(traces["complete"], linewidth=width, zorder=3, gid="complete")
        ax.add_collection(lines, autolim=False)
        _colour(ax, lines, drawn["complete"], history, words)
        if several:
            lines.set_linewidth(1.5 * width)
            text = f"on the front ({len(groups['complete'])})"
            handles.append(Line2D([], [], color=RANKS(0.3), linewidth=2, label=text))
        else:
            best, text = traces["complete"][-1], _trials.best_text(history, words)
            handles += ax.plot(*best.T, label=text, gid="best", **_style.bold(ax))
    unranked = "off the front" if several else f"other {_trials.level_noun(history)}s"
    for kind, style in _UNRANKED.items():
        if kind in traces:
            rows = traces[kind]
            alpha = float(np.interp(len(rows), [10, 100], [0.9, 0.35]))
            gid = unranked if kind == "unranked" else kind
            lines = LineCollection(rows, zorder=2, gid=gid, lw=0.8 * width, alpha=alpha, **style)
            ax.add_collection(lines, autolim=False)
            marker = "x" if kind == "diverged" else ""
            if marker:
                peaks = np.array([row[row[:, 1].argmax()] for row in rows]).T
                ax.plot(*peaks, marker, color=VERMILION, ms=2 + 3 * width, clip_on=False, zorder=4)
            text = f"{words.kind(gid)} ({len(groups[kind])})"
            handles.append(Line2D([], [], linewidth=1.2, marker=marker, label=text, **style))
    if not shown:
        _style.note(ax, f"No {words.trial}s yet")
    _style.legend(ax, handles)


def _grouped(history: History) -> dict[str, list[Trial]]:
    """The trials by kind. Only those whose values compare stay "complete", the best last."""
    groups = _trials.by_kind(history)
    groups.pop("cancelled", None)
    several = len(history.modes) > 1
    if ranked := history.front() if several else history.ranked():
        ids = {trial.id for trial in ranked}
        if rest := [trial for trial in groups["complete"] if trial.id not in ids]:
            groups["unranked"] = rest
        groups["complete"] = ranked[::-1]  # Better curves are drawn later, so on top.
    return groups


def _colour(
    ax: Axes, lines: LineCollection, trials: list[Trial], history: History, words: Words
) -> None:
    """Colour by rank, so that an outlier cannot use up the scale, and label the bar with values."""
    losses, ranks = np.unique([history.loss(t) for t in trials], return_inverse=True)
    last = len(losses) - 1
    lines.set(array=ranks, cmap=RANKS, norm=Normalize(0, max(last, 1)))
    if not last:
        return
    ticks = np.unique(np.linspace(0, last, 6).round().astype(int))
    values = history.sign * losses[ticks]
    bar = ax.figure.colorbar(lines, ax=ax, pad=0.03, aspect=28)
    bar.set_ticks(ticks.tolist(), labels=[f"{x:.{digits(values)}g}" for x in values])
    what = f"{words.objective(0 if len(history.modes) > 1 else None)} (darker is better)"
    if level := history.fidelity.label(trials[0].params):
        what += f"\nat {level}"
    bar.set_label(what, fontsize="small", **_style.LITERAL)
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines[:].set_visible(False)
    if history.sign < 0:
        bar.ax.invert_yaxis()
