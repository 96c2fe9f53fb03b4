"""How the best height of the lead schedule moves with a run's length and its model's size.

It follows a power law in each, but only roughly: the law bends as runs get longer, and each
level scatters about it. That makes the best log height a Gaussian process over levels. The levels'
valleys are taken in from the cheapest up, each as the Gaussian observation that gives the same mean
and variance (assumed density filtering).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.surrogate import divergence, valley, warping
from bfo_tune.space import Length, Proxy

# The spacing of the grid of log heights, and how far it reaches beyond the searched range.
_SPACING, _MARGIN = 0.1, 2.0
# A valley is placed by its best runs, and the law by the dearest levels.
_MOST_RUNS, _MOST_LEVELS = 12, 16
# No more than this many of those runs lie in one cell of log heights, which has this width.
_MOST_IN_CELL, _CELL = 3, 0.4
# The prior deviation of the log height itself, around that of the cheapest level's best run.
_UNKNOWN = 1.2
# No number of runs places a bottom better than this, since a real valley has another form.
_BLUR = 0.16
# The steepness is raised to this power in the regret. Near its bottom a valley is less lopsided.
_CAUTION = 0.5
# Once more training stops helping, the best height falls faster, as if to keep the rates' sum.
# That begins when a factor of e in cost gains less than `_STALLED` of the valley's scale. It adds
# up to `_FALL` to the length's exponent, and up to `_DOUBT` times its deviation to that.
_STALLED, _FALL, _DOUBT = 0.1, -0.55, 1.2
# In a space without a size, the exponent's deviation is at least this many times the usual one.
# Those spaces include fine-tuning and noisy regression, whose exponents range from 0 to -1.
_LENGTH_ALONE = 1.9


class Peaks(NamedTuple):
    """A level's log peaks: its best run's, the highest that survived, and the next above that."""

    best: float
    survived: float
    diverged: float


class Drift:
    """The posterior of the best log height at any level, given trials at `x` and their `losses`.

    A level is a row of `Layout.log_costs`. Heights are those of curves like `reference`, the best
    trial of the dearest level. `edges` has an entry for each of the `Layout.levels` with a result.
    """

    def __init__(self, layout: Layout, x: Array, losses: Array, config: Config) -> None:
        self._config, extent = config, layout.rates[str(layout.lead)].extent
        low, high = np.log([extent.least_height / 2, extent.top / 2])
        self.grid = np.arange(max(low, high - 30) - _MARGIN, high + _MARGIN, _SPACING)
        keys, levels = layout.levels(x), list(_by_level(layout, x, losses, config))
        stalled = _saturation(keys, losses, levels)
        alone = len(layout.proxies) == 1
        priors = [_exponent(proxy, alone, stalled, config) for proxy in layout.proxies.values()]
        self._slopes, self._deviations = np.array(priors).T
        self._is_length = np.array([isinstance(p, Length) for p in layout.proxies.values()])
        self._levels = np.empty((0, len(priors)))
        self._observed, self._noise = np.empty(0), np.empty(0)
        self._likelihoods: list[Array] = []

        self.reference = x[np.lexsort((losses, np.abs(keys), np.isinf(losses)))[:1]]
        self.edges = {keys[level.row]: level.edge for level in levels if level.edge}
        self._start, self._origin = levels[0].runs.heights[0], layout.log_costs(x[[levels[0].row]])
        # A gentle side places the bottom less surely, which misleads over a long ladder of sizes.
        self._take_in(self._origin, valley.unknown(gentle=all(self._is_length)), levels[0].runs)
        for before, level in pairwise(levels):
            form = self.form.carried(keys[level.row] - keys[before.row])
            self._take_in(layout.log_costs(x[[level.row]]), form, level.runs)
        covariance = self._covariance(self._levels, self._levels) + np.diag(self._noise)
        self._weights = np.linalg.solve(covariance, self._observed - self._prior_mean(self._levels))

    def above_target(self, levels: Array) -> Array:
        """How much higher the expected best log height is at each level than at the target."""
        k = self._covariance(np.vstack([levels, 0 * self._levels[:1]]), self._levels)
        return np.asarray(levels @ self._slopes + (k[:-1] - k[-1]) @ self._weights)

    def density(self, level: Array) -> Array:
        """The probability of each log height of the `grid` being the best at one level, (1, n)."""
        own = (self._levels == level).all(axis=1)
        p = self._on_grid(*self._predict(level, ~own))
        for index in np.flatnonzero(own):
            p = p * self._likelihoods[index]
        return np.asarray(p / p.sum())

    def quantiles(self, level: Array, probabilities: list[float]) -> Array:
        """Quantiles of the best log height at one level."""
        p = self.density(level)
        return np.asarray(np.interp(probabilities, np.cumsum(p) - p / 2, self.grid))

    def by_prior_law(self, level: Array) -> float:
        """The cheapest level's best log height, carried to a level by the prior exponents alone."""
        change = (level - self._origin) @ self._slopes
        return float(self.quantiles(self._origin, [0.5])[0] + change[0])

    def regret(self, heights: Array) -> Array:
        """The loss to expect of each height if each of the `grid` is the best, (heights, grid)."""
        offsets = heights[:, None] - self.grid
        steepness = self.form.sides.sum(axis=(0, 2)) @ valley.STEEPNESSES**_CAUTION
        risk = valley.diverging(offsets) @ self.form.cliff
        return np.asarray(valley.depth(offsets, steepness) + self._config.divergence_regret * risk)

    def _take_in(self, level: Array, form: valley.Form, runs: valley.Runs) -> None:
        mean, variance = self._predict(level, np.ones(len(self._levels), dtype=bool))
        prior = self._on_grid(mean, variance)
        likelihood, self.form = valley.observe(form, self.grid, prior, runs)
        likelihood = gaussian_filter1d(likelihood, _BLUR / _SPACING, mode="nearest")
        p = prior * likelihood / (prior @ likelihood)
        centre = p @ self.grid
        # A surprise can widen the posterior, which no Gaussian observation does.
        spread = np.clip(p @ (self.grid - centre) ** 2, _SPACING**2 / 4, 0.9 * variance)
        noise = 1 / (1 / spread - 1 / variance)
        self._levels = np.vstack([self._levels, level])
        self._observed = np.append(self._observed, mean + (centre - mean) * (1 + noise / variance))
        self._noise = np.append(self._noise, noise)
        self._likelihoods.append(likelihood + 1e-12)

    def _predict(self, level: Array, rows: Mask) -> tuple[float, float]:
        """The mean and variance at one level, given the levels in `rows`."""
        known = self._levels[rows]
        k = self._covariance(level, known)[0]
        gain = np.linalg.solve(self._covariance(known, known) + np.diag(self._noise[rows]), k)
        mean = self._prior_mean(level)[0] + gain @ (self._observed[rows] - self._prior_mean(known))
        return float(mean), float(self._covariance(level, level)[0, 0] - gain @ k)

    def _on_grid(self, mean: float, variance: float) -> Array:
        """Student's t with five degrees of freedom, so that runs can overrule the law."""
        p = (1 + (self.grid - mean) ** 2 / (3 * variance)) ** -3.0
        return np.asarray(p / p.sum())

    def _prior_mean(self, levels: Array) -> Array:
        return np.asarray(self._start + (levels - self._origin) @ self._slopes)

    def _covariance(self, a: Array, b: Array) -> Array:
        a, b = a - self._origin, b - self._origin
        law = _UNKNOWN**2 + (a * self._deviations**2) @ b.T
        distance = np.abs(a[:, None] - b)
        bend = (np.abs(a)[:, None] + np.abs(b) - distance) @ self._is_length / 2
        scatter = self._config.drift_scatter**2 * (distance.sum(axis=2) == 0)
        return np.asarray(law + self._config.drift_bend**2 * bend + scatter)


def _exponent(proxy: Proxy, alone: bool, stalled: float, config: Config) -> tuple[float, float]:
    """The prior mean and deviation of a proxy's exponent."""
    if isinstance(proxy, Length):
        widening = max(1 + _DOUBT * stalled, _LENGTH_ALONE if alone else 1)
        return config.length_drift + _FALL * stalled, config.drift_deviation * widening
    if proxy.drift is None:
        return config.size_drift, config.drift_deviation
    return proxy.drift, 0.0


class _Level(NamedTuple):
    """The row of a level's best trial, its runs, the unit of their gaps, and its edge."""

    row: int
    runs: valley.Runs
    unit: float
    edge: Peaks | None


def _saturation(keys: Array, losses: Array, levels: list[_Level]) -> float:
    """From 0, if the dearest level with a result did clearly better than the one before, to 1."""
    finite = [level for level in levels if np.isfinite(losses[level.row]) and level.unit]
    if len(finite) < 2:
        return 0.0
    rows = [finite[-2].row, finite[-1].row]
    gain = warping.gaps(losses[rows])[0] / finite[-1].unit / np.ptp(keys[rows])
    return float(np.clip(1 - np.round(gain, 9) / _STALLED, 0.0, 1.0))


def _by_level(layout: Layout, x: Array, losses: Array, config: Config) -> Iterator[_Level]:
    """Yield the levels from the cheapest up."""
    keys, heights = layout.levels(x), features.lead_heights(layout, x)
    peaks = features.lead_peaks(layout, x)
    others = features.scaled(layout, x, config, level=False)
    gaps, unit, ceiling = warping.gaps(losses, keys), 0.0, np.inf
    for key in np.unique(keys)[-_MOST_LEVELS:]:
        rows = np.flatnonzero(keys == key)
        gaps[rows[divergence.blown_up(layout, x[rows], gaps[rows], config)]] = np.inf
        # A pair cannot show what is usual, but cheaper runs with too low a rate show what is bad.
        best = rows[np.argmin(losses[rows])]
        gaps[rows[(losses[rows] > ceiling) & (heights[rows] > heights[best])]] = np.inf
        if np.isinf(ceiling) and (lower := heights[rows] < heights[best] - 1).any():
            ceiling = losses[rows][lower].max()
        # The runs that diverged lowest are the ones that show where the cliff is.
        rows = rows[np.lexsort((heights[rows], gaps[rows]))]
        top, edge = peaks[rows][np.isfinite(gaps[rows])].max(initial=-np.inf), None
        if np.isfinite(top):
            edge = Peaks(peaks[rows[0]], top, peaks[rows][peaks[rows] > top].min(initial=np.inf))
        # Runs that crowd at one height must leave room for those that show the valley's sides.
        cells = np.round((heights[rows] - heights[rows[0]]) / _CELL)
        rows = rows[np.tril(cells[:, None] == cells).sum(axis=1) <= _MOST_IN_CELL]
        finite = np.isfinite(gaps[rows])
        rows = np.concatenate([rows[finite][:_MOST_RUNS], rows[~finite][:_MOST_RUNS]])
        unit = unit or _rough_scale(heights[rows] - heights[rows[0]], gaps[rows])
        own = np.round(np.minimum(gaps[rows], 1e4 * unit) / (unit or 1.0), 9)
        own[np.isinf(gaps[rows])] = np.inf
        unlike = np.linalg.norm(others[rows] - others[rows[0]], axis=1)
        yield _Level(int(rows[0]), valley.Runs(heights[rows], own, unlike), unit, edge)


def _rough_scale(offsets: Array, gaps: Array) -> float:
    """The scale of a valley whose bottom is the best run, or 0 if all results are equal."""
    usable = np.isfinite(gaps) & (gaps > 0)
    scales = gaps / valley.depth(np.maximum(np.abs(offsets), _CELL), 1.0)
    apart = usable & (np.abs(offsets) > _CELL)
    return float(np.median(scales[apart if apart.any() else usable])) if usable.any() else 0.0
