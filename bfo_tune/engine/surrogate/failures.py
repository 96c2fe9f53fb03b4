"""The probability that a run fails (crashes or diverges) because of its params.

One hypothesis is that all failures are accidents, at an unknown rate. Each of the others adds a
failure region: nearly every run fails once one quantity (a curve's peak, a batch size, an option)
passes a threshold. Bayesian averaging over them gives the probability of being in such a region.
"""

import numpy as np
from scipy.special import betaln

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.role_axis import RoleAxis

# How often a run inside a failure region fails.
_INSIDE = 0.98


class FailureModel:
    """Where runs fail, judged from which of the runs at `x` `failed`.

    `prior` is the probability that a region exists, and `accidents` a Beta prior on their rate.
    """

    def __init__(
        self, layout: Layout, x: Array, failed: Mask, prior: float, accidents: tuple[float, float]
    ) -> None:
        self._layout = layout
        sides = _sides(layout, x)
        ranking = np.argsort(sides, axis=1, kind="stable")
        ends = np.ones((len(sides), 1))
        self._edges = np.hstack([0 * ends, np.take_along_axis(sides, ranking, 1), ends])
        # Hypothesis k of a side puts the threshold between its k-th and (k + 1)-th lowest run.
        failures = np.hstack([0 * ends, np.cumsum(failed[ranking], axis=1)])
        survivors = np.arange(len(failed) + 1) - failures
        log_likelihood = (
            betaln(accidents[0] + failures, accidents[1] + survivors)
            + (failures[:, -1:] - failures) * np.log(_INSIDE)
            + (survivors[:, -1:] - survivors) * np.log(1 - _INSIDE)
        )
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        # Too high a peak rate is a likelier cause than all the others together.
        cause_prior = ends.copy()
        cause_prior[: len(layout.rates)] = 2 * len(sides)
        weights = likelihood * np.diff(self._edges) * prior * cause_prior / cause_prior.sum()
        total = weights.sum() + (1 - prior) * likelihood[0, -1] + 1e-300
        self._cumulative = np.hstack([0 * ends, np.cumsum(weights, axis=1)]) / total

    def __call__(self, x: Array) -> Array:
        """The probability that each point lies in a failure region."""
        return np.asarray(np.minimum(self.by_cause(x).sum(axis=0), 1.0))

    def by_cause(self, x: Array) -> Array:
        """That probability for each quantity, (quantities, points). The peak rates come first."""
        sides = _sides(self._layout, x)
        return np.array(list(map(np.interp, sides, self._edges, self._cumulative)))


def _sides(layout: Layout, x: Array) -> Array:
    """Each quantity in [0, 1], then each upside down: (sides, points). Peak rates come first."""
    peaks: list[Array] = []
    others: list[Array] = []
    for name, (axis, part) in zip(layout.axes, layout.split(x), strict=True):
        if isinstance(axis, RoleAxis) and name in layout.rates:
            peaks.append(axis.fraction(part))
        elif isinstance(axis, CurveAxis):
            scale = axis.fraction if axis.decades else axis.unit
            (peaks if axis.variable.log else others).append(scale(axis.peak(part)))
            others.append(scale(axis.mean(part)))
        else:
            others.append(features.coordinates(axis, part))
    levels = np.clip(np.hstack([*peaks, *others]).T, 0.0, 1.0)
    return np.vstack([levels, 1 - levels])
