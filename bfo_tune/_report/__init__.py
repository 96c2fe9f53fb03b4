"""One self-contained page about a search. It opens with the recommendation or the front."""

import warnings
from pathlib import Path

# `plot` is imported first, since it names the extra to install if matplotlib is missing.
from bfo_tune import __version__, _sources, plot  # noqa: F401
from bfo_tune._formats.files import write_atomically
from bfo_tune._report import advice, figures, findings, table
from bfo_tune._report.html import Markup, document, notice, section, tag
from bfo_tune._sources.source import Source
from bfo_tune._text import better, count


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
    caveats = [str(warning.message) for warning in caught if warning.category is UserWarning]
    for name in found.script.peak_only if found.script else ():
        caveats.append(
            f"The script decayed {name} in its own way. So of the curves on this page, only the "
            "peaks were tried, and not the shapes."
        )
    write_atomically(output, _page(found, caveats).encode())


def _check_output(output: Path, source: Path | None) -> None:
    """Refuse an output that has no folder, or that would replace anything but a web page."""
    if not output.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {output.parent} to write the report in.")
    if not output.exists():
        return
    if source is not None and source.exists() and output.samefile(source):
        raise ValueError(f"The report would replace its source, {output}. Choose another name.")
    # This protects the files of an experiment's folder, and a database's log.
    if not output.is_file() or output.resolve().suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output} exists already, and is kept. Choose a name ending in .html.")


def _page(source: Source, caveats: list[str]) -> str:
    space_heading = "Search space" if source.declared else "Span of the values tried"
    sections = [
        *findings.sections(source),
        section("Advice", *(notice(*texts) for texts in advice.advise(source))),
        section("The search", *_pictures(source)),
        section(_trials_heading(source), *table.trials(source)),
        section(space_heading, table.space(source)),
    ]
    header = tag(
        "header",
        tag("h1", source.title),
        tag("p", f"{source.origin} · {_about(source)}", class_="quiet"),
        *(tag("p", text, class_="advice") for text in caveats),
    )
    footer = tag("footer", f"Written by bfo-tune {__version__}.")
    return document(f"{source.title} · bfo-tune report", header, tag("main", *sections), footer)


def _pictures(source: Source) -> list[Markup]:
    """The pictures of the search side by side, or nothing if there are none."""
    pictures = list(figures.search(source))
    if not pictures:
        return []
    return [tag("div", *pictures, class_="pair")]


def _trials_heading(source: Source) -> str:
    order = "front first" if len(source.modes) > 1 else "best first"
    if source.fidelity_space.variables:
        order += f" within each {source.fidelity_noun()}"
    return f"{source.words.trial.title()}s, {order}"


def _about(source: Source) -> str:
    """How many trials of each kind there are, and which values are better."""
    words = source.words
    trials = count(len(source.trials), words.trial)
    kinds = [f"{len(group)} {words.kind(kind)}" for kind, group in source.by_kind().items()]
    if kinds:
        trials += f" ({', '.join(kinds)})"
    if len(source.modes) == 1:
        return f"{trials} · {better(source.modes[0])} {words.value}s are better"
    objectives = [words.axis(mode, index) for index, mode in enumerate(source.modes)]
    return " · ".join([trials, *objectives])
