"""Problems that replay a table, so that a search on a real model costs milliseconds."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from bfo_tune import Curve

from .. import files
from ..problem import Params, Problem, finite
from ..store import Store, select
from ..training.tasks import TASKS
from . import step_law
from .table import GridTable, Table, Valley

TABLES = files.RECORDED / "tables"
TOKENS_PER_STEP = 10**8  # Step Law's lengths are counted in this unit.
# For each problem: the sequences in a batch, the target's millions of parameters, and its length
# in that unit.
BATCHES = (128, 352, 1024)
STEP_LAW_SIZES = {
    f"steplaw-1b-{n / 10:.0f}b-{b}": (b, 1074, n) for n in (569, 200) for b in BATCHES
}
STEP_LAW_LENGTHS = {
    f"steplaw-{size}m-{n // 10}b-{b}": (b, size, n)
    for size, n in [(215, 1000), (268, 800), (429, 500)]
    for b in BATCHES
}


def equivalent_peak(curve: Curve) -> float:
    """The peak of the linear decay that has the same area as a curve."""
    return 2 * float(curve.steps(400).mean())


def evenly_spread(name: str, seed: int) -> float:
    """A number from 0 to 1. Successive seeds are a golden ratio apart, so a few cover the range."""
    start = zlib.crc32(name.encode()) / 2**32
    return (start + seed * (math.sqrt(5) - 1) / 2) % 1


def top_of_range(best_peak: float, name: str, seed: int) -> float:
    """A peak 0.5 to 3 decades above the best one, so that the range does not give that away."""
    return best_peak * 10 ** (0.5 + 2.5 * evenly_spread(name, seed))


@dataclass(frozen=True, kw_only=True)
class Replay(Problem):
    """A table knows one shape of decay. Any other curve counts as the one of the same area.

    A model's option is its number of parameters. The score is the table's own loss, without noise.
    With `examples`, the loss is an error rate, which a trial counts on that many.
    """

    table: Table
    target: int
    examples: int = 0
    baseline: Params | None = None

    @property
    def valley(self) -> Valley:
        return self.table.valleys[self.target, self.steps]

    @property
    def best(self) -> float:
        return self.valley.best

    @property
    def untrained(self) -> float:
        return self.table.untrained

    def peak(self, params: Params) -> float:
        return equivalent_peak(params["lr"])

    def observe(self, params: Params, seed: int) -> float:
        size = params.get("size", self.target)
        steps = params.get("steps", self.steps)
        loss = self.table.sample(size, steps, self.peak(params), np.random.default_rng(seed))
        return round(loss * self.examples) / self.examples if self.examples else loss

    def score(self, params: Params) -> float:
        loss = self.table.loss(self.target, self.steps, self.peak(params))
        return finite(loss)

    def judge(self, params: Params) -> dict:
        """A choice has diverged if it is too high, and loses half of what the best run learns."""
        score = self.score(params)
        peak = self.peak(params)
        return {
            "score": score,
            "peak": peak,
            "diverged": peak > self.valley.best_peak and score > (self.best + self.untrained) / 2,
            "best": self.best,
            "best_peak": self.valley.best_peak,
        }


@cache
def recorded(name: str, folder: Path = TABLES) -> Table:
    """The table of one of our tasks."""
    task = TASKS[name]
    rows = Store(folder / f"{name}.jsonl").rows()
    # The table is whole once it has the run that is recorded last.
    last = {"width": task.widths[-1], "steps": task.lengths[-1], "seed": 1}
    if task.grid:
        last |= {"peak": float(f"{task.grid[-1]:.6g}"), "seed": task.seeds - 1}
    if not select(rows, **last):
        raise FileNotFoundError(
            f"{folder} has no whole table of {name}. "
            f"Record it with: python -m benchmarks tables run --problems {name}"
        )
    results = [row | {"loss": task.result(row)} for row in rows]
    kind = GridTable if task.grid else Table
    return kind(results, task.chance)


@cache
def step_law_table(batch: int) -> Table:
    """The table of Step Law's dense models at one batch size."""
    rows = [
        {
            "size": run.size,
            "steps": run.tokens // TOKENS_PER_STEP,
            "peak": run.peak,
            "loss": run.loss,
        }
        for run in step_law.runs("dense")
        if run.batch == batch
    ]
    valleys = Table(rows, math.inf).valleys
    for row in rows:
        if row["loss"] > step_law.BLOWN_UP * valleys[row["size"], row["steps"]].best:
            row["loss"] = math.nan
    return Table(rows, step_law.UNTRAINED, step_law.NOISE)


def problem(name: str, seed: int, sizes: bool = True, folder: Path = TABLES) -> Replay:
    """A table as a problem with a length and, if it has several and `sizes` is true, a size."""
    if name in TASKS:
        task = TASKS[name]
        table = recorded(name, folder)
        target = table.sizes[-1]
        steps = task.lengths[-1]
        options = {"warmup": task.warmup, "examples": task.examples}
    else:
        batch, target, steps = (STEP_LAW_SIZES | STEP_LAW_LENGTHS)[name]
        table = step_law_table(batch)
        options = {"warmup": step_law.WARMUP}

    smallest = target
    if sizes and len(table.sizes) > 1 and name not in STEP_LAW_LENGTHS:
        smallest = table.sizes[0]
        options["sizes"] = {size: size for size in table.sizes}
    return Replay(
        name=name,
        table=table,
        target=target,
        high=top_of_range(table.valleys[target, steps].best_peak, name, seed),
        steps=steps,
        shortest=table.lengths(smallest)[0],
        **options,
    )


def with_baseline(problem: Replay) -> Replay:
    """The problem of a task with its default rate as the baseline, clipped into the range."""
    peak = problem.in_range(TASKS[problem.name].default_rate)
    return replace(problem, baseline={"lr": Curve.linear(peak, warmup=problem.warmup)})
