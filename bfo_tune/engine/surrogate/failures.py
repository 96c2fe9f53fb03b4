"""The probability that a run fails because of its params. Divergence has the same model.

One hypothesis is that all failures are accidents, at an unknown rate. Each of the others adds a
failure region: nearly every run fails once one quantity (a curve's peak, a batch size, an option)
passes a threshold. Bayesian averaging over them gives the probability of being in such a region.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.peak.prior import TINY

# How often a run inside a failure region fails.
_INSIDE = 0.98
# A rate's peak is a likelier cause than all other quantities together. Its prior weight is this
# many times their count, and each of them has a weight of 1.
_PEAK_WEIGHT = 2


@dataclass(frozen=True)
class FailureModel:
    """Where runs fail. A *side* is one quantity, read either upwards or downwards.

    Attributes:
        layout: The layout of the points.
        edges: For each side, 0, the runs' sorted values and 1: (sides, runs + 2).
        cumulative: The probability that a region begins on that side, below each of those.
    """

    layout: Layout
    edges: Array
    cumulative: Array

    @classmethod
    def fit(
        cls, layout: Layout, x: Array, failed: Mask, prior: float, accidents: tuple[float, float]
    ) -> "FailureModel":
        """Fit the model to the runs at `x`, given which of them `failed`.

        `prior` is the probability that a region exists, and `accidents` a Beta prior on their rate.
        """
        sides = _sides(layout, x)
        ranking = np.argsort(sides, axis=1, kind="stable")
        zeros = np.zeros((len(sides), 1))
        ones = np.ones((len(sides), 1))
        edges = np.hstack([zeros, np.take_along_axis(sides, ranking, 1), ones])
        # Hypothesis k of a side puts the threshold between its k-th and (k + 1)-th lowest run.
        # These count the runs below each threshold, where a failure is an accident.
        failures = np.hstack([zeros, np.cumsum(failed[ranking], axis=1)])
        survivors = np.arange(len(failed) + 1) - failures
        log_likelihood = (
            betaln(accidents[0] + failures, accidents[1] + survivors)
            + (failures[:, -1:] - failures) * np.log(_INSIDE)
            + (survivors[:, -1:] - survivors) * np.log(1 - _INSIDE)
        )
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        cause_prior = ones.copy()
        cause_prior[: len(layout.rates)] = _PEAK_WEIGHT * len(sides)
        weights = likelihood * np.diff(edges) * prior * cause_prior / cause_prior.sum()
        # With a threshold above all runs, every failure is an accident, as it is without a region.
        without_region = (1 - prior) * likelihood[0, -1]
        total = weights.sum() + without_region + TINY
        return cls(layout, edges, np.hstack([zeros, np.cumsum(weights, axis=1)]) / total)

    def __call__(self, x: Array) -> Array:
        """The probability that each point lies in a failure region."""
        return np.asarray(np.minimum(self.by_cause(x).sum(axis=0), 1.0))

    def by_cause(self, x: Array) -> Array:
        """That probability for each quantity, (quantities, points). The peak rates come first."""
        sides = _sides(self.layout, x)
        return np.array(list(map(np.interp, sides, self.edges, self.cumulative)))


def _sides(layout: Layout, x: Array) -> Array:
    """Each quantity in [0, 1], then each upside down: (sides, points). Peak rates come first."""
    peaks: list[Array] = []
    others: list[Array] = []
    for name, (axis, part) in zip(layout.axes, layout.split(x), strict=True):
        if isinstance(axis, RoleAxis) and name in layout.rates:
            peaks.append(axis.fraction(part))
        elif isinstance(axis, CurveAxis):
            scale = axis.fraction if axis.decades else axis.unit
            if axis.variable.log:
                peaks.append(scale(axis.peak(part)))
            else:
                others.append(scale(axis.peak(part)))
            others.append(scale(axis.mean(part)))
        else:
            others.append(features.coordinates(axis, part))
    quantities = np.clip(np.hstack([*peaks, *others]).T, 0.0, 1.0)
    return np.vstack([quantities, 1 - quantities])
