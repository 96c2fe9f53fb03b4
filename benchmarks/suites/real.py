"""Searches whose trials really train, so that the shape and the optimizer count."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from .. import tables
from ..methods import ours, untuned
from ..problem import Problem
from ..suite import Family, Method, Suite
from ..sweeps import replay, runs
from ..training.tasks import TASKS, Task
from .sweeps import UNTUNED

_SCHEDULE_FREE = partial(untuned.grid, optimizer="schedule-free")
# Settings in which the best schedule may be far from a linear decay. None has a fixed warm-up.
_UNSTABLE = (
    replace(TASKS["mnist-sgd"], name="sgd-near-its-edge", warmup=0.0),
    replace(TASKS["gpt"], name="gpt-unclipped", warmup=0.0, clip=0.0, widths=(64,)),
)
_SHAPES = {
    "ours-linear": {"shape": "linear"},
    "ours-linear-warm-up": {"shape": "linear", "warmup": (0.0, 0.35)},
    "ours": {},
    "ours-warm-up": {"warmup": (0.0, 0.35)},
    "ours-unimodal": {"shape": "unimodal"},
}


def _families(tasks: list[Task], seeds: int, sizes: bool = False) -> dict[str, Family]:
    return {t.name: Family(lambda _, t=t: runs.problem(t, sizes), seeds, t.held_out) for t in tasks}


def _best_peak(problem: Problem, seed: int, budgets) -> Iterator[dict]:
    """The reference: a linear decay from the best peak of the task's table."""
    yield {"params": {"lr": problem.decay(replay.problem(problem.name, seed).valley.best_peak)}}


def _report(rows: tables.Rows) -> Iterator[str]:
    best = {row["problem"]: row["score"] for row in rows if row["method"] == "best-peak"}
    known = [row | {"best": best[row["problem"]]} for row in rows if row["problem"] in best]
    caption = "Median validation loss, in per cent above that of the table's best peak."
    yield from tables.by_problem(caption, known, tables.median_excess)
    columns = {
        "Searches": lambda own: str(len(own)),
        "Cost": tables.middle("spent", ".2f"),
        "Time of the trials": tables.middle("time", ".2f"),
        "Peak": tables.middle("peak"),
        "Loss": tables.middle("score", ".4g"),
        "Accuracy": tables.middle("accuracy", ".1%"),
        "Test accuracy": tables.middle("test_accuracy", ".1%"),
    }
    caption = "Medians. The cost and the time are in full runs, and a choice is trained thrice."
    yield from tables.table(caption, rows, columns, ("problem", "method", "budget"))


def _searches(budgets: list[float]) -> dict[str, Method]:
    return {
        "best-peak": Method(_best_peak, [0], seeds=1),
        "ours": Method(ours.search, budgets),
        "ours-linear": Method(ours.linear, budgets),
    }


SUITES = {
    "real": Suite(
        "Real runs of each task's widest model, against what people use in place of a tuner.",
        _families([task for task in TASKS.values() if not task.grid], seeds=1),
        _searches([4])
        | {name: method._replace(seeds=1) for name, method in UNTUNED.items()}
        | {
            "prodigy": Method(untuned.prodigy, [0]),
            "schedule-free": Method(partial(_SCHEDULE_FREE, factors=[1]), [0]),
            "schedule-free-grid": Method(partial(_SCHEDULE_FREE, factors=[1 / 4, 1, 4]), [3]),
        },
        _report,
    ),
    "scale": Suite(
        "Real searches on narrower transformers and shorter runs, for less than one full run.",
        _families([TASKS["gpt"], TASKS["gpt-mup"]], seeds=3, sizes=True),
        _searches([0.25, 0.5]),
        _report,
    ),
    "shape": Suite(
        "Real searches where the shape may pay, beside the same search held to a linear decay.",
        _families(list(_UNSTABLE), seeds=3),
        {name: Method(partial(ours.search, schedule=s), [4]) for name, s in _SHAPES.items()},
        _report,
    ),
}
