"""The picture of the best value against trials or, where their costs differ, against cost."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bfo_tune._curves.bernstein import least_order
from bfo_tune._sources.source import Source
from bfo_tune._text import label
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE
from bfo_tune.engine.encoding import order
from bfo_tune.engine.encoding.axes import by_order
from bfo_tune.plot import _axes
from bfo_tune.plot._axes import BLUE, GREY, STRIP, VERMILION, values_of

# Where each trial stands on the horizontal axis, by its id.
Places: TypeAlias = Mapping[int, float]

# The axis of cost is logarithmic if the whole search cost this many times its first trial.
_WIDE_COSTS = 200
_MARKS: dict[str, dict[str, Any]] = {
    "diverged": {"marker": "x", "color": VERMILION, "markeredgewidth": 1.4},
    "infeasible": {"marker": "D", "color": GREY, "markerfacecolor": "none"},
    "stopped": {"marker": "s", "color": GREY},
    "failed": {"marker": "+", "color": GREY, "markeredgewidth": 1.4},
    "pending": {"marker": "o", "color": GREY, "markerfacecolor": "none"},
}
# The stages that get an outline around their mark: its label and shape.
_OUTLINES = {
    BASELINE: ("baseline", "s"),
    CONFIRM_CHOICE: ("confirming: choice", "o"),
    CONFIRM_BASELINE: ("confirming: baseline", "D"),
}


def draw(ax: Axes, source: Source, names: list[str]) -> None:
    """Draw the results, and the order changes of the schedules in `names`."""
    at, words = _frame(ax, source), source.words
    size = float(np.interp(len(source.trials), [30, 300], [5.5, 2.8]))
    groups = source.by_kind()
    handles: list[Artist] = []
    marks = {words.kind(kind): (groups[kind], s) for kind, s in _MARKS.items() if kind in groups}
    if complete := groups.get("complete"):
        shown = _axes.in_view(source)
        ids = {trial.id for trial in shown}
        if outliers := [t for t in complete if t.id not in ids]:
            arrow = "^" if source.mode == "min" else "v"
            marks = {"off the scale": (outliers, {"marker": arrow, "color": BLUE}), **marks}
        _axes.fit(ax, source, shown, 0.05, 0.05 + (STRIP if marks else 0))
        handles += _results(ax, source, ids, at, size)
        outline: dict[str, Any] = {"mec": _axes.ink(), "mfc": "none", "mew": 0.9, "ms": size + 3.5}
        for stage, (text, marker) in _OUTLINES.items():
            if trials := [trial for trial in shown if trial.stage == stage]:
                points = [at[t.id] for t in trials], values_of(trials)
                handles += ax.plot(*points, marker, label=text, gid=stage, zorder=4, **outline)
    else:
        ax.set_yticks([])
        usable = f"No {words.trial} has a usable result"
        _axes.note(ax, usable if source.trials else f"No {words.trial}s yet")
    for row, (kind, (trials, style)) in enumerate(marks.items()):
        # In a long search the marks touch, so each kind gets a height of its own.
        height = (row + 1) / (len(marks) + 1) if len(source.trials) > 80 else 0.5
        x, text = [at[t.id] for t in trials], f"{kind} ({len(trials)})"
        handles += _axes.in_strip(ax, source, x, height, ms=size, label=text, gid=kind, **style)
    # Against cost, the lines would crowd together over the cheap runs and hide them.
    for name in () if source.fidelity_space.variables else names:
        handles += _mark_rises(ax, source, name)
    _axes.legend(ax, handles)


def is_against_cost(source: Source) -> bool:
    """Whether the horizontal axis is the cost. Results added from elsewhere have none."""
    return bool(source.fidelity_space.variables) and source.spent > 0


def _frame(ax: Axes, source: Source) -> Places:
    """Set up the horizontal axis, and return each trial's place on it."""
    ids, y_label = [trial.id for trial in source.trials], source.words.axis(source.modes[0])
    if not is_against_cost(source):
        _axes.frame(ax, source.words.trial.title(), y_label)
        first, last = (ids[0], ids[-1]) if ids else (0, 1)
        margin = max(0.6, 0.02 * (last - first))
        ax.set_xlim(first - margin, last + margin)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        return {i: i for i in ids}
    _axes.frame(ax, "Cost so far, in full runs", y_label)
    spent = np.cumsum(source.costs)
    first, total = spent[spent > 0][0], spent[-1]
    if total > _WIDE_COSTS * first:
        # Added results may stand at a cost of 0, which a plain log axis lacks.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first)), linscale=0.3)
        ax.set_xlim(spent[0] / 1.3, 1.3 * total)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.set_xlim(-0.02 * total, 1.03 * total)
    return dict(zip(ids, spent, strict=True))


def _results(ax: Axes, source: Source, shown: set[int], at: Places, size: float) -> list[Artist]:
    """Draw the results of each fidelity in a style of its own, with the best so far at it."""
    rungs, best, dots = [g for g in source.by_fidelity() if g.ranked()], source.best(), []
    for group, style in zip(rungs, _axes.fidelity_styles(len(rungs)), strict=True):
        results, text = group.results(), group.fidelity_text() or source.words.complete
        x = [at[t.id] for t in results]
        so_far = source.sign * np.minimum.accumulate(source.sign * values_of(results))
        if group.best().id == best.id:
            steps = [*x, max(at.values())], [*so_far, so_far[-1]]
            bold = ax.step(*steps, where="post", c=_axes.ink(), lw=2, gid="best")[0]
        else:
            ax.step(x, so_far, where="post", color=style["color"], lw=1, gid=f"best at {text}")
        own = [trial for trial in results if trial.id in shown]
        style.update(ms=size, mew=0, alpha=0.85, zorder=3, label=f"{text} ({len(own)})", gid=text)
        dots += ax.plot([at[t.id] for t in own], values_of(own), **style)
    bold.set_label(source.best_text())
    return [bold, *_axes.thinned(dots)]


def _mark_rises(ax: Axes, source: Source, name: str) -> list[Artist]:
    """Draw a line at each rise to an order that no earlier curve had.

    Other samplers start at the top order, so their studies get none.
    """
    lines: list[Artist] = []
    owner = f"{label(name, 24)}: " if len(source.schedules()) > 1 else ""
    for trial, new in order.growth(source, name):
        earlier = by_order([t.params[name] for t in source.trials if t.id <= trial.id])
        if all(least_order(c, new - 1) < new for _, c in earlier):
            text = f"{owner}order raised, up to {new}"
            lines.append(
                ax.axvline(trial.id + 0.5, c=GREY, lw=0.9, ls=":", label=text, gid="order")
            )
    return lines[-1:]
