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

# Divergence is rarely an accident, unlike a crash.
_REGION_PRIOR, _ACCIDENTS = 0.9, (0.05, 10.0)
# The kernel sees the log of the distance to the edge, from 2% to 50% of the rate.
_NEAR, _FAR = 0.02, 0.5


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


def blown_up(layout: Layout, x: Array, gaps: Array, config: Config) -> Mask:
    """Which trials diverged: those without a loss, and higher ones whose loss is far too high."""
    best, diverged, peaks = int(np.argmin(gaps)), np.isinf(gaps), features.log_peaks(layout, x)
    higher = (peaks > peaks[:, [best]]).any(axis=0) if len(peaks) else diverged
    usual = ~higher & ~diverged & (gaps > 0)
    if not usual.any():
        return diverged
    z = features.scaled(layout, x, config)
    # The constant keeps noise between near neighbours from looking like a steep slope.
    distance = np.linalg.norm(z - z[best], axis=1) + 0.03
    slope = np.median(gaps[usual] / distance[usual])
    return np.asarray(diverged | higher & (gaps / config.divergence_slope > slope * distance))


def locate(layout: Layout, x: Array, gaps: Array, config: Config) -> Edge:
    """Locate the edge from the trials at `x`, whose losses are `gaps` above the best."""
    best, diverged = int(np.argmin(gaps)), blown_up(layout, x, gaps, config)
    peaks = dict(zip(layout.rates, features.log_peaks(layout, x), strict=True))
    if not diverged.any():
        return Edge(diverged, diverged, None, {})
    failures = FailureModel(layout, x, diverged, _REGION_PRIOR, _ACCIDENTS)
    # Divergence that another parameter explains says nothing about the peak.
    above = {
        name: peak[diverged & (peak > peak[best]) & (chance > 0.1)]
        for (name, peak), chance in zip(peaks.items(), failures.by_cause(x), strict=False)
    }
    lowest = {name: float(peak.min()) for name, peak in above.items() if len(peak)}
    return Edge(diverged, diverged & (failures(x) > 0.8), failures, lowest)
