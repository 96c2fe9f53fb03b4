"""Record tables of real training, and replay searches on them and on Step Law's."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from .. import files, plots, tables
from ..methods import ours, plain, rungs, studies, untuned
from ..store import select
from ..suite import Family, Method, Suite
from ..sweeps import prior, replay
from ..sweeps.record import record
from ..tables import Rows, best_median, target
from ..training.tasks import TASKS, Task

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


def _families(names: Sequence[str], sizes: bool) -> dict[str, Family]:
    """The shortest run of Step Law's 429M model costs 0.16, so we refuse a budget of 0.5 there."""
    return {
        name: Family(
            partial(replay.problem, name, sizes=sizes),
            held_out=name in TASKS and TASKS[name].held_out,
            budgets=(0.75, 3) if "429m" in name else (),
        )
        for name in names
    }


def _unseen(search: Callable, problem: replay.Replay, seed: int, budgets) -> Iterator[dict]:
    """Our search, under a prior that was fitted without the problem's table."""
    return search(problem, seed, budgets, config={"peak": prior.saved(problem.name)})


def _methods(budgets: Sequence[float]) -> dict[str, Method]:
    """A table knows one shape, so "ours" shows only what searching a shape costs, not its gain."""
    searches = {
        "ours": partial(_unseen, ours.search),
        "ours-linear": partial(_unseen, ours.linear),
        "ours-plain": partial(_unseen, plain.search),
        "carry-over": partial(rungs.by_hand, law=False),
        "power-law": partial(rungs.by_hand, law=True),
        "smac": rungs.smac,
    }
    return {name: Method(search, budgets) for name, search in searches.items()}


def _from_baseline(problem: replay.Replay, seed: int, budgets) -> Iterator[dict]:
    """The search "ours-linear", with the task's default rate as its baseline."""
    return _unseen(ours.linear, replay.with_baseline(problem), seed, budgets)


def _record(task: Task, seed: int, budgets) -> Iterator[dict]:
    record(task, folder := files.results_dir() / "tables")
    valleys = replay.recorded(task.name, folder).valleys
    yield {"cells": [[*cell, valley.best_peak, valley.best] for cell, valley in valleys.items()]}


def _tables_report(rows: Rows) -> Iterator[str]:
    for row in rows:
        names = ("parameters", "steps", "peak", "loss")
        cells = [dict(zip(names, cell, strict=True)) for cell in row["cells"]]
        columns = tables.across(
            cells, "steps", lambda own: "{peak:g} ({loss:.3f})".format(**own[0])
        )
        caption = f"## {row['problem']}"
        if TASKS[row["problem"]].metric == "error":
            caption += "\n\nThe error rate stands in place of the loss."
        yield from tables.table(caption, cells, columns, down=("parameters",))


def _report(goals: Sequence[tuple], rows: Rows) -> Iterator[str]:
    """Each goal is a budget, the problems, the per cent above the best, and the share that must."""
    for row in rows:
        if "least_peak" in row:
            row["covered"] = row["least_peak"] <= row["best_peak"] <= row["most_peak"]
            row["span"] = row["most_peak"] / row["least_peak"]
    more = {
        "Diverged": tables.share("diverged"),
        "The interval holds the best peak": tables.share("covered"),
        "Its median span": tables.middle("span"),
        "Median cost": tables.middle("spent"),
    }
    caption = "Median loss, in per cent above the best peak's."
    yield from tables.by_problem(caption, rows, tables.median_excess, **more)
    lines, relative = [], [row | {"score": row["score"] / row["best"]} for row in rows]
    for budget, names, margin, needed in goals if select(rows, method="ours-linear") else ():
        ratios = {name: best_median(relative, name, ["ours-linear"], budget) for name in names}
        text = (
            f"At budget {budget}, `ours-linear` is within {margin}% on {needed:.0%} of {len(names)}"
        )
        lines.append(target(text, ratios, 1 + margin / 100, needed))
    if lines:
        yield tables.targets(*lines)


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
_SIZE_LINES = {
    "Carry over a small model's peak": ("carry-over", 0.25),
    "Grids and a power law": ("power-law", 0.25),
    "SMAC, multi-fidelity": ("smac", 0.25),
    "bfo-tune": ("ours-linear", 0.25),
}


def _draw(name: str, lines: dict, title: str) -> Callable:
    return lambda rows, folder: plots.dot_picture(rows, lines, title, folder / f"{name}.png")


_STEP_LAW_SIZES, _STEP_LAW_LENGTHS = list(replay.STEP_LAW_SIZES), list(replay.STEP_LAW_LENGTHS)
SUITES = {
    "tables": Suite(
        "Each task's best peak and its loss, by parameters and steps. The runs are in `tables/`.",
        {name: Family(lambda _, task=task: task, 1, task.held_out) for name, task in TASKS.items()},
        {"record": Method(_record, [0])},
        _tables_report,
    ),
    "fine-tuning": Suite(
        "Replayed searches with a length, on the fine-tunes and on the widest of the other models.",
        _families(FINE_TUNES + FROM_SCRATCH + LATE, sizes=False),
        _methods((3, 4, 5))
        | {"ours-baseline": Method(_from_baseline, (3, 4, 5))}
        | {"gp-full": Method(partial(studies.study, sampler="gp"), (3, 4, 5))}
        | UNTUNED,
        partial(_report, [(4, FINE_TUNES, 3, 1), (5, FINE_TUNES, 2, 1)]),
        _draw("fine-tuning", _FINE_TUNING_LINES, "Choosing the peak rate, on recorded sweeps"),
    ),
    "size": Suite(
        "Replayed searches with a size and a length, for less than the cost of one run.",
        _families(FROM_SCRATCH + _STEP_LAW_SIZES, sizes=True),
        _methods((0.25, 0.5)),
        partial(_report, [(0.25, _STEP_LAW_SIZES, 0.15, 1), (0.25, FROM_SCRATCH, 1.5, 0.75)]),
        _draw("size", _SIZE_LINES, "Choosing the peak rate for a quarter of one run's cost"),
    ),
    "length": Suite(
        "Replayed searches with a length alone, on Step Law's runs.",
        _families(_STEP_LAW_LENGTHS, sizes=False),
        _methods((0.5, 3)),
        partial(_report, [(0.5, _STEP_LAW_LENGTHS, 0.3, 1), (3, _STEP_LAW_LENGTHS, 1, 1)]),
    ),
}
