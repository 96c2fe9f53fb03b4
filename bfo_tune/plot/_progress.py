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
from bfo_tune._trials import Trial
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE
from bfo_tune.engine.encoding import order
from bfo_tune.engine.encoding.axes import by_order
from bfo_tune.plot import _axes, _scale
from bfo_tune.plot._axes import BLUE, GREY, STRIP, VERMILION
from bfo_tune.plot._scale import values_of

# Where each trial stands on the horizontal axis, by its id.
Places: TypeAlias = Mapping[int, float]

# The axis of cost is logarithmic if the whole search cost this many times its first trial.
_WIDE_COSTS = 200
# This share of the vertical axis stays free at either end.
_MARGIN = 0.05
# With more trials than this, the marks in the strip touch, so each kind gets a row of its own.
_CROWDED = 80
# The style in the strip of each kind of trial that has no usable value.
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
    at = _frame(ax, source)
    # The more trials there are, the smaller their marks.
    size = float(np.interp(len(source.trials), [30, 300], [5.5, 2.8]))
    shown = _scale.in_view(source) if source.results() else []
    shown_ids = {trial.id for trial in shown}
    in_strip = _strip_groups(source, shown_ids)
    handles: list[Artist] = []
    if shown:
        strip = STRIP if in_strip else 0
        _scale.fit(ax, source, shown, better=_MARGIN, worse=_MARGIN + strip)
        handles += _results(ax, source, shown_ids, at, size)
        handles += _outlines(ax, shown, at, size)
    else:
        ax.set_yticks([])
        noun = source.words.trial
        _axes.note(ax, f"No {noun} has a usable result" if source.trials else f"No {noun}s yet")
    for row, (kind, trials, style) in enumerate(in_strip, start=1):
        x = [at[trial.id] for trial in trials]
        y = row / (len(in_strip) + 1) if len(source.trials) > _CROWDED else 0.5
        text = f"{kind} ({len(trials)})"
        handles += _axes.in_strip(ax, source, x, y, ms=size, label=text, gid=kind, **style)
    # Against cost, the lines would crowd together over the cheap runs and hide them.
    if not source.fidelity_space.variables:
        for name in names:
            handles += _mark_rises(ax, source, name)
    _axes.legend(ax, handles)


def is_against_cost(source: Source) -> bool:
    """Whether the horizontal axis is the cost. Results added from elsewhere have none."""
    return bool(source.fidelity_space.variables) and source.spent > 0


def _frame(ax: Axes, source: Source) -> Places:
    """Set up the horizontal axis, and return each trial's place on it."""
    ids = [trial.id for trial in source.trials]
    y_label = source.words.axis(source.modes[0])
    if not is_against_cost(source):
        _axes.frame(ax, source.words.trial.title(), y_label)
        first, last = (ids[0], ids[-1]) if ids else (0, 1)
        margin = max(0.6, 0.02 * (last - first))
        ax.set_xlim(first - margin, last + margin)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        return {number: number for number in ids}
    _axes.frame(ax, "Cost so far, in full runs", y_label)
    spent = np.cumsum(source.costs)
    first = spent[spent > 0][0]
    total = spent[-1]
    if total > _WIDE_COSTS * first:
        # Added results may stand at a cost of 0, which a plain log axis lacks.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first)), linscale=0.3)
        ax.set_xlim(spent[0] / 1.3, 1.3 * total)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.set_xlim(-0.02 * total, 1.03 * total)
    return dict(zip(ids, spent, strict=True))


def _strip_groups(source: Source, shown: set[int]) -> list[tuple[str, list[Trial], dict[str, Any]]]:
    """Return the name, the trials and the style of each group that has no place on the scale."""
    groups: list[tuple[str, list[Trial], dict[str, Any]]] = []
    if outliers := [trial for trial in source.results() if trial.id not in shown]:
        arrow = "^" if source.mode == "min" else "v"
        groups.append(("off the scale", outliers, {"marker": arrow, "color": BLUE}))
    by_kind = source.by_kind()
    for kind, style in _MARKS.items():
        if kind in by_kind:
            groups.append((source.words.kind(kind), by_kind[kind], style))
    return groups


def _results(ax: Axes, source: Source, shown: set[int], at: Places, size: float) -> list[Artist]:
    """Draw the results of each fidelity in a style of its own, with the best so far at it."""
    groups = [group for group in source.by_fidelity() if group.ranked()]
    best = source.best()
    bold: list[Artist] = []
    dots: list[Artist] = []
    for group, style in zip(groups, _axes.fidelity_styles(len(groups)), strict=True):
        results = group.results()
        text = group.fidelity_text() or source.words.complete
        x = [at[trial.id] for trial in results]
        so_far = source.sign * np.minimum.accumulate(source.sign * values_of(results))
        if group.best().id == best.id:
            # The line of the best result runs on to the last trial.
            steps = [*x, max(at.values())], [*so_far, so_far[-1]]
            best_text = source.best_text()
            bold += ax.step(*steps, where="post", c=_axes.ink(), lw=2, label=best_text, gid="best")
        else:
            ax.step(x, so_far, where="post", color=style["color"], lw=1, gid=f"best at {text}")
        own = [trial for trial in results if trial.id in shown]
        style.update(ms=size, mew=0, alpha=0.85, zorder=3, label=f"{text} ({len(own)})", gid=text)
        dots += ax.plot([at[trial.id] for trial in own], values_of(own), **style)
    return [*bold, *_axes.thinned(dots)]


def _outlines(ax: Axes, shown: list[Trial], at: Places, size: float) -> list[Artist]:
    """Draw an outline around the marks of the baseline and of the confirming runs."""
    style: dict[str, Any] = {"mec": _axes.ink(), "mfc": "none", "mew": 0.9, "ms": size + 3.5}
    handles: list[Artist] = []
    for stage, (text, marker) in _OUTLINES.items():
        if trials := [trial for trial in shown if trial.stage == stage]:
            x = [at[trial.id] for trial in trials]
            y = values_of(trials)
            handles += ax.plot(x, y, marker, label=text, gid=stage, zorder=4, **style)
    return handles


def _mark_rises(ax: Axes, source: Source, name: str) -> list[Artist]:
    """Draw a line at each rise to an order that no earlier curve had.

    Other samplers start at the top order, so their studies get none.
    """
    lines: list[Artist] = []
    owner = f"{label(name, 24)}: " if len(source.schedules()) > 1 else ""
    for trial, new in order.growth(source, name):
        earlier = by_order([other.params[name] for other in source.trials if other.id <= trial.id])
        if all(least_order(coefficients, new - 1) < new for _, coefficients in earlier):
            text = f"{owner}order raised, up to {new}"
            lines.append(
                ax.axvline(trial.id + 0.5, c=GREY, lw=0.9, ls=":", label=text, gid="order")
            )
    return lines[-1:]  # The legend names only the last rise.
