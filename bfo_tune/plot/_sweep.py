"""The picture of a sweep: each rung's values against the peak, and the best peak against cost.

A plain number is its own peak.
"""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

from bfo_tune._curves.bernstein import Array
from bfo_tune._sources.source import Source
from bfo_tune._text import bounds, percent
from bfo_tune._trials import History, Result, Sweep, SweepRung, Trial
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.curve import Curve
from bfo_tune.plot import _axes, _scale
from bfo_tune.plot._axes import BLUE, DASHED, GREY, STRIP, VERMILION

# The walls of a valley are worth seeing, so the axis reaches this much further than in `progress`.
_SLACK = 0.6
# Peaks within this factor count as the same, so their runs differ mainly in other settings.
_SAME = 1.05
# The axis of cost reaches down to at least this share of a full run, and this factor past its data.
_LEAST_REACH = 0.25
_COST_MARGIN = 1.3
# The panels are stacked if their room is more than this many times as tall as it is wide.
_UPRIGHT = 1.1


def draw(ax: Axes, source: Source, name: str, sweep: Sweep | None) -> None:
    """Draw the valleys in `ax`, and the extrapolation in a panel that takes half its room."""
    result = source.result
    if not sweep or not result:
        _axes.note(ax, "No trial has a usable result yet")
        return
    cost_ax = _split(ax)
    chosen = result.choice.params[name]
    is_curve = isinstance(chosen, Curve)
    is_whole = isinstance(chosen, int)
    is_main = name == result.history.main_rate
    _frame(ax, cost_ax, source, sweep, is_curve)

    best = "best peak" if is_curve else "best value"
    interval = result.intervals.get(name)
    handles: list[Artist] = []
    if interval is None:
        handles += cost_ax.plot([], [], " ", label=f"The runs have not placed the {best}")
    else:
        ax.axvspan(*interval, fc=BLUE, alpha=0.1, gid="interval")
        handles += _extrapolation(cost_ax, sweep, interval, best, is_whole)
    # A study's result may have a wider space than the trials that are drawn elsewhere.
    ran = Source.of(result.history.only(_trials(sweep)), origin=source.origin)
    valleys = _valleys(ax, ran, sweep, is_main)
    handles += _rungs(cost_ax, sweep)
    if is_main:  # Another role is seldom why a run diverged.
        handles += _crosses(cost_ax, sweep, source.words.diverged)
    handles += _recommendation(ax, cost_ax, result, name, is_whole)

    for axis in (ax.xaxis, cost_ax.xaxis, cost_ax.yaxis):
        _scale.label_plainly(axis)
    cost_ax.xaxis.set_major_formatter(lambda cost, _: percent(cost))
    _axes.legend(ax, valleys)
    _axes.legend(cost_ax, handles)


def _frame(ax: Axes, cost_ax: Axes, source: Source, sweep: Sweep, is_curve: bool) -> None:
    """Label both panels, and set the scales of the peak and of the cost."""
    name = sweep.name
    _axes.frame(ax, f"Peak of {name}" if is_curve else name, source.words.axis(source.modes[0]))
    y_label = f"Best peak of {name}" if is_curve else f"Best {name}"
    _axes.frame(cost_ax, "Cost, as a share of a full run", y_label)
    # The only result may have a peak of 0.
    is_positive = sweep.lows.min() > 0 and _peaks(_trials(sweep), name).max() > 0
    scale = "log" if is_positive else "linear"
    ax.set_xscale(scale)
    left = min(sweep.rungs[0].cost, _LEAST_REACH) / _COST_MARGIN
    right = _COST_MARGIN * max(sweep.rungs[-1].cost, 1)
    cost_ax.set(xscale="log", yscale=scale, xlim=(left, right))


def _recommendation(
    ax: Axes, cost_ax: Axes, result: Result, name: str, is_whole: bool
) -> list[Artist]:
    """Mark the recommended peak with a line in the first panel and a star in the second."""
    peak = peak_or_value(result.recommended.params.get(name, 0))
    if peak <= 0:
        return []
    text = f"recommended: {round(peak)}" if is_whole else f"recommended: {peak:.3g}"
    if result.value is None:
        text += " (untested)"
    style: dict[str, Any] = {"color": _axes.ink(), "label": text, "gid": "recommended"}
    ax.axvline(peak, lw=1.2, ls=DASHED, zorder=2.5, **style)
    return [*cost_ax.plot(1, peak, "*", ms=13, mec=ax.get_facecolor(), zorder=6, **style)]


def _split(ax: Axes) -> Axes:
    """Shrink `ax` to half its place, and return new axes in the other half."""
    box = ax.get_position()
    place = ax.get_subplotspec() or GridSpec(1, 1, None, box.x0, box.y0, box.x1, box.y1)[0]
    upright = ax.bbox.height > _UPRIGHT * ax.bbox.width
    rows, columns = (2, 1) if upright else (1, 2)
    # A layout engine finds the gap itself. Without one, the second panel's labels need room.
    gap = None if ax.figure.get_layout_engine() else 0.35
    halves = place.subgridspec(rows, columns, wspace=gap, hspace=gap)
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1], gid="extrapolation")


def _valleys(ax: Axes, source: Source, sweep: Sweep, is_main: bool) -> list[Any]:
    """Draw each rung's results, and in the strip those that diverged or are off the scale.

    Most runs say nothing about a role that is not the main rate, since they test another. So there
    the runs above a valley's floor are hollow, and do not set the scale.
    """
    floors = [_floor(source.only(rung.trials), sweep.name) for rung in sweep.rungs]
    scaled = source if is_main else replace(source, trials=tuple(chain(*floors)))
    shown = _scale.in_view(scaled, _SLACK)
    on_scale = {trial.id for trial in _scale.results_between(source, shown)}
    dots: list[Artist] = []
    hollow: list[Artist] = []
    marks: dict[str, Artist] = {}
    for rung, floor, style in zip(sweep.rungs, floors, _styles(sweep), strict=True):
        text = source.fidelity_space.label(rung.fidelity)
        results = _by_peak(source.only(rung.trials).ranked(), sweep.name)
        if rung.has_valley:
            ax.plot(*_points(floor, sweep), color=style["color"], lw=1.5, gid=f"valley at {text}")
        solid = results if is_main else floor
        dots += ax.plot(*_points(solid, sweep), ms=5.5, mew=0, label=text, gid=text, **style)
        hollow_ids = on_scale - {trial.id for trial in solid}
        if others := [trial for trial in results if trial.id in hollow_ids]:
            look: dict[str, Any] = {"ms": 4.5, "mfc": "none", "alpha": 0.6, **style}
            look["label"] = "worse in other settings"
            hollow += ax.plot(*_points(others, sweep), gid=f"others at {text}", **look)
        outliers = [trial for trial in results if trial.id not in on_scale]
        marks |= _strip(ax, source, sweep.name, rung, outliers, style["color"])
    strip = STRIP if marks else 0
    _scale.fit(ax, scaled, shown, better=0.06, worse=0.04 + strip)
    return [*_axes.thinned(dots), *hollow[:1], *marks.values()]


def _strip(
    ax: Axes, source: Source, name: str, rung: SweepRung, outliers: list[Trial], colour: Any
) -> dict[str, Artist]:
    """Mark a rung's outliers and diverged trials in the strip. Return the marks by their label."""
    arrow = "^" if source.sign > 0 else "v"
    groups = [("off the scale", outliers, arrow), (source.words.diverged, _diverged(rung), "x")]
    marks = {}
    for kind, trials, marker in groups:
        if trials:
            gid = f"{kind} at {source.fidelity_space.label(rung.fidelity)}"
            style = {"marker": marker, "c": colour, "ms": 5, "mew": 1.4, "label": kind, "gid": gid}
            marks[kind] = _axes.in_strip(ax, source, _peaks(trials, name), 0.5, **style)[0]
    return marks


def _floor(rung: History, name: str) -> list[Trial]:
    """The results on the floor of a rung's valley, in the order of their peaks.

    The shape and other parameters vary too, so a line through all of them would zigzag. It skips
    each one that has a better one at much the same peak, or on both sides.
    """
    floor: list[Trial] = []
    low, high = np.inf, -np.inf
    for trial in rung.ranked():
        peak = peak_or_value(trial.params[name])
        if not low / _SAME <= peak <= high * _SAME:
            floor.append(trial)
            low = min(low, peak)
            high = max(high, peak)
    return _by_peak(floor, name)


def _extrapolation(
    ax: Axes, sweep: Sweep, interval: tuple[float, float], best: str, is_whole: bool
) -> list[Any]:
    """Draw the best peak from the first rung that has a valley, up to the summary's interval."""
    lows = np.append(sweep.lows[:-1], interval[0])
    highs = np.append(sweep.highs[:-1], interval[1])
    text = f"90% interval ({bounds(interval, is_whole)} in a full run)"
    band = ax.fill_between(sweep.costs, lows, highs, fc=BLUE, alpha=0.15, label=text, gid="band")
    return [*ax.plot(sweep.costs, sweep.peaks, c=BLUE, label=best, gid="law"), band]


def _rungs(ax: Axes, sweep: Sweep) -> list[Any]:
    """Draw each rung's best peak or, if it has no valley, the peaks that it tried."""
    costs = []
    peaks = []
    for rung, style in zip(sweep.rungs, _styles(sweep), strict=True):
        if rung.has_valley:
            ax.plot([rung.cost] * 2, rung.interval, color=style["color"], lw=1.2, zorder=3)
            ax.plot(rung.cost, rung.best_peak, ms=7, zorder=4, gid="rung", **style)
            continue
        for trial in rung.trials:
            if trial.state == "complete":
                costs.append(rung.cost)
                peaks.append(peak_or_value(trial.params[sweep.name]))
    if not peaks:
        return []
    return ax.plot(costs, peaks, "_", c=GREY, mew=1.4, label="tried, no valley seen", gid="blind")


def _crosses(ax: Axes, sweep: Sweep, diverged: str) -> list[Any]:
    """Mark the peaks that diverged, at the costs of their rungs."""
    lost = [
        (rung.cost, peak) for rung in sweep.rungs for peak in _peaks(_diverged(rung), sweep.name)
    ]
    if not lost:
        return []
    x, y = zip(*lost, strict=True)
    return ax.plot(x, y, "x", c=VERMILION, mew=1.4, label=diverged, gid="diverged")


def _styles(sweep: Sweep) -> list[dict[str, Any]]:
    """Return each rung's style. A sweep lists its rungs from the cheapest up."""
    return _axes.fidelity_styles(len(sweep.rungs))[::-1]


def _trials(sweep: Sweep) -> list[Trial]:
    return [trial for rung in sweep.rungs for trial in rung.trials]


def _by_peak(trials: list[Trial], name: str) -> list[Trial]:
    return sorted(trials, key=lambda trial: peak_or_value(trial.params[name]))


def _points(trials: list[Trial], sweep: Sweep) -> tuple[Array, Array]:
    """Return the trials' peaks and their values."""
    return _peaks(trials, sweep.name), _scale.values_of(trials)


def _diverged(rung: SweepRung) -> list[Trial]:
    return [trial for trial in rung.trials if trial.state == "diverged"]


def _peaks(trials: list[Trial], name: str) -> Array:
    return np.array([peak_or_value(trial.params[name]) for trial in trials])
