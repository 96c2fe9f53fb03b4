"""The edge of divergence: the peak rate above which runs diverge. The best curve is often near."""

from dataclasses import dataclass

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import Scalable
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp.kernel import Group
from bfo_tune.engine.surrogate.failures import FailureModel

# The priors of the `FailureModel`. Divergence is rarely an accident, unlike a failure.
_REGION_PRIOR = 0.9
_ACCIDENTS = (0.05, 10.0)
# A diverged trial lies in a region where all diverge if the model gives that this probability.
_IN_REGION = 0.8
# It bounds a rate's peak if that peak is its cause with this probability.
_PEAK_IS_CAUSE = 0.1
# The kernel sees the log of the distance to the edge, from 2% to 50% of the rate.
_NEAR = 0.02
_FAR = 0.5
# This is added to each distance, so that noise between near neighbours is no steep slope.
_LEAST_DISTANCE = 0.03


@dataclass(frozen=True)
class Edge:
    """What the diverged trials show.

    Attributes:
        diverged: Which trials diverged, including those with a finite but extreme loss.
        in_region: Which of those lie in a region where all runs diverge.
        failures: The model of that region, if any trial diverged.
        peaks: For each rate schedule, the lowest log peak above the best trial's that diverged.
    """

    diverged: Mask
    in_region: Mask
    failures: FailureModel | None
    peaks: dict[str, float]

    def distance(self, name: str, axis: Scalable, c: Array, config: Config) -> list[Group]:
        """A feature that stretches the last few percent below the edge, where loss changes fast."""
        if name not in self.peaks:
            return []
        gap = np.maximum(self.peaks[name] - features.log_peak(axis, c), 0.0)
        return [Group(np.log((gap + _NEAR) / (gap + _FAR)), config.edge_lengthscale)]


def too_steep(layout: Layout, x: Array, gaps: Array, config: Config) -> Mask:
    """Which trials have a higher peak than the best one, and a loss that rises far too steeply.

    `peak.edge.blown_up` has screened the losses already if there is a main rate. That rule is about
    the main rate alone, compares across fidelities, and decides what the user is told. This one
    also covers the other schedules and a search without a main rate. It compares with the median
    slope in all the kernel's features, and affects only the Gaussian process.
    """
    best = int(np.argmin(gaps))
    peaks = features.log_peaks(layout, x)
    is_higher = (peaks > peaks[:, [best]]).any(axis=0)
    is_usual = ~is_higher & ~np.isinf(gaps) & (gaps > 0)
    if not is_usual.any():
        return np.zeros(len(gaps), dtype=bool)
    z = features.scaled(layout, x, config)
    distance = np.linalg.norm(z - z[best], axis=1) + _LEAST_DISTANCE
    slope = np.median(gaps[is_usual] / distance[is_usual])
    return np.asarray(is_higher & (gaps / config.divergence_slope > slope * distance))


def locate(layout: Layout, x: Array, gaps: Array, config: Config) -> Edge:
    """Locate the edge from the trials at `x`, whose losses are `gaps` above the best."""
    diverged = np.isinf(gaps) | too_steep(layout, x, gaps, config)
    if not diverged.any():
        return Edge(diverged, diverged, None, {})
    failures = FailureModel.fit(layout, x, diverged, _REGION_PRIOR, _ACCIDENTS)
    best = int(np.argmin(gaps))
    lowest = {}
    # The first causes are the rates' peaks. Divergence for another cause says nothing about those.
    causes = zip(layout.rates, features.log_peaks(layout, x), failures.by_cause(x), strict=False)
    for name, peaks, probability in causes:
        above = peaks[diverged & (peaks > peaks[best]) & (probability > _PEAK_IS_CAUSE)]
        if len(above):
            lowest[name] = float(above.min())
    return Edge(diverged, diverged & (failures(x) > _IN_REGION), failures, lowest)
