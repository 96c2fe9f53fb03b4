"""The picture of the curves that the model rates about as good as the best."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bfo_tune import engine
from bfo_tune._trials import History
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._style import BLUE, TIMES
from bfo_tune.plot._trials import LEAST_RESULTS


def draw(ax: Axes, history: History, name: str) -> None:
    """Draw the band of the schedule `name`."""
    schedule, ranked = _trials.schedules(history)[name], history.ranked()
    if len(ranked) < LEAST_RESULTS:
        _style.frame_schedule(ax, name, schedule, _style.sample([]))
        _style.note(ax, f"The band needs {LEAST_RESULTS} complete trials; there are {len(ranked)}")
        return
    best, chosen = ranked[0], engine.recommend(history)
    near = _style.sample([*engine.near_best(history, name), chosen.params[name]])
    _style.frame_schedule(ax, name, schedule, np.vstack([near, best.params[name](TIMES)]))
    handles: list[Artist] = []
    text = f"best: trial {best.id}"
    handles += ax.plot(TIMES, best.params[name](TIMES), label=text, gid="best", **_style.bold(ax))
    if chosen.id != best.id:
        style = _style.bold(ax)
        style.update(linestyle=(0, (3, 1.5)), linewidth=1.6, zorder=6)
        text = f"recommended: trial {chosen.id}"
        handles += ax.plot(TIMES, near[-1], label=text, gid="recommended", **style)
    for gid, text, share, alpha in (
        ("band", "rated about as good", 0.0, 0.18),
        ("core", "middle half", 0.25, 0.4),
    ):
        lower, upper = np.quantile(near, [share, 1 - share], axis=0)
        handles.append(
            ax.fill_between(TIMES, lower, upper, label=text, gid=gid, color=BLUE, alpha=alpha, lw=0)
        )
    _style.legend(ax, handles)
