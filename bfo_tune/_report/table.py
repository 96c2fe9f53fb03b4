"""The report's tables: the trials, a run's set-points, and the space."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from bfo_tune._report.html import Markup, scrolling, tag
from bfo_tune._sources import Source
from bfo_tune._text import digits, label, percent
from bfo_tune._trials import History, Trial, set_points
from bfo_tune._trials.feasible import on_step
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE, GIVEN
from bfo_tune.curve import Curve
from bfo_tune.plot import _trials
from bfo_tune.space import Float, Schedule, Size, Variable

# A longer table makes browsers slow.
MOST_ROWS = 2000
_MOST_DIGITS = 12
_SKETCH_WIDTH, _SKETCH_HEIGHT, _SKETCH_POINTS = 72, 20, 19
# The stages that matter to every reader. The others are the method's own.
_STAGES = {
    CONFIRM_CHOICE: "confirming the choice",
    CONFIRM_BASELINE: "confirming the baseline",
    **{stage: stage for stage in (BASELINE, ADDED, GIVEN)},
}


def trials(source: Source) -> Iterator[Markup]:
    """The table of trials: the dearest runs first, and the best first within a level."""
    history, rows, bodies, room = source.history, _Rows(source), [], MOST_ROWS
    for group in _trials.by_level(history):
        listed = _in_order(group)[:room]
        room -= len(listed)
        heading = []
        if history.fidelity.proxies and listed:
            cost = history.fidelity.cost(listed[0].params)
            text = "a full run" if cost == 1 else f"{percent(cost)} of a full run"
            text = f"{_trials.level_text(group)}: {text}"
            heading = [tag("tr", tag("th", text, colspan=rows.width, scope="rowgroup"))]
        bodies.append(tag("tbody", *heading, *map(rows.row, listed)))
    if len(history.trials) > MOST_ROWS:
        yield tag("p", f"The first {MOST_ROWS} of {len(history.trials)}.", class_="quiet")
    if bodies:
        yield scrolling(tag("table", rows.head(), *bodies, id="trials"), "Trials")


def front(source: Source) -> Iterator[Markup]:
    """The table of the trials on the Pareto front."""
    rows = _Rows(source, brief=True)
    body = tag("tbody", *map(rows.row, source.history.front()[:MOST_ROWS]))
    yield scrolling(tag("table", rows.head(), body, id="front"), "Pareto front")


def settings(history: History, runs: Mapping[str, Mapping[str, Any]]) -> Markup:
    """The table from which a person sets up a run. `runs` holds each column's params by heading."""
    schedules, groups = _trials.schedules(history), dict[str, list[list[str]]]()
    for name, schedule in schedules.items():
        curves = [params[name] for params in runs.values()]
        groups[f"Set-points of {name}"] = [
            [f"at {percent(t)}", *(set_points.printed(schedule, float(c(t))) for c in curves)]
            for t in set_points.times([], curves=curves)
        ]
    groups["Other settings" if schedules else "Settings"] = [
        [label(name), *(shown(variable, params[name]) for params in runs.values())]
        for name, variable in history.space.items()
        if name not in schedules
    ]
    parts = [tag("thead", tag("tr", tag("th"), *(tag("th", text, scope="col") for text in runs)))]
    for title, rows in groups.items():
        lines = [tag("tr", tag("th", label(title, 60), colspan=1 + len(runs), scope="rowgroup"))]
        for heading, *cells in rows:
            lines.append(tag("tr", tag("th", heading, scope="row"), *(tag("td", x) for x in cells)))
        if rows:
            parts.append(tag("tbody", *lines))
    return tag("table", *parts, class_="narrow")


def space(history: History) -> Markup:
    """Each parameter's range."""
    lines = (f"{name}: {label(_declaration(v), 400)}" for name, v in history.space.items())
    return tag("pre", "\n".join(lines))


def shown(variable: Variable, value: Any, digits: int = 4) -> str:
    """A parameter's value, or one value of a schedule, with more digits if its range is narrow."""
    if not isinstance(value, float):
        return label(str(value), 80)
    if isinstance(variable, Float | Schedule) and value:
        narrow = math.log10(abs(value)) - math.log10(variable.high - variable.low)
        digits = _MOST_DIGITS if variable.step else digits + max(0, math.ceil(narrow - 0.5))
        # A step's decimals are exact, so the digits above only drop the error of floating point.
        if isinstance(variable, Schedule):
            value = on_step(variable, value)
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"


def _declaration(variable: Variable) -> str:
    """The code that defines a variable, without the arguments that have their default."""
    if isinstance(variable, Size):
        return repr(variable)
    given = [
        ("" if field.default is MISSING else f"{field.name}=") + repr(getattr(variable, field.name))
        for field in fields(variable)
        if field.default is MISSING or getattr(variable, field.name) != field.default
    ]
    return f"{type(variable).__name__}({', '.join(given)})"


def _in_order(history: History) -> list[Trial]:
    """Trials of one level: the front, the other results by their value, then the other kinds."""
    first = history.front() if len(history.modes) > 1 else []
    rest = (t for group in _trials.by_kind(history).values() for t in group)
    return list({trial.id: trial for trial in (*first, *history.ranked(), *rest)}.values())


class _Rows:
    """The columns that a search's trials need. A `brief` table leaves out state and stage."""

    def __init__(self, source: Source, brief: bool = False) -> None:
        self._source, self._brief, history = source, brief, source.history
        self._staged = not brief and any(map(self._stage, history.trials))
        # The trials that are highlighted, and the format of each objective by its heading.
        if len(history.modes) > 1:
            front = history.front()
            self._marked = {trial.id: "front" for trial in front}
            self._formats = {
                source.words.objective(k): f".{digits(_values(t)[k] for t in front)}g"
                for k in range(len(history.modes))
            }
        else:
            self._marked = {source.result.recommended.id: "recommended"} if source.result else {}
            self._marked |= {trial.id: "best" for trial in history.ranked()[:1]}
            self._formats = {source.words.objective(None): _trials.value_format(history)}
        self._curves = {
            name: _curve_columns([trial.params[name] for trial in history.trials])
            for name in _trials.schedules(history)
        }
        settings = len(history.space) + sum(map(len, self._curves.values()))
        self.width = 1 + (not brief) + len(self._formats) + self._staged + settings

    def head(self) -> Markup:
        """The headings. A schedule's name spans its columns."""
        tall = {"rowspan": 2 if self._curves else 1, "scope": "col"}
        top = self._first_cells(
            "th", self._source.words.trial.title(), "State", self._formats, "Stage", **tall
        )
        for name in self._source.history.space:
            span = tall
            if name in self._curves:
                span = {"colspan": 1 + len(self._curves[name]), "scope": "colgroup"}
            top.append(tag("th", label(name), title=name, **span))
        parts = [
            tag("th", x, scope="col") for own in self._curves.values() for x in ("shape", *own)
        ]
        return tag("thead", tag("tr", *top), *([tag("tr", *parts)] if parts else []))

    def row(self, trial: Trial) -> Markup:
        """One trial."""
        source, kind = self._source, self._marked.get(trial.id, _trials.kind(trial))
        values = _values(trial) if trial.state == "complete" or not source.is_process else ()
        texts = [f"{x:{spec}}" for x, spec in zip(values, self._formats.values(), strict=False)]
        texts += [""] * (len(self._formats) - len(texts))
        cells = self._first_cells(
            "td", str(trial.id), source.words.kind(kind), texts, self._stage(trial)
        )
        for name, variable in source.history.space.items():
            value = trial.params[name]
            if isinstance(variable, Schedule):
                cells.append(tag("td", _sketch(variable, value)))
                parts = _parts(variable, value)
                cells += [tag("td", parts[part]) for part in self._curves[name]]
            else:
                cells.append(tag("td", shown(variable, value)))
        return tag("tr", *cells, **({} if self._brief else {"class_": kind}))

    def _first_cells(
        self, name: str, number: str, state: str, values: Iterable[str], stage: str, **more: object
    ) -> list[Markup]:
        """The cells that come before the params, in the head or in a row."""
        cells = [tag(name, text, **more) for text in (number, *values)]
        if not self._brief:
            cells.insert(1, tag(name, state, class_="words", **more))
        return [*cells, tag(name, stage, class_="words", **more)] if self._staged else cells

    def _stage(self, trial: Trial) -> str:
        stage = trial.stage or ""
        return _STAGES.get(stage, "" if self._source.is_process else stage)


def _values(trial: Trial) -> Sequence[float]:
    return trial.values or (() if trial.value is None else (trial.value,))


def _curve_columns(curves: list[Curve]) -> list[str]:
    """Leave out what is 0 in every row: a phase that no curve has, or the start of a warm-up."""
    unused = {
        "warm-up": not any(curve.warmup for curve in curves),
        "hold": not any(curve.hold for curve in curves),
        "start": all(curve.warmup for curve in curves),
    }
    return [*(part for part in unused if not unused[part]), "peak", "end"]


def _parts(schedule: Schedule, curve: Curve) -> dict[str, str]:
    """The text of each column that describes a curve."""
    values = {"start": curve(0.0), "peak": curve.peak, "end": curve(1.0)}
    texts = {part: shown(schedule, value, 3) for part, value in values.items()}
    return {"warm-up": percent(curve.warmup), "hold": percent(curve.hold), **texts}


def _sketch(schedule: Schedule, curve: Curve) -> Markup:
    """A curve's shape. Where heights span decades, each is drawn up to its own peak."""
    t = np.union1d(np.linspace(0, 1, _SKETCH_POINTS), _trials.corners(curve))
    y = curve(t)
    bottom, top = (0.0, y.max()) if schedule.log else (schedule.low, schedule.high)
    bottom, top = min(bottom, y.min()), max(top, y.max())
    down = 1 - (y - bottom) / ((top - bottom) or 1.0)
    points = zip(_SKETCH_WIDTH * t, _SKETCH_HEIGHT * down, strict=True)
    line = tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in points))
    return tag("svg", line, role="img", aria_label=f"Peaks at {t[y.argmax()]:.0%} of the run")
