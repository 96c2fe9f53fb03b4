"""Searches of the peak, replayed on our recorded tables and on Step Law's."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from bfo_tune.engine.config import Config

from .. import plots, tables
from ..methods import by_hand, ours, plain, smac, studies, untuned
from ..suite import Family, Method, Suite
from ..sweeps import prior, replay
from ..tables import Rows
from ..training.tasks import TASKS

# The shortest runs of a late learner stay at or near chance.
LATE = [name for name, task in TASKS.items() if task.grid]
EARLY = [name for name in TASKS if name not in LATE]
FINE_TUNES = [name for name in EARLY if len(TASKS[name].widths) == 1]
FROM_SCRATCH = [name for name in EARLY if name not in FINE_TUNES]
UNTUNED = {
    "default-rate": Method(partial(untuned.grid, factors=[1]), [0], list(TASKS), seeds=1),
    "range-test": Method(untuned.range_test, [0], EARLY, seeds=3),
    "range-tenth": Method(partial(untuned.range_test, rule="tenth"), [0], EARLY, seeds=3),
    "grid": Method(partial(untuned.grid, factors=[1 / 4, 1, 4]), [3], list(TASKS)),
    "wide-grid": Method(partial(untuned.grid, factors=[1 / 10, 1, 10]), [3], list(TASKS)),
}


def _family(name: str, sizes: bool) -> Family:
    # The shortest run of Step Law's 429M model costs 0.16, so a budget of 0.5 is refused there.
    budgets = (0.75, 3) if "429m" in name else ()
    held_out = name in TASKS and TASKS[name].held_out
    return Family(partial(replay.problem, name, sizes=sizes), held_out=held_out, budgets=budgets)


def _unseen(
    search: Callable, problem: replay.Replay, seed: int, budgets: Sequence[float]
) -> Iterator[dict]:
    """Our search, under a prior that was fitted without the problem's table."""
    return search(problem, seed, budgets, config=Config(peak=prior.saved(problem.name)))


def _from_baseline(problem: replay.Replay, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    """The search "ours-linear", with the task's default rate as its baseline."""
    return _unseen(ours.linear, replay.with_baseline(problem), seed, budgets)


def _methods(budgets: Sequence[float]) -> dict[str, Method]:
    """A table knows one shape, so every search keeps to a linear decay."""
    searches = {
        "ours-linear": partial(_unseen, ours.linear),
        "ours-plain": partial(_unseen, plain.search),
        "carry-over": partial(by_hand.search, law=False),
        "power-law": partial(by_hand.search, law=True),
        "smac": smac.search,
    }
    return {name: Method(search, budgets) for name, search in searches.items()}


def _with_coverage(row: dict) -> dict:
    """The row with the "span" of its interval, and whether that has "covered" the best peak."""
    if "least_peak" not in row:
        return row
    return row | {
        "covered": row["least_peak"] <= row["best_peak"] <= row["most_peak"],
        "span": row["most_peak"] / row["least_peak"],
    }


def _report(rows: Rows) -> Iterator[str]:
    caption = "The median loss, in per cent above the best peak's."
    yield from tables.by_problem(caption, rows, tables.median_excess)
    columns = {
        "Searches": tables.count,
        "Diverged": tables.share("diverged"),
        "Median cost": tables.median("spent"),
        "Intervals": tables.count_with("covered"),
        "The interval holds the best peak": tables.share("covered"),
        "Its median span": tables.median("span"),
    }
    yield from tables.table("All problems together.", list(map(_with_coverage, rows)), columns)


_FINE_TUNING_LINES = {
    "The default rate (cost 0)": ("default-rate", 0),
    "Lightning's range test (100 steps)": ("range-test", 0),
    "The same, a tenth of its best rate": ("range-tenth", 0),
    "A grid of 3, 4 times apart (3 runs)": ("grid", 3),
    "A grid of 3, 10 times apart (3 runs)": ("wide-grid", 3),
    "Short runs and a power law (3 runs)": ("power-law", 3),
    "bfo-tune (3 runs)": ("ours-linear", 3),
    "bfo-tune (4 runs)": ("ours-linear", 4),
}


def _draw_fine_tuning(rows: Rows, folder: Path) -> None:
    title = "Choosing the peak rate, on recorded sweeps"
    plots.dot_picture(rows, _FINE_TUNING_LINES, title, folder / "fine-tuning.png")


_FINE_TUNING_BUDGETS = (3, 4, 5)
SUITES = {
    "fine-tuning": Suite(
        "Replayed searches with a length, on the fine-tunes and on the widest of the other models.",
        {name: _family(name, sizes=False) for name in (*FINE_TUNES, *FROM_SCRATCH, *LATE)},
        {
            **_methods(_FINE_TUNING_BUDGETS),
            "ours-baseline": Method(_from_baseline, _FINE_TUNING_BUDGETS),
            "gp-full": Method(partial(studies.study, sampler="gp"), _FINE_TUNING_BUDGETS),
            **UNTUNED,
        },
        _report,
        _draw_fine_tuning,
    ),
    "size": Suite(
        "Replayed searches with a size and a length, for less than the cost of one run.",
        {name: _family(name, sizes=True) for name in (*FROM_SCRATCH, *replay.STEP_LAW_SIZES)},
        _methods((0.25, 0.5)),
        _report,
    ),
    "length": Suite(
        "Replayed searches with a length alone, on Step Law's runs.",
        {name: _family(name, sizes=False) for name in replay.STEP_LAW_LENGTHS},
        _methods((0.5, 3)),
        _report,
    ),
}
