"""What the runs of one level say about its best height.

Against the log of the height, the loss forms a valley: usually steeper above its bottom, and
ending in a cliff beyond which runs diverge. Only the bottom is of interest. The rest is summed out
on a grid, and is then the prior for the next level, so that two runs there can place its bottom.

Shapes: (bottoms, scales, steepnesses, noises, runs), or the leading part of that.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bfo_tune._curves.bernstein import Array

# The scale is the loss that a factor of e below the bottom costs, in units of a rough estimate.
SCALES = np.exp(np.arange(-5.4, 3.1, 0.6))
# How many times steeper the upper side is, and the noise in units of the scale. That side is the
# gentler one where a high rate only adds gradient noise.
STEEPNESSES, NOISES = np.array([0.1, 1.0, 2.0, 5.0]), np.array([0.03, 0.12, 0.5])
# How far above the bottom runs diverge, and the prior probability of each distance.
CLIFFS, _CLIFF_PRIOR = np.array([0.2, 0.6, 1.2, 2.5, 20.0]), np.array([0.05, 0.1, 0.2, 0.3, 0.35])
# A real valley misses this one by this share of a difference in loss, by this much for each unit of
# log height between two runs, and by this much for each lengthscale between their other params.
_MISFIT, _ROUGHNESS, _UNLIKENESS = 0.35, 0.1, 0.8
# The sides of the parabola straighten at this distance from the bottom.
_STRAIGHT = 2.5
# From level to level, the scale goes as the cost to this power, give or take this in its log.
_SCALE_POWER, _SCALE_DEVIATION = -0.2, 0.6


def depth(offsets: Array, steepness: Array | float) -> Array:
    """The loss at these offsets from the bottom, in units of the scale."""
    gentle = offsets**2 / (1 + np.abs(offsets) / _STRAIGHT)
    return np.asarray(gentle * np.where(offsets > 0, steepness, 1))


def diverging(offsets: Array) -> Array:
    """The probability of divergence at these offsets, for each of the `CLIFFS` on a last axis."""
    return np.asarray(expit((offsets[..., None] - CLIFFS) / (0.06 + 0.1 * np.minimum(CLIFFS, 3))))


@dataclass(frozen=True)
class Form:
    """The probabilities of a valley's scale, steepness and noise (jointly), and of its cliff."""

    sides: Array
    cliff: Array

    def carried(self, log_cost_ratio: float) -> "Form":
        """The prior for a dearer level, whose valley is similar and tends to be shallower."""
        change = np.log(SCALES)[:, None] - np.log(SCALES) - _SCALE_POWER * log_cost_ratio
        sides = np.tensordot((1 + (change / _SCALE_DEVIATION) ** 2 / 4) ** -2.5, self.sides, 1)
        possible = sides.any(axis=0)
        sides = (
            0.7 * sides + 0.3 * possible * sides.sum(axis=(1, 2), keepdims=True) / possible.sum()
        )
        return Form(sides, 0.85 * self.cliff + 0.15 * _CLIFF_PRIOR)


def unknown(gentle: bool) -> Form:
    """The prior for the cheapest level. It allows a gentle upper side, or rules that out."""
    allowed = (STEEPNESSES[:, None] >= 1) | gentle
    return Form(allowed * np.ones((len(SCALES), 1, len(NOISES))), _CLIFF_PRIOR)


class Runs(NamedTuple):
    """The runs of one level, from the best to the worst.

    Attributes:
        heights: Their log heights.
        gaps: How far each loss is above the best, or infinity if the run diverged.
        unlike: How much each run differs from the best in everything but its height.
    """

    heights: Array
    gaps: Array
    unlike: Array


def observe(form: Form, bottoms: Array, prior: Array, runs: Runs) -> tuple[Array, Form]:
    """Return the likelihood of each of the `bottoms`, and the form given the runs.

    `bottoms` is a grid of log heights, and `prior` the probability of each.
    """
    heights, gaps, unlike = runs
    offsets, finite = heights - bottoms[:, None], np.isfinite(gaps)
    # Divergence has other causes too, the more so the more the other parameters differ.
    otherwise = np.minimum(0.01 + 0.2 * unlike, 0.3)[:, None]
    chance = otherwise + (0.99 - otherwise) * diverging(offsets)
    by_cliff = np.where(finite[:, None], 1 - chance, chance).prod(axis=1) * form.cliff

    columns = (tuple(x[finite].tolist()) for x in (heights, gaps, unlike))
    by_sides = _likelihood(tuple(bottoms.tolist()), *columns) * form.sides

    of_sides, of_cliff = by_sides.sum(axis=(1, 2, 3)), by_cliff.sum(axis=1)
    sides, cliff = np.tensordot(prior * of_cliff, by_sides, 1), (prior * of_sides) @ by_cliff
    likelihood = of_sides * of_cliff
    return likelihood / likelihood.max(), Form(sides / sides.sum(), cliff / cliff.sum())


# A level's runs stay the same while the search is at the levels above it.
@lru_cache(maxsize=32)
def _likelihood(*columns: tuple[float, ...]) -> Array:
    """The likelihood of the finite losses. Each is compared with the best, so no offset matters."""
    bottoms, heights, gaps, unlike = map(np.array, columns)
    depths = depth((heights - bottoms[:, None])[:, None, None], STEEPNESSES[:, None, None])
    expected = (depths[..., 1:] - depths[..., :1])[:, None]
    apart = (_ROUGHNESS * (heights[1:] - heights[:1])) ** 2 + (_UNLIKENESS * unlike[1:]) ** 2
    variance = 2 * NOISES[:, None] ** 2 + (_MISFIT * expected) ** 2 + apart
    errors = gaps[1:] / SCALES[:, None, None, None] - expected
    # Student's t with three degrees of freedom, since runs near the cliff miss by far.
    log_density = -2 * np.log((1 + errors**2 / (3 * variance)).prod(axis=-1))
    log_density -= np.log(variance.prod(axis=-1)) / 2
    log_density -= expected.shape[-1] * np.log(SCALES)[:, None, None]
    return np.asarray(np.exp(log_density - log_density.max()))
