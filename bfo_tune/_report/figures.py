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
from bfo_tune._sources.source import LEAST_RESULTS, Source, curve_of
from bfo_tune._text import count
from bfo_tune.curve import describe
from bfo_tune.plot import _curves, _front, _progress, _sweep
from bfo_tune.shapes import SHAPES

# The pictures' widths and heights, in inches.
_SIZE = (5.4, 3.6)
_WIDE_SIZE = (11.0, 4.2)
_PHONE_SIZE = (4.8, 4.4)
# They are drawn at about twice the resolution at which the page shows them, for sharp screens.
_DPI = 200
# Up to this many fidelities, each gets a picture of its own curves.
_MOST_FIDELITIES = 4


def recommended(source: Source) -> Iterator[Markup]:
    """Each recommended curve, over the baseline."""
    for name in source.schedules():
        if ours := source.recommended(name):
            alt = f"The recommended curve for {name}: {describe(ours)}."
            if theirs := curve_of(source.compared(), name):
                alt += f" The baseline: {describe(theirs)}."
            yield _figure(partial(_curves.draw_recommended, source=source, name=name), alt)


def sweep(source: Source) -> Iterator[Markup]:
    """For each role, the values against it and its extrapolation, if the search has them."""
    result = source.result
    for name in source.swept:
        found = source.sweep(name)
        if not found or not result:
            continue
        is_curve = curve_of(result.choice, name) is not None
        what = f"the peak of “{name}”" if is_curve else f"“{name}”"
        best = "best peak" if is_curve else f"best “{name}”"
        band = f"The blue band is the 90% interval of the {best}."
        if name not in result.intervals:
            band = f"It has no band, since the runs have not placed the {best}."
        caption = (
            f"Each rung's {source.words.value}s against {what}, and its {best} against its cost. "
            f"{band} "
            "The grey strip, if any, holds runs that diverged (crosses) or lie far off the scale."
        )
        draw = partial(_sweep.draw, source=source, name=name, sweep=found)
        yield _figure(draw, caption, caption, wide=True, panels=2)


def front(source: Source) -> Markup:
    """The Pareto front."""
    alt = f"The Pareto front, which holds {count(len(source.front()), source.words.trial)}."
    shape = "point" if len(source.modes) == 2 else "line"
    caption = f"Each {shape} is a {source.words.trial}. The blue numbers name those on the front."
    return _figure(partial(_front.draw, source=source), alt, caption, wide=True)


def search(source: Source) -> Iterator[Markup]:
    """How the search went: its progress, every curve that it tried, and what it learnt."""
    if not source.trials:
        return
    if len(source.modes) == 1:
        yield _progress_figure(source)
    fidelities = source.by_fidelity()
    enough = len(source.results()) >= LEAST_RESULTS
    for name, schedule in source.schedules().items():
        # Curves of a fixed shape differ only in their peak, so one picture says enough.
        shaped = not SHAPES[schedule.shape].fixed
        parts = fidelities if shaped and len(fidelities) <= _MOST_FIDELITIES else [source]
        for part in parts:
            yield _curves_figure(part, name)
        if shaped and enough and source.recommended(name):
            yield _figure(
                partial(_curves.draw_band, source=source, name=name),
                f"A band around the best curve for {name}, of the curves rated about as good.",
                f"Curves for “{name}” that the model rates about as good as the recommended one. "
                "The shape matters where the band is narrow.",
            )


def _progress_figure(source: Source) -> Markup:
    words = source.words
    caption = f"Each {words.trial}'s {words.value}, and the best so far"
    if source.fidelity_space.variables:
        caption += f" at each {source.fidelity_noun()}"
    caption += ", against the cost." if _progress.is_against_cost(source) else "."
    alt = f"{caption} The {source.best_text()}." if source.ranked() else caption
    names = [] if source.is_process else list(source.schedules())
    return _figure(partial(_progress.draw, source=source, names=names), alt, caption, wide=True)


def _curves_figure(part: Source, name: str) -> Markup:
    value = part.words.value
    caption = f"Every curve tried for “{name}”"
    if part.fidelity_space.variables and len(part.by_fidelity()) == 1:
        caption += f" at {part.fidelity_text()}"
    if len(part.modes) > 1:
        caption += f". Those on the front are coloured by the rank of their first {value}."
    else:
        caption += f", coloured by the rank of its {value}."
    alt = caption
    if ranked := part.ranked():
        alt += f" The best: {describe(ranked[0].params[name])}."
    return _figure(partial(_curves.draw, source=part, name=name), alt, caption)


def _figure(
    draw: Callable[[Axes], None], alt: str, caption: str = "", wide: bool = False, panels: int = 1
) -> Markup:
    image = tag("img", alt=alt, src=_png(draw, _WIDE_SIZE if wide else _SIZE))
    if wide:
        # Shrunk to a phone's width, its text could not be read, so a phone gets an upright copy.
        width, height = _PHONE_SIZE
        upright = _png(draw, (width, panels * height))
        image = tag("picture", tag("source", media=PHONE, srcset=upright), image)
    below = tag("figcaption", caption) if caption else ""
    return tag("figure", image, below, class_="wide" if wide else "half")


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
