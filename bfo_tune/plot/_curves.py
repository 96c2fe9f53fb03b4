"""The pictures of a schedule: every curve tried, the recommended one, and the band around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullFormatter, PercentFormatter

from bfo_tune import engine
from bfo_tune._curves.bernstein import Array
from bfo_tune._sources.source import LEAST_RESULTS, Source, curve_of, recommends_baseline, same
from bfo_tune._text import digits
from bfo_tune._trials import Prediction, Trial
from bfo_tune.curve import Curve
from bfo_tune.plot import _axes
from bfo_tune.plot._axes import BLUE, DASHED, GREY, PALE, RANKS, VERMILION

# More lines of one kind would only cover each other, and slowly.
MOST_LINES = 1000
# The line style of each kind of trial that is not coloured by its value.
_UNRANKED: dict[str, dict[str, Any]] = {
    "unranked": {"color": PALE, "linestyle": "solid"},
    "diverged": {"color": VERMILION, "linestyle": DASHED},
    "infeasible": {"color": GREY, "linestyle": "solid"},
    "stopped": {"color": GREY, "linestyle": (0, (1, 1.5))},
    "failed": {"color": GREY, "linestyle": (0, (5, 1.5, 1, 1.5))},
    "pending": {"color": GREY, "linestyle": (0, (8, 5))},
}
# Curves whose peaks differ by more than this factor need a log axis to be seen together.
_WIDE = 30
# Times at which curves are drawn. Those of the polynomial are denser near its ends, and those of
# a warm-up near its start, because a log axis bends a line sharply where it comes close to zero.
_POLYNOMIAL = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
_WARMUP = np.concatenate([[0.0], np.geomspace(1e-6, 0.05, 8), np.linspace(0.1, 1, 10)])
_NOT_USED = "The recommended settings do not use this schedule"
# Each band's id, label, the share of curves that it leaves out on either side, and its opacity.
_BANDS = [
    ("band", "rated about as good", 0.0, 0.18),
    ("core", "middle half", 0.25, 0.4),
]
# The colour bar has at most this many labels.
_BAR_TICKS = 6
# Where a curve starts at 0, this margin keeps a short warm-up from hiding behind the vertical axis.
_LEFT_MARGIN = 0.012


def draw(ax: Axes, source: Source, name: str) -> None:
    """Draw the curves of the schedule `name`."""
    groups = _grouped(source)
    drawn = {kind: _axes.thinned(trials, MOST_LINES) for kind, trials in groups.items()}
    traces = {kind: [_trace(trial.params[name]) for trial in drawn[kind]] for kind in drawn}
    shown = [line for lines in traces.values() for line in lines]
    _frame(ax, source, name, shown)
    # The more lines there are, the thinner they are drawn.
    width = float(np.interp(len(shown), [10, 40, 300], [1.6, 1.2, 0.6]))
    handles: list[Artist] = []
    if "complete" in traces:
        lines = LineCollection(traces["complete"], linewidth=width, zorder=3, gid="complete")
        ax.add_collection(lines, autolim=False)
        _colour(ax, lines, drawn["complete"], source)
        if len(source.modes) > 1:
            lines.set_linewidth(1.5 * width)
            text = f"on the front ({len(groups['complete'])})"
            handles.append(Line2D([], [], color=RANKS(0.3), linewidth=2, label=text))
        else:
            best = traces["complete"][-1]
            handles += ax.plot(*best.T, label=source.best_text(), gid="best", **_bold(ax))
    for kind in _UNRANKED:
        if kind in traces:
            handles.append(_draw_unranked(ax, source, kind, traces[kind], len(groups[kind]), width))
    if not shown:
        _axes.note(ax, f"No {source.words.trial}s yet")
    _axes.legend(ax, handles)


def _draw_unranked(
    ax: Axes, source: Source, kind: str, traces: list[Array], count: int, width: float
) -> Artist:
    """Draw the `traces` of a kind that has `count` trials, and return its entry in the legend."""
    style = _UNRANKED[kind]
    gid = kind
    if kind == "unranked":
        gid = "off the front" if len(source.modes) > 1 else f"other {source.fidelity_noun()}s"
    # The more lines there are, the fainter they are drawn.
    alpha = float(np.interp(len(traces), [10, 100], [0.9, 0.35]))
    lines = LineCollection(traces, zorder=2, gid=gid, lw=0.8 * width, alpha=alpha, **style)
    ax.add_collection(lines, autolim=False)
    marker = ""
    if kind == "diverged":
        marker = "x"
        peaks = np.array([trace[trace[:, 1].argmax()] for trace in traces])
        ax.plot(*peaks.T, marker, color=VERMILION, ms=2 + 3 * width, clip_on=False, zorder=4)
    text = f"{source.words.kind(gid)} ({count})"
    return Line2D([], [], linewidth=1.2, marker=marker, label=text, **style)


def _grouped(source: Source) -> dict[str, list[Trial]]:
    """The trials by kind. Only those whose values compare stay "complete", the best last."""
    groups = source.by_kind()
    groups.pop("cancelled", None)
    ranked = source.front() if len(source.modes) > 1 else source.ranked()
    if ranked:
        ids = {trial.id for trial in ranked}
        if rest := [trial for trial in groups["complete"] if trial.id not in ids]:
            groups["unranked"] = rest
        groups["complete"] = ranked[::-1]  # Better curves are drawn later, so on top.
    return groups


def _colour(ax: Axes, lines: LineCollection, trials: list[Trial], source: Source) -> None:
    """Colour by rank, so that an outlier cannot use up the scale, and label the bar with values."""
    losses, ranks = np.unique([source.loss(trial) for trial in trials], return_inverse=True)
    last = len(losses) - 1
    lines.set(array=ranks, cmap=RANKS, norm=Normalize(0, max(last, 1)))
    if not last:
        return
    ticks = np.unique(np.linspace(0, last, _BAR_TICKS).round().astype(int))
    values = source.sign * losses[ticks]
    bar = ax.figure.colorbar(lines, ax=ax, pad=0.03, aspect=28)
    bar.set_ticks(ticks.tolist(), labels=[f"{x:.{digits(values)}g}" for x in values])
    objective = 0 if len(source.modes) > 1 else None
    what = f"{source.words.objective(objective)} (darker is better)"
    if fidelity := source.fidelity_space.label(trials[0].params):
        what += f"\nat {fidelity}"
    bar.set_label(what, fontsize="small", **_axes.LITERAL)
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines[:].set_visible(False)
    if source.sign < 0:
        bar.ax.invert_yaxis()


def draw_recommended(ax: Axes, source: Source, name: str) -> None:
    """Draw the recommended curve of the schedule `name` over the one it was compared with."""
    result = source.result
    ours = source.recommended(name)
    if result is None or ours is None:
        _frame(ax, source, name, [])
        _axes.note(ax, _NOT_USED if result else "Nothing to recommend yet: no result is usable")
        return
    text = "recommended"
    other = source.compared()
    baseline_name = result.history.baseline_name
    other_style: dict[str, Any] = {"gid": "baseline", "label": baseline_name, "c": _axes.ink()}
    if recommends_baseline(result):
        text = f"recommended: {baseline_name}"
        other = result.choice if result.keeps_baseline else None
        other_style = {"gid": "choice", "label": "the search's choice", "c": GREY}
    if result.value is None:
        text = "recommended (untested prediction)"
    lines = [_trace(ours)]
    ax.fill_between(*lines[0].T, color=BLUE, alpha=0.08, linewidth=0)
    handles = ax.plot(*lines[0].T, color=BLUE, lw=2.6, zorder=3, label=text, gid="recommended")
    theirs = curve_of(other, name)
    if theirs is not None:
        lines.append(_trace(theirs))
        # Dashes on top stay in view where the two curves coincide.
        handles += ax.plot(*lines[1].T, ls=DASHED, zorder=4, **other_style)
    _frame(ax, source, name, lines, linear=True)
    if full := source.fidelity_space.label(source.fidelity_space.target):
        ax.set_xlabel(f"Share of the full run ({full})", **_axes.LITERAL)
    _axes.legend(ax, handles)


def draw_band(ax: Axes, source: Source, name: str) -> None:
    """Draw the curves that the model rates about as good as the recommended one in a full run."""
    result = source.result
    results = len(source.results())
    if result is None or results < LEAST_RESULTS or not source.recommended(name):
        _frame(ax, source, name, [])
        too_few = f"The band needs {LEAST_RESULTS} complete trials; there are {results}"
        _axes.note(ax, too_few if results < LEAST_RESULTS else _NOT_USED)
        return
    best = source.best()
    chosen = result.recommended
    # A study's result has the objective's own params, and the model needs those of `source`.
    centre = next((trial for trial in source.trials if trial.id == chosen.id), None)
    curves = [*engine.near_best(source, name, centre), chosen.params[name]]
    corners = np.array([[curve.warmup, curve.warmup + curve.hold] for curve in curves])
    t = np.unique(np.concatenate([_POLYNOMIAL, corners[:, 0].max() * _WARMUP, corners.ravel()]))
    near = np.array([curve(t) for curve in curves])
    lines = [np.column_stack([t, row]) for row in near]
    handles: list[Artist] = []
    style = _bold(ax)
    if source.fidelity_space.is_target(best.params):
        lines.append(_trace(best.params[name]))
        text = f"best: {source.words.trial} {best.id}"
        handles += ax.plot(*lines[-1].T, label=text, gid="best", **style)
        style.update(linestyle=(0, (3, 1.5)), linewidth=1.6, zorder=6)
    if not handles or not same((centre or chosen).params, best.params):
        text = "untested" if isinstance(chosen, Prediction) else f"{source.words.trial} {chosen.id}"
        handles += ax.plot(t, near[-1], label=f"recommended: {text}", gid="recommended", **style)
    for gid, text, tail, alpha in _BANDS:
        ends = np.quantile(near, [tail, 1 - tail], axis=0)
        handles.append(ax.fill_between(t, *ends, label=text, gid=gid, fc=BLUE, alpha=alpha))
    _frame(ax, source, name, lines)
    _axes.legend(ax, handles)


def _frame(
    ax: Axes, source: Source, name: str, lines: Sequence[Array], linear: bool = False
) -> None:
    """Set up the axes to show these lines, each (points, 2). The scale is linear if they allow."""
    schedule = source.schedules()[name]
    _axes.frame(ax, "Share of the run", name)
    starts_at_zero = any(line[0, 1] == 0 for line in lines)
    ax.set_xlim(-_LEFT_MARGIN if starts_at_zero else 0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if not lines:
        ax.set_ylim(schedule.low, schedule.high)
        return
    least = min(line[:, 1].min() for line in lines)
    peaks = [line[:, 1].max() for line in lines]
    positive = [peak for peak in peaks if peak > 0]
    if schedule.log and not linear and positive and max(positive) > _WIDE * min(positive):
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
        # A curve may start or end at zero, which a log axis cannot reach.
        lowest_shown = max(least, min(positive) / _WIDE)
        ax.set_ylim(lowest_shown / 1.3, max(positive) * 1.5)
        return
    bottom = 0.0 if schedule.log else min(schedule.low, least)
    top = max(peaks) if schedule.log and positive else max(schedule.high, *peaks)
    ax.set_ylim(bottom - 0.03 * (top - bottom), top + 0.05 * (top - bottom))


def _bold(ax: Axes) -> dict[str, Any]:
    """The style of the best curve. An outline sets it off from the curves around it."""
    outline = withStroke(linewidth=5, foreground=ax.get_facecolor())
    return {"color": _axes.ink(), "linewidth": 2.6, "zorder": 5, "path_effects": [outline]}


def _trace(curve: Curve) -> Array:
    """The points of a curve's line, (points, 2). They include its corners."""
    start = curve.warmup + curve.hold
    t = np.union1d(curve.warmup * _WARMUP, np.minimum(start + (1 - start) * _POLYNOMIAL, 1))
    return np.column_stack([t, curve(t)])
