"""A recorded table of losses, read at any peak and length."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..store import select

# Beyond the recorded peaks, the log loss keeps its last slope and bends up by this much times the
# squared distance in log peak. That is 0.25% at a factor of 2, as in the flattest public valleys.
BEND = 0.005
# A peak this many times the highest recorded one is taken to diverge.
REACH = 4.0


def is_near(value: float, best: float) -> bool:
    """Whether a grid's value lies within a factor of 2 of the best one, allowing for rounding."""
    return 0.49 < value / best < 2.01


def place_among(lengths: Sequence[int], length: int) -> float:
    """A length's fractional index among the recorded ones, on a log scale."""
    return float(np.interp(math.log(length), np.log(lengths), range(len(lengths))))


def between_lengths(lengths: Sequence[int], length: int, read: Callable[[int], float]) -> float:
    """Interpolate what `read` gives at the two nearest recorded lengths, in the log length."""
    place = place_among(lengths, length)
    # The margins keep a recorded length from reading its neighbour, whose run may have blown up.
    shorter = read(lengths[math.floor(place + 1e-9)])
    longer = read(lengths[math.ceil(place - 1e-9)])
    return shorter + place % 1 * (longer - shorter)


class Valley:
    """The loss by peak at one size and length: the mean over seeds, or NaN if any blew up.

    The interpolation is monotone between recorded peaks, so it invents no better one. Between a
    peak that blew up and one that did not, the nearer decides whether a run does. `x` and `y` hold
    the log peaks and the log losses of those that did not.
    """

    def __init__(self, losses: dict[float, list[float]]) -> None:
        peaks = sorted(losses)
        means = np.array([np.mean(losses[peak]) for peak in peaks])
        self.recorded = np.log(peaks)
        self.finite = np.isfinite(means)
        self.x = self.recorded[self.finite]
        self.y = np.log(means[self.finite])
        self.curve = PchipInterpolator(self.x, self.y)
        self.best_peak = peaks[np.nanargmin(means)]
        self.best = float(np.nanmin(means))
        near = [losses[peak] for peak in peaks if is_near(peak, self.best_peak)]
        variances = [np.var(np.log(seeds), ddof=1) for seeds in near if len(seeds) > 1]
        self.variances = [variance for variance in variances if math.isfinite(variance)]

    def log_loss(self, peak: float) -> float:
        x = math.log(max(peak, 1e-300))
        nearest = np.abs(self.recorded - x).argmin()
        if not self.finite[nearest] or x > self.x[-1] + math.log(REACH):
            return math.nan
        if self.x[0] <= x <= self.x[-1]:
            return float(self.curve(x))
        end, inner = (0, 1) if x < self.x[0] else (-1, -2)
        slope = max(self.y[end] - self.y[inner], 0) / abs(self.x[end] - self.x[inner])
        distance = abs(x - self.x[end])
        return float(self.y[end] + slope * distance + BEND * distance**2)


class Table:
    """Valleys by size and length, from rows with a "size", "steps", "peak" and "loss".

    Args:
        untrained: No loss is extrapolated beyond this.
        noise: The deviation of the log loss between seeds, if the rows repeat no run.
    """

    def __init__(self, rows: Iterable[dict], untrained: float, noise: float = 0.0) -> None:
        cells = defaultdict(lambda: defaultdict(list))
        for row in rows:
            cells[row["size"], row["steps"]][row["peak"]].append(row["loss"])
        self.valleys = {cell: Valley(cells[cell]) for cell in sorted(cells)}
        self.sizes = sorted({size for size, _ in cells})
        self.untrained = untrained
        variances = [v for valley in self.valleys.values() for v in valley.variances]
        self._variance = np.mean(variances) if variances else noise**2

    def lengths(self, size: int) -> list[int]:
        return [steps for own, steps in self.valleys if own == size]

    def _between_lengths(self, size: int, steps: int, peak: float) -> float:
        def read(length: int) -> float:
            return self.valleys[size, length].log_loss(peak)

        return between_lengths(self.lengths(size), steps, read)

    def loss(self, size: int, steps: int, peak: float) -> float:
        """The loss without noise, interpolated in the logarithms of the peak and the length.

        Beyond a size's recorded lengths, its loss changes as the smallest model's does.
        """
        lengths = self.lengths(size)
        log_loss = self._between_lengths(size, steps, peak)
        nearest = min(max(steps, lengths[0]), lengths[-1])
        if nearest != steps:
            there = self._between_lengths(self.sizes[0], steps, peak)
            here = self._between_lengths(self.sizes[0], nearest, peak)
            log_loss += there - here
        return float(np.exp(np.minimum(log_loss, math.log(self.untrained))))

    def noise(self, size: int, steps: int) -> float:
        """The deviation of the log loss between seeds, near the best peak of the nearest cell.

        A cell has few repeats, so the whole table's variance counts as two more of them.
        """
        nearest = min(self.lengths(size), key=lambda length: abs(math.log(length / steps)))
        variances = self.valleys[size, nearest].variances
        return math.sqrt((sum(variances) + 2 * self._variance) / (len(variances) + 2))

    def sample(self, size: int, steps: int, peak: float, rng: np.random.Generator) -> float:
        """The result of one run: the loss times log-normal noise."""
        return self.loss(size, steps, peak) * math.exp(self.noise(size, steps) * rng.normal())


class GridTable(Table):
    """A table with the same peaks and seeds in every cell. Its rows also have a "seed".

    The noise of a late learner is far from log-normal: runs at chance hardly differ, while at the
    valley's edge one seed learns and another does not. So a run replays one of the recorded seeds.
    """

    def __init__(self, rows: Sequence[dict], untrained: float) -> None:
        super().__init__(rows, untrained)
        peaks = [row["peak"] for row in rows]
        self._lowest = min(peaks)
        self._highest = max(peaks)
        seeds = sorted({row["seed"] for row in rows})
        self._seeds = [Table(select(rows, seed=seed), untrained) for seed in seeds]

    def loss(self, size: int, steps: int, peak: float) -> float:
        """The mean over the seeds. It may be worse than chance, as the recorded runs may be."""
        return self._read(self, size, steps, peak)

    def sample(self, size: int, steps: int, peak: float, rng: np.random.Generator) -> float:
        """The result of a run from a recorded seed, which is chosen at random."""
        one_seed = self._seeds[rng.integers(len(self._seeds))]
        return self._read(one_seed, size, steps, peak)

    def _read(self, table: Table, size: int, steps: int, peak: float) -> float:
        # The grid reaches far beyond the valley, so a peak outside it does as its nearest end does.
        peak = min(max(peak, self._lowest), self._highest)
        return math.exp(table._between_lengths(size, steps, peak))
