"""The likelihood of one rung's losses, for each scale, bottom and form on a grid.

A run's loss is a floor, plus the scale times the form's rise at the run's rate, plus an error. The
floor, and the scale's distance from its grid point, enter linearly. So they are integrated exactly,
as in a weighted linear regression of the losses on the rises. Each line has its own floor.

Arrays are (scales, bottoms, forms), or the trailing part of that. The largest have single
precision, which halves the time of a fit.
"""

from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak import forms
from bfo_tune.engine.peak.prior import Prior
from bfo_tune.engine.peak.runs import Rung

# The spacing of the grid of log scales, and how far the true scale lies from a grid point, as a
# share of it.
SCALE_STEP, _SCALE_DEVIATION = 0.8, 0.35
_SCALE_PRECISION = _SCALE_DEVIATION**-2


class _Sums(NamedTuple):
    """The weighted sums of one line's gaps y and rises r. The products are about their means."""

    total: Array
    mean_y: Array
    mean_r: Array
    yy: Array
    yr: Array
    rr: Array

    @classmethod
    def of(cls, gaps: Array, rise: Array, weights: Array, rung: Rung, prior: Prior) -> "_Sums":
        powers = np.array([np.ones_like(gaps), gaps, gaps**2])
        total, y, yy = (powers @ weights).swapaxes(0, 1)
        r, yr = (powers[:2] @ (weights * rise)).swapaxes(0, 1)
        rr = (weights * rise**2).sum(axis=1)
        # Results that tie have been rounded, and do not show that there is no noise.
        rounding = (prior.tie_noise * rung.resolution) ** 2 * total * (1 - 1 / len(gaps))
        yy, rr = np.maximum(yy - y**2 / total, 0.0) + rounding, np.maximum(rr - r**2 / total, 0.0)
        return cls(total, y / total, r / total, yy, yr - y * r / total, rr)


class Regression:
    """The regression of a rung's gaps y on the rises r, for each bottom and form.

    Attributes:
        least_rise: The least rise among the runs.
    """

    def __init__(self, rung: Rung, bottoms: Array, log_scales: Array, prior: Prior) -> None:
        table = forms.sample(prior)
        rates, _, gaps, unlike, lines = np.array(rung.sound_runs).T
        offsets = forms.index(rates - bottoms[:, None])
        rise = table.rise[offsets]
        of_others = (prior.others_error * unlike[:, None]) ** 2
        weights = 1 / (table.variance[offsets] + of_others)
        on_lines = [lines == line for line in np.unique(lines)]
        sums = [_Sums.of(gaps[on], rise[:, on], weights[:, on], rung, prior) for on in on_lines]

        self._prior, self._contrasts = prior, len(gaps) - len(sums)
        self._scales = _single(np.exp(log_scales))[:, None, None]
        # The floor and the plateau are those of the first line.
        self._total, self._mean_y, self._mean_r = sums[0][:3]
        self._yy, self._yr, self._rr = np.sum([line[3:] for line in sums], axis=0)
        self._precision = self._rr + _SCALE_PRECISION
        totals = np.prod([line.total for line in sums], axis=0)
        self._log_determinant = np.log(totals * self._precision / weights.prod(axis=1))
        self.least_rise = rise.min(axis=1)

    def log_likelihood(self) -> Array:
        """The log density of the gaps, up to a constant: a multivariate Student's t."""
        scales, freedom = self._scales, self._prior.freedom
        share = _SCALE_PRECISION / self._precision
        square = _single(self._yy - self._yr**2 / self._precision)
        linear = _single(2 * share * self._yr)
        misfit = np.maximum((square / scales - linear) / scales + _single(share * self._rr), 0)
        result = np.log(1 + misfit / freedom)
        result *= -(freedom + self._contrasts) / 2
        result -= self._contrasts * np.log(scales)
        result -= _single(self._log_determinant / 2)
        # A negative fitted scale would turn the valley upside down.
        result[scales < _single(-self._yr / _SCALE_PRECISION)] = -np.inf
        return np.asarray(result)

    def mean(self, rise: Array | float) -> Array:
        """The gap that is expected at a rise: the floor's at 0, and the plateau's at the depth."""
        leverage = (rise - self._mean_r) / self._precision
        constant = _single(self._mean_y + leverage * self._yr)
        return constant + _single(leverage * _SCALE_PRECISION) * self._scales

    def variance(self, rise: Array) -> Array:
        """The variance of that gap."""
        of_fit = 1 / self._total + (rise - self._mean_r) ** 2 / self._precision
        return _single(of_fit + (self._prior.low_error * rise) ** 2) * self._scales**2


def _single(values: Array) -> Array:
    return values.astype(np.float32)
