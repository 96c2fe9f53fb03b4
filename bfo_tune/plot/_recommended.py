"""The pictures of the recommended curve: over the baseline, and amid curves about as good."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bfo_tune import engine
from bfo_tune._text import TRAINING, Words
from bfo_tune._trials import History, Prediction, Result
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._style import BLUE, GREY
from bfo_tune.plot._trials import LEAST_RESULTS, trace

_NOT_USED = "The recommended settings do not use this schedule"
# Each band's id, label, the share of curves that it leaves out on either side, and its opacity.
_BANDS = ("band", "rated about as good", 0.0, 0.18), ("core", "middle half", 0.25, 0.4)


def draw(ax: Axes, history: History, name: str, result: Result | None) -> None:
    """Draw the recommended curve of the schedule `name` over the one it was compared with."""
    if result is None or (ours := _trials.curve(result.recommended, name)) is None:
        _style.frame_schedule(ax, history, name, [])
        _style.note(ax, _NOT_USED if result else "Nothing to recommend yet: no result is usable")
        return
    lines, text = [trace(ours)], "recommended"
    against = result.history.baseline_name
    other, gid, legend, colour = _trials.baseline(result), "baseline", against, _style.ink()
    if _trials.recommends_baseline(result):
        other = result.choice if result.keeps_baseline else None
        gid, legend, colour = "choice", "the search's choice", GREY
        text = f"recommended: {against}"
    if result.value is None:
        text = "recommended (untested prediction)"
    ax.fill_between(*lines[0].T, color=BLUE, alpha=0.08, linewidth=0)
    handles = ax.plot(*lines[0].T, color=BLUE, lw=2.6, zorder=3, label=text, gid="recommended")
    if (theirs := _trials.curve(other, name)) is not None:
        lines.append(trace(theirs))
        # Dashes on top stay in view where the two curves coincide.
        handles += ax.plot(*lines[1].T, c=colour, ls=(0, (4, 2)), zorder=4, label=legend, gid=gid)
    _style.frame_schedule(ax, history, name, lines, linear=True)
    if full := history.fidelity.label(history.fidelity.target):
        ax.set_xlabel(f"Share of the full run ({full})", **_style.LITERAL)
    _style.legend(ax, handles)


def draw_band(
    ax: Axes, history: History, name: str, result: Result | None, words: Words = TRAINING
) -> None:
    """Draw the curves that the model rates about as good as the recommended one in a full run."""
    results = len(_trials.results(history))
    if result is None or results < LEAST_RESULTS or not _trials.curve(result.recommended, name):
        _style.frame_schedule(ax, history, name, [])
        too_few = f"The band needs {LEAST_RESULTS} complete trials; there are {results}"
        _style.note(ax, too_few if results < LEAST_RESULTS else _NOT_USED)
        return
    best, chosen = history.best(), result.recommended
    # A study's result has the objective's own params, and the model needs those of `history`.
    centre = next((trial for trial in history.trials if trial.id == chosen.id), None)
    curves = [*engine.near_best(history, name, centre), chosen.params[name]]
    t = _trials.shared_times(curves)
    near = np.array([curve(t) for curve in curves])
    lines = [np.column_stack([t, row]) for row in near]
    handles: list[Artist] = []
    style = _style.bold(ax)
    if history.fidelity.is_target(best.params):
        lines.append(trace(best.params[name]))
        text = f"best: {words.trial} {best.id}"
        handles += ax.plot(*lines[-1].T, label=text, gid="best", **style)
        style.update(linestyle=(0, (3, 1.5)), linewidth=1.6, zorder=6)
    if not handles or not _trials.same((centre or chosen).params, best.params):
        text = "untested" if isinstance(chosen, Prediction) else f"{words.trial} {chosen.id}"
        handles += ax.plot(t, near[-1], label=f"recommended: {text}", gid="recommended", **style)
    for gid, text, tail, alpha in _BANDS:
        ends = np.quantile(near, [tail, 1 - tail], axis=0)
        handles.append(ax.fill_between(t, *ends, label=text, gid=gid, fc=BLUE, alpha=alpha))
    _style.frame_schedule(ax, history, name, lines)
    _style.legend(ax, handles)
