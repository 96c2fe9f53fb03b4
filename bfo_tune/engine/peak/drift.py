"""How the bottom and the edge move with the fidelity: a fixed sample of paths from their prior.

The bottom follows a power law in the length and in the size, and each law bends as a random walk
does. The edge moves with the size as the bottom does, and hardly with the length,
though some runs become unstable only when they are long.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak.prior import Normal, Prior, even_sample
from bfo_tune.engine.peak.runs import LogFidelity

PATHS = 384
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
        return np.asarray(
            np.maximum(longer - self.stall_start, 0) - np.maximum(shorter - self.stall_start, 0)
        )

    def edges(self, fidelity: LogFidelity) -> Array:
        """Each path's edge at a fidelity."""
        return _at(self.edge, fidelity[0]) + _at(self.size, fidelity[1])


@lru_cache(maxsize=16)
def sample(prior: Prior, size_exponent: float | None) -> Paths:
    """Return the paths. A `size_exponent` that the user has fixed replaces the prior's."""
    steps = len(_KNOTS) - 1
    *u_of_laws, u_of_failure = even_sample(PATHS, 6 + 2 * steps).T
    u, holds = np.array(u_of_laws), u_of_failure >= prior.law_fails
    by_length = holds * _power_law(prior.length_exponent, u[0])
    size = prior.size_exponent if size_exponent is None else Normal(size_exponent, 0.0)
    size_bend = prior.size_bend if size_exponent is None else 0.0
    return Paths(
        length=by_length + prior.length_bend * _walk(u[5::2]),
        size=_power_law(size, u[1]) + size_bend * _walk(u[6::2]),
        edge=_power_law(prior.edge_exponent, u[2], freedom=2),
        stall_start=np.where(u[3] < prior.stall, -prior.stall_reach * u[3] / prior.stall, np.inf),
        stall_fall=-prior.stall_exponent * (0.5 + u[4]),
    )


def _power_law(exponent: Normal, u: Array, freedom: int = 5) -> Array:
    """The exponent has Student's t distribution, so that runs can overrule it."""
    return np.outer(-_KNOTS, exponent.mean + exponent.deviation * stdtrit(freedom, u))


def _walk(u: Array) -> Array:
    steps = np.sqrt(np.diff(_KNOTS))[:, None] * ndtri(u)
    return np.vstack([np.zeros(PATHS), np.cumsum(steps, axis=0)])


def _at(paths: Array, log_share: float) -> Array:
    """Interpolate the paths. Beyond the target, they go on as their mirror image."""
    place = float(np.interp(abs(log_share), _KNOTS, np.arange(len(_KNOTS))))
    knot = min(int(place), len(_KNOTS) - 2)
    values = paths[knot] + (place - knot) * (paths[knot + 1] - paths[knot])
    return np.asarray(values if log_share <= 0 else -values)
