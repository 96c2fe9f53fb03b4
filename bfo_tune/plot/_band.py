"""The picture of the curves that the model rates about as good as its recommendation."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bfo_tune import engine
from bfo_tune._sources import Result
from bfo_tune._text import TRAINING, Words
from bfo_tune._trials import History
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._sampling import shared_times, trace
from bfo_tune.plot._style import BLUE
from bfo_tune.plot._trials import LEAST_RESULTS


def draw(
    ax: Axes, history: History, name: str, result: Result | None, words: Words = TRAINING
) -> None:
    """Draw the band of the schedule `name`. It is for a full run, whatever lengths were tried."""
    schedule, results = _trials.schedules(history)[name], len(_trials.results(history))
    if result is None or results < LEAST_RESULTS:
        _style.frame_schedule(ax, name, schedule, [])
        _style.note(ax, f"The band needs {LEAST_RESULTS} complete trials; there are {results}")
        return
    best, chosen = history.best(), result.trial
    if _trials.curve(chosen.params, name) is None:
        _style.frame_schedule(ax, name, schedule, [])
        _style.note(ax, _trials.NOT_RECOMMENDED)
        return
    centre = next((trial for trial in history.trials if trial.id == chosen.id), None)
    curves = [*engine.near_best(history, name, centre), chosen.params[name]]
    t = shared_times(curves)
    near = np.array([curve(t) for curve in curves])
    lines = [np.column_stack([t, row]) for row in near]
    handles: list[Artist] = []
    style = _style.bold(ax)
    if history.share(best) == 1:
        lines.append(trace(best.params[name]))
        text = f"best: {words.trial} {best.id}"
        handles += ax.plot(*lines[-1].T, label=text, gid="best", **style)
        style.update(linestyle=(0, (3, 1.5)), linewidth=1.6, zorder=6)
    if not handles or not _trials.same((centre or chosen).params, best.params):
        text = f"recommended: {'untested' if chosen.id < 0 else f'{words.trial} {chosen.id}'}"
        handles += ax.plot(t, near[-1], label=text, gid="recommended", **style)
    for gid, text, share, alpha in (
        ("band", "rated about as good", 0.0, 0.18),
        ("core", "middle half", 0.25, 0.4),
    ):
        lower, upper = np.quantile(near, [share, 1 - share], axis=0)
        handles.append(
            ax.fill_between(t, lower, upper, label=text, gid=gid, color=BLUE, alpha=alpha, lw=0)
        )
    _style.frame_schedule(ax, name, schedule, lines)
    _style.legend(ax, handles)
