"""Problems that replay a table of the peak and a second number."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bfo_tune import Curve, Schedule

from ..problem import Params, Problem, Variable, finite
from ..store import Store
from .pairs import PAIRS, Pair, Row
from .replay import TABLES, equivalent_peak, evenly_spread
from .table import Valley, between_lengths, is_near, place_among


def _read(valley: Valley, at: float, untrained: float) -> float:
    """The log loss. A recorded loss may be worse than `untrained`, but no extrapolation gets so."""
    log_loss = valley.log_loss(at)
    x = math.log(max(at, 1e-300))
    if valley.x[0] <= x <= valley.x[-1]:
        return log_loss
    edge = valley.y[0] if x < valley.x[0] else valley.y[-1]
    return float(np.minimum(log_loss, max(edge, math.log(untrained))))


class Surface:
    """The loss by peak and second value at one length, from the seeds' losses at each grid point.

    It is read as a `Valley` is, first along the peak and then along the second number. So it
    invents no better point than the best recorded one.
    """

    def __init__(self, losses: dict[float, dict[float, list[float]]], untrained: float) -> None:
        self.valleys = {value: Valley(losses[value]) for value in sorted(losses)}
        self.untrained = untrained
        self.best_value = min(self.valleys, key=lambda value: self.valleys[value].best)
        self.best_peak = self.valleys[self.best_value].best_peak
        self.best = self.valleys[self.best_value].best
        near = [self.valleys[value] for value in self.valleys if is_near(value, self.best_value)]
        variances = [variance for valley in near for variance in valley.variances]
        # This is the deviation of the log loss between seeds, within a factor of 2 of the best.
        self.noise = math.sqrt(np.mean(variances)) if variances else 0.0

    def optimum(self) -> dict[str, float]:
        """What a row of results records of the best point."""
        return {"best": self.best, "best_peak": self.best_peak, "best_value": self.best_value}

    def log_loss(self, peak: float, value: float) -> float:
        """The logarithm of the mean loss, or NaN where the run blows up."""
        across = {
            own: [math.exp(_read(valley, peak, self.untrained))]
            for own, valley in self.valleys.items()
        }
        if sum(math.isfinite(loss) for (loss,) in across.values()) < 2:
            return math.nan
        return _read(Valley(across), value, self.untrained)


class PairTable:
    """A surface for each length of a sweep."""

    def __init__(self, pair: Pair, rows: Iterable[Row]) -> None:
        self.pair = pair
        cells: dict[int, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
        for row in rows:
            cells[pair.length(row)][row[pair.second]][row["peak"]].append(row["loss"])
        self.surfaces = {n: Surface(cells[n], pair.task.untrained) for n in pair.lengths}

    def loss(self, length: int, peak: float, value: float) -> float:
        """The loss without noise. Between lengths, its logarithm is linear in theirs."""

        def read(recorded_length: int) -> float:
            return self.surfaces[recorded_length].log_loss(peak, value)

        return math.exp(between_lengths(self.pair.lengths, length, read))

    def sample(self, length: int, peak: float, value: float, rng: np.random.Generator) -> float:
        """The result of one run: the loss times the log-normal noise of the nearest length."""
        nearest = self.pair.lengths[round(place_among(self.pair.lengths, length))]
        noise = self.surfaces[nearest].noise
        return self.loss(length, peak, value) * math.exp(noise * rng.normal())


def _peak(rate: Any) -> float:
    """A plain number is the peak itself. A curve counts as the linear decay of the same area."""
    return equivalent_peak(rate) if hasattr(rate, "steps") else float(rate)


@dataclass(frozen=True, kw_only=True)
class PairReplay(Problem):
    """The params hold the first rate under "lr", and the second number under the sweep's name.

    Either rate may be a curve or a plain number. With a batch size, "steps" counts examples.
    The score is the table's own loss at the full length, without noise.
    """

    table: PairTable
    untrained: float = math.inf
    baseline: Any = None

    @property
    def surface(self) -> Surface:
        return self.table.surfaces[self.steps]

    @property
    def best(self) -> float:
        return self.surface.best

    def space(self, **schedule: Any) -> dict[str, Any]:
        """A second rate is a schedule like the first. Peers search its peak, as a variable."""
        space = super().space(**schedule)
        if self.table.pair.second == "adamw_lr":
            own: dict[str, Any] = {"shape": self.shape, "log": self.log, "warmup": self.warmup}
            space["adamw_lr"] = Schedule(0, self.variables[0].high, **own | schedule)
        return space

    def point(self, params: Params) -> tuple[float, float]:
        """The peak and the second value at which the table is read."""
        return _peak(params["lr"]), _peak(params[self.table.pair.second])

    def observe(self, params: Params, seed: int) -> float:
        length = params.get("steps", self.steps)
        return self.table.sample(length, *self.point(params), np.random.default_rng(seed))

    def score(self, params: Params) -> float:
        return finite(self.table.loss(self.steps, *self.point(params)))

    def judge(self, params: Params) -> dict[str, Any]:
        """A choice has diverged if it is too high, and loses half of what the best run learns."""
        score = self.score(params)
        peak, value = self.point(params)
        diverged = peak > self.surface.best_peak and score > (self.best + self.untrained) / 2
        result = {"score": score, "peak": peak, "value": value, "diverged": diverged}
        return result | self.surface.optimum()


@cache
def recorded(name: str, folder: Path = TABLES) -> PairTable:
    """The table of one of the sweeps."""
    pair = PAIRS[name]
    rows = Store(folder / f"{name}.jsonl").rows()
    keys = list(pair.runs())
    found = {tuple(row[field] for field in keys[0]) for row in rows}
    if any(tuple(key.values()) not in found for key in keys):
        option = " --held-out" if pair.held_out else ""
        raise FileNotFoundError(
            f"{folder} has no whole table of {name}. Record it with: "
            f"python -m benchmarks pair-tables run --problems {name}{option}"
        )
    return PairTable(pair, rows)


def problem(name: str, seed: int, folder: Path = TABLES) -> PairReplay:
    """A table as a problem with a length. The second number's range is that of its grid.

    The top of the peak's range lies between twice the best peak and the top of the grid, spread
    evenly over the seeds.
    """
    pair = PAIRS[name]
    table = recorded(name, folder)
    lowest = min(2 * table.surfaces[pair.lengths[-1]].best_peak, pair.peaks[-1])
    return PairReplay(
        name=name,
        table=table,
        untrained=pair.task.untrained,
        high=lowest * (pair.peaks[-1] / lowest) ** evenly_spread(name, seed),
        warmup=pair.task.warmup,
        variables=(Variable(pair.second, pair.values[0], pair.values[-1], log=True),),
        steps=pair.lengths[-1],
        shortest=pair.lengths[0],
    )


def with_baseline(problem: PairReplay) -> PairReplay:
    """The problem with its sweep's baseline, whose peak is clipped into the range."""
    pair = problem.table.pair
    peak, value = pair.baseline
    first = Curve.linear(min(peak, problem.high), warmup=problem.warmup)
    second = Curve.linear(value, warmup=problem.warmup) if pair.second == "adamw_lr" else value
    return replace(problem, baseline={"lr": first, pair.second: second})
