"""The one builder of tables: rows of results go down and across, and a function fills each cell."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from .store import select
from .suite import matches

Rows = list[dict]
Cell = Callable[[Rows], str]


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def grouped(rows: Rows, *fields: str) -> dict[tuple, Rows]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[field] for field in fields)].append(row)
    return groups


def across(rows: Rows, field: str, cell: Cell) -> dict[str, Cell]:
    """A column for each value of a field."""

    def column(value: object) -> Cell:
        return lambda line: cell(own) if (own := select(line, **{field: value})) else "-"

    return {str(value): column(value) for (value,) in grouped(rows, field)}


def table(caption: str, rows: Rows, columns: Mapping[str, Cell], down=("method", "budget")):
    """Yield a table with a line for each combination of the fields `down`, if there is any."""
    lines = [
        [*map(str, key), *(cell(line) for cell in columns.values())]
        for key, line in grouped(rows, *down).items()
    ]
    if lines:
        yield f"{caption}\n\n{markdown([*map(str.capitalize, down), *columns], lines)}"


def by_problem(caption: str, rows: Rows, cell: Cell, **more: Cell) -> Iterator[str]:
    """The usual table: methods and budgets down, and problems across."""
    return table(caption, rows, across(rows, "problem", cell) | more)


def median(rows: Rows, field: str = "score") -> float:
    return float(np.median([row[field] for row in rows]))


def number(value: float, form: str = ".4g") -> str:
    return format(value, form) if abs(value) < 1e4 else "diverged"


def excess(rows: Rows) -> np.ndarray:
    """Each score in per cent above its row's "best"."""
    return np.array([100 * (row["score"] / row["best"] - 1) for row in rows])


def median_excess(rows: Rows) -> str:
    return number(np.median(excess(rows)), ".2f")


def spread(rows: Rows) -> str:
    """The median and its 95% bootstrap interval: of the excess if known, and else of the score."""
    values = excess(rows) if "best" in rows[0] else np.array([row["score"] for row in rows])
    medians = np.median(np.random.default_rng(0).choice(values, (4000, len(values))), axis=1)
    # Interpolating between infinite medians would give NaN.
    low, high = np.quantile(medians, [0.025, 0.975], method="nearest")
    form = ".2f" if "best" in rows[0] else ".3f"
    return f"{number(np.median(values), form)} ({number(low, form)}, {number(high, form)})"


def share(field: str) -> Cell:
    """How often a field is true, among the rows that have it."""

    def cell(rows: Rows) -> str:
        flags = [bool(row[field]) for row in rows if field in row]
        return f"{np.mean(flags):.1%} of {len(flags)}" if flags else "-"

    return cell


def middle(field: str, form: str = ".3g") -> Cell:
    """The median of a field, among the rows that have it."""

    def cell(rows: Rows) -> str:
        own = [row for row in rows if field in row]
        return format(median(own, field), form) if own else "-"

    return cell


def best_median(rows: Rows, problem: str, methods: Sequence[str], budget: float) -> float:
    """The lowest median score of the methods that match a pattern, or NaN if none has run."""
    found = grouped(select(rows, problem=problem, budget=budget), "method")
    medians = [median(own) for (method,), own in found.items() if matches(method, methods)]
    return min(medians, default=math.nan)


def target(text: str, ratios: Mapping[str, float], limit: float, needed: float = 1.0) -> list[str]:
    """A target that needs a share of the ratios to be at most `limit`. NaN stands for not run."""
    passed = sum(ratio <= limit for ratio in ratios.values())
    misses = [name for name, ratio in ratios.items() if ratio > limit]
    unknown, least = len(ratios) - passed - len(misses), math.ceil(needed * len(ratios))
    verdict = "met" if passed >= least else "undecided" if passed + unknown >= least else "missed"
    return [text, verdict, f"{passed} of {len(ratios)}", str(unknown), ", ".join(misses) or "-"]


def targets(*lines: list[str]) -> str:
    return markdown(["Target", "Verdict", "Passed", "Not run", "Fails on"], lines)
