"""The picture of a sweep: each rung's values against the peak, and the best peak against cost.

A plain number is its own peak.
"""

from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

from bfo_tune._curves.bernstein import Array
from bfo_tune._sources.source import Source
from bfo_tune._text import bounds, percent
from bfo_tune._trials import History, Sweep, SweepRung, Trial
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.curve import Curve
from bfo_tune.plot import _axes
from bfo_tune.plot._axes import BLUE, GREY, STRIP, VERMILION

# The walls of a valley are worth seeing, so the axis reaches this much further than in `progress`.
_SLACK = 0.6
# Runs whose peaks are within this factor differ in something else, if they differ much.
_SAME = 1.05
_HOLLOW = "worse in other settings"


def draw(ax: Axes, source: Source, name: str, sweep: Sweep | None) -> None:
    """Draw the valleys in `ax`, and the extrapolation in a panel that takes half its room."""
    if not sweep or not (result := source.result):
        return _axes.note(ax, "No trial has a usable result yet")
    law, words = _split(ax), source.words
    chosen, interval = result.choice.params[name], result.intervals.get(name)
    is_curve = isinstance(chosen, Curve)
    best = "best peak" if is_curve else "best value"
    _axes.frame(ax, f"Peak of {name}" if is_curve else name, words.axis(source.modes[0]))
    y_label = f"Best peak of {name}" if is_curve else f"Best {name}"
    _axes.frame(law, "Cost, as a share of a full run", y_label)
    tried = [trial for rung in sweep.rungs for trial in rung.trials]
    # The only result may have a peak of 0.
    scale = "log" if sweep.lows.min() > 0 and _peaks(tried, name).max() > 0 else "linear"
    ax.set_xscale(scale)
    reach = min(sweep.rungs[0].cost, 0.25) / 1.3, 1.3 * max(sweep.rungs[-1].cost, 1)
    law.set(xscale="log", yscale=scale, xlim=reach)
    handles: list[Any] = []
    if interval is None:
        handles += law.plot([], [], " ", label=f"The runs have not placed the {best}")
    else:
        ax.axvspan(*interval, fc=BLUE, alpha=0.1, gid="interval")
        handles += _law(law, sweep, interval, best, isinstance(chosen, int))
    # A study's result may have a wider space than the trials that are drawn elsewhere.
    ran = result.history.only(tried)
    is_main = name == result.history.main_rate
    valleys = _valleys(ax, Source.of(ran, origin=source.origin), sweep, is_main)
    handles += _rungs(law, sweep)
    if is_main:  # Another role is seldom why a run diverged.
        handles += _crosses(law, sweep, words.diverged)
    if (peak := peak_or_value(result.recommended.params.get(name, 0))) > 0:
        text = f"recommended: {round(peak) if isinstance(chosen, int) else format(peak, '.3g')}"
        text += " (untested)" if result.value is None else ""
        style: dict[str, Any] = {"color": _axes.ink(), "label": text, "gid": "recommended"}
        handles += law.plot(1, peak, "*", ms=13, mec=ax.get_facecolor(), zorder=6, **style)
        ax.axvline(peak, lw=1.2, ls=(0, (4, 2)), zorder=2.5, **style)
    for axis in (ax.xaxis, law.xaxis, law.yaxis):
        _axes.label_plainly(axis)
    law.xaxis.set_major_formatter(lambda cost, _: percent(cost))
    _axes.legend(ax, valleys)
    _axes.legend(law, handles)


def _split(ax: Axes) -> Axes:
    """Shrink `ax` to half its place, and return new axes in the other half."""
    box, place = ax.get_position(), ax.get_subplotspec()
    place = place or GridSpec(1, 1, None, box.x0, box.y0, box.x1, box.y1)[0]
    upright = ax.bbox.height > 1.1 * ax.bbox.width
    # A layout engine finds the gap itself. Without one, the second panel's labels need room.
    gap = None if ax.figure.get_layout_engine() else 0.35
    halves = place.subgridspec(*((2, 1) if upright else (1, 2)), wspace=gap, hspace=gap)
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1], gid="extrapolation")


def _valleys(ax: Axes, source: Source, sweep: Sweep, is_main: bool) -> list[Any]:
    """Draw each rung's results, and in the strip those that diverged or are off the scale.

    Most runs say nothing about a role that is not the main rate, since they test another. So there
    the runs above a valley's floor are hollow, and do not set the scale.
    """
    floors = [_floor(source.only(rung.trials), sweep.name) for rung in sweep.rungs]
    scaled = source if is_main else replace(source, trials=tuple(chain(*floors)))
    shown, dots = _axes.in_view(scaled, _SLACK), []
    ids, marks, hollow = {trial.id for trial in _reached(source, shown)}, {}, []
    styles = _axes.fidelity_styles(len(sweep.rungs))[::-1]
    for rung, floor, style in zip(sweep.rungs, floors, styles, strict=True):
        text, results = (
            source.fidelity_space.label(rung.fidelity),
            source.only(rung.trials).ranked(),
        )
        results.sort(key=lambda trial: peak_or_value(trial.params[sweep.name]))
        if rung.has_valley:
            x, y = _peaks(floor, sweep.name), _axes.values_of(floor)
            ax.plot(x, y, color=style["color"], lw=1.5, gid=f"valley at {text}")
        solid = results if is_main else floor
        x, y = _peaks(solid, sweep.name), _axes.values_of(solid)
        dots += ax.plot(x, y, ms=5.5, mew=0, label=text, gid=text, **style)
        if others := [t for t in results if t.id in ids - {each.id for each in solid}]:
            x, y = _peaks(others, sweep.name), _axes.values_of(others)
            look: dict[str, Any] = {"ms": 4.5, "mfc": "none", "alpha": 0.6, **style}
            hollow += ax.plot(x, y, label=_HOLLOW, gid=f"others at {text}", **look)
        outliers = [trial for trial in results if trial.id not in ids]
        for kind, trials, marker in (
            ("off the scale", outliers, "^" if source.sign > 0 else "v"),
            (source.words.diverged, _diverged(rung), "x"),
        ):
            if trials:
                mark = {"marker": marker, "c": style["color"], "mew": 1.4, "label": kind}
                peaks, gid = _peaks(trials, sweep.name), f"{kind} at {text}"
                (marks[kind],) = _axes.in_strip(ax, source, peaks, 0.5, ms=5, gid=gid, **mark)
    _axes.fit(ax, scaled, shown, 0.06, 0.04 + (STRIP if marks else 0))
    return [*_axes.thinned(dots), *hollow[:1], *marks.values()]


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
            low, high = min(low, peak), max(high, peak)
    return sorted(floor, key=lambda trial: peak_or_value(trial.params[name]))


def _reached(source: Source, shown: list[Trial]) -> list[Trial]:
    """The results that lie between the best and the worst of those `shown`."""
    values, results = _axes.values_of(shown), source.results()
    own = _axes.values_of(results)
    return list(compress(results, (own >= values.min()) & (own <= values.max())))


def _law(
    ax: Axes, sweep: Sweep, interval: tuple[float, float], best: str, is_whole: bool
) -> list[Any]:
    """Draw the best peak from the first rung that has a valley, up to the summary's interval."""
    lows, highs = np.append(sweep.lows[:-1], interval[0]), np.append(sweep.highs[:-1], interval[1])
    text = f"90% interval ({bounds(interval, is_whole)} in a full run)"
    band = ax.fill_between(sweep.costs, lows, highs, fc=BLUE, alpha=0.15, label=text, gid="band")
    return [*ax.plot(sweep.costs, sweep.peaks, c=BLUE, label=best, gid="law"), band]


def _rungs(ax: Axes, sweep: Sweep) -> list[Any]:
    """Draw each rung's best peak or, if it has no valley, the peaks that it tried."""
    handles: list[Any] = []
    for rung, style in zip(sweep.rungs, _axes.fidelity_styles(len(sweep.rungs))[::-1], strict=True):
        if rung.has_valley:
            ax.plot([rung.cost] * 2, rung.interval, color=style["color"], lw=1.2, zorder=3)
            ax.plot(rung.cost, rung.best_peak, ms=7, zorder=4, gid="rung", **style)
    blind = [(r.cost, t) for r in sweep.rungs if not r.has_valley for t in r.trials]
    if tried := [
        (x, peak_or_value(t.params[sweep.name])) for x, t in blind if t.state == "complete"
    ]:
        x, y = zip(*tried, strict=True)
        handles += ax.plot(x, y, "_", c=GREY, mew=1.4, label="tried, no valley seen", gid="blind")
    return handles


def _crosses(ax: Axes, sweep: Sweep, diverged: str) -> list[Any]:
    """Mark the peaks that diverged, at the costs of their rungs."""
    lost = [(r.cost, peak) for r in sweep.rungs for peak in _peaks(_diverged(r), sweep.name)]
    if not lost:
        return []
    x, y = zip(*lost, strict=True)
    return ax.plot(x, y, "x", c=VERMILION, mew=1.4, label=diverged, gid="diverged")


def _diverged(rung: SweepRung) -> list[Trial]:
    return [trial for trial in rung.trials if trial.state == "diverged"]


def _peaks(trials: list[Trial], name: str) -> Array:
    return np.array([peak_or_value(trial.params[name]) for trial in trials])
