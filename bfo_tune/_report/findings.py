"""The sections that open the page: the recommendation and the best trial, or the Pareto front."""

from collections.abc import Iterator

from bfo_tune._formats import trainer_config
from bfo_tune._report import figures, reuse, table
from bfo_tune._report.html import Markup, folded, notice, section, tag
from bfo_tune._sources.source import Source, curve_of, kind, recommends_baseline, same
from bfo_tune._text import count
from bfo_tune._trials import Candidate, Result, Trial

# A fact's first sentence is set large if it has at most this many characters.
_HEADLINE = 20
# The settings of at most this many trials on the front are given as code.
_MOST_CODE_BLOCKS = 50


def sections(source: Source) -> Iterator[Markup]:
    """What the search found."""
    result = source.result
    words = source.words
    if result is not None:
        yield section("Recommendation", *_recommendation(source, result))
        yield section(f"Best observed {words.value}", *_best(source, result))
    elif source.ranked():
        yield section("Pareto front", *_front(source))
    else:
        text = f"There is none yet: no {words.trial} has a usable {words.value}."
        yield section("Result", tag("p", text))


def _recommendation(source: Source, result: Result) -> Iterator[Markup]:
    yield from _overview(source, result)
    yield from figures.sweep(source)
    yield from _code(source, result.recommended)
    yield from _trainer_config(source, result.recommended)


def _overview(source: Source, result: Result) -> Iterator[Markup]:
    """The summary's lines beside the pictures. For a process, both stand beside the set-points."""
    words = source.words
    lines = result.summary(words)._lines(words)
    warning = lines.pop("Warning", None)
    if warning:
        yield notice("Warning", warning, "warning")
    lines["Taken from"] = result.source(words)
    lines["Confirming runs"] = result.confirming_results(lambda trial: _outcome(source, trial))
    facts = tag("dl", *(_fact(heading, text) for heading, text in lines.items() if text))
    pictures = list(figures.recommended(source))
    if source.is_process:
        sides = [[facts, *pictures], [_set_points(source, result)]]
    else:
        sides = [[facts], pictures]
    columns = [tag("div", *side) for side in sides if side]
    yield tag("div", *columns, class_="pair")


def _outcome(source: Source, trial: Trial) -> str:
    """A trial's value, or its kind if it is not complete."""
    if kind(trial) == "complete":
        return f"{trial.value:.4g}"
    return source.words.kind(kind(trial))


def _fact(heading: str, text: str) -> Markup:
    first_sentence, _, rest = text.partition(". ")
    if len(first_sentence) <= _HEADLINE:
        body = tag("dd", tag("strong", first_sentence), " ", rest)
    else:
        body = tag("dd", text)
    return tag("div", tag("dt", heading), body)


def _set_points(source: Source, result: Result) -> Markup:
    """A table of the recommended settings, beside the baseline's if those are others."""
    runs = {"Recommended": result.recommended.params}
    baseline = source.compared()
    if baseline and not recommends_baseline(result):
        runs["Baseline"] = baseline.params
    return table.settings(source, runs)


def _best(source: Source, result: Result) -> Iterator[Markup]:
    words = source.words
    best = source.best()
    where = f", in {words.trial} {best.id}"
    fidelity = source.fidelity_space.label(best.params)
    if fidelity:
        where += f", at {fidelity}"
    text = f"{where}. That is optimistic: the best of several {words.value}s is partly luck."
    if not source.fidelity_space.is_target(best.params):
        text += " It is not the result of a full run."
    yield tag("p", tag("strong", format(best.value, source.value_format())), text)

    recommended = result.recommended
    if best.id != recommended.id and not same(best.params, recommended.params):
        yield _details(source, best)
    if result.shorter is not None:
        # A warning names this shorter run. It is looked up by its id, because the result of an
        # Optuna study may hold it with other params than its own.
        for trial in source.trials:
            if trial.id == result.shorter.id:
                yield _details(source, trial)


def _front(source: Source) -> Iterator[Markup]:
    words = source.words
    front = source.front()
    these = "this one" if len(front) == 1 else "any of these"
    yield tag(
        "p",
        f"No other {words.trial} beats {these} in one {words.value} without losing in another. "
        "Choose the trade-off that suits you: a recommendation and a verdict need a single "
        "objective.",
    )
    yield figures.front(source)
    yield table.front(source)
    listed = front[:_MOST_CODE_BLOCKS]
    heading = f"The settings of {count(len(listed), words.trial)} on the front"
    yield folded(heading, *(_details(source, trial) for trial in listed))


def _details(source: Source, trial: Trial) -> Markup:
    """A trial's settings, folded away."""
    name = f"{source.words.trial} {trial.id}"
    settings = table.settings(source, {name.title(): trial.params}) if source.is_process else ""
    return folded(f"The settings of {name}", settings, *_code(source, trial))


def _code(source: Source, run: Candidate) -> Iterator[Markup]:
    """Python that defines a run's params, with and without the library."""
    length = source.fidelity_space.length_name
    if source.is_process:
        yield folded("In Python", _code_block(reuse.with_library(run, length=length)))
        return
    yield _code_block(reuse.with_library(run, _learning_rate(source, run), length))
    functions = reuse.without_library(run)
    if functions:
        yield folded("Without bfo-tune installed", _code_block(functions))


def _learning_rate(source: Source, run: Candidate) -> str | None:
    """The name of the run's first schedule on a log scale, or else of its first schedule."""
    schedules = source.schedules()
    used = [name for name in schedules if curve_of(run, name)]
    for name in used:
        if schedules[name].log:
            return name
    return used[0] if used else None


def _trainer_config(source: Source, run: Candidate) -> Iterator[Markup]:
    """The learning rate as Transformers' own settings, if the search has one and counts steps."""
    if source.is_process:
        return
    try:
        text = trainer_config.to_yaml(source, run.params, "transformers")
    except ValueError:
        return
    yield folded("As YAML for Transformers, TRL, Axolotl or LLaMA-Factory", _code_block(text))


def _code_block(text: str) -> Markup:
    return tag("pre", tag("code", text))
