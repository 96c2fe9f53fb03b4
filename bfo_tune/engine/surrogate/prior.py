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
    keys = layout.fidelity_keys(x)
    gaps = warping.gaps(losses, keys)
    edge = divergence.locate(layout, x, gaps, config)
    y = warping.squash(gaps, ~edge.in_region, config.warp_ceiling)
    y[edge.in_region] = np.minimum(y[edge.in_region], config.diverged_target)
    # Each fidelity but the cheapest has an offset in the trend.
    offset_keys = np.unique(keys)[1:]
    best = x[[np.argmin(gaps)]]
    of_best = {}
    of_usual = {}
    for name, axis in layout.rates.items():
        of_best[name] = features.rate(axis, best[:, layout.columns[name]], config)
        of_usual[name] = features.rate(axis, axis.place(np.ones(1)), config)

    def describe(points: Array) -> Inputs:
        groups: list[Group] = []
        parts: dict[str, list[int]] = {}  # The positions of each parameter's groups.
        mean = np.full(len(points), config.prior_mean)
        trend = [np.full((len(points), 1), config.trend_deviation)]
        # `alignment` needs the main schedule's log mean as the first group.
        for name in sorted(layout.searched, key=lambda name: name != layout.main):
            part = points[:, layout.columns[name]]
            before = len(groups)
            if name in layout.rates:
                rate = features.rate(layout.rates[name], part, config)
                groups += [*rate, *edge.distance(name, layout.rates[name], part, config)]
                trend.append(config.trend_deviation * (rate.residue.z - of_best[name].residue.z))
                mean += _penalty(layout, rate, of_usual[name], config)
            else:
                groups.append(features.plain(layout.axes[name], part, config))
            parts[name] = list(range(before, len(groups)))
        fidelity_part = []
        if layout.fidelity_variables:
            fidelity_part.append(len(groups))
            groups.append(Group(layout.log_costs(points), config.fidelity_lengthscale))
            trend.append((layout.fidelity_keys(points)[:, None] == offset_keys).astype(float))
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
    terms = [Term(everything, config.joint_variance)]
    for name, part in parts.items():
        variance = 1 - config.joint_variance if name in layout.rates else config.effect_variance
        terms.append(Term(part + fidelity_part, variance))
    return terms
