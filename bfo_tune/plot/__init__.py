"""Pictures of a search, as matplotlib axes.

A `source` is a `Search` or its saved file, an Optuna study, or Ray Tune's `ResultGrid`,
`ExperimentAnalysis` or experiment folder. Without `ax`, a picture opens a new pyplot figure.
"""

from collections.abc import Callable
from typing import Any

from bfo_tune._checks import needs

with needs("plot"):
    from matplotlib.axes import Axes

from bfo_tune import _sources
from bfo_tune._sources.source import Source
from bfo_tune.plot import _axes, _curves, _front, _progress, _sweep

__all__ = ["band", "curves", "progress", "recommended", "sweep"]

# Among several panels, each gets this share of the height that it would have alone.
_STACKED_HEIGHT = 0.8


def recommended(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Any:
    """Draw the curve to train with over the baseline, on a linear axis.

    Args:
        source: A `Search`, an Optuna study, Ray Tune's results, or the path or URL of any of them.
        name: The schedule to draw. By default, each one gets a panel.
        ax: The axes to draw on. By default, a new pyplot figure opens.

    Returns:
        The axes, or an array of them for several schedules.

    Raises:
        TypeError: If `source` holds no search, or `ax` is not one `Axes`.
        ValueError: If there is no such schedule, `ax` would have to hold several, or the search
            has several objectives.
        OSError: If a path or URL cannot be read.
    """
    found = _sources.read(source)
    found.require_one_objective("A recommendation")
    return _each_schedule(_curves.draw_recommended, found, name, ax)


def curves(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Any:
    """Draw every curve tried, coloured by its value, with the best bold and diverged ones marked.

    With a `Length` or a `Size`, only the costliest runs are coloured. With several objectives, the
    front is.

    Args:
        source: A `Search`, an Optuna study, Ray Tune's results, or the path or URL of any of them.
        name: The schedule to draw. By default, each one gets a panel.
        ax: The axes to draw on. By default, a new pyplot figure opens.

    Returns:
        The axes, or an array of them for several schedules.

    Raises:
        TypeError: If `source` holds no search, or `ax` is not one `Axes`.
        ValueError: If there is no such schedule, or `ax` would have to hold several.
        OSError: If a path or URL cannot be read.
    """
    return _each_schedule(_curves.draw, _sources.read(source), name, ax)


def progress(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each trial's value and the best so far; with several objectives, the Pareto front.

    With a `Length` or a `Size`, the horizontal axis is the cost, and each rung has its own best.

    Args:
        source: A `Search`, an Optuna study, Ray Tune's results, or the path or URL of any of them.
        name: The schedule whose rises in order are marked. By default, those of all.
        ax: The axes to draw on. By default, a new pyplot figure opens.

    Returns:
        The axes.

    Raises:
        TypeError: If `source` holds no search, or `ax` is not one `Axes`.
        ValueError: If there is no such schedule.
        OSError: If a path or URL cannot be read.
    """
    found = _sources.read(source)
    names = _chosen(found, name)
    axes: Axes = _panels(1, ax)[0]
    if len(found.modes) > 1:
        _front.draw(axes, found)
    else:
        _progress.draw(axes, found, names)
    return axes


def band(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Any:
    """Draw the curves that the model rates about as good as the best. Narrow parts matter most.

    Args:
        source: A `Search`, an Optuna study, Ray Tune's results, or the path or URL of any of them.
        name: The schedule to draw. By default, each one gets a panel.
        ax: The axes to draw on. By default, a new pyplot figure opens.

    Returns:
        The axes, or an array of them for several schedules.

    Raises:
        TypeError: If `source` holds no search, or `ax` is not one `Axes`.
        ValueError: If there is no such schedule, `ax` would have to hold several, or the search
            has several objectives.
        OSError: If a path or URL cannot be read.
    """
    found = _sources.read(source)
    found.require_one_objective("The band around the best curve")
    return _each_schedule(_curves.draw_band, found, name, ax)


def sweep(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each rung's results against one parameter, and beside them its best value against cost.

    The second panel takes half the room of `ax`. It extrapolates, with a 90% interval. A schedule
    is drawn by its peak.

    Args:
        source: A `Search`, an Optuna study, Ray Tune's results, or the path or URL of any of them.
        name: Any parameter that has a role. By default, the main learning rate, or else the first.
        ax: The axes to draw on. By default, a new pyplot figure opens.

    Returns:
        The axes of the first panel. Those of the second are the last of `figure.axes`.

    Raises:
        TypeError: If `source` holds no search, or `ax` is not one `Axes`.
        ValueError: If the search has neither a `Length` nor a `Size`, or no such parameter with a
            role.
        OSError: If a path or URL cannot be read.
    """
    found = _sources.read(source)
    name = _swept(found, name)
    axes: Axes = _panels(1, ax, _axes.WIDE_SIZE)[0]
    _sweep.draw(axes, found, name, found.sweep(name))
    return axes


def _swept(source: Source, name: str | None) -> str:
    """Return the name of the parameter to draw a sweep of."""
    _refuse_axes(name)
    if not source.fidelity_space.variables:
        raise ValueError(
            "A sweep needs a search with a Length or a Size. This has neither. progress() draws "
            "the results."
        )
    names = source.swept
    if not names:
        raise ValueError(
            "A sweep follows a schedule with log=True or a number with a role, and there is none "
            f"among {list(source.space)}. Give one a role with roles=, or draw the results with "
            "progress()."
        )
    if name is not None and name not in names:
        raise ValueError(
            f"There is no parameter with a role named {name!r:.80}. Those with one are {names}."
        )
    return names[0] if name is None else name


def _each_schedule(
    draw: Callable[[Axes, Source, str], None], source: Source, name: str | None, ax: Axes | None
) -> Any:
    names = _chosen(source, name)
    if not names:
        raise ValueError(
            f"This search has no schedule to draw, only {list(source.space)}. "
            "progress() draws its results."
        )
    if ax is not None and len(names) > 1:
        raise ValueError(f"One ax holds one schedule. Pass a name from {names}, or leave ax out.")
    panels = _panels(len(names), ax)
    for panel, each in zip(panels, names, strict=True):
        draw(panel, source, each)
    return panels[0] if len(names) == 1 else panels


def _chosen(source: Source, name: str | None) -> list[str]:
    """Return the names of the schedules to draw."""
    names = list(source.schedules())
    if name is None:
        return names
    _refuse_axes(name)
    if name not in names:
        raise ValueError(f"There is no schedule named {name!r:.80}. The search has {names}.")
    return [name]


def _refuse_axes(name: Any) -> None:
    if isinstance(name, Axes):
        raise TypeError("The second argument is a parameter's name. Pass the axes as ax=...")


def _panels(count: int, ax: Axes | None, each: tuple[float, float] = _axes.SIZE) -> Any:
    """Return the caller's axes, or else this many new ones, each of the size `each` in inches."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, got {ax!r:.80}.")
        return [ax]
    # Imported here because pyplot settles on a backend, which callers who bring axes may not want.
    from matplotlib import pyplot

    width, height = each
    size = width, height * max(1, _STACKED_HEIGHT * count)
    _, grid = pyplot.subplots(count, figsize=size, layout="constrained", squeeze=False)
    return grid[:, 0]
