"""The regression that `auto` fits: its targets, its features, its kernels and its prior mean."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp.kernel import Group, Term
from bfo_tune.engine.gp.regression import Inputs
from bfo_tune.engine.surrogate import divergence, warping
from bfo_tune.engine.surrogate.model import Regression

# Each parameter's own kernel costs as much time as the joint one, so large spaces go without.
_MOST_ADDITIVE = 12
# A linear decay's log residue.
_LINEAR_RESIDUE = 1.3


def formulate(layout: Layout, x: Array, losses: Array, config: Config) -> Regression:
    """Set up the regression for the trials at `x`. Each fidelity has its own best and offset."""
    lengths = layout.fidelity_keys(x)
    gaps = warping.gaps(losses, lengths)
    edge = divergence.locate(layout, x, gaps, config)
    y = warping.squash(gaps, ~edge.in_region, config.warp_ceiling)
    y[edge.in_region] = np.minimum(y[edge.in_region], config.diverged_target)
    best, longer = x[[np.argmin(gaps)]], np.unique(lengths)[1:]
    rates = layout.rates.items()
    centres = {n: features.rate(a, best[:, layout.columns[n]], config) for n, a in rates}
    usual = {n: features.rate(a, a.place(np.ones(1)), config) for n, a in rates}

    def describe(points: Array) -> Inputs:
        groups: list[Group] = []
        parts: dict[str, list[int]] = {}
        mean = np.full(len(points), config.prior_mean)
        trend = [np.full((len(points), 1), config.trend_deviation)]
        # `alignment` needs the main schedule's log mean as the first group.
        for name in sorted(layout.searched, key=lambda name: name != layout.main):
            part, before = points[:, layout.columns[name]], len(groups)
            if name in layout.rates:
                rate = features.rate(layout.rates[name], part, config)
                groups += [*rate, *edge.distance(name, layout.rates[name], part, config)]
                trend.append(config.trend_deviation * (rate.residue.z - centres[name].residue.z))
                mean += _penalty(layout, rate, usual[name], config)
            else:
                groups.append(features.plain(layout.axes[name], part, config))
            parts[name] = list(range(before, len(groups)))
        fidelity_part = [len(groups)] if layout.fidelity_variables else []
        if fidelity_part:
            groups.append(Group(layout.log_costs(points), config.length_lengthscale))
            trend.append(1.0 * (layout.fidelity_keys(points)[:, None] == longer))
        return Inputs(groups, np.hstack(trend), mean, _terms(layout, parts, fidelity_part, config))

    unwarp = warping.inverse(layout.fidelity_keys, x, y, losses)
    extra = np.where(edge.in_region, config.diverged_noise, 0.0)
    return Regression(describe, y, extra, edge.diverged, unwarp, edge.failures)


def _penalty(layout: Layout, rate: features.Rate, usual: features.Rate, config: Config) -> Array:
    """How much worse than the usual profile a curve is expected to be."""
    total = config.residue_slope * (rate.residue.z[:, 0] - _LINEAR_RESIDUE)
    if len(layout.axes) > 1:
        total += config.profile_penalty * ((rate.profile.z - usual.profile.z) ** 2).sum(axis=1)
    if layout.fidelity_variables:
        total += config.tail_penalty * np.maximum(rate.tail.z - usual.tail.z, 0.0)[:, 0]
    return np.asarray(total)


def _terms(
    layout: Layout, parts: dict[str, list[int]], fidelity_part: list[int], config: Config
) -> list[Term]:
    """One kernel on everything, and one for each parameter's main effect. All see the fidelity."""
    everything = [i for part in (*parts.values(), fidelity_part) for i in part]
    if not 1 < len(parts) <= _MOST_ADDITIVE or not config.effect_variance:
        return [Term(everything, 1.0)]
    variances = dict.fromkeys(layout.rates, 1 - config.joint_variance)
    effects = (
        Term(x + fidelity_part, variances.get(n, config.effect_variance)) for n, x in parts.items()
    )
    return [Term(everything, config.joint_variance), *effects]
