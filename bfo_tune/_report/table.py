"""The report's tables: the trials, a run's set-points, and the space."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np

from bfo_tune._report.html import Markup, tag
from bfo_tune._sources.source import Source, kind
from bfo_tune._text import digits, label, percent
from bfo_tune._trials import Trial, set_points
from bfo_tune._trials.feasible import on_step
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE, GIVEN
from bfo_tune.curve import Curve
from bfo_tune.space import Float, Schedule, Size, Variable

# A longer table makes browsers slow.
MOST_ROWS = 2000
_MOST_DIGITS = 12
# The size in pixels of the small drawing of each trial's curve, and the points on its line.
_SKETCH_WIDTH = 72
_SKETCH_HEIGHT = 20
_SKETCH_POINTS = 19
# Longer texts are shortened to this many characters.
_LONGEST_TITLE = 60
_LONGEST_VALUE = 80
_LONGEST_DECLARATION = 400
# The attributes of the columns that hold words, which are aligned unlike numbers.
_ALIGNED = {"State": {"class_": "words"}, "Stage": {"class_": "words"}}
# The stages that matter to every reader. The others are the method's own.
_STAGES = {
    CONFIRM_CHOICE: "confirming the choice",
    CONFIRM_BASELINE: "confirming the baseline",
    **{stage: stage for stage in (BASELINE, ADDED, GIVEN)},
}


def trials(source: Source) -> Iterator[Markup]:
    """The table of trials: the costliest runs first, and the best first within a fidelity."""
    rows = _Rows.of(source)
    bodies = []
    room = MOST_ROWS
    for group in source.by_fidelity():
        listed = [rows.row(trial) for trial in _in_order(group)[:room]]
        room -= len(listed)
        bodies.append(_body(_fidelity_title(group), rows.width, listed))
    if len(source.trials) > MOST_ROWS:
        yield tag("p", f"The first {MOST_ROWS} of {len(source.trials)}.", class_="quiet")
    if bodies:
        yield _scrolling(tag("table", rows.head(), *bodies, id="trials"), "Trials")


def front(source: Source) -> Markup:
    """The table of the trials on the Pareto front."""
    rows = _Rows.of(source, brief=True)
    body = tag("tbody", *map(rows.row, source.front()[:MOST_ROWS]))
    return _scrolling(tag("table", rows.head(), body, id="front"), "Pareto front")


def settings(source: Source, runs: Mapping[str, Mapping[str, Any]]) -> Markup:
    """The table from which a person sets up a run. `runs` holds each column's params by heading."""
    schedules = source.schedules()
    width = 1 + len(runs)
    bodies = []
    for name, schedule in schedules.items():
        curves = [params[name] for params in runs.values()]
        rows = []
        for time in set_points.times([], curves=curves):
            texts = [set_points.printed(schedule, float(curve(time))) for curve in curves]
            rows.append(_row(f"at {percent(time)}", texts))
        bodies.append(_body(label(f"Set-points of {name}", _LONGEST_TITLE), width, rows))
    others = [
        _row(label(name), (shown(variable, params[name]) for params in runs.values()))
        for name, variable in source.space.items()
        if name not in schedules
    ]
    bodies.append(_body("Other settings" if schedules else "Settings", width, others))
    head = tag("thead", tag("tr", tag("th"), *(tag("th", text, scope="col") for text in runs)))
    return tag("table", head, *bodies, class_="narrow")


def space(source: Source) -> Markup:
    """Each parameter's range."""
    lines = (
        f"{name}: {label(_declaration(variable), _LONGEST_DECLARATION)}"
        for name, variable in source.space.items()
    )
    return tag("pre", "\n".join(lines))


def shown(variable: Variable, value: Any, digits: int = 4) -> str:
    """A parameter's value, or one value of a schedule, with more digits if its range is narrow."""
    if not isinstance(value, float):
        return label(str(value), _LONGEST_VALUE)
    if isinstance(variable, Float | Schedule) and value:
        if variable.step:
            # A step's decimals are exact, so this many digits only drop floating point's error.
            digits = _MOST_DIGITS
        else:
            decades_above_range = math.log10(abs(value)) - math.log10(variable.high - variable.low)
            digits += max(0, math.ceil(decades_above_range - 0.5))
        if isinstance(variable, Schedule):
            value = on_step(variable, value)
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"


def _declaration(variable: Variable) -> str:
    """The code that defines a variable, without the arguments that have their default."""
    if isinstance(variable, Size):
        return repr(variable)
    given = []
    for field in fields(variable):
        value = getattr(variable, field.name)
        if field.default is MISSING:
            given.append(repr(value))
        elif value != field.default:
            given.append(f"{field.name}={value!r}")
    return f"{type(variable).__name__}({', '.join(given)})"


def _fidelity_title(group: Source) -> str:
    """Return the heading over the trials of one fidelity. It is empty without a length or size."""
    if not group.fidelity_space.variables:
        return ""
    cost = group.fidelity_space.cost(group.trials[0].params)
    share = "a full run" if cost == 1 else f"{percent(cost)} of a full run"
    return f"{group.fidelity_text()}: {share}"


def _in_order(source: Source) -> list[Trial]:
    """Trials of one fidelity: the front, the other results by their value, then the other kinds."""
    first = source.front() if len(source.modes) > 1 else []
    rest = (trial for group in source.by_kind().values() for trial in group)
    return list({trial.id: trial for trial in (*first, *source.ranked(), *rest)}.values())


def _row(heading: str, cells: Iterable[str]) -> Markup:
    return tag("tr", tag("th", heading, scope="row"), *(tag("td", text) for text in cells))


def _body(title: str, width: int, rows: list[Markup]) -> str:
    """A group of rows under any title, or nothing if there are no rows."""
    heading = title and tag("tr", tag("th", title, colspan=width, scope="rowgroup"))
    return tag("tbody", heading, *rows) if rows else ""


def _scrolling(table: Markup, name: str) -> Markup:
    """A table in a box that scrolls, also from the keyboard."""
    return tag("div", table, class_="scroll", tabindex=0, role="region", aria_label=name)


@dataclass(frozen=True)
class _Rows:
    """Writes the rows of a table of trials, with the columns that its search needs.

    Attributes:
        source: The search.
        brief: Whether to leave out the state and the stage.
        marks: The word that highlights a trial in place of its state, by its id.
        formats: The format of each objective's values, by its heading.
        leading: The headings that come before the params.
        parts: The headings under each schedule's name.
    """

    source: Source
    brief: bool
    marks: dict[int, str]
    formats: dict[str, str]
    leading: list[str]
    parts: dict[str, list[str]]

    @classmethod
    def of(cls, source: Source, brief: bool = False) -> "_Rows":
        """Choose the columns for a search."""
        formats = _value_formats(source)
        leading = [source.words.trial.title()]
        if not brief:
            leading.append("State")
        leading += formats
        if not brief and any(_stage(source, trial) for trial in source.trials):
            leading.append("Stage")
        parts = {name: _needed_parts(source, name) for name in source.schedules()}
        return cls(source, brief, _marks(source), formats, leading, parts)

    @property
    def width(self) -> int:
        """The number of columns."""
        plain_params = len(self.source.space) - len(self.parts)
        return len(self.leading) + plain_params + sum(map(len, self.parts.values()))

    def head(self) -> Markup:
        """Return the headings. A schedule's name spans its columns."""
        tall = {"rowspan": 2 if self.parts else 1, "scope": "col"}
        top = [tag("th", heading, **_ALIGNED.get(heading, {}), **tall) for heading in self.leading]
        for name in self.source.space:
            span = tall
            if name in self.parts:
                span = {"colspan": len(self.parts[name]), "scope": "colgroup"}
            top.append(tag("th", label(name), title=name, **span))
        parts = [tag("th", part, scope="col") for own in self.parts.values() for part in own]
        return tag("thead", tag("tr", *top), tag("tr", *parts) if parts else "")

    def row(self, trial: Trial) -> Markup:
        """Return one trial's row."""
        words = self.source.words
        state = self.marks.get(trial.id, kind(trial))
        texts = {
            words.trial.title(): str(trial.id),
            "State": words.kind(state),
            "Stage": _stage(self.source, trial),
        }
        if trial.value is not None and (trial.state == "complete" or not self.source.is_process):
            for heading, value in zip(self.formats, trial.values or [trial.value], strict=False):
                texts[heading] = format(value, self.formats[heading])
        cells = [
            tag("td", texts.get(heading, ""), **_ALIGNED.get(heading, {}))
            for heading in self.leading
        ]
        for name, variable in self.source.space.items():
            if isinstance(variable, Schedule):
                parts = _parts(variable, trial.params[name])
                cells += [tag("td", parts[part]) for part in self.parts[name]]
            else:
                cells.append(tag("td", shown(variable, trial.params[name])))
        return tag("tr", *cells) if self.brief else tag("tr", *cells, class_=state)


def _marks(source: Source) -> dict[int, str]:
    """Return the word for each highlighted trial, by its id."""
    if len(source.modes) > 1:
        return {trial.id: "front" for trial in source.front()}
    marks = {}
    if source.result:
        marks[source.result.recommended.id] = "recommended"
    if ranked := source.ranked():
        marks[ranked[0].id] = "best"
    return marks


def _value_formats(source: Source) -> dict[str, str]:
    """Return, by each objective's heading, a format that tells its best values apart."""
    if len(source.modes) == 1:
        return {source.words.objective(None): source.value_format()}
    front = [source.losses(trial) for trial in source.front()]
    return {
        source.words.objective(index): f".{digits(losses[index] for losses in front)}g"
        for index in range(len(source.modes))
    }


def _stage(source: Source, trial: Trial) -> str:
    """Return what to call a trial's stage. A laboratory's page leaves out the method's own."""
    stage = trial.stage or ""
    return _STAGES.get(stage, "" if source.is_process else stage)


def _needed_parts(source: Source, name: str) -> list[str]:
    """Leave out what is 0 in every row: a phase that no curve has, or the start of a warm-up."""
    curves = [trial.params[name] for trial in source.trials]
    needed = {
        "warm-up": any(curve.warmup for curve in curves),
        "hold": any(curve.hold for curve in curves),
        "start": not all(curve.warmup for curve in curves),
    }
    return ["shape", *filter(needed.get, needed), "peak", "end"]


def _parts(schedule: Schedule, curve: Curve) -> dict[str, str]:
    """The content of each column that describes a curve."""
    values = {"start": curve(0.0), "peak": curve.peak, "end": curve(1.0)}
    shares = {"warm-up": percent(curve.warmup), "hold": percent(curve.hold)}
    texts = {part: shown(schedule, value, digits=3) for part, value in values.items()}
    return {"shape": _sketch(schedule, curve), **shares, **texts}


def _sketch(schedule: Schedule, curve: Curve) -> Markup:
    """A curve's shape. Where peaks span decades, each is drawn up to its own peak."""
    corners = [curve.warmup, curve.warmup + curve.hold]
    t = np.union1d(np.linspace(0, 1, _SKETCH_POINTS), corners)
    values = curve(t)
    low, high = (0.0, values.max()) if schedule.log else (schedule.low, schedule.high)
    bottom = min(low, values.min())
    span = max(high, values.max()) - bottom
    # In SVG, y grows downwards.
    down = 1 - (values - bottom) / (span or 1.0)
    points = zip(_SKETCH_WIDTH * t, _SKETCH_HEIGHT * down, strict=True)
    line = tag("polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points))
    return tag("svg", line, role="img", aria_label=f"Peaks at {t[values.argmax()]:.0%} of the run")
