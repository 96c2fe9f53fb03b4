"""Record a task's table: the loss of a linear decay by width, length, peak and seed."""

import math
from itertools import product
from pathlib import Path
from statistics import fmean

from ..store import Store
from ..training.tasks import Task


def decay_run(task: Task, folder: Path, width: int, steps: int, peak: float, seed: int) -> dict:
    """One row of the table, which is trained unless it is there already."""

    def compute() -> dict:
        from ..training.loop import train

        rates = task.linear_decay(peak, steps)
        return {"size": task.size(width), **train(task, rates, width, seed)}

    key = {"width": width, "steps": steps, "peak": float(f"{peak:.6g}"), "seed": seed}
    return Store(folder / f"{task.name}.jsonl").get(key, compute)


def _record_cell(task: Task, folder: Path, width: int, steps: int, start: float) -> float:
    """Double and halve the peak until the valley is covered, and return the best peak.

    The rule needs nobody to look at the losses, so it serves the held-out tables too.
    """
    losses: dict[int, float] = {}  # The keys count the doublings from `start`.
    below, above = task.reach
    doublings = 0
    while True:
        peak = start * 2.0**doublings
        runs = [decay_run(task, folder, width, steps, peak, seed) for seed in range(task.seeds)]
        mean = fmean(run["loss"] for run in runs)
        losses[doublings] = mean if math.isfinite(mean) else math.inf
        best = min(sorted(losses), key=losses.get)
        top = max(losses)
        # The highest run has diverged if it learns under a tenth of what the best one does.
        diverged = top > best and losses[top] > 0.9 * task.untrained + 0.1 * losses[best]
        if min(losses) > best - below:
            doublings = min(losses) - 1
        elif top < best + above and not diverged:
            doublings = top + 1
        else:
            return start * 2.0**best


def record(task: Task, folder: Path) -> None:
    """Fill every cell, from the cheapest up. A second seed at its best peak measures the noise."""
    if task.grid:
        runs = product(task.lengths, task.widths, task.grid, range(task.seeds))
        for steps, width, peak, seed in runs:
            decay_run(task, folder, width, steps, peak, seed)
        return
    start = task.first_peak
    for steps in task.lengths:
        for width in task.widths:
            start = _record_cell(task, folder, width, steps, start)
            decay_run(task, folder, width, steps, start, seed=1)
