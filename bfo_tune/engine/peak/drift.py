"""How the bottom and the edge move with the fidelity: a fixed sample of paths from their prior.

The bottom follows a power law in the length and in the size, and each law bends as a random walk
does. The edge moves with the size as the bottom does. It hardly moves with the length, though some
runs become unstable only when they are long.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak.prior import Normal, Prior, even_sample
from bfo_tune.engine.peak.runs import LogFidelity

# The sample has this many paths.
PATHS = 384
# The exponents have Student's t distribution, so that runs can overrule them. These are its degrees
# of freedom for the bottom's exponents and for the edge's.
_FREEDOM = 5
_EDGE_FREEDOM = 2
# The paths are straight between these distances from the target, in the log of the cost.
_KNOTS = np.array([0.0, 0.7, 1.4, 2.8, 4.2, 7.0, 14.0, 42.0])


@dataclass(frozen=True)
class Paths:
    """How far above its place at the target each path is at each knot, (knots, paths).

    Attributes:
        length: The bottom, as the run gets shorter.
        size: The bottom and the edge, as the model gets smaller.
        edge: The edge, as the run gets shorter.
        stall_start: The log length at which training stalls, or infinity: (paths,).
        stall_fall: How much further the bottom then falls for each factor of e, (paths,).
    """

    length: Array
    size: Array
    edge: Array
    stall_start: Array
    stall_fall: Array

    def bottoms(self, fidelity: LogFidelity) -> Array:
        """Each path's bottom at a fidelity."""
        by_law = _at(self.length, fidelity[0]) + _at(self.size, fidelity[1])
        return by_law + self.stall_fall * self.stalled(fidelity[0], 0.0)

    def stalled(self, shorter: float, longer: float) -> Array:
        """How much of the way between two log lengths each path is stalled."""
        by_longer = np.maximum(longer - self.stall_start, 0)
        by_shorter = np.maximum(shorter - self.stall_start, 0)
        return np.asarray(by_longer - by_shorter)

    def edges(self, fidelity: LogFidelity) -> Array:
        """Each path's edge at a fidelity."""
        return _at(self.edge, fidelity[0]) + _at(self.size, fidelity[1])


@lru_cache(maxsize=16)
def sample(prior: Prior, size_exponent: float | None) -> Paths:
    """Return the paths. A `size_exponent` that the user has fixed replaces the prior's."""
    # Each path has a uniform number for each of six unknowns, and two for each step between knots.
    steps = len(_KNOTS) - 1
    u = even_sample(PATHS, 6 + 2 * steps).T
    u_length, u_size, u_edge, u_stall, u_fall = u[:5]
    u_length_walk = u[5:-1:2]
    u_size_walk = u[6:-1:2]
    law_holds = u[-1] >= prior.law_fails

    by_length = law_holds * _power_law(prior.length_exponent, u_length, _FREEDOM)
    size = prior.size_exponent if size_exponent is None else Normal(size_exponent, 0.0)
    size_bend = prior.size_bend if size_exponent is None else 0.0
    # A path that stalls does so anywhere within the reach, at 0.5 to 1.5 times the usual exponent.
    stall_start = -prior.stall_reach * u_stall / prior.stall
    return Paths(
        length=by_length + prior.length_bend * _walk(u_length_walk),
        size=_power_law(size, u_size, _FREEDOM) + size_bend * _walk(u_size_walk),
        edge=_power_law(prior.edge_exponent, u_edge, _EDGE_FREEDOM),
        stall_start=np.where(u_stall < prior.stall, stall_start, np.inf),
        stall_fall=-prior.stall_exponent * (0.5 + u_fall),
    )


def _power_law(exponent: Normal, u: Array, freedom: int) -> Array:
    """Straight paths, whose exponents are the quantiles `u` of a Student's t distribution."""
    return np.outer(-_KNOTS, exponent.mean + exponent.deviation * stdtrit(freedom, u))


def _walk(u: Array) -> Array:
    """Standard random walks from the target, whose steps are the quantiles `u` of a normal."""
    steps = np.sqrt(np.diff(_KNOTS))[:, None] * ndtri(u)
    return np.vstack([np.zeros(PATHS), np.cumsum(steps, axis=0)])


def _at(paths: Array, log_share: float) -> Array:
    """Interpolate the paths. Beyond the target, they go on as their mirror image."""
    place = float(np.interp(abs(log_share), _KNOTS, np.arange(len(_KNOTS))))
    knot = min(int(place), len(_KNOTS) - 2)
    values = paths[knot] + (place - knot) * (paths[knot + 1] - paths[knot])
    return np.asarray(values if log_share <= 0 else -values)
