"""One self-contained page about a search."""

import warnings
from pathlib import Path

# `plot` is imported first, since it names the extra to install if matplotlib is missing.
from bfo_tune import __version__, _sources, plot  # noqa: F401
from bfo_tune._formats.files import write_atomically
from bfo_tune._report import advice, figures, result, table
from bfo_tune._report.html import document, notice, section, tag
from bfo_tune._sources import Source
from bfo_tune._text import better, count
from bfo_tune.plot import _trials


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
    history = source.history
    pictures = list(figures.search(source))
    order = "front first" if len(history.modes) > 1 else "best first"
    if history.fidelity.proxies:
        order += f" within each {_trials.level_noun(history)}"
    ranges = "Search space" if source.declared else "Span of the values tried"
    sections = [
        *result.sections(source),
        section("Advice", *(notice(*texts) for texts in advice.advise(source))),
        section("The search", *([tag("div", *pictures, class_="pair")] if pictures else [])),
        section(f"{source.words.trial.title()}s, {order}", *table.trials(source)),
        section(ranges, table.space(history)),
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
    history, words = source.history, source.words
    trials = count(len(history.trials), words.trial)
    if groups := _trials.by_kind(history):
        trials += f" ({', '.join(f'{len(x)} {words.kind(kind)}' for kind, x in groups.items())})"
    if len(history.modes) == 1:
        return f"{trials} · {better(history.modes[0])} {words.value}s are better"
    return " · ".join([trials, *(words.axis(mode, k) for k, mode in enumerate(history.modes))])
