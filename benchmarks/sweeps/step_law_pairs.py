"""Problems that replay Step Law's sweeps of the peak and the batch size (arXiv 2503.04715).

A size is in millions of parameters, a length in tokens, and a batch in sequences of 2,048 tokens.
"""

import csv
import io
import math
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bfo_tune import Curve

from .. import files
from ..problem import Params, Problem, Variable, finite
from .pair_replay import Surface
from .replay import STEP_LAW_HOME

UNTRAINED = math.log(65536)  # This is the loss of a uniform guess over the vocabulary.
NOISE = 0.001  # No run is repeated, so this deviation of the log loss is assumed.
BLOWN_UP = 1.25  # A run has blown up if its loss is over this many times the best of its cell.
# Someone who tunes nothing might take 3e-4 and half a million tokens, much as GPT-3 did.
BASELINE = 3e-4, 256


class Target(NamedTuple):
    """The full run of a problem. With `sizes`, a search may also train the smaller models."""

    source: str
    size: int
    tokens: int
    sizes: bool = False


class Run(NamedTuple):
    size: int
    tokens: int
    batch: int
    peak: float
    loss: float


DENSE = {
    "steplaw-215m-100b": Target("dense", 215, 100 * 10**9),
    "steplaw-268m-80b": Target("dense", 268, 80 * 10**9),
    "steplaw-429m-50b": Target("dense", 429, 50 * 10**9),
    "steplaw-1b-57b": Target("dense", 1074, 569 * 10**8, sizes=True),
    "steplaw-1b-20b": Target("dense", 1074, 20 * 10**9, sizes=True),
}
# The mixtures of experts all have 2.15B parameters. Their size is the count that a token uses.
MOE = {f"steplaw-moe-{n}m": Target("moe", n, 20 * 10**9) for n in (188, 233, 590, 1241)} | {
    "steplaw-moe-sizes": Target("moe", 1241, 20 * 10**9, sizes=True)
}
TARGETS = DENSE | MOE


class BatchTable:
    """A `Surface` for each size and length, so no point beats the best recorded one of its cell."""

    def __init__(self, runs: Iterable[Run]) -> None:
        cells: dict[tuple[int, int], list[Run]] = defaultdict(list)
        for run in runs:
            cells[run.size, run.tokens].append(run)
        self.surfaces = {cell: self._surface(cells[cell]) for cell in sorted(cells)}
        self.sizes = sorted({size for size, _ in cells})

    @staticmethod
    def _surface(runs: list[Run]) -> Surface:
        limit = BLOWN_UP * np.nanmin([run.loss for run in runs])
        losses: dict[float, Any] = defaultdict(lambda: defaultdict(list))
        for run in runs:
            losses[run.batch][run.peak].append(run.loss if run.loss <= limit else math.nan)
        return Surface(losses, UNTRAINED)

    def lengths(self, size: int) -> list[int]:
        return [tokens for own, tokens in self.surfaces if own == size]

    def _between_lengths(self, size: int, tokens: int, peak: float, batch: float) -> float:
        lengths = self.lengths(size)
        place = float(np.interp(math.log(tokens), np.log(lengths), range(len(lengths))))
        shorter, longer = (
            self.surfaces[size, lengths[index]].log_loss(peak, batch)
            for index in (math.floor(place + 1e-9), math.ceil(place - 1e-9))
        )
        return shorter + place % 1 * (longer - shorter)

    def loss(self, size: int, tokens: int, peak: float, batch: float) -> float:
        """The loss without noise, or NaN where the run blows up.

        Beyond a size's recorded lengths, its loss changes as the smallest model's does.
        """
        lengths = self.lengths(size)
        log_loss = self._between_lengths(size, tokens, peak, batch)
        if (nearest := min(max(tokens, lengths[0]), lengths[-1])) != tokens:
            log_loss += self._between_lengths(self.sizes[0], tokens, peak, batch)
            log_loss -= self._between_lengths(self.sizes[0], nearest, peak, batch)
        return float(np.minimum(math.exp(log_loss), UNTRAINED))


@dataclass(frozen=True, kw_only=True)
class BatchReplay(Problem):
    """The params hold a curve under "lr", sequences under "batch_size" and tokens under "steps".

    A curve counts as the linear decay of the same area. The score has no noise.
    """

    table: BatchTable
    target: int
    untrained: float = UNTRAINED
    baseline: Any = None

    @property
    def surface(self) -> Surface:
        return self.table.surfaces[self.target, self.steps]

    def point(self, params: Params) -> tuple[float, float]:
        """The peak and the batch size at which the table is read."""
        return 2 * float(params["lr"].steps(400).mean()), float(params["batch_size"])

    def observe(self, params: Params, seed: int) -> float:
        cell = params.get("size", self.target), params.get("steps", self.steps)
        factor = math.exp(NOISE * np.random.default_rng(seed).normal())
        return self.table.loss(*cell, *self.point(params)) * factor

    def score(self, params: Params) -> float:
        return finite(self.table.loss(self.target, self.steps, *self.point(params)))

    def judge(self, params: Params) -> dict[str, Any]:
        """The same fields as of the other pairs: "value" is the batch size."""
        score, (peak, value), surface = self.score(params), self.point(params), self.surface
        result = {"score": score, "peak": peak, "value": value, "diverged": score == math.inf}
        known = {"best": surface.best, "best_peak": surface.best_peak}
        return result | known | {"best_value": surface.best_value}


@cache
def published(source: str) -> BatchTable:
    """The table of the "dense" models, or of the mixtures of experts, "moe"."""
    text = files.read(STEP_LAW_HOME, f"{source}_lr_bs_loss.csv")
    return BatchTable(
        Run(
            size=round(int(row.get("Na", row["N"])) / 1e6),
            tokens=round(int(row["D"]), -8),
            batch=int(row["bs"]),
            # The source rounds its powers of the square root of 2 in two ways.
            peak=2 ** (round(2 * math.log2(float(row["lr"]))) / 2),
            loss=float(row["smooth loss"] or "nan"),
        )
        for row in csv.DictReader(io.StringIO(text))
    )


def problem(name: str, seed: int) -> BatchReplay:
    """A sweep as a problem. The batch size's range is the one that was swept in the full run.

    The top of the peak's range lies 0.5 to 3 decades above the best, spread evenly over the seeds.
    """
    source, size, tokens, sizes = TARGETS[name]
    table = published(source)
    surface = table.surfaces[size, tokens]
    place = (zlib.crc32(name.encode()) / 2**32 + seed * (math.sqrt(5) - 1) / 2) % 1
    return BatchReplay(
        name=name,
        table=table,
        target=size,
        high=surface.best_peak * 10 ** (0.5 + 2.5 * place),
        warmup=0.03,
        variables=(Variable("batch_size", min(surface.valleys), max(surface.valleys), log=True),),
        steps=tokens,
        shortest=table.lengths(table.sizes[0] if sizes else size)[0],
        sizes={own: own for own in table.sizes} if sizes else {},
    )


def with_baseline(problem: BatchReplay) -> BatchReplay:
    """The problem with `BASELINE`, whose peak is clipped into the range."""
    peak = min(max(BASELINE[0], problem.peaks.low), problem.high)
    curve = Curve.linear(peak, warmup=problem.warmup)
    return replace(problem, baseline={"lr": curve, "batch_size": BASELINE[1]})
