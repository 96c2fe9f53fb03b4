"""What is believed about the best peak before any run: every constant of the peak's model.

The package's docstring defines the terms. Distances between rates are in natural logs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array

# This is added to probabilities that may underflow, so that dividing by them is safe.
TINY = 1e-300
# Each dimension of `even_sample` steps by the square root of its own prime.
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71])


class Normal(NamedTuple):
    """The centre and the spread of an unknown."""

    mean: float
    deviation: float


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The constants of one role's model. The defaults are the main rate's.

    `python -m benchmarks.sweeps.prior` fits the valley's form and the drift to the recorded sweeps.
    The others are round numbers, chosen on the random problems and those sweeps together.
    """

    # Only the main rate has a plateau of chance, and shows whether training has stalled.
    is_main: bool = True
    # For another role: the log of its scale over the main rate's, and the probability that its best
    # value does not follow its law in the length, but stays where it is.
    relative_scale: Normal = Normal(0.0, 1.0)
    law_fails: float = 0.0

    # The valley's form, as logs. The loss rises as a power of the distance below and above the
    # bottom, and is `steepness` times higher at a distance of 1 above. The plateau lies one scale
    # plus `depth` scales above the bottom, and the `noise` between seeds is in scales too.
    low_power: Normal = Normal(0.68, 0.25)
    high_power: Normal = Normal(0.78, 0.5)
    steepness: Normal = Normal(0.37, 0.97)
    depth: Normal = Normal(3.39, 1.73)
    noise: Normal = Normal(-1.49, 0.84)
    # The scale goes as the cost to this power.
    scale_exponent: Normal = Normal(-0.24, 0.48)

    # The bottom goes as the length and the size to these powers, and each fidelity scatters about
    # that law.
    length_exponent: Normal = Normal(-0.18, 0.2)
    size_exponent: Normal = Normal(-0.29, 0.23)
    scatter: float = 0.14
    # Training may stall at some length, as when the model overfits. A longer run then gains
    # nothing, only the sum of its rates counts, and `stall_exponent` is added to the length's.
    stall_exponent: float = -1.1

    # The probability of a stall, which begins anywhere within `stall_reach` of the full log length.
    stall: float = 0.22
    stall_reach: float = 2.5
    # A rung's floor gains nothing on the last one's if it lies within `no_gain` scales of it, for
    # each factor of e in cost. Without a stall, no gain is `flat_gain` times as likely as with one.
    # A real gain is `real_gain` times as likely, and less so beyond `usual_gain` times `no_gain`.
    no_gain: float = 0.35
    flat_gain: float = 0.05
    real_gain: float = 0.35
    usual_gain: float = 10.0
    # Each law bends as a random walk, by this much for each factor of e.
    length_bend: float = 0.15
    size_bend: float = 0.15
    # The log of the plateau's rise at high rates over its rise at low ones. They may differ, since
    # a network that too high a rate has killed may still know how common each class is.
    high_depth: Normal = Normal(0.0, 0.4)
    # The correlation between the forms of one rung and the next.
    persistence: float = 0.8

    # How far real runs miss the form. The rate is off by `rate_error`, plus `width_error` of its
    # distance from the bottom. The rise is off by a share of itself, which is larger above the
    # bottom and smaller on the plateau.
    rate_error: float = 0.08
    width_error: float = 0.06
    low_error: float = 0.08
    high_error: float = 0.25
    low_plateau_error: float = 0.01
    high_plateau_error: float = 0.1
    # The miss in scales for each lengthscale between a run's shape and other params and the rung's
    # usual ones.
    others_error: float = 1.0
    # Where results are rounded, the noise is at least this share of their step.
    tie_noise: float = 0.3
    # The degrees of freedom of the misses, whose common size is uncertain.
    freedom: float = 8.0

    # The probabilities that the cheapest rung is blind, that a rung after a blind one is, and that
    # a rung after a valley is.
    blind: float = 0.35
    stays_blind: float = 0.7
    goes_blind: float = 0.005
    # The log of a valley's scale over the noise of the blind rung before it.
    emerging: Normal = Normal(3.0, 2.5)
    # The log depth of such a valley. It matches the two recorded sweeps that start to learn late.
    emerging_depth: Normal = Normal(1.5, 1.0)
    # A valley whose depth is this share of a dearer one's is as likely as not to be unrelated.
    faint: float = 0.1

    # The probabilities that the edge lies below the bottom, so that the loss falls right up to it,
    # and that there is none. Otherwise it lies about `edge_distance` above the bottom.
    edge_binds: float = 0.15
    edge_absent: float = 0.3
    edge_distance: float = 2.2
    # The edge moves with the size as the bottom does, but has its own power of the length.
    edge_exponent: Normal = Normal(-0.03, 0.1)
    edge_scatter: float = 0.08
    # The probability that a run below the edge blows up, and what each lengthscale between its
    # other params and the usual ones adds to that.
    accident: float = 0.01
    others_accident: float = 0.2
    # A finite loss has blown up if it rises this many times as steeply as any sound one.
    blow_up: float = 3.5

    # The deviation of the best rate from the baseline's is `baseline_near`, or with the probability
    # `baseline_is_far` it is `baseline_far`. So a user's own rate is mostly within a factor of 5 of
    # the best, and sometimes off by 1,000.
    baseline_near: float = 1.2
    baseline_far: float = 3.5
    baseline_is_far: float = 0.3
    # The density of the bottom outside the searched range, relative to that inside.
    outside: float = 0.2

    # Decisions count a run that learns nothing or blows up as losing at most this many scales.
    worst_regret: float = 5.0


def even_sample(count: int, dimensions: int) -> Array:
    """Return fixed points that fill the unit cube evenly (a Kronecker sequence)."""
    steps = np.sqrt(_PRIMES[:dimensions])
    return np.asarray(np.arange(1, count + 1)[:, None] * steps % 1)
