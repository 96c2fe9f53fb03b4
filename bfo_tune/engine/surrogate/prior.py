"""The regression that `auto` fits: its targets, its features and its prior mean."""

from dataclasses import replace

import numpy as np

from bfo_tune._bernstein import Array
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp.kernel import Group
from bfo_tune.engine.gp.regression import Inputs
from bfo_tune.engine.surrogate import divergence, warping
from bfo_tune.engine.surrogate.model import Regression

# A linear decay's log residue.
_LINEAR_RESIDUE = 1.3


def formulate(layout: Layout, x: Array, losses: Array, config: Config) -> Regression:
    """Set up the regression for the trials at `x`."""
    lengths = layout.log_shares(x)
    gaps = warping.gaps(losses, lengths)
    edge = divergence.locate(layout, x, gaps, config)
    y = warping.squash(gaps, ~edge.in_region, config.warp_ceiling)
    y[edge.in_region] = np.minimum(y[edge.in_region], config.diverged_target)
    best = x[[np.argmin(gaps)]]
    centres = {
        n: features.rate(a, best[:, layout.columns[n]], config) for n, a in layout.rates.items()
    }

    def describe(points: Array) -> Inputs:
        groups: list[Group] = []
        mean = np.full(len(points), config.prior_mean)
        trend = [np.full((len(points), 1), config.level_deviation)]
        for name, axis in layout.axes.items():
            part = points[:, layout.columns[name]]
            if name == layout.length:
                own = layout.log_shares(points)[:, None]
                groups.append(Group(own, config.length_lengthscale))
                trend.append(config.offset_deviation * (own == np.unique(lengths)[1:]))
                continue
            if name not in centres:
                groups.append(features.plain(axis, part, config))
                continue
            rate, centre = features.rate(layout.rates[name], part, config), centres[name]
            drift = config.drift * layout.log_shares(points)[:, None]
            rate = rate._replace(mean=replace(rate.mean, z=rate.mean.z - drift))
            groups += [*rate, *edge.distance(name, layout.rates[name], part, config)]
            trend.append(config.residue_deviation * (rate.residue.z - centre.residue.z))
            mean += config.residue_slope * (rate.residue.z[:, 0] - _LINEAR_RESIDUE)
        return Inputs(groups, np.hstack(trend), mean)

    unwarp = warping.inverse(layout.log_shares, x, y, losses)
    extra = np.where(edge.in_region, config.diverged_noise, 0.0)
    return Regression(describe, y, extra, edge.diverged, unwarp, edge.failures)
