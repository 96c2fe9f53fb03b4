"""The report's tables: the trials, a run's set-points, and the space."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields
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
_SKETCH_WIDTH, _SKETCH_HEIGHT, _SKETCH_POINTS = 72, 20, 19
_ALIGNED = {"State": {"class_": "words"}, "Stage": {"class_": "words"}}
# The stages that matter to every reader. The others are the method's own.
_STAGES = {
    CONFIRM_CHOICE: "confirming the choice",
    CONFIRM_BASELINE: "confirming the baseline",
    **{stage: stage for stage in (BASELINE, ADDED, GIVEN)},
}


def trials(source: Source) -> Iterator[Markup]:
    """The table of trials: the dearest runs first, and the best first within a fidelity."""
    rows, bodies, room = _Rows(source), [], MOST_ROWS
    for group in source.by_fidelity():
        listed = [rows.row(trial) for trial in _in_order(group)[:room]]
        room -= len(listed)
        cost = source.fidelity_space.cost(group.trials[0].params)
        text = "a full run" if cost == 1 else f"{percent(cost)} of a full run"
        title = f"{group.fidelity_text()}: {text}" if source.fidelity_space.variables else ""
        bodies.append(_body(title, rows.width, listed))
    if len(source.trials) > MOST_ROWS:
        yield tag("p", f"The first {MOST_ROWS} of {len(source.trials)}.", class_="quiet")
    if bodies:
        yield _scrolling(tag("table", rows.head(), *bodies, id="trials"), "Trials")


def front(source: Source) -> Markup:
    """The table of the trials on the Pareto front."""
    rows = _Rows(source, brief=True)
    body = tag("tbody", *map(rows.row, source.front()[:MOST_ROWS]))
    return _scrolling(tag("table", rows.head(), body, id="front"), "Pareto front")


def settings(source: Source, runs: Mapping[str, Mapping[str, Any]]) -> Markup:
    """The table from which a person sets up a run. `runs` holds each column's params by heading."""
    schedules, width, bodies = source.schedules(), 1 + len(runs), []
    for name, schedule in schedules.items():
        curves = [params[name] for params in runs.values()]
        rows = [
            _row(f"at {percent(t)}", (set_points.printed(schedule, float(c(t))) for c in curves))
            for t in set_points.times([], curves=curves)
        ]
        bodies.append(_body(label(f"Set-points of {name}", 60), width, rows))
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
    lines = (f"{name}: {label(_declaration(v), 400)}" for name, v in source.space.items())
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


def _in_order(source: Source) -> list[Trial]:
    """Trials of one fidelity: the front, the other results by their value, then the other kinds."""
    first = source.front() if len(source.modes) > 1 else []
    rest = (t for group in source.by_kind().values() for t in group)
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


class _Rows:
    """The columns that a search's trials need. A `brief` table leaves out state and stage."""

    def __init__(self, source: Source, brief: bool = False) -> None:
        self._source, self._brief, words = source, brief, source.words
        # The trials that are highlighted, and the format of each objective by its heading.
        if len(source.modes) > 1:
            self._marked = dict.fromkeys((trial.id for trial in source.front()), "front")
            losses = np.reshape([*map(source.losses, source.front())], (-1, len(source.modes)))
            self._formats = {words.objective(k): f".{digits(x)}g" for k, x in enumerate(losses.T)}
        else:
            self._marked = {source.result.recommended.id: "recommended"} if source.result else {}
            self._marked |= {trial.id: "best" for trial in source.ranked()[:1]}
            self._formats = {words.objective(None): source.value_format()}
        # The headings that come before the params, and those under each schedule's name.
        state = [] if brief else ["State"]
        stage = ["Stage"] if state and any(map(self._stage, source.trials)) else []
        self._first = [words.trial.title(), *state, *self._formats, *stage]
        self._parts = {name: _needed_parts(source, name) for name in source.schedules()}
        self.width = len(self._first) + sum(len(self._parts.get(x, [x])) for x in source.space)

    def head(self) -> Markup:
        """The headings. A schedule's name spans its columns."""
        tall = {"rowspan": 2 if self._parts else 1, "scope": "col"}
        top = [tag("th", heading, **_ALIGNED.get(heading, {}), **tall) for heading in self._first]
        for name in self._source.space:
            wide = {"colspan": len(self._parts.get(name, ())), "scope": "colgroup"}
            top.append(tag("th", label(name), title=name, **wide if name in self._parts else tall))
        parts = [tag("th", part, scope="col") for own in self._parts.values() for part in own]
        return tag("thead", tag("tr", *top), tag("tr", *parts) if parts else "")

    def row(self, trial: Trial) -> Markup:
        """One trial."""
        words, state = self._source.words, self._marked.get(trial.id, kind(trial))
        texts = {words.trial.title(): str(trial.id), "State": words.kind(state)}
        texts["Stage"] = self._stage(trial)
        if trial.value is not None and (trial.state == "complete" or not self._source.is_process):
            for heading, value in zip(self._formats, trial.values or [trial.value], strict=False):
                texts[heading] = f"{value:{self._formats[heading]}}"
        cells = [tag("td", texts.get(x, ""), **_ALIGNED.get(x, {})) for x in self._first]
        for name, variable in self._source.space.items():
            if isinstance(variable, Schedule):
                parts = _parts(variable, trial.params[name])
                cells += [tag("td", parts[part]) for part in self._parts[name]]
            else:
                cells.append(tag("td", shown(variable, trial.params[name])))
        return tag("tr", *cells, **({} if self._brief else {"class_": state}))

    def _stage(self, trial: Trial) -> str:
        stage = trial.stage or ""
        return _STAGES.get(stage, "" if self._source.is_process else stage)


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
    texts = {part: shown(schedule, value, 3) for part, value in values.items()}
    return {"shape": _sketch(schedule, curve), **shares, **texts}


def _sketch(schedule: Schedule, curve: Curve) -> Markup:
    """A curve's shape. Where peaks span decades, each is drawn up to its own peak."""
    t = np.union1d(np.linspace(0, 1, _SKETCH_POINTS), [curve.warmup, curve.warmup + curve.hold])
    y = curve(t)
    bottom, top = (0.0, y.max()) if schedule.log else (schedule.low, schedule.high)
    bottom, top = min(bottom, y.min()), max(top, y.max())
    down = 1 - (y - bottom) / ((top - bottom) or 1.0)
    points = zip(_SKETCH_WIDTH * t, _SKETCH_HEIGHT * down, strict=True)
    line = tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in points))
    return tag("svg", line, role="img", aria_label=f"Peaks at {t[y.argmax()]:.0%} of the run")
