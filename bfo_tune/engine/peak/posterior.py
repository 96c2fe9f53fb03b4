"""The posterior of the best rate at any fidelity, given all the rungs.

Each rung gives a likelihood of its own bottom and of its own edge, on one grid. A path of the drift
says how far apart these lie between fidelities, so it carries every likelihood to the fidelity in
question. Their product with the prior, summed over the paths, is the posterior there.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak import drift, edge, forms, valley
from bfo_tune.engine.peak.outlook import Outlook
from bfo_tune.engine.peak.prior import TINY, Prior
from bfo_tune.engine.peak.runs import TARGET, LogFidelity, Rung, Setting
from bfo_tune.engine.peak.valley import Belief

# The grid of rates has this spacing, and reaches `_MARGIN` beyond each end of the range. If the
# range is wider than `_WIDEST`, the grid covers its top.
SPACING = 0.1
_MARGIN = 3.5
_WIDEST = 30.0
# The prior falls off over this distance at each end of the range.
_RANGE_SOFTNESS = 0.3
# This density is added to that around the baseline, so that every rate stays possible.
_LEAST_DENSITY = 1e-3


class Evidence(NamedTuple):
    """What one rung adds.

    Attributes:
        rung: Its runs.
        bottom: The likelihood of each rate being its bottom, without a stall and with one.
        edge: The likelihood of each log peak being its edge.
        belief: The posterior of all else about it. None if all its runs blew up.
        after: The log length of the rung whose floor it was compared with, or else its own.
    """

    rung: Rung
    bottom: Array
    edge: Array
    belief: Belief | None
    after: float

    @property
    def learnt(self) -> float:
        """The probability that one of its runs learnt anything, which is 1 if uncontrolled."""
        if self.belief is None:
            return 0.0
        return self.belief.learnt if self.rung.is_controlled else 1.0


class Posterior:
    """The posterior given the `evidence` of each rung. Its answers are worked out on first use."""

    def __init__(self, setting: Setting, prior: Prior, evidence: tuple[Evidence, ...]) -> None:
        self.setting = setting
        self.prior = prior
        self.evidence = evidence
        self.grid = _grid(setting)
        self._paths = drift.sample(prior, setting.size_exponent)
        self._edge_prior = edge.given_bottom(len(self.grid), SPACING, prior)
        # Each instance has its own caches, which are freed with it.
        self._outlook = lru_cache(maxsize=2)(self._outlook_at)
        self._shift = lru_cache(maxsize=None)(self._shift_at)
        self.bottom = lru_cache(maxsize=2)(self._bottom_at)

    @property
    def learnt(self) -> float:
        """The probability that a run learnt anything, on the rung where that is likeliest."""
        return max((each.learnt for each in self.evidence), default=0.0)

    def last(self, *, is_added: bool) -> Evidence | None:
        """Return the dearest of the search's own rungs, or of the added ones, that has a result."""
        for each in reversed(self.evidence):
            if each.belief is not None and each.rung.is_added == is_added:
                return each
        return None

    @property
    def scale(self) -> float:
        """The loss that one unit of regret stands for, as the dearest rung suggests it."""
        last = self.last(is_added=False) or self.last(is_added=True)
        if last is None or last.belief is None:
            return 0.0
        belief = last.belief
        of_valley = math.exp(belief.log_scale.mean)
        of_noise = math.exp(belief.log_noise.mean)
        return (1 - belief.blind) * of_valley + belief.blind * of_noise

    def outlook(self, fidelity: LogFidelity, lift: float) -> Outlook:
        """Return the posterior of the best rate at a fidelity, for curves with this lift."""
        return self._outlook(fidelity, round(lift / SPACING))

    def shift(self, fidelities: Array) -> Array:
        """Return how much higher the best rate is expected to be at each fidelity than in full."""
        # The candidates for one trial all share a fidelity, so this case has a fast path.
        if len(fidelities) > 1 and (fidelities == fidelities[0]).all():
            return np.repeat(self.shift(fidelities[:1]), len(fidelities))
        return np.array([self._shift((length, size)) for length, size in fidelities.tolist()])

    def risk(self, rate: float, lift: float, share: float) -> float:
        """Return the probability that a full run loses this share of what can be learnt."""
        outlook = self.outlook(TARGET, lift)
        table = forms.sample(self.prior)
        is_bad = (table.rise > share * table.depth)[:, : forms.VALLEYS]
        bad_by_offset = is_bad @ self._valleys
        far_off = bad_by_offset[forms.index(rate - self.grid)] @ outlook.best
        survival = np.interp(rate, self.grid, outlook.survival)
        return float(1 - survival * (1 - far_off))

    @cached_property
    def _valleys(self) -> Array:
        """The probability of each valley's form on the next rung."""
        last = self.last(is_added=False) or self.last(is_added=True)
        if last is None or last.belief is None:
            return np.full(forms.VALLEYS, 1 / forms.VALLEYS)
        return np.asarray(last.belief.valleys @ forms.sample(self.prior).transition)

    def _outlook_at(self, fidelity: LogFidelity, lift: int) -> Outlook:
        regret = forms.sample(self.prior).regret @ self._valleys
        bottoms, edges = self._carried(fidelity)
        if self.prior.stall_exponent > 0:
            # Once a run overfits, too little of a regulariser is the steep side of the valley.
            weights = self._by_path(bottoms, edges).sum(axis=1)
            stalled = weights[self._paths.stall_start < fidelity[0]].sum() / weights.sum()
            regret = (1 - stalled) * regret + stalled * regret[::-1]
        return Outlook.of(self.grid, self._joint(bottoms, edges), lift, regret)

    def _bottom_at(self, fidelity: LogFidelity) -> Array:
        """The probability of each bottom at a fidelity."""
        p = self._by_path(*self._carried(fidelity)).sum(axis=0)
        return np.asarray(p / p.sum())

    def _shift_at(self, fidelity: LogFidelity) -> float:
        weights, at_edge = self._path_weights
        bottoms = self._paths.bottoms(fidelity)
        edges = self._paths.edges(fidelity)
        moves = (1 - at_edge) * bottoms + at_edge * edges
        return float(weights @ moves)

    @cached_property
    def _path_weights(self) -> tuple[Array, float]:
        """The probability of each path, and that the best rate lies at the edge."""
        bottoms, edges = self._carried(TARGET)
        weights = self._by_path(bottoms, edges).sum(axis=1)
        at_edge = np.tril(self._joint(bottoms, edges))[:, :-1].sum()
        return weights / weights.sum(), float(at_edge)

    def _by_path(self, bottoms: Array, edges: Array) -> Array:
        """The posterior of each path and bottom, up to a factor, from what `_carried` returns."""
        return np.asarray(bottoms * (edges @ self._edge_prior.T))

    def _joint(self, bottoms: Array, edges: Array) -> Array:
        """The probability of each bottom and edge, from what `_carried` returns."""
        p = (bottoms.T @ edges) * self._edge_prior + TINY
        return np.asarray(p / p.sum())

    def _carried(self, fidelity: LogFidelity) -> tuple[Array, Array]:
        """The weight of each bottom and of each edge at a fidelity, by path: (paths, grid)."""
        bottom_here = self._paths.bottoms(fidelity)
        edge_here = self._paths.edges(fidelity)
        bottoms = _shifted(_rate_prior(self.setting, self.prior), -bottom_here)
        edges = np.ones_like(bottoms)
        for each in self.evidence:
            there = each.rung.fidelity
            bottoms *= self._likelihood(each, self._paths.bottoms(there) - bottom_here)
            edges *= _shifted(each.edge, self._paths.edges(there) - edge_here)
            # The weights have single precision, which is quicker but underflows unless rescaled.
            bottoms /= bottoms.max()
            edges /= edges.max()
        return bottoms, edges

    def _likelihood(self, each: Evidence, shifts: Array) -> Array:
        """A rung's likelihood under each path. It depends on whether the path has stalled there."""
        going, stalled = self._trusted(each)
        result = _shifted(going, shifts)
        step = each.rung.fidelity[0] - each.after
        if step:
            share = self._paths.stalled(each.after, each.rung.fidelity[0]) / step
            rows = share > 0
            result[rows] += share[rows, None] * _shifted(stalled - going, shifts[rows])
        return result

    def _trusted(self, each: Evidence) -> Array:
        """A rung's likelihood, allowing that a faint valley is not the one that dearer runs have.

        A network that has not begun to learn may still fit its biases, at quite another rate.
        """
        alike = (e.rung for e in self.evidence if e.rung.is_added == each.rung.is_added)
        best = min(rung.best for rung in alike if sum(rung.fidelity) >= sum(each.rung.fidelity))
        if each.belief is None or not self.prior.is_main or best == each.rung.best:
            return each.bottom
        depth = max(each.belief.plateau.mean - each.rung.best, 0.0)
        share = depth / (depth + each.rung.best - best)
        doubt = 1 / (1 + (share / self.prior.faint) ** 2)
        return np.asarray((1 - doubt) * each.bottom + doubt * each.bottom.mean())


# A rung's runs stay the same while the search is on the rungs above it.
@lru_cache(maxsize=48)
def fit(rungs: tuple[Rung, ...], setting: Setting, prior: Prior) -> Posterior:
    """Return the posterior given the rungs: the added ones first, and each kind by its cost."""
    if not rungs:
        return Posterior(setting, prior, ())
    before = fit(rungs[:-1], setting, prior)
    rung = rungs[-1]
    return Posterior(setting, prior, (*before.evidence, _evidence(rung, before)))


def _evidence(rung: Rung, before: Posterior) -> Evidence:
    """What a rung adds to the posterior of the rungs before it."""
    grid = before.grid
    prior = before.prior
    last = before.last(is_added=rung.is_added)
    bottom = np.ones((2, len(grid)))
    belief = None
    if rung.sound_runs:
        # The likelihood is blurred anyway, so every second rate will do.
        coarse = grid[::2]
        expected = before.bottom(rung.fidelity)[::2]
        last_belief = None if last is None else last.belief
        likelihoods, belief = valley.read(rung, coarse, expected, last_belief, prior)
        fine = [np.interp(grid, coarse, likelihood) for likelihood in likelihoods]
        bottom = np.array([_blurred(likelihood, prior.scatter) for likelihood in fine])
        if not prior.is_main:
            bottom = _open_beyond(bottom, grid, before.setting)
    edges = _blurred(edge.likelihood(rung, grid, prior), prior.edge_scatter)
    compared_with = rung if last is None else last.rung
    return Evidence(rung, bottom, edges, belief, after=compared_with.fidelity[0])


def _open_beyond(likelihoods: Array, grid: Array, setting: Setting) -> Array:
    """Keep the likelihood constant beyond its maximum, if that lies at an end of the range.

    Runs that are best at an end do not show how far beyond it the bottom lies.
    """
    best = int(np.argmax(likelihoods[0]))
    if grid[best] < setting.low + _RANGE_SOFTNESS:
        return np.where(grid < grid[best], likelihoods[:, [best]], likelihoods)
    if grid[best] > setting.high - _RANGE_SOFTNESS:
        return np.where(grid > grid[best], likelihoods[:, [best]], likelihoods)
    return likelihoods


def _blurred(likelihood: Array, deviation: float) -> Array:
    """Allow that a fidelity lies off its path, by Student's t with three degrees of freedom."""
    count = len(likelihood)
    kernel = (1 + (SPACING * np.arange(-count, count + 1) / deviation) ** 2 / 3) ** -2.0
    blurred = np.convolve(_padded(likelihood), kernel, "valid")
    return np.asarray(blurred / kernel.sum())


def _shifted(values: Array, shifts: Array) -> Array:
    """For each shift, the values that far above each point of the grid: (shifts, grid)."""
    count = len(values)
    starts = np.clip(np.rint(shifts / SPACING).astype(int) + count, 0, 2 * count)
    return np.asarray(sliding_window_view(_padded(values).astype(np.float32), count)[starts])


def _padded(values: Array) -> Array:
    """The values, with each end repeated as many times as there are values."""
    count = len(values)
    return np.concatenate([np.full(count, values[0]), values, np.full(count, values[-1])])


def _grid(setting: Setting) -> Array:
    count = round((min(setting.high - setting.low, _WIDEST) + 2 * _MARGIN) / SPACING)
    return setting.high + _MARGIN - SPACING * np.arange(count, -1, -1)


@lru_cache(maxsize=16)
def _rate_prior(setting: Setting, prior: Prior) -> Array:
    """The prior of the bottom at the target, up to a factor, from the range and the baseline."""
    grid = _grid(setting)
    inside = expit((grid - setting.low) / _RANGE_SOFTNESS)
    inside *= expit((setting.high - grid) / _RANGE_SOFTNESS)
    p = prior.outside + (1 - prior.outside) * inside
    if setting.baseline is not None:
        deviations = np.array([prior.baseline_near, prior.baseline_far])
        normals = np.exp(-(((grid[:, None] - setting.baseline) / deviations) ** 2) / 2) / deviations
        p *= normals @ [1 - prior.baseline_is_far, prior.baseline_is_far] + _LEAST_DENSITY
    return np.asarray(p)
