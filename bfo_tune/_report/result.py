"""The top of the report: the recommendation and the best observed value, or the Pareto front."""

from collections.abc import Iterator

from bfo_tune._report import figures, reuse, table
from bfo_tune._report.html import Markup, notice, section, tag
from bfo_tune._sources import Source
from bfo_tune._text import Words, count
from bfo_tune._trials import Candidate, Result, Trial
from bfo_tune.plot import _trials

# A fact's first sentence is set large if it has at most this many letters.
_HEADLINE = 20
_MOST_CODE_BLOCKS = 50


def sections(source: Source) -> Iterator[Markup]:
    """What the search found."""
    result, words = source.result, source.words
    if result is not None:
        lead = *_lead(source, result), *figures.sweep(source)
        yield section("Recommendation", *lead, *_code(source, result.recommended))
        yield section(f"Best observed {words.value}", *_best(source, result))
    elif source.history.ranked():
        yield section("Pareto front", *_front(source))
    else:
        text = f"There is none yet: no {words.trial} has a usable {words.value}."
        yield section("Result", tag("p", text))


def _lead(source: Source, result: Result) -> Iterator[Markup]:
    """The summary's lines beside the pictures; for a process, both beside the set-points."""
    words = source.words
    lines = result.summary(words)._lines(words)
    if warning := lines.pop("Warning", None):
        yield notice("Warning", warning, "warning")
    lines["Taken from"] = result.source(words)
    lines["Confirming runs"] = result.confirming_results(lambda t: _value(t, words))
    left = [tag("dl", *(_fact(heading, text) for heading, text in lines.items() if text))]
    right = list(figures.recommended(source.history, result))
    if source.is_process:
        runs = {"Recommended": result.recommended.params}
        if (baseline := _trials.baseline(result)) and not _trials.recommends_baseline(result):
            runs["Baseline"] = baseline.params
        left, right = [*left, *right], [table.settings(source.history, runs)]
    yield tag("div", *(tag("div", *side) for side in (left, right) if side), class_="pair")


def _fact(heading: str, text: str) -> Markup:
    first, _, rest = text.partition(". ")
    parts = [tag("strong", first), " ", rest] if len(first) <= _HEADLINE else [text]
    return tag("div", tag("dt", heading), tag("dd", *parts))


def _value(trial: Trial, words: Words) -> str:
    kind = _trials.kind(trial)
    return f"{trial.value:.4g}" if kind == "complete" else words.kind(kind)


def _best(source: Source, result: Result) -> Iterator[Markup]:
    history, words, best = source.history, source.words, source.history.best()
    where = f", in {words.trial} {best.id}"
    if level := history.fidelity.label(best.params):
        where += f", at {level}"
    text = f"{where}. That is optimistic: the best of several {words.value}s is partly luck."
    if not history.fidelity.is_target(best.params):
        text += " It is not the result of a full run."
    yield tag("p", tag("strong", f"{best.value:{_trials.value_format(history)}}"), text)
    chosen, shorter = result.recommended, result.shorter
    if best.id != chosen.id and not _trials.same(best.params, chosen.params):
        yield _details(source, best)
    # The warning names this trial. A study's result may hold it with other params than its own.
    yield from (_details(source, t) for t in history.trials if shorter and t.id == shorter.id)


def _front(source: Source) -> Iterator[Markup]:
    words, front = source.words, source.history.front()
    yield tag(
        "p",
        f"No other {words.trial} beats {'this one' if len(front) == 1 else 'any of these'} in one "
        f"{words.value} without losing in another. Choose the trade-off that suits you: a "
        "recommendation and a verdict need a single objective.",
    )
    yield figures.front(source)
    yield from table.front(source)
    listed = front[:_MOST_CODE_BLOCKS]
    heading = f"The settings of {count(len(listed), words.trial)} on the front"
    yield tag("details", tag("summary", heading), *(_details(source, t) for t in listed))


def _details(source: Source, trial: Trial) -> Markup:
    """A trial's settings, folded away."""
    name = f"{source.words.trial} {trial.id}"
    columns = {name.title(): trial.params}
    settings = [table.settings(source.history, columns)] if source.is_process else []
    heading = tag("summary", f"The settings of {name}")
    return tag("details", heading, *settings, *_code(source, trial))


def _code(source: Source, run: Candidate) -> Iterator[Markup]:
    """Python that defines a run's params, with and without the library."""
    schedules = _trials.schedules(source.history)
    used = [name for name in schedules if _trials.curve(run, name) is not None]
    # The PyTorch line takes the learning rate, which as a rule is the schedule with log=True.
    rate = None if source.is_process else max(used, key=lambda n: schedules[n].log, default=None)
    length = source.history.fidelity.length_name
    code = tag("pre", tag("code", reuse.with_library(run, rate, length)))
    yield tag("details", tag("summary", "In Python"), code) if source.is_process else code
    if not source.is_process and (plain := reuse.without_library(run)):
        heading = tag("summary", "Without bfo-tune installed")
        yield tag("details", heading, tag("pre", tag("code", plain)))
