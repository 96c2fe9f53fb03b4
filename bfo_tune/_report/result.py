"""The top of the report: the recommendation and the best observed value, or the Pareto front."""

from collections.abc import Iterator

from bfo_tune import engine
from bfo_tune._report import figures, reuse, set_points, table
from bfo_tune._report.html import Markup, section, tag
from bfo_tune._report.subject import Subject
from bfo_tune._text import count
from bfo_tune._trials import Trial
from bfo_tune._trials.record import CONFIRMING
from bfo_tune._trials.wording import summarize
from bfo_tune.engine import confirmation
from bfo_tune.plot import _trials
from bfo_tune.summary import Summary

# A fact's first sentence is set large if it has at most this many letters.
_HEADLINE = 20
_MOST_CODE_BLOCKS = 50


def sections(subject: Subject) -> Iterator[Markup]:
    """What the search found."""
    history, chosen, summary = subject.history, subject.recommended, subject.summary
    if not history.ranked():
        text = f"There is none yet: no {subject.words.trial} has a usable {subject.words.value}."
        yield section("Result", tag("p", text))
    elif chosen is None or summary is None:
        yield section("Pareto front", *_front(subject))
    else:
        yield section("Recommendation", _lead(subject, chosen, summary), *_code(subject, chosen))
        yield section(f"Best observed {subject.words.value}", *_best(subject, chosen))


def _lead(subject: Subject, chosen: Trial, summary: Summary) -> Markup:
    """The facts beside the pictures; for a process, both beside the set-points."""
    left, right = [_facts(subject, chosen, summary)], list(figures.recommended(subject))
    if subject.is_process:
        runs = {"Recommended": chosen.params}
        if summary.baseline is not None and not _trials.same(chosen.params, summary.baseline):
            runs["Baseline"] = summary.baseline
        left, right = [*left, *right], [set_points.settings(subject.history, runs)]
    return tag("div", *(tag("div", *side) for side in (left, right) if side), class_="pair")


def _facts(subject: Subject, chosen: Trial, summary: Summary) -> Markup:
    """The summary's own lines, so that the page and `print(summary)` agree."""
    history, words, lines = subject.history, subject.words, summary._lines()
    source = f"the settings of {words.trial} {chosen.id}"
    if chosen.id < 0:
        source = "settings that are predicted for a full run"
    if _trials.same(summary.params, summary.baseline):
        source += f", which are those of {summary._against}"
        if not summary.gain:  # The baseline's gain over itself says nothing.
            lines.pop("Gain", None)
    if subject.is_process:
        lines["Recommended"] = source
        lines["Verdict"] = summarize(engine.result(history), words)._lines(words)["Verdict"]
        if history.length is None:
            lines["Cost"] = lines["Cost"].replace("full ", "")
    else:
        lines["Recommended"] += f" ({source})"
    whole = history if subject.result is None else subject.result.history
    sides = {
        side: [
            _result(subject, t) for t in confirmation.runs(whole, stage) if t.state != "cancelled"
        ]
        for stage, side in zip(CONFIRMING, ("search's choice", "baseline"), strict=True)
    }
    if listed := [
        f"the {side}: {', '.join(results)}" for side, results in sides.items() if results
    ]:
        lines["Confirming runs"] = "; ".join(listed)
    headings = {"Expected result": f"Expected {words.value}"}
    return tag("dl", *(_fact(headings.get(key, key), text) for key, text in lines.items()))


def _fact(heading: str, text: str) -> Markup:
    first, _, rest = text.partition(". ")
    parts = [tag("strong", first), " ", rest] if len(first) <= _HEADLINE else [text]
    return tag("div", tag("dt", heading), tag("dd", *parts))


def _result(subject: Subject, trial: Trial) -> str:
    kind = _trials.kind(trial)
    return f"{trial.value:.4g}" if kind == "complete" else subject.words.kind(kind)


def _best(subject: Subject, chosen: Trial) -> Iterator[Markup]:
    history, words, best = subject.history, subject.words, subject.history.best()
    where = f", in {words.trial} {best.id}"
    if history.length is not None:
        where += f", at {_trials.length_text(history, _trials.length(history, best))}"
    text = f"{where}. That is optimistic: the best of several {words.value}s is partly luck."
    if history.share(best) != 1:
        text += " It is not the result of a full run."
    yield tag("p", tag("strong", f"{best.value:{_trials.value_format(history)}}"), text)
    if best.id != chosen.id and not _trials.same(best.params, chosen.params):
        yield _details(subject, best)


def _front(subject: Subject) -> Iterator[Markup]:
    words, front = subject.words, subject.history.front()
    yield tag(
        "p",
        f"No other {words.trial} beats {'this one' if len(front) == 1 else 'any of these'} in one "
        f"{words.value} without losing in another. Choose the trade-off that suits you: a "
        "recommendation and a verdict need a single objective.",
    )
    yield figures.front(subject)
    yield from table.front(subject)
    listed = front[:_MOST_CODE_BLOCKS]
    heading = f"The settings of {count(len(listed), words.trial)} on the front"
    yield tag("details", tag("summary", heading), *(_details(subject, t) for t in listed))


def _details(subject: Subject, trial: Trial) -> Markup:
    """A trial's settings, folded away."""
    name = f"{subject.words.trial} {trial.id}"
    columns = {name.title(): trial.params}
    settings = [set_points.settings(subject.history, columns)] if subject.is_process else []
    heading = tag("summary", f"The settings of {name}")
    return tag("details", heading, *settings, *_code(subject, trial))


def _code(subject: Subject, trial: Trial) -> Iterator[Markup]:
    schedules = {
        name: schedule
        for name, schedule in _trials.schedules(subject.history).items()
        if _trials.curve(trial.params, name) is not None
    }
    # The schedule that the PyTorch line takes: a learning rate has log=True as a rule.
    rate = max(schedules, key=lambda name: schedules[name].log, default=None)
    rate = None if subject.is_process else rate
    code = tag("pre", tag("code", reuse.with_library(trial, rate, subject.history.length_name)))
    yield tag("details", tag("summary", "In Python"), code) if subject.is_process else code
    if not subject.is_process and (plain := reuse.without_library(trial)):
        heading = tag("summary", "Without bfo-tune installed")
        yield tag("details", heading, tag("pre", tag("code", plain)))
