"""The forms that the loss may take against the rate: a fixed sample from their prior.

A valley rises from its bottom as a power of the distance, and levels off at the plateau. A blind
rung has no valley: its loss stays on the plateau, until perhaps too high a rate makes it worse.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak.prior import Normal, Prior, even_sample

Indices: TypeAlias = NDArray[np.intp]

# How many forms of each kind the sample has.
VALLEYS = 96
BLIND = 16
# The forms are tabulated in these steps, up to this distance on either side of the bottom.
_STEP = 0.05
_REACH = 14.0
OFFSETS = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
# Half of the blind forms end in a wall. It starts between a little below where the bottom would be
# and well above it, and levels off at 1 to `_HIGHEST_WALL` scales.
_FIRST_WALL = -0.5
_WALL_SPAN = 3
_HIGHEST_WALL = 30
# The noise of those forms is log-uniform, from a share of this up to it.
_MOST_WALL_NOISE = 0.3
_LEAST_NOISE_SHARE = 0.01


@dataclass(frozen=True)
class Forms:
    """Tables of each form, in units of its scale. The valleys come first.

    Attributes:
        rise: The loss above the bottom's at each of the `OFFSETS`, (offsets, forms).
        variance: How far a real run may miss that, as a variance, (offsets, forms).
        regret: The rise of each valley as decisions count it, (offsets, valleys).
        depth: How far the plateau lies above the bottom, which is 0 for a blind form.
        noise: The deviation between repeats.
        transition: The probability of each valley after each other one, (valleys, valleys).
        emerging: The probability of each valley after a blind rung.
    """

    rise: Array
    variance: Array
    regret: Array
    depth: Array
    noise: Array
    transition: Array
    emerging: Array


def index(offsets: Array | float) -> Indices:
    """Return the positions of the nearest of the `OFFSETS`."""
    positions = np.rint((offsets + _REACH) / _STEP)
    return np.asarray(np.clip(positions, 0, len(OFFSETS) - 1), dtype=np.intp)


@lru_cache(maxsize=8)
def sample(prior: Prior) -> Forms:
    """Return the forms. Within each of the two kinds, they are equally likely a priori."""
    # Each valley has a standard normal number for each of its six unknowns.
    z = ndtri(even_sample(VALLEYS, 6))
    z_low_power, z_high_power, z_steepness, z_depth, z_noise, z_high_depth = z.T
    low_power = _log_normal(prior.low_power, z_low_power)
    high_power = _log_normal(prior.high_power, z_high_power)
    steepness = _log_normal(prior.steepness, z_steepness)
    depth = 1 + _log_normal(prior.depth, z_depth)
    noise = _log_normal(prior.noise, z_noise)
    high_depth = _log_normal(prior.high_depth, z_high_depth)

    is_above = OFFSETS[:, None] > 0
    distance = np.abs(OFFSETS[:, None])
    unbounded = np.where(is_above, steepness * distance**high_power, distance**low_power)
    limit = depth * np.where(is_above, high_depth, 1.0)
    valleys = _level_off(unbounded, limit)
    walls, wall_noise = _blind_forms()
    rise = np.hstack([valleys, walls])
    noise = np.append(noise, wall_noise)

    on_side = np.where(is_above, prior.high_error, prior.low_error) ** 2
    on_plateau = np.where(is_above, prior.high_plateau_error, prior.low_plateau_error) ** 2
    of_valleys = on_side + (on_plateau - on_side) * valleys / limit
    of_rise = np.hstack([of_valleys, np.full(walls.shape, prior.high_plateau_error**2)])
    of_rate = prior.rate_error**2 + (prior.width_error * distance) ** 2
    slope = np.gradient(rise, _STEP, axis=0)
    most_regret = np.minimum(depth if prior.is_main else limit, prior.worst_regret)
    return Forms(
        rise=rise,
        variance=noise**2 + of_rate * slope**2 + of_rise * rise**2,
        regret=_level_off(unbounded, most_regret),
        depth=np.append(depth, np.zeros(BLIND)),
        noise=noise,
        transition=_transition(z, prior.persistence),
        emerging=_reweighted(z_depth, prior.depth, prior.emerging_depth),
    )


def _log_normal(log: Normal, z: Array) -> Array:
    return np.exp(log.mean + log.deviation * z)


def _level_off(rise: Array, limit: Array) -> Array:
    """Keep a small rise as it is, and let a large one approach the limit."""
    return np.asarray(-limit * np.expm1(-rise / limit))


def _blind_forms() -> tuple[Array, Array]:
    """The rise and the noise of the blind forms. Half end in a wall, and half are only noise."""
    count = BLIND // 2
    u_start, u_limit, u_noise = even_sample(count, 3).T
    start = _WALL_SPAN * u_start + _FIRST_WALL
    wall_limit = _HIGHEST_WALL**u_limit
    noise = _MOST_WALL_NOISE * _LEAST_NOISE_SHARE**u_noise
    walls = _level_off(np.maximum(OFFSETS[:, None] - start, 0.0) ** 2, wall_limit)
    return np.hstack([walls, np.zeros_like(walls)]), np.append(noise, np.ones(count))


def _reweighted(z: Array, drawn: Normal, wanted: Normal) -> Array:
    """Importance weights that turn a sample from one normal distribution into one from another."""
    other_z = (drawn.mean + drawn.deviation * z - wanted.mean) / wanted.deviation
    weights = np.exp((z**2 - other_z**2) / 2)
    return np.asarray(weights / weights.sum())


def _transition(z: Array, correlation: float) -> Array:
    """An autoregressive step between standard normal points, as weights on those same points."""
    steps = z - correlation * z[:, None]
    log_density = -(steps**2).sum(axis=2) / (2 - 2 * correlation**2)
    weights = np.exp(log_density + (z**2).sum(axis=1) / 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
