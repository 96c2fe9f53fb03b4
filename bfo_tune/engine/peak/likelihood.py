"""The likelihood of one rung's losses, for each scale, bottom and form on a grid.

A run's loss is a floor, plus the scale times the form's rise at the run's rate, plus an error. The
floor, and the scale's distance from its grid point, enter linearly. So they are integrated exactly,
as in a weighted linear regression of the losses on the rises. Each line has its own floor.

Arrays are (scales, bottoms, forms), or the trailing part of that. The largest have single
precision, which halves the time of a fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak import forms
from bfo_tune.engine.peak.prior import Prior
from bfo_tune.engine.peak.runs import Rung

# The spacing of the grid of log scales.
SCALE_STEP = 0.8
# How far the true scale lies from a grid point, as a share of it.
_SCALE_DEVIATION = 0.35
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
        yy = np.maximum(yy - y**2 / total, 0.0) + rounding
        rr = np.maximum(rr - r**2 / total, 0.0)
        return cls(total, y / total, r / total, yy, yr - y * r / total, rr)


@dataclass(frozen=True)
class Regression:
    """The regression of a rung's gaps y on the rises r, for each bottom and form.

    Attributes:
        prior: The constants.
        scales: The grid of scales.
        first: The sums of the first line, to which the floor and the plateau refer.
        yy: The weighted sum of squares of y about each line's mean, over all lines.
        yr: The same for the products of y and r.
        rr: The same for the squares of r.
        contrasts: The count of runs, less one for each line's floor.
        log_determinant: That of the gaps' covariance, in units of the scale and up to a constant.
        least_rise: The least rise among the runs.
    """

    prior: Prior
    scales: Array
    first: _Sums
    yy: Array
    yr: Array
    rr: Array
    contrasts: int
    log_determinant: Array
    least_rise: Array

    @classmethod
    def of(cls, rung: Rung, bottoms: Array, log_scales: Array, prior: Prior) -> "Regression":
        """Work out the regression of a rung's sound runs."""
        table = forms.sample(prior)
        rates, _, gaps, unlike, lines = np.array(rung.sound_runs).T
        offsets = forms.index(rates - bottoms[:, None])
        rise = table.rise[offsets]
        of_others = (prior.others_error * unlike[:, None]) ** 2
        weights = 1 / (table.variance[offsets] + of_others)
        on_lines = [lines == line for line in np.unique(lines)]
        sums = [_Sums.of(gaps[on], rise[:, on], weights[:, on], rung, prior) for on in on_lines]

        yy, yr, rr = np.sum([(line.yy, line.yr, line.rr) for line in sums], axis=0)
        totals = np.prod([line.total for line in sums], axis=0)
        return cls(
            prior=prior,
            scales=_single(np.exp(log_scales))[:, None, None],
            first=sums[0],
            yy=yy,
            yr=yr,
            rr=rr,
            contrasts=len(gaps) - len(sums),
            log_determinant=np.log(totals * (rr + _SCALE_PRECISION) / weights.prod(axis=1)),
            least_rise=rise.min(axis=1),
        )

    @property
    def precision(self) -> Array:
        """The posterior precision of the slope: the runs' part, and its prior's."""
        return self.rr + _SCALE_PRECISION

    def log_likelihood(self) -> Array:
        """The log density of the gaps, up to a constant: a multivariate Student's t."""
        scales = self.scales
        freedom = self.prior.freedom
        # The misfit is a quadratic in 1 / scale, with these coefficients.
        share = _SCALE_PRECISION / self.precision
        square = _single(self.yy - self.yr**2 / self.precision)
        linear = _single(2 * share * self.yr)
        constant = _single(share * self.rr)
        misfit = np.maximum((square / scales - linear) / scales + constant, 0)
        result = np.log(1 + misfit / freedom)
        result *= -(freedom + self.contrasts) / 2
        result -= self.contrasts * np.log(scales)
        result -= _single(self.log_determinant / 2)
        # A negative fitted scale would turn the valley upside down.
        result[scales < _single(-self.yr / _SCALE_PRECISION)] = -np.inf
        return np.asarray(result)

    def mean(self, rise: Array | float) -> Array:
        """The gap that is expected at a rise: the floor's at 0, and the plateau's at the depth."""
        leverage = (rise - self.first.mean_r) / self.precision
        constant = _single(self.first.mean_y + leverage * self.yr)
        return constant + _single(leverage * _SCALE_PRECISION) * self.scales

    def variance(self, rise: Array) -> Array:
        """The variance of that gap."""
        of_fit = 1 / self.first.total + (rise - self.first.mean_r) ** 2 / self.precision
        return _single(of_fit + (self.prior.low_error * rise) ** 2) * self.scales**2


def _single(values: Array) -> Array:
    return values.astype(np.float32)
