"""One self-contained page about a search. It opens with the recommendation or the front."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# `plot` is imported first, since it names the extra to install if matplotlib is missing.
from bfo_tune import __version__, _sources, plot  # noqa: F401
from bfo_tune._formats import trainer_config
from bfo_tune._formats.files import write_atomically
from bfo_tune._report import advice, figures, reuse, table
from bfo_tune._report.html import Markup, document, folded, notice, section, tag
from bfo_tune._sources.source import Source, curve_of, kind, recommends_baseline, same
from bfo_tune._text import better, count
from bfo_tune._trials import Candidate, Result, Trial

# A fact's first sentence is set large if it has at most this many letters.
_HEADLINE = 20
_MOST_CODE_BLOCKS = 50


def write_report(source: str, output: Path, **options: str | None) -> None:
    """Write the page about a saved search, a Ray Tune folder or an Optuna storage.

    The `options` are those of `_sources.find`. Raises ValueError, OSError or ImportError with a
    message for the user, and then writes nothing.
    """
    _check_output(output, _sources.local_path(source))
    # Warnings say what was assumed or left out in reading the source, so they go on the page.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = _sources.find(source, **options)
    caveats = [str(w.message) for w in caught if w.category is UserWarning]
    write_atomically(output, _page(found, caveats).encode())


def _check_output(output: Path, source: Path | None) -> None:
    if not output.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {output.parent} to write the report in.")
    if not output.exists():
        return
    if source is not None and source.exists() and output.samefile(source):
        raise ValueError(f"The report would replace its source, {output}. Choose another name.")
    # Only a page is replaced, so a file of an experiment folder or a database's log never is.
    if not output.is_file() or output.resolve().suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output} exists already, and is kept. Choose a name ending in .html.")


def _page(source: Source, caveats: list[str]) -> str:
    pictures = list(figures.search(source))
    order = "front first" if len(source.modes) > 1 else "best first"
    if source.fidelity_space.variables:
        order += f" within each {source.fidelity_noun()}"
    ranges = "Search space" if source.declared else "Span of the values tried"
    sections = [
        *_found(source),
        section("Advice", *(notice(*texts) for texts in advice.advise(source))),
        section("The search", *([tag("div", *pictures, class_="pair")] if pictures else [])),
        section(f"{source.words.trial.title()}s, {order}", *table.trials(source)),
        section(ranges, table.space(source)),
    ]
    header = tag(
        "header",
        tag("h1", source.title),
        tag("p", f"{source.origin} · {_about(source)}", class_="quiet"),
        *(tag("p", text, class_="advice") for text in caveats),
    )
    footer = tag("footer", f"Written by bfo-tune {__version__}.")
    return document(f"{source.title} · bfo-tune report", header, tag("main", *sections), footer)


def _about(source: Source) -> str:
    """How many trials of each kind there are, and which values are better."""
    words = source.words
    trials = count(len(source.trials), words.trial)
    if groups := source.by_kind():
        trials += f" ({', '.join(f'{len(x)} {words.kind(name)}' for name, x in groups.items())})"
    if len(source.modes) == 1:
        return f"{trials} · {better(source.modes[0])} {words.value}s are better"
    return " · ".join([trials, *(words.axis(mode, k) for k, mode in enumerate(source.modes))])


def _found(source: Source) -> Iterator[Markup]:
    """What the search found."""
    result, words = source.result, source.words
    if result is not None:
        lead = *_lead(source, result), *figures.sweep(source)
        code = *_code(source, result.recommended), *_trainer_config(source, result.recommended)
        yield section("Recommendation", *lead, *code)
        yield section(f"Best observed {words.value}", *_best(source, result))
    elif source.ranked():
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
    lines["Confirming runs"] = result.confirming_results(
        lambda t: f"{t.value:.4g}" if kind(t) == "complete" else words.kind(kind(t))
    )
    left = [tag("dl", *(_fact(heading, text) for heading, text in lines.items() if text))]
    right = list(figures.recommended(source))
    if source.is_process:
        runs = {"Recommended": result.recommended.params}
        if (baseline := source.compared()) and not recommends_baseline(result):
            runs["Baseline"] = baseline.params
        left, right = [*left, *right], [table.settings(source, runs)]
    yield tag("div", *(tag("div", *side) for side in (left, right) if side), class_="pair")


def _fact(heading: str, text: str) -> Markup:
    first, _, rest = text.partition(". ")
    parts = [tag("strong", first), " ", rest] if len(first) <= _HEADLINE else [text]
    return tag("div", tag("dt", heading), tag("dd", *parts))


def _best(source: Source, result: Result) -> Iterator[Markup]:
    words, best = source.words, source.best()
    where = f", in {words.trial} {best.id}"
    if fidelity := source.fidelity_space.label(best.params):
        where += f", at {fidelity}"
    text = f"{where}. That is optimistic: the best of several {words.value}s is partly luck."
    if not source.fidelity_space.is_target(best.params):
        text += " It is not the result of a full run."
    yield tag("p", tag("strong", f"{best.value:{source.value_format()}}"), text)
    chosen, shorter = result.recommended, result.shorter
    if best.id != chosen.id and not same(best.params, chosen.params):
        yield _details(source, best)
    # The warning names this trial. A study's result may hold it with other params than its own.
    yield from (_details(source, t) for t in source.trials if shorter and t.id == shorter.id)


def _front(source: Source) -> Iterator[Markup]:
    words, front = source.words, source.front()
    yield tag(
        "p",
        f"No other {words.trial} beats {'this one' if len(front) == 1 else 'any of these'} in one "
        f"{words.value} without losing in another. Choose the trade-off that suits you: a "
        "recommendation and a verdict need a single objective.",
    )
    yield figures.front(source)
    yield table.front(source)
    listed = front[:_MOST_CODE_BLOCKS]
    heading = f"The settings of {count(len(listed), words.trial)} on the front"
    yield folded(heading, *(_details(source, t) for t in listed))


def _details(source: Source, trial: Trial) -> Markup:
    """A trial's settings, folded away."""
    name = f"{source.words.trial} {trial.id}"
    settings = table.settings(source, {name.title(): trial.params}) if source.is_process else ""
    return folded(f"The settings of {name}", settings, *_code(source, trial))


def _code(source: Source, run: Candidate) -> Iterator[Markup]:
    """Python that defines a run's params, with and without the library."""
    used = {name: v.log for name, v in source.schedules().items() if curve_of(run, name)}
    # The PyTorch line takes the learning rate, which as a rule is the schedule with log=True.
    rate = None if source.is_process else max(used, key=lambda name: used[name], default=None)
    code = tag("pre", tag("code", reuse.with_library(run, rate, source.fidelity_space.length_name)))
    yield folded("In Python", code) if source.is_process else code
    if not source.is_process and (plain := reuse.without_library(run)):
        yield folded("Without bfo-tune installed", tag("pre", tag("code", plain)))


def _trainer_config(source: Source, run: Candidate) -> Iterator[Markup]:
    """The learning rate as Transformers' own settings, if the search has one and counts steps."""
    if source.is_process:
        return
    with suppress(ValueError):
        text = trainer_config.to_yaml(source, run.params, "transformers")
        title = "As YAML for Transformers, TRL, Axolotl or LLaMA-Factory"
        yield folded(title, tag("pre", tag("code", text)))
