"""The picture of the recommended curve over the baseline."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bfo_tune._sources import Result
from bfo_tune._trials import History
from bfo_tune._trials.record import CONFIRM_CHOICE
from bfo_tune.curve import Curve
from bfo_tune.engine import confirmation
from bfo_tune.plot import _style, _trials
from bfo_tune.plot._sampling import trace
from bfo_tune.plot._style import BLUE, GREY


def draw(ax: Axes, history: History, name: str, result: Result | None) -> None:
    """Draw the schedule `name` of the result, which is None while no trial has a result."""
    schedule = _trials.schedules(history)[name]
    if result is None or _trials.curve(result.summary.params, name) is None:
        _style.frame_schedule(ax, name, schedule, [])
        nothing = "Nothing to recommend yet: there is no usable result"
        _style.note(ax, nothing if result is None else _trials.NOT_RECOMMENDED)
        return
    summary = result.summary
    ours, text = trace(summary.params[name]), "recommended"
    if summary.value is None:
        text += " (untested prediction)"
    elif _trials.same(summary.params, summary.baseline):
        text += f": {summary._against}"
    lines = [ours]
    ax.fill_between(*ours.T, color=BLUE, alpha=0.08, linewidth=0)
    handles: list[Artist] = []
    handles += ax.plot(*ours.T, color=BLUE, lw=2.6, zorder=3, label=text, gid="recommended")
    if other := _other(result, name):
        gid, text, curve = other
        lines.append(trace(curve))
        # Dashes on top stay in view where the two curves coincide.
        colour = _style.ink() if gid == "baseline" else GREY
        handles += ax.plot(*lines[1].T, color=colour, ls=(0, (4, 2)), zorder=4, label=text, gid=gid)
    _style.frame_schedule(ax, name, schedule, lines, linear=True)
    if history.length is not None:
        full = _trials.length_text(history, history.length.high)
        ax.set_xlabel(f"Share of the full run ({full})", parse_math=False, usetex=False)
    _style.legend(ax, handles)


def _other(result: Result, name: str) -> tuple[str, str, Curve] | None:
    """The id, label and curve of what the recommendation was compared with."""
    summary = result.summary
    gid, text, params = "baseline", summary._against, summary.baseline
    if _trials.same(summary.params, summary.baseline):
        runs = confirmation.runs(result.history, CONFIRM_CHOICE)
        gid, text, params = "choice", "the search's choice", runs[0].params if runs else None
    curve = _trials.curve(params, name)
    return None if curve is None else (gid, text, curve)
