"""Sweeps of the peak together with a second number: their grids, and how they are recorded.

Changing a sweep's task or width makes its recorded runs stale. Its grid may grow at any time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from ..store import Store
from ..training.tasks import TASKS, Task

Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Pair:
    """A task at one width, trained at every length with every peak and every second value.

    Attributes:
        second: "weight_decay", "batch_size" or "adamw_lr". With the last, the peak is Muon's.
        values: The grid of the second number.
        lengths: These count steps, or examples if the second number is the batch size.
        baseline: The peak and the second value that someone would train with who tunes nothing.
    """

    name: str
    task: Task
    width: int
    second: str
    peaks: tuple[float, ...]
    values: tuple[float, ...]
    lengths: tuple[int, ...]
    baseline: tuple[float, float]
    seeds: int = 2
    held_out: bool = False

    def key(self, length: int, peak: float, value: float, seed: int) -> Row:
        """The fields that identify a run's row. Its "steps" are always the optimizer's steps."""
        steps = length // value if self.second == "batch_size" else length
        return {"width": self.width, "steps": steps, "peak": peak, self.second: value, "seed": seed}

    def length(self, row: Row) -> int:
        """The length of a row's run, in the unit of `lengths`."""
        return int(row["steps"] * row.get("batch_size", 1))

    def runs(self) -> Iterator[Row]:
        """The key of every run. One seed's whole grid comes before the next seed's."""
        grid = product(range(self.seeds), self.lengths, self.values, self.peaks)
        return (self.key(length, peak, value, seed) for seed, length, value, peak in grid)


def _train(pair: Pair, key: Row) -> Row:
    from ..training import loop, muon

    task = replace(
        pair.task,
        batch=key.get("batch_size", pair.task.batch),
        weight_decay=key.get("weight_decay", pair.task.weight_decay),
    )
    if pair.second == "adamw_lr":
        result = muon.train(
            task, key["steps"], key["peak"], key["adamw_lr"], pair.width, key["seed"]
        )
    else:
        rates = task.linear_decay(key["peak"], key["steps"]).tolist()
        result = loop.train(task, rates, pair.width, key["seed"])
    return {"size": task.size(pair.width), **result}


def record(pair: Pair, folder: Path) -> None:
    """Train the runs that the table in this folder lacks."""
    store = Store(folder / f"{pair.name}.jsonl")
    for key in pair.runs():
        store.get(key, partial(_train, pair, key))


def _doublings(first: float, count: int) -> tuple[float, ...]:
    return tuple(first * 2**doublings for doublings in range(count))


# The baselines hold torch's default rate and weight decay for AdamW, and the task's own batch size.
_ALL = (
    Pair(
        name="cifar-overfit-decay",
        task=TASKS["cifar-overfit"],
        width=100,
        second="weight_decay",
        peaks=_doublings(6.25e-5, 11),
        # The full run's valley is narrow in the weight decay, so the grid is finer there.
        values=(0.01, 0.08, 0.32, 0.64, 1.28, 1.81, 2.56, 3.62, 5.12, 10.24),
        lengths=(200, 800, 3200),
        baseline=(1e-3, 0.01),
    ),
    Pair(
        name="gpt-muon",
        task=TASKS["gpt"],
        width=32,
        second="adamw_lr",
        peaks=_doublings(1.25e-3, 8),
        values=(6.25e-5, 2.5e-4, *_doublings(1e-3, 10)),
        lengths=(40, 160, 640),
        baseline=(0.02, 1e-3),  # 0.02 is the usual rate for Muon with this scaling of its update.
    ),
    Pair(
        name="text-batch",
        task=replace(TASKS["text-adamw"], beta2=0.95),  # This is usual for language models.
        width=100,
        second="batch_size",
        peaks=_doublings(5e-4, 9),
        values=_doublings(8, 8),
        lengths=(8192, 32_768, 131_072),
        baseline=(1e-3, 64),
    ),
    Pair(
        name="text-decay",
        task=TASKS["text-adamw"],
        width=100,
        second="weight_decay",
        peaks=_doublings(1e-3, 8),
        values=(0.0025, 0.01, *_doublings(0.04, 5), 2.56),
        lengths=(100, 400, 1600),
        baseline=(1e-3, 0.01),
        held_out=True,
    ),
)
PAIRS = {pair.name: pair for pair in _ALL}
