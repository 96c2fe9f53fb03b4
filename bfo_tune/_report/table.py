"""The report's tables: the trials, and the space that they came from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bfo_tune._report.html import Markup, tag
from bfo_tune._text import label
from bfo_tune._trials import History, Trial
from bfo_tune.curve import Curve
from bfo_tune.plot import _sampling, _trials
from bfo_tune.space import Schedule

# A longer table makes browsers slow.
MOST_ROWS = 2000
_CURVE_COLUMNS = ("shape", "start", "peak", "end")
_SKETCH_WIDTH, _SKETCH_HEIGHT, _SKETCH_POINTS = 72, 20, 19


def trials(history: History) -> Iterator[Markup]:
    """The table of trials, with the best first."""
    ranked, spec = history.ranked(), _trials.value_format(history)
    rest = [
        t for kind, group in _trials.by_kind(history).items() if kind != "complete" for t in group
    ]
    schedules = _trials.schedules(history)
    tall = {"rowspan": 2 if schedules else 1, "scope": "col"}
    top = [tag("th", "Trial", **tall), tag("th", "State", class_="words", **tall)]
    top.append(tag("th", "Value", **tall))
    staged = any(trial.stage for trial in history.trials)
    top += [tag("th", "Stage", class_="words", **tall)] * staged
    for name in history.space:
        span = {"colspan": len(_CURVE_COLUMNS), "scope": "colgroup"} if name in schedules else tall
        top.append(tag("th", label(name), title=name, **span))
    parts = [tag("th", part, scope="col") for _ in schedules for part in _CURVE_COLUMNS]
    head = tag("thead", tag("tr", *top), *([tag("tr", *parts)] if parts else []))
    best = ranked[0] if ranked else None
    shown = [*ranked, *rest][:MOST_ROWS]
    body = tag("tbody", *(_row(history, t, spec, t is best, staged) for t in shown))
    table = tag("table", head, body, id="trials")
    if len(history.trials) > MOST_ROWS:
        yield tag("p", f"The first {MOST_ROWS} of {len(history.trials)}.", class_="quiet")
    yield tag("div", table, class_="scroll", tabindex=0, role="region", aria_label="Trials")


def space(history: History) -> Markup:
    """Each parameter's range."""
    lines = (f"{name}: {label(repr(variable), 400)}" for name, variable in history.space.items())
    return tag("pre", "\n".join(lines))


def _row(history: History, trial: Trial, spec: str, best: bool, staged: bool) -> Markup:
    kind = "best" if best else _trials.kind(trial)
    cells = [tag("td", str(trial.id)), tag("td", kind, class_="words")]
    cells.append(tag("td", "" if trial.value is None else f"{trial.value:{spec}}"))
    cells += [tag("td", trial.stage or "", class_="words")] * staged
    for name, variable in history.space.items():
        value = trial.params[name]
        if isinstance(variable, Schedule):
            y = _sampling.trace(value)[:, 1]
            cells.append(tag("td", _sketch(variable, value)))
            cells += [tag("td", f"{x:.3g}") for x in (y[0], y.max(), y[-1])]
        else:
            cells.append(tag("td", _shown(value)))
    return tag("tr", *cells, class_=kind)


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else label(str(value), 80)


def _sketch(schedule: Schedule, curve: Curve) -> Markup:
    """A curve's shape. Where heights span decades, each is drawn up to its own peak."""
    t = np.linspace(0, 1, _SKETCH_POINTS)
    y = curve(t)
    bottom, top = (0.0, y.max()) if schedule.log else (schedule.low, schedule.high)
    down = 1 - np.clip((y - bottom) / ((top - bottom) or 1.0), 0, 1)
    points = zip(_SKETCH_WIDTH * t, _SKETCH_HEIGHT * down, strict=True)
    line = tag("polyline", points=" ".join(f"{a:.0f},{b:.1f}" for a, b in points))
    return tag("svg", line, role="img", aria_label=f"Peaks at {t[y.argmax()]:.0%} of the run")
