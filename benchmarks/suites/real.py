"""Searches whose trials really train, so that the shape and the optimizer count."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from .. import tables
from ..methods import ours, untuned
from ..problem import Problem
from ..store import select
from ..suite import Family, Method, Suite
from ..sweeps import replay, runs
from ..training.tasks import TASKS, Task
from .sweeps import EARLY, UNTUNED

BUDGETS = (4,)
_SCHEDULE_FREE = partial(untuned.grid, schedule_free=True)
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


def _family(task: Task, seeds: int) -> Family:
    # Each search gets a problem of its own, since a problem adds up the time of its trials.
    return Family(lambda seed: runs.problem(task), seeds, task.held_out)


def _best_peak(problem: Problem, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    """The reference: a linear decay from the best peak of the task's table."""
    peak = replay.problem(problem.name, seed).valley.best_peak
    yield {"params": {"lr": problem.decay(peak)}}


def _report(rows: tables.Rows) -> Iterator[str]:
    relative = tables.relative_to(rows, select(rows, method="best-peak"))
    caption = "The median validation loss, in per cent above that of the table's best peak."
    yield from tables.by_problem(caption, relative, tables.median_excess)
    columns = {
        "Searches": tables.count,
        "Cost": tables.median("spent", ".2f"),
        "Time of the trials": tables.median("time", ".2f"),
        "Peak": tables.median("peak"),
        "Loss": tables.median("score", ".4g"),
        "Accuracy": tables.median("accuracy", ".1%"),
        "Test accuracy": tables.median("test_accuracy", ".1%"),
    }
    caption = (
        "These are medians. The cost and the time are in full runs, and each choice is trained "
        "from three seeds."
    )
    yield from tables.table(caption, rows, columns, ("problem", "method", "budget"))


# The runs of `minilm` are so dear that it gets only one of our searches.
_CHEAPER_TASKS = [name for name in EARLY if name != "minilm"]
SUITES = {
    "real": Suite(
        "Real runs of each task's widest model, against what people use in place of a tuner.",
        {name: _family(TASKS[name], seeds=1) for name in EARLY},
        {
            "best-peak": Method(_best_peak, [0], seeds=1),
            "ours": Method(ours.search, BUDGETS),
            "ours-linear": Method(ours.linear, BUDGETS, only=_CHEAPER_TASKS),
            **{name: method._replace(seeds=1) for name, method in UNTUNED.items()},
            "prodigy": Method(untuned.prodigy, [0]),
            "schedule-free": Method(partial(_SCHEDULE_FREE, factors=[1]), [0]),
            "schedule-free-grid": Method(partial(_SCHEDULE_FREE, factors=[1 / 4, 1, 4]), [3]),
        },
        _report,
    ),
    "shape": Suite(
        "Real searches where the shape may pay, beside the same search held to a linear decay.",
        {task.name: _family(task, seeds=3) for task in _UNSTABLE},
        {
            name: Method(partial(ours.search, schedule=schedule), BUDGETS)
            for name, schedule in _SHAPES.items()
        },
        _report,
    ),
}
