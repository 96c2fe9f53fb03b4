"""Problems that replay a table, so that a search on a real model costs milliseconds."""

import csv
import io
import math
import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from bfo_tune import Curve

from .. import files
from ..problem import Params, Problem, finite
from ..store import Store
from ..training.tasks import TASKS
from .table import GridTable, Table, Valley

TABLES = files.RECORDED / "tables"
STEP_LAW_HOME = (
    "https://raw.githubusercontent.com/step-law/steplaw/"
    "32a8f4cc50247695fb56cc6c9117abdf67c97763/data"
)
# For each problem: the sequences in a batch, the target's millions of parameters, and its length
# in units of 100M tokens.
BATCHES = (128, 352, 1024)
STEP_LAW_SIZES = {
    f"steplaw-1b-{n / 10:.0f}b-{b}": (b, 1074, n) for n in (569, 200) for b in BATCHES
}
STEP_LAW_LENGTHS = {
    f"steplaw-{size}m-{n // 10}b-{b}": (b, size, n)
    for size, n in [(215, 1000), (268, 800), (429, 500)]
    for b in BATCHES
}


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
        return 2 * float(params["lr"].steps(400).mean())

    def observe(self, params: Params, seed: int) -> float:
        cell = params.get("size", self.target), params.get("steps", self.steps)
        loss = self.table.sample(*cell, self.peak(params), np.random.default_rng(seed))
        return round(loss * self.examples) / self.examples if self.examples else loss

    def score(self, params: Params) -> float:
        loss = self.table.loss(self.target, self.steps, self.peak(params))
        return finite(loss)

    def judge(self, params: Params) -> dict:
        """A choice has diverged if it is too high, and loses half of what the best run learns."""
        score, peak, best_peak = self.score(params), self.peak(params), self.valley.best_peak
        diverged = peak > best_peak and score > (self.best + self.untrained) / 2
        known = {"best": self.best, "best_peak": best_peak}
        return {"score": score, "peak": peak, "diverged": diverged, **known}


@cache
def recorded(name: str, folder: Path = TABLES) -> Table:
    """The table of one of our tasks."""
    task, rows = TASKS[name], Store(folder / f"{name}.jsonl").rows()
    last = {"width": task.widths[-1], "steps": task.lengths[-1], "seed": 1}
    if task.grid:
        last |= {"peak": float(f"{task.grid[-1]:.6g}"), "seed": task.seeds - 1}
    if not any(last.items() <= row.items() for row in rows):
        raise FileNotFoundError(
            f"{folder} has no whole table of {name}. "
            f"Record it with: python -m benchmarks tables run --problems {name}"
        )
    results = [row | {"loss": task.result(row)} for row in rows]
    return (GridTable if task.grid else Table)(results, task.chance)


@cache
def step_law(batch: int) -> Table:
    """Step Law's dense language models (Li et al., arXiv 2503.04715) at one batch size.

    They follow a cosine after 2,000 steps of warm-up. A run over 1.25 times its cell's best loss
    counts as blown up. No run is repeated, so the noise of 0.1% is assumed.
    """
    rows = [
        {
            "size": round(int(row["N"]) / 1e6),
            "steps": round(int(row["D"]) / 1e8),
            # The source rounds its powers of the square root of 2 in two ways.
            "peak": 2 ** (round(2 * math.log2(float(row["lr"]))) / 2),
            "loss": float(row["smooth loss"] or "nan"),
        }
        for row in csv.DictReader(io.StringIO(files.read(STEP_LAW_HOME, "dense_lr_bs_loss.csv")))
        if int(row["bs"]) == batch
    ]
    valleys = Table(rows, math.inf).valleys
    for row in rows:
        if row["loss"] > 1.25 * valleys[row["size"], row["steps"]].best:
            row["loss"] = math.nan
    return Table(rows, untrained=math.log(65536), noise=0.001)


def problem(name: str, seed: int, sizes: bool = True, folder: Path = TABLES) -> Replay:
    """A table as a problem with a length and, if it has several and `sizes` is true, a size.

    The top of the range lies 0.5 to 3 decades above the best peak, spread evenly over the seeds.
    """
    if name in TASKS:
        table, warmup = recorded(name, folder), TASKS[name].warmup
        target, steps = table.sizes[-1], TASKS[name].lengths[-1]
    else:
        batch, target, steps = (STEP_LAW_SIZES | STEP_LAW_LENGTHS)[name]
        table, warmup, sizes = step_law(batch), 0.03, sizes and name in STEP_LAW_SIZES
    sizes = sizes and len(table.sizes) > 1
    place = (zlib.crc32(name.encode()) / 2**32 + seed * (math.sqrt(5) - 1) / 2) % 1
    return Replay(
        name=name,
        table=table,
        target=target,
        examples=TASKS[name].examples if name in TASKS else 0,
        high=table.valleys[target, steps].best_peak * 10 ** (0.5 + 2.5 * place),
        warmup=warmup,
        steps=steps,
        shortest=table.lengths(table.sizes[0] if sizes else target)[0],
        sizes={size: size for size in table.sizes} if sizes else {},
    )


def with_baseline(problem: Replay) -> Replay:
    """The problem of a task with its default rate as the baseline, clipped into the range."""
    peak = min(max(TASKS[problem.name].default_rate, problem.peaks.low), problem.high)
    return replace(problem, baseline={"lr": Curve.linear(peak, warmup=problem.warmup)})
