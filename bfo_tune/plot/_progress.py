"""The picture of the best value against trials or, where their lengths differ, against cost."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bfo_tune._curves.bernstein import Array
from bfo_tune._text import TRAINING, Words
from bfo_tune._trials import History, Trial, cost
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE
from bfo_tune.plot import _orders, _scale, _style, _trials
from bfo_tune.plot._style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION

# Where each trial stands on the horizontal axis, by its id.
Places: TypeAlias = Mapping[int, float]

# The share of the axes' height, on the worse side, for trials that have no place on the scale.
_STRIP = 0.08
# The ratio of the lengths' best losses above which the axis is logarithmic.
_FAR_APART = 3
# A result more than this many times the size of those on the scale has blown up.
_COMPARABLE = 10
_MARKS: dict[str, dict[str, Any]] = {
    "diverged": {"marker": "x", "color": VERMILION, "markeredgewidth": 1.4},
    "infeasible": {"marker": "D", "color": GREY, "markerfacecolor": "none"},
    "stopped": {"marker": "s", "color": GREY},
    "failed": {"marker": "+", "color": GREY, "markeredgewidth": 1.4},
    "pending": {"marker": "o", "color": GREY, "markerfacecolor": "none"},
}
# One style for each of the main lengths, the longest first.
_LENGTHS = ((BLUE, "o"), (GREEN, "p"), (ORANGE, "X"), (PURPLE, "P"))
# The stages that get an outline around their mark: its label and shape.
_OUTLINES = {
    BASELINE: ("baseline", "s"),
    CONFIRM_CHOICE: ("confirming: choice", "o"),
    CONFIRM_BASELINE: ("confirming: baseline", "D"),
}


def draw(ax: Axes, history: History, names: list[str], words: Words = TRAINING) -> None:
    """Draw the results, and the order changes of the schedules in `names`."""
    at = _frame(ax, history, words)
    size = float(np.interp(len(history.trials), [30, 300], [5.5, 2.8]))
    groups = _trials.by_kind(history)
    # Against cost, the marks would crowd together over the short runs and hide them.
    changes = _orders.find(history, names) if history.length is None else {}
    handles: list[Artist] = []
    marks = {words.kind(kind): (groups[kind], s) for kind, s in _MARKS.items() if kind in groups}
    if complete := groups.get("complete"):
        log = _is_log(history)
        ids = _on_the_scale(history, log)
        if outliers := [t for t in complete if t.id not in ids]:
            arrow = "^" if history.mode == "min" else "v"
            marks = {"off the scale": (outliers, {"marker": arrow, "color": BLUE}), **marks}
        shown = [t for t in complete if t.id in ids]
        margins = 0.05 + _orders.ROW * len(changes), 0.05 + _STRIP * bool(marks)
        ends = _scale.limits(_values(shown), log, *margins[:: int(history.sign)])
        ax.set(yscale="log" if log else "linear", ylim=tuple(ends))
        _scale.label_plainly(ax.yaxis)
        handles += _results(ax, history, shown, at, size, words)
        handles += _outlines(ax, shown, at, size)
    else:
        ax.set_yticks([])
        usable = f"No {words.trial} has a usable result"
        _style.note(ax, usable if history.trials else f"No {words.trial}s yet")
    handles += _strip(ax, history, marks, at, size)
    handles += _orders.mark(ax, history, changes)
    _style.legend(ax, handles)


def is_against_cost(history: History) -> bool:
    """Whether the horizontal axis is the cost. Results added from elsewhere have none."""
    return history.length is not None and cost.spent(history) > 0


def _frame(ax: Axes, history: History, words: Words) -> Places:
    """Set up the horizontal axis, and return each trial's place on it."""
    ids, y_label = [trial.id for trial in history.trials], words.axis(history.modes[0])
    if not is_against_cost(history):
        _style.frame(ax, words.trial.title(), y_label)
        first, last = (ids[0], ids[-1]) if ids else (0, 1)
        margin = max(0.6, 0.02 * (last - first))
        ax.set_xlim(first - margin, last + margin)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        return {i: i for i in ids}
    _style.frame(ax, "Cost so far, in full runs", y_label)
    spent = np.cumsum(cost.costs(history))
    total = max([1.0, *spent])
    ax.set_xlim(-0.02 * total, 1.03 * total)
    return dict(zip(ids, spent, strict=True))


def _values(trials: list[Trial]) -> Array:
    return _scale.drawable(map(_trials.value, trials))


def _is_log(history: History) -> bool:
    """Short runs that end far higher would also flatten the long ones on a linear axis."""
    values = _values(_trials.results(history))
    bests = _values([group.best() for group in _trials.main_lengths(history).values()])
    apart = bests.max() > _FAR_APART * bests.min()
    return _scale.is_log(values, history.sign) or (
        apart and _scale.allows_log(values, history.sign)
    )


def _on_the_scale(history: History, log: bool) -> set[int]:
    """The ids of the results in view. The scale holds all but the outliers of each length."""
    kept: list[Trial] = []
    for group in _trials.by_length(history).values():
        if results := _trials.results(group):
            near = _scale.within_reach(_values(results), history.sign, log)
            # A verdict rests on the baseline's runs, so they stay in view unless they blew up.
            reach = _COMPARABLE * np.abs(_values(results)[near]).max()
            compared = [t.stage in _OUTLINES and abs(_trials.value(t)) <= reach for t in results]
            kept += compress(results, near | compared)
    results, held = _trials.results(history), _values(kept)
    inside = (_values(results) >= held.min()) & (_values(results) <= held.max())
    return {trial.id for trial in compress(results, inside)}


def _results(
    ax: Axes, history: History, shown: list[Trial], at: Places, size: float, words: Words
) -> list[Artist]:
    """Draw the results of each length in a style of its own, with the best so far at it."""
    lengths, leading = _trials.main_lengths(history), _trials.length(history, history.best())
    handles: list[Artist] = []

    def dots(trials: list[Trial], text: str, gid: str, colour: str, marker: str) -> None:
        style: dict[str, Any] = {"color": colour, "ms": size, "mew": 0, "alpha": 0.85, "zorder": 3}
        points, text = ([at[t.id] for t in trials], _values(trials)), f"{text} ({len(trials)})"
        handles.extend(ax.plot(*points, marker, label=text, gid=gid, **style))

    for (length, group), (colour, marker) in zip(lengths.items(), _LENGTHS, strict=False):
        results = _trials.results(group)
        x = [at[t.id] for t in results]
        so_far = history.sign * np.minimum.accumulate(history.sign * _values(results))
        text = words.complete if length is None else _trials.length_text(history, length)
        if length == leading:
            steps = [*x, max(at.values())], [*so_far, so_far[-1]]
            style: dict[str, Any] = {
                "color": _style.ink(),
                "label": _trials.best_text(history, words),
            }
            handles[:0] = ax.step(*steps, where="post", lw=2, gid="best", **style)
        else:
            ax.step(x, so_far, where="post", color=colour, lw=1, gid=f"best at {length}")
        own = [t for t in shown if _trials.length(history, t) == length]
        dots(own, text, "complete" if length == leading else f"length {length}", colour, marker)
    if rest := [t for t in shown if _trials.length(history, t) not in lengths]:
        dots(rest, "other lengths", "other lengths", GREY, "o")
    return handles


def _outlines(ax: Axes, shown: list[Trial], at: Places, size: float) -> list[Artist]:
    """Point out the baseline and the confirming runs."""
    handles: list[Artist] = []
    style: dict[str, Any] = {"mec": _style.ink(), "mfc": "none", "mew": 0.9, "ms": size + 3.5}
    for stage, (text, marker) in _OUTLINES.items():
        if trials := [trial for trial in shown if trial.stage == stage]:
            points = [at[t.id] for t in trials], _values(trials)
            handles += ax.plot(*points, marker, label=text, gid=stage, zorder=4, **style)
    return handles


def _strip(
    ax: Axes,
    history: History,
    marks: dict[str, tuple[list[Trial], dict[str, Any]]],
    at: Places,
    size: float,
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
            [at[t.id] for t in trials],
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
