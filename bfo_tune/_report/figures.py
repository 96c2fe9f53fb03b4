"""The report's pictures, each with a caption and a description for those who cannot see it."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfo_tune._report.html import PHONE, Markup, tag
from bfo_tune._report.subject import Subject
from bfo_tune._text import count
from bfo_tune._trials import History
from bfo_tune.curve import describe
from bfo_tune.plot import _band, _curves, _front, _progress, _recommended, _trials

# In inches. They are drawn at about twice the size at which the page shows them, for sharp screens.
_SIZE, _WIDE_SIZE, _PHONE_SIZE, _DPI = (5.4, 3.6), (11.0, 3.8), (4.8, 4.4), 200


def recommended(subject: Subject) -> Iterator[Markup]:
    """Each recommended curve, over the baseline."""
    history, summary = subject.history, subject.summary
    for name in _trials.schedules(history) if summary else ():
        assert summary is not None
        if (ours := _trials.curve(summary.params, name)) is None:
            continue
        alt = f"The recommended curve for {name}: {describe(ours)}."
        if (theirs := _trials.curve(summary.baseline, name)) is not None:
            alt += f" The baseline: {describe(theirs)}."
        yield _figure(
            partial(_recommended.draw, history=history, name=name, result=subject.result), alt
        )


def front(subject: Subject) -> Markup:
    """The Pareto front."""
    history, words = subject.history, subject.words
    alt = f"The Pareto front, which holds {count(len(history.front()), words.trial)}."
    shape = "point" if len(history.modes) == 2 else "line"
    caption = f"Each {shape} is a {words.trial}. The blue numbers name those on the front."
    return _figure(partial(_front.draw, history=history, words=words), alt, caption, wide=True)


def search(subject: Subject) -> Iterator[Markup]:
    """How the search went: its progress, every curve that it tried, and what it learnt."""
    history, words = subject.history, subject.words
    names = list(_trials.schedules(history))
    if history.trials and not subject.has_several_objectives:
        yield _progress_figure(subject, [] if subject.is_process else names)
    for name in names if history.trials else ():
        for part in _by_length(history):
            yield _curves_figure(subject, part, name)
        used = subject.recommended and _trials.curve(subject.recommended.params, name) is not None
        if used and len(_trials.results(history)) >= _trials.LEAST_RESULTS:
            alt = f"A band around the best curve for {name}, of the curves rated about as good."
            caption = (
                f"Curves for “{name}” that the model rates about as good as the recommended one. "
                "The shape matters where the band is narrow."
            )
            yield _figure(
                partial(_band.draw, history=history, name=name, result=subject.result, words=words),
                alt,
                caption,
            )


def _progress_figure(subject: Subject, names: list[str]) -> Markup:
    history, words = subject.history, subject.words
    caption = f"Each {words.trial}'s {words.value}, and the best so far"
    caption += " at each length" * (history.length is not None)
    caption += ", against the cost." if _progress.is_against_cost(history) else "."
    alt = f"{caption} The {_trials.best_text(history, words)}." if history.ranked() else caption
    draw = partial(_progress.draw, history=history, names=names, words=words)
    return _figure(draw, alt, caption, wide=True)


def _by_length(history: History) -> list[History]:
    """The parts that get a picture of their curves: one for each length, unless there are many."""
    parts = list(_trials.by_length(history).values())
    return parts if len(parts) <= _trials.MOST_LENGTHS else [history]


def _curves_figure(subject: Subject, part: History, name: str) -> Markup:
    words, lengths = subject.words, _trials.by_length(part)
    caption = f"Every curve tried for “{name}”"
    if part.length is not None and len(lengths) == 1:
        caption += f" at {_trials.length_text(part, next(iter(lengths)))}"
    if subject.has_several_objectives:
        caption += f". Those on the front are coloured by the rank of their first {words.value}."
    else:
        caption += f", coloured by the rank of its {words.value}."
    alt = caption + "".join(f" The best: {describe(t.params[name])}." for t in part.ranked()[:1])
    return _figure(partial(_curves.draw, history=part, name=name, words=words), alt, caption)


def _figure(
    draw: Callable[[Axes], None], alt: str, caption: str = "", wide: bool = False
) -> Markup:
    image = tag("img", alt=alt, src=_png(draw, _WIDE_SIZE if wide else _SIZE))
    if wide:  # Shrunk to a phone's width, its text could not be read.
        image = tag("picture", tag("source", media=PHONE, srcset=_png(draw, _PHONE_SIZE)), image)
    captions = [tag("figcaption", caption)] if caption else []
    return tag("figure", image, *captions, class_="wide" if wide else "half")


def _png(draw: Callable[[Axes], None], size: tuple[float, float]) -> str:
    png = io.BytesIO()
    # The page is white whatever the user's theme is, and a bare Figure needs no backend.
    with style.context("default"), warnings.catch_warnings():
        # The font may lack a name's script. The text around the picture has the name too.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.subplots())
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
