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
from bfo_tune.plot._axes import BLUE, STRIP, VERMILION

# The walls of a valley are worth seeing, so the axis reaches this much further than in `progress`.
_SLACK = 0.6


def draw(ax: Axes, source: Source) -> None:
    """Draw the valleys in `ax`, and the extrapolation in a panel that takes half its room."""
    if not (sweep := source.sweep) or not (result := source.result):
        return _axes.note(ax, "No trial has a usable result yet")
    law, words = _split(ax), source.words
    _axes.frame(ax, f"Peak of {sweep.name}", words.axis(source.modes[0]))
    _axes.frame(law, "Cost, as a share of a full run", f"Best peak of {sweep.name}")
    scale = "log" if sweep.lows.min() > 0 else "linear"  # The only result may have a peak of 0.
    ax.set_xscale(scale)
    reach = min(sweep.costs[0], 0.25) / 1.3, 1.3 * max(sweep.rungs[-1].cost, 1)
    law.set(xscale="log", yscale=scale, xlim=reach)
    ax.axvspan(sweep.lows[-1], sweep.highs[-1], fc=BLUE, alpha=0.1, gid="interval")
    # A study's result may have a wider space than the trials that are drawn elsewhere.
    ran = result.history.only([trial for rung in sweep.rungs for trial in rung.trials])
    valleys = _valleys(ax, Source.of(ran, origin=source.origin), sweep)
    handles = _law(law, sweep, words.diverged)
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


def _law(ax: Axes, sweep: Sweep, diverged: str) -> list[Any]:
    """Draw the best peak of each rung, the law through them, and the peaks that diverged."""
    handles: list[Any] = ax.plot(sweep.costs, sweep.peaks, c=BLUE, label="best peak", gid="law")
    text = f"90% interval ({sweep.lows[-1]:.2g} to {sweep.highs[-1]:.2g} in a full run)"
    band = sweep.costs, sweep.lows, sweep.highs
    handles.append(ax.fill_between(*band, fc=BLUE, alpha=0.15, label=text, gid="band"))
    for rung, style in zip(sweep.rungs, _axes.levels(len(sweep.rungs))[::-1], strict=True):
        ax.plot([rung.cost] * 2, rung.interval, color=style["color"], lw=1.2, zorder=3)
        ax.plot(rung.cost, rung.best_peak, ms=7, zorder=4, gid="rung", **style)
    if lost := [(r.cost, peak) for r in sweep.rungs for peak in _peaks(_diverged(r), sweep.name)]:
        x, y = zip(*lost, strict=True)
        handles += ax.plot(x, y, "x", c=VERMILION, mew=1.4, label=diverged, gid="diverged")
    return handles


def _diverged(rung: Rung) -> list[Trial]:
    return [trial for trial in rung.trials if trial.state == "diverged"]


def _peaks(trials: list[Trial], name: str) -> Array:
    return np.array([trial.params[name].peak for trial in trials])
