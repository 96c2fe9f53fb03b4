"""The report's tables: the trials, and the space that they came from."""

from collections.abc import Iterator, Sequence

import numpy as np

from bfo_tune._report.html import Markup, scrolling, tag
from bfo_tune._report.settings import declaration, shown
from bfo_tune._report.subject import Subject
from bfo_tune._text import digits, label, percent
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE, GIVEN
from bfo_tune.curve import Curve
from bfo_tune.plot import _sampling, _trials
from bfo_tune.space import Schedule

# A longer table makes browsers slow.
MOST_ROWS = 2000
_SKETCH_WIDTH, _SKETCH_HEIGHT, _SKETCH_POINTS = 72, 20, 19
# The stages that matter to every reader. The others are the method's own.
_STAGES = {
    CONFIRM_CHOICE: "confirming the choice",
    CONFIRM_BASELINE: "confirming the baseline",
    **{stage: stage for stage in (BASELINE, ADDED, GIVEN)},
}


def trials(subject: Subject) -> Iterator[Markup]:
    """The table of trials: the longest runs first, and the best first within a length."""
    history, rows, bodies, room = subject.history, _Rows(subject), [], MOST_ROWS
    for length, part in _trials.by_length(history).items():
        listed = _in_order(part)[:room]
        room -= len(listed)
        heading = []
        if length is not None and listed:
            share = history.share(listed[0])
            text = "a full run" if share == 1 else f"{percent(share)} of a full run"
            text = f"{_trials.length_text(history, length)}: {text}"
            heading = [tag("tr", tag("th", text, colspan=rows.width, scope="rowgroup"))]
        bodies.append(tag("tbody", *heading, *map(rows.row, listed)))
    if len(history.trials) > MOST_ROWS:
        yield tag("p", f"The first {MOST_ROWS} of {len(history.trials)}.", class_="quiet")
    if bodies:
        yield scrolling(tag("table", rows.head(), *bodies, id="trials"), "Trials")


def front(subject: Subject) -> Iterator[Markup]:
    """The table of the trials on the Pareto front."""
    rows = _Rows(subject, brief=True)
    body = tag("tbody", *map(rows.row, subject.history.front()[:MOST_ROWS]))
    yield scrolling(tag("table", rows.head(), body, id="front"), "Pareto front")


def space(history: History) -> Markup:
    """Each parameter's range."""
    lines = (f"{name}: {declaration(variable)}" for name, variable in history.space.items())
    return tag("pre", "\n".join(lines))


def _in_order(history: History) -> list[Trial]:
    """Trials of one length: the front, the other results by their value, then the other kinds."""
    first = history.front() if len(history.modes) > 1 else []
    rest = (t for group in _trials.by_kind(history).values() for t in group)
    return list({trial.id: trial for trial in (*first, *history.ranked(), *rest)}.values())


class _Rows:
    """The columns that a search's trials need. A `brief` table leaves out state and stage."""

    def __init__(self, subject: Subject, brief: bool = False) -> None:
        self._subject, history = subject, subject.history
        self._brief = brief
        self._staged = not brief and any(map(self._stage, history.trials))
        leaders = history.front() if subject.has_several_objectives else history.ranked()[:1]
        self._leaders = {trial.id for trial in leaders}
        self._formats = [_trials.value_format(history)]
        if subject.has_several_objectives:
            columns = ([_values(t)[k] for t in leaders] for k in range(len(history.modes)))
            self._formats = [f".{digits(column)}g" for column in columns]
        self._curves = {
            name: _curve_columns([trial.params[name] for trial in history.trials])
            for name in _trials.schedules(history)
        }
        settings = len(history.space) + sum(map(len, self._curves.values()))
        self.width = 1 + (not brief) + len(self._formats) + self._staged + settings

    def head(self) -> Markup:
        """The headings. A schedule's name spans its columns."""
        subject, words = self._subject, self._subject.words
        tall = {"rowspan": 2 if self._curves else 1, "scope": "col"}
        top = [tag("th", words.trial.title(), **tall)]
        top += [tag("th", "State", class_="words", **tall)] * (not self._brief)
        objectives = range(len(self._formats)) if subject.has_several_objectives else [None]
        top += [tag("th", words.objective(index), **tall) for index in objectives]
        top += [tag("th", "Stage", class_="words", **tall)] * self._staged
        for name in subject.history.space:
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
        subject, kind = self._subject, _trials.kind(trial)
        if trial.id in self._leaders:
            kind = "front" if subject.has_several_objectives else "best"
        elif subject.recommended is not None and trial.id == subject.recommended.id:
            kind = "recommended"
        cells = [tag("td", str(trial.id))]
        cells += [tag("td", subject.words.kind(kind), class_="words")] * (not self._brief)
        values = _values(trial) if trial.state == "complete" or not subject.is_process else ()
        texts = [f"{value:{spec}}" for value, spec in zip(values, self._formats, strict=False)]
        cells += [tag("td", text) for text in texts + [""] * (len(self._formats) - len(texts))]
        cells += [tag("td", self._stage(trial), class_="words")] * self._staged
        for name, variable in subject.history.space.items():
            value = trial.params[name]
            if isinstance(variable, Schedule):
                cells.append(tag("td", _sketch(variable, value)))
                parts = _parts(variable, value)
                cells += [tag("td", parts[part]) for part in self._curves[name]]
            else:
                cells.append(tag("td", shown(variable, value)))
        return tag("tr", *cells, **({} if self._brief else {"class_": kind}))

    def _stage(self, trial: Trial) -> str:
        stage = trial.stage or ""
        return _STAGES.get(stage, "" if self._subject.is_process else stage)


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
    t = np.union1d(np.linspace(0, 1, _SKETCH_POINTS), _sampling.corners(curve))
    y = curve(t)
    bottom, top = (0.0, y.max()) if schedule.log else (schedule.low, schedule.high)
    bottom, top = min(bottom, y.min()), max(top, y.max())
    down = 1 - (y - bottom) / ((top - bottom) or 1.0)
    points = zip(_SKETCH_WIDTH * t, _SKETCH_HEIGHT * down, strict=True)
    line = tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in points))
    return tag("svg", line, role="img", aria_label=f"Peaks at {t[y.argmax()]:.0%} of the run")
