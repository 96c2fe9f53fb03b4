"""Problems that replay Step Law's sweeps of the peak and the batch size (arXiv 2503.04715).

A size is in millions of parameters, a length in tokens, and a batch in sequences of 2,048 tokens.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bfo_tune import Curve

from ..problem import Params, Problem, Variable, finite
from . import step_law
from .pair_replay import Surface
from .replay import equivalent_peak, top_of_range
from .step_law import BLOWN_UP, NOISE, UNTRAINED, WARMUP, Run
from .table import between_lengths

# Someone who tunes nothing might take 3e-4 and half a million tokens, much as GPT-3 did.
BASELINE_PEAK = 3e-4
BASELINE_BATCH = 256


class Target(NamedTuple):
    """The full run of a problem. With `sizes`, a search may also train the smaller models."""

    source: str
    size: int
    tokens: int
    sizes: bool = False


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
            loss = run.loss if run.loss <= limit else math.nan
            losses[run.batch][run.peak].append(loss)
        return Surface(losses, UNTRAINED)

    def lengths(self, size: int) -> list[int]:
        return [tokens for own, tokens in self.surfaces if own == size]

    def _between_lengths(self, size: int, tokens: int, peak: float, batch: float) -> float:
        def read(length: int) -> float:
            return self.surfaces[size, length].log_loss(peak, batch)

        return between_lengths(self.lengths(size), tokens, read)

    def loss(self, size: int, tokens: int, peak: float, batch: float) -> float:
        """The loss without noise, or NaN where the run blows up.

        Beyond a size's recorded lengths, its loss changes as the smallest model's does.
        """
        lengths = self.lengths(size)
        log_loss = self._between_lengths(size, tokens, peak, batch)
        nearest = min(max(tokens, lengths[0]), lengths[-1])
        if nearest != tokens:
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
        return equivalent_peak(params["lr"]), float(params["batch_size"])

    def observe(self, params: Params, seed: int) -> float:
        size = params.get("size", self.target)
        tokens = params.get("steps", self.steps)
        factor = math.exp(NOISE * np.random.default_rng(seed).normal())
        return self.table.loss(size, tokens, *self.point(params)) * factor

    def score(self, params: Params) -> float:
        return finite(self.table.loss(self.target, self.steps, *self.point(params)))

    def judge(self, params: Params) -> dict[str, Any]:
        """The same fields as of the other pairs: "value" is the batch size."""
        score = self.score(params)
        peak, value = self.point(params)
        result = {"score": score, "peak": peak, "value": value, "diverged": score == math.inf}
        return result | self.surface.optimum()


@cache
def published(source: str) -> BatchTable:
    """The table of the "dense" models, or of the mixtures of experts, "moe"."""
    return BatchTable(step_law.runs(source))


def problem(name: str, seed: int) -> BatchReplay:
    """A sweep as a problem. The batch size's range is the one that was swept in the full run."""
    source, size, tokens, sizes = TARGETS[name]
    table = published(source)
    surface = table.surfaces[size, tokens]
    smallest = table.sizes[0] if sizes else size
    return BatchReplay(
        name=name,
        table=table,
        target=size,
        high=top_of_range(surface.best_peak, name, seed),
        warmup=WARMUP,
        variables=(Variable("batch_size", min(surface.valleys), max(surface.valleys), log=True),),
        steps=tokens,
        shortest=table.lengths(smallest)[0],
        sizes={own: own for own in table.sizes} if sizes else {},
    )


def with_baseline(problem: BatchReplay) -> BatchReplay:
    """The problem with a baseline, whose peak is clipped into the range."""
    peak = problem.in_range(BASELINE_PEAK)
    curve = Curve.linear(peak, warmup=problem.warmup)
    return replace(problem, baseline={"lr": curve, "batch_size": BASELINE_BATCH})
