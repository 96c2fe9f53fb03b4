"""Record the tables of the loss by peak, length and size, which other suites replay."""

from collections.abc import Iterator, Sequence

from .. import files, tables
from ..suite import Method, Suite, fixed
from ..sweeps.record import record
from ..sweeps.replay import recorded
from ..training.tasks import TASKS, Task


def _record(task: Task, seed: int, budgets: Sequence[float]) -> Iterator[dict]:
    folder = files.results_dir() / "tables"
    record(task, folder)
    valleys = recorded(task.name, folder).valleys
    yield {"cells": [[*cell, valley.best_peak, valley.best] for cell, valley in valleys.items()]}


def _report(rows: tables.Rows) -> Iterator[str]:
    for row in rows:
        is_error = TASKS[row["problem"]].metric == "error"
        header = ["Parameters", "Steps", "Best peak", "Error rate" if is_error else "Loss"]
        lines = [
            [str(size), str(steps), f"{peak:g}", f"{loss:.3f}"]
            for size, steps, peak, loss in row["cells"]
        ]
        yield f"## {row['problem']}\n\n{tables.markdown(header, lines)}"


SUITES = {
    "tables": Suite(
        "Each task's best peak and its loss, by parameters and steps. The runs are in `tables/`.",
        {name: fixed(task, seeds=1, held_out=task.held_out) for name, task in TASKS.items()},
        {"record": Method(_record, [0])},
        _report,
    )
}
