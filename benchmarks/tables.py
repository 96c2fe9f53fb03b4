"""The one builder of tables: rows of results go down and across, and a function fills each cell.

A cell holds one number.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from .store import select

Rows = list[dict]
Cell = Callable[[Rows], str]

MISSING = "-"
DIVERGED = 1e4  # A loss or an excess from here up is shown as a word.
RESAMPLES = 4000  # The bootstrap draws this many medians.


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, rule, *lines])


def grouped(rows: Rows, *fields: str) -> dict[tuple, Rows]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[field] for field in fields)].append(row)
    return groups


def across(rows: Rows, field: str, cell: Cell) -> dict[str, Cell]:
    """A column for each value of a field."""

    def column(value: object, line: Rows) -> str:
        own = select(line, **{field: value})
        return cell(own) if own else MISSING

    return {str(value): partial(column, value) for (value,) in grouped(rows, field)}


def table(
    caption: str,
    rows: Rows,
    columns: Mapping[str, Cell],
    down: Sequence[str] = ("method", "budget"),
) -> Iterator[str]:
    """Yield a table with a line for each combination of the fields `down`, if there is any."""
    header = [*map(str.capitalize, down), *columns]
    lines = []
    for key, own in grouped(rows, *down).items():
        cells = [cell(own) for cell in columns.values()]
        lines.append([*map(str, key), *cells])
    if lines:
        yield f"{caption}\n\n{markdown(header, lines)}"


def by_problem(caption: str, rows: Rows, cell: Cell) -> Iterator[str]:
    """The usual table: methods and budgets down, and problems across."""
    return table(caption, rows, across(rows, "problem", cell))


def number(value: float, form: str = ".4g") -> str:
    return format(value, form) if abs(value) < DIVERGED else "diverged"


def count(rows: Rows) -> str:
    return str(len(rows))


def statistic(field: str, function: Callable[[list], float], form: str) -> Cell:
    """A function of a field's values, among the rows that have it."""

    def cell(rows: Rows) -> str:
        values = [row[field] for row in rows if field in row]
        return format(function(values), form) if values else MISSING

    return cell


def median(field: str, form: str = ".3g") -> Cell:
    return statistic(field, np.median, form)


def share(field: str) -> Cell:
    """How often a field is true, among the rows that have it."""
    return statistic(field, np.mean, ".1%")


def count_with(field: str) -> Cell:
    """How many rows have a field."""
    return statistic(field, len, "d")


def relative_to(rows: Rows, reference: Rows) -> Rows:
    """The rows, each with the median score of its problem's `reference` rows as its "best".

    A problem without such rows is left out.
    """
    best = {}
    for (problem,), own in grouped(reference, "problem").items():
        best[problem] = float(np.median([row["score"] for row in own]))
    return [row | {"best": best[row["problem"]]} for row in rows if row["problem"] in best]


def excess(rows: Rows) -> np.ndarray:
    """Each score in per cent above its row's "best"."""
    return np.array([100 * (row["score"] / row["best"] - 1) for row in rows])


def median_excess(rows: Rows) -> str:
    return number(np.median(excess(rows)), ".2f")


def mean_excess(rows: Rows) -> str:
    return number(np.mean(excess(rows)), ".2f")


def scores(rows: Rows) -> np.ndarray:
    return np.array([row["score"] for row in rows])


def median_interval(values: np.ndarray) -> np.ndarray:
    """The ends of the 95% bootstrap interval of the median."""
    resamples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    # Interpolating between infinite medians would give NaN.
    return np.quantile(np.median(resamples, axis=1), [0.025, 0.975], method="nearest")


def medians_with_intervals(
    caption: str, rows: Rows, values: Callable[[Rows], np.ndarray], form: str
) -> Iterator[str]:
    """Three tables by problem: the median of `values`, and each end of its interval."""
    cells = {
        caption: lambda own: number(np.median(values(own)), form),
        "The lower end of that median's 95% interval.": (
            lambda own: number(median_interval(values(own))[0], form)
        ),
        "The upper end of that interval.": (
            lambda own: number(median_interval(values(own))[1], form)
        ),
    }
    for text, cell in cells.items():
        yield from by_problem(text, rows, cell)
