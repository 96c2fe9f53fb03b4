"""One self-contained page about a search."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bfo_tune._extras import needs

with needs("plot"):
    from matplotlib import style
    from matplotlib.figure import Figure

from bfo_tune import __version__, _sources, engine
from bfo_tune._formats.files import write_atomically
from bfo_tune._report import advice, reuse, table
from bfo_tune._report.html import Markup, document, tag
from bfo_tune._text import count
from bfo_tune._trials import History, Trial
from bfo_tune.plot import _band, _curves, _progress, _sampling, _trials

# Twice the size at which the page shows a picture, for sharp screens.
_SIZE, _WIDE_SIZE, _DPI = (6.2, 3.8), (12.7, 3.6), 180


def write_report(
    source: str,
    output: Path,
    *,
    study_name: str | None = None,
    metric: str | None = None,
    mode: str | None = None,
) -> None:
    """Write the page about a saved search, a Ray Tune folder or an Optuna storage.

    Raises ValueError, OSError or ImportError with a message for the user, and then writes nothing.
    """
    _check_output(output, _sources.local_path(source))
    # What a reader assumed or left out belongs on the page, which outlives the terminal.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = _sources.find(source, study_name=study_name, metric=metric, mode=mode)
    caveats = [str(w.message) for w in caught if w.category is UserWarning]
    write_atomically(output, _page(found, caveats).encode())


def _check_output(output: Path, source: Path | None) -> None:
    if not output.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {output.parent} to write the report in.")
    if not output.exists():
        return
    if source is not None and source.exists() and output.samefile(source):
        raise ValueError(f"The report would replace its source, {output}. Choose another name.")
    # This also keeps the files of an experiment folder, and a database's logs.
    if not output.is_file() or output.resolve().suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output} exists already, and is kept. Choose a name ending in .html.")


def _page(found: _sources.Found, caveats: list[str]) -> str:
    history, ranked = found.history, found.history.ranked()
    better = "lower" if history.mode == "min" else "higher"
    about = f"{found.origin} · {count(len(history.trials), 'trial')} · {better} values are better"
    notes = [
        tag("p", tag("strong", a.finding), " ", a.remedy, class_="advice")
        for a in advice.advise(history, found.declared)
    ]
    sections = [
        _section("Advice", *(tag("p", text, class_="advice") for text in caveats), *notes),
        _section("Pictures", tag("div", *_pictures(history), class_="pair")),
        _section("Reuse the best trial", *(_reuses(history, ranked[0]) if ranked else ())),
        _section("Trials, best first", *table.trials(history)),
        _section(
            "Search space" if found.declared else "Span of the values tried", table.space(history)
        ),
    ]
    return document(
        f"{found.title} · bfo-tune report",
        tag("header", tag("h1", found.title), tag("p", about, class_="quiet"), _summary(history)),
        tag("main", *sections),
        tag("footer", f"Written by bfo-tune {__version__}."),
    )


def _section(title: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", title), *content) if content else Markup("")


def _summary(history: History) -> Markup:
    facts = {"Best value": "none yet"}
    if ranked := history.ranked():
        facts["Best value"] = f"{ranked[0].value:{_trials.value_format(history)}}"
        facts["Best trial"] = str(ranked[0].id)
    facts |= {kind.title(): str(len(group)) for kind, group in _trials.by_kind(history).items()}
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in facts.items()))


def _pictures(history: History) -> Iterator[Markup]:
    ranked, names = history.ranked(), list(_trials.schedules(history))
    for name in names:
        alt = f"The curves tried for {name}."
        if ranked:
            y = _sampling.trace(ranked[0].params[name])[:, 1]
            alt += f" The best starts at {y[0]:.3g}, peaks at {y.max():.3g}, ends at {y[-1]:.3g}."
        caption = f"Every curve tried for “{name}”, coloured by the rank of its value."
        yield _figure(_curves.draw, history, name, alt, caption)
        if len(ranked) >= _trials.LEAST_RESULTS:
            alt = f"A band around the best curve for {name}, of the curves rated about as good."
            caption = (
                f"Curves for “{name}” that the model rates about as good as the best. "
                "The shape matters where the band is narrow."
            )
            yield _figure(_band.draw, history, name, alt, caption)
    alt = "Each trial's value and the best so far."
    if ranked:
        alt += f" The best is {ranked[0].value:.4g}, in trial {ranked[0].id}."
    caption = "Each trial's value, and the best so far."
    yield _figure(_progress.draw, history, names, alt, caption, wide=True)


def _figure(
    draw: Callable[..., None],
    history: History,
    which: Any,
    alt: str,
    caption: str,
    wide: bool = False,
) -> Markup:
    png = io.BytesIO()
    # The page is white whatever the user's theme is, and a bare Figure needs no backend.
    with style.context("default"), warnings.catch_warnings():
        # The font may lack a name's script. The caption has the name too.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=_WIDE_SIZE if wide else _SIZE, layout="constrained")
        draw(figure.subplots(), history, which)
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    data = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = tag("img", alt=alt, src=data)
    return tag("figure", image, tag("figcaption", caption), class_="wide" if wide else "half")


def _reuses(history: History, best: Trial) -> Iterator[Markup]:
    yield from _code(best)
    chosen = engine.recommend(history)
    if chosen.id != best.id:
        summary = f"The model ranks trial {chosen.id} first. If results are noisy, use that one."
        yield tag("details", tag("summary", summary), *_code(chosen))


def _code(trial: Trial) -> Iterator[Markup]:
    yield tag("h3", f"The parameters of trial {trial.id}")
    yield tag("pre", tag("code", reuse.with_library(trial)))
    if plain := reuse.without_library(trial):
        yield tag("h3", "Without bfo-tune installed")
        yield tag("pre", tag("code", plain))
