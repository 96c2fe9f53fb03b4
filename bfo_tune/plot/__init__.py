"""Pictures of a search, as matplotlib axes.

A `source` is a `Search` or its saved file, an Optuna study, or Ray Tune's `ResultGrid`,
`ExperimentAnalysis` or experiment folder. Without `ax`, a picture opens a new pyplot figure.
"""

from collections.abc import Callable
from typing import Any

from bfo_tune._extras import needs

with needs("plot"):
    from matplotlib.axes import Axes

from bfo_tune import _sources
from bfo_tune._trials import History
from bfo_tune.plot import _band, _curves, _progress, _style, _trials

__all__ = ["band", "curves", "progress"]


def curves(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Any:
    """Draw every curve tried, coloured by its value, with the best bold and diverged ones marked.

    Returns the axes. Several schedules and no `name` give an array of axes, one for each.
    """
    return _each_schedule(_curves.draw, _sources.read(source), name, ax)


def progress(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each trial's value and the best so far, and mark where a schedule's order rose.

    Returns the axes. With `name`, only that schedule's order is marked.
    """
    history = _sources.read(source)
    names = _chosen(history, name)
    axes: Axes = _panels(1, ax)[0]
    _progress.draw(axes, history, names)
    return axes


def band(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Any:
    """Draw the curves that the model rates about as good as the best. Narrow parts matter most.

    Returns the axes. Several schedules and no `name` give an array of axes, one for each.
    """
    return _each_schedule(_band.draw, _sources.read(source), name, ax)


def _each_schedule(
    draw: Callable[[Axes, History, str], None], history: History, name: str | None, ax: Axes | None
) -> Any:
    names = _chosen(history, name)
    if not names:
        raise ValueError(
            f"This search has no schedule to draw, only {list(history.space)}. "
            "progress() draws its results."
        )
    if ax is not None and len(names) > 1:
        raise ValueError(f"One ax holds one schedule. Pass a name from {names}, or leave ax out.")
    panels = _panels(len(names), ax)
    for panel, each in zip(panels, names, strict=True):
        draw(panel, history, each)
    return panels[0] if len(names) == 1 else panels


def _chosen(history: History, name: str | None) -> list[str]:
    names = list(_trials.schedules(history))
    if name is None:
        return names
    if isinstance(name, Axes):
        raise TypeError("The second argument is a schedule's name. Pass the axes as ax=...")
    if name not in names:
        raise ValueError(f"There is no schedule named {name!r:.80}. The search has {names}.")
    return [name]


def _panels(count: int, ax: Axes | None) -> Any:
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, got {ax!r:.80}.")
        return [ax]
    # Imported here because pyplot settles on a backend, which callers who bring axes may not want.
    from matplotlib import pyplot

    width, height = _style.SIZE
    size = width, height * max(1, 0.8 * count)
    return pyplot.subplots(count, figsize=size, layout="constrained", squeeze=False)[1][:, 0]
