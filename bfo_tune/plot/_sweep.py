"""The picture of a sweep: each rung's values against the peak, and the best peak against cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._sources.source import Source
from bfo_tune._text import percent
from bfo_tune._trials import Rung, Sweep, Trial
from bfo_tune.plot import _axes
from bfo_tune.plot._axes import BLUE, GREY, STRIP, VERMILION

# The walls of a valley are worth seeing, so the axis reaches this much further than in `progress`.
_SLACK = 0.6


def draw(ax: Axes, source: Source) -> None:
    """Draw the valleys in `ax`, and the extrapolation in a panel that takes half its room."""
    if not (sweep := source.sweep) or not (result := source.result):
        return _axes.note(ax, "No trial has a usable result yet")
    law, words = _split(ax), source.words
    _axes.frame(ax, f"Peak of {sweep.name}", words.axis(source.modes[0]))
    _axes.frame(law, "Cost, as a share of a full run", f"Best peak of {sweep.name}")
    tried = [trial for rung in sweep.rungs for trial in rung.trials]
    # The only result may have a peak of 0.
    scale = "log" if sweep.lows.min() > 0 and _peaks(tried, sweep.name).any() else "linear"
    ax.set_xscale(scale)
    reach = min(sweep.rungs[0].cost, 0.25) / 1.3, 1.3 * max(sweep.rungs[-1].cost, 1)
    law.set(xscale="log", yscale=scale, xlim=reach)
    handles: list[Any] = []
    if result.peak_interval is None:
        handles += law.plot([], [], " ", label="The runs have not placed the best peak")
    else:
        ax.axvspan(*result.peak_interval, fc=BLUE, alpha=0.1, gid="interval")
        handles += _law(law, sweep, result.peak_interval)
    # A study's result may have a wider space than the trials that are drawn elsewhere.
    ran = result.history.only(tried)
    valleys = _valleys(ax, Source.of(ran, origin=source.origin), sweep)
    handles += _rungs(law, sweep, words.diverged)
    if (curve := source.recommended(sweep.name)) and curve.peak > 0:
        text = f"recommended: {curve.peak:.3g}{' (untested)' if result.value is None else ''}"
        style: dict[str, Any] = {"color": _axes.ink(), "label": text, "gid": "recommended"}
        handles += law.plot(1, curve.peak, "*", ms=13, mec=ax.get_facecolor(), zorder=6, **style)
        ax.axvline(curve.peak, lw=1.2, ls=(0, (4, 2)), zorder=2.5, **style)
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


def _valleys(ax: Axes, source: Source, sweep: Sweep) -> list[Any]:
    """Draw each rung's results, and in the strip those that diverged or are off the scale."""
    shown, dots = _axes.in_view(source, _SLACK), []
    ids, marks = {trial.id for trial in shown}, {}
    for rung, style in zip(sweep.rungs, _axes.levels(len(sweep.rungs))[::-1], strict=True):
        text, results = source.fidelity.label(rung.level), source.only(rung.trials).ranked()
        results.sort(key=lambda trial: trial.params[sweep.name].peak)
        x, y = _peaks(results, sweep.name), _axes.values_of(results)
        if rung.has_valley:
            edge = _floor(source.sign * y)
            ax.plot(x[edge], y[edge], color=style["color"], lw=1.5, gid=f"valley at {text}")
        dots += ax.plot(x, y, ms=5.5, mew=0, label=text, gid=text, **style)
        outliers = [trial for trial in results if trial.id not in ids]
        for kind, trials, marker in (
            ("off the scale", outliers, "^" if source.sign > 0 else "v"),
            (source.words.diverged, _diverged(rung), "x"),
        ):
            if trials:
                mark = {"marker": marker, "c": style["color"], "mew": 1.4, "label": kind}
                peaks, gid = _peaks(trials, sweep.name), f"{kind} at {text}"
                (marks[kind],) = _axes.in_strip(ax, source, peaks, 0.5, ms=5, gid=gid, **mark)
    _axes.fit(ax, source, shown, 0.06, 0.04 + (STRIP if marks else 0))
    return [*_axes.thinned(dots), *marks.values()]


def _floor(losses: Array) -> Mask:
    """Which losses, in the order of their peaks, lie on the floor of the valley.

    The shape and other parameters vary too, so a line through all of them would zigzag. It skips
    each one that has a lower loss on both sides.
    """
    left, right = np.minimum.accumulate(losses), np.minimum.accumulate(losses[::-1])[::-1]
    return np.asarray(losses <= np.maximum(left, right))


def _law(ax: Axes, sweep: Sweep, interval: tuple[float, float]) -> list[Any]:
    """Draw the best peak from the first rung that has a valley, up to the summary's interval."""
    lows, highs = np.append(sweep.lows[:-1], interval[0]), np.append(sweep.highs[:-1], interval[1])
    text = "90% interval ({:.2g} to {:.2g} in a full run)".format(*interval)
    band = ax.fill_between(sweep.costs, lows, highs, fc=BLUE, alpha=0.15, label=text, gid="band")
    return [*ax.plot(sweep.costs, sweep.peaks, c=BLUE, label="best peak", gid="law"), band]


def _rungs(ax: Axes, sweep: Sweep, diverged: str) -> list[Any]:
    """Draw each rung's best peak or, if it has no valley, the peaks that it tried."""
    handles: list[Any] = []
    for rung, style in zip(sweep.rungs, _axes.levels(len(sweep.rungs))[::-1], strict=True):
        if rung.has_valley:
            ax.plot([rung.cost] * 2, rung.interval, color=style["color"], lw=1.2, zorder=3)
            ax.plot(rung.cost, rung.best_peak, ms=7, zorder=4, gid="rung", **style)
    blind = [(r.cost, t) for r in sweep.rungs if not r.has_valley for t in r.trials]
    if tried := [(cost, t.params[sweep.name].peak) for cost, t in blind if t.state == "complete"]:
        x, y = zip(*tried, strict=True)
        handles += ax.plot(x, y, "_", c=GREY, mew=1.4, label="tried, no valley seen", gid="blind")
    if lost := [(r.cost, peak) for r in sweep.rungs for peak in _peaks(_diverged(r), sweep.name)]:
        x, y = zip(*lost, strict=True)
        handles += ax.plot(x, y, "x", c=VERMILION, mew=1.4, label=diverged, gid="diverged")
    return handles


def _diverged(rung: Rung) -> list[Trial]:
    return [trial for trial in rung.trials if trial.state == "diverged"]


def _peaks(trials: list[Trial], name: str) -> Array:
    return np.array([trial.params[name].peak for trial in trials])
