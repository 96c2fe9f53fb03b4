"""The table from which a person sets up a run: each schedule's set-points, and the other values."""

from collections.abc import Mapping
from typing import Any

from bfo_tune._report.html import Markup, tag
from bfo_tune._report.settings import shown
from bfo_tune._text import label, percent
from bfo_tune._trials import History, set_points
from bfo_tune.plot import _trials


def settings(history: History, runs: Mapping[str, Mapping[str, Any]]) -> Markup:
    """A table with a column for each of `runs`, which are params by their heading."""
    schedules, groups = _trials.schedules(history), list[tuple[str, list[Markup]]]()
    for name, schedule in schedules.items():
        curves = [params[name] for params in runs.values()]
        times = set_points.times([], curves=curves)
        rows = [
            _row(f"at {percent(t)}", [set_points.printed(schedule, float(c(t))) for c in curves])
            for t in times
        ]
        groups.append((f"Set-points of {label(name)}", rows))
    if others := [name for name in history.space if name not in schedules]:
        rows = [
            _row(label(name), [shown(history.space[name], run[name]) for run in runs.values()])
            for name in others
        ]
        groups.append(("Other settings" if schedules else "Settings", rows))
    head = tag("thead", tag("tr", tag("th"), *(tag("th", text, scope="col") for text in runs)))
    bodies = (
        tag("tbody", tag("tr", tag("th", text, colspan=1 + len(runs), scope="rowgroup")), *rows)
        for text, rows in groups
    )
    return tag("table", head, *bodies, class_="narrow")


def _row(heading: str, cells: list[str]) -> Markup:
    return tag("tr", tag("th", heading, scope="row"), *(tag("td", cell) for cell in cells))
