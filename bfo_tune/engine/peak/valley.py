"""What one rung says about its bottom, and what it teaches about the valley of the next.

The valley's form, scale and plateau are summed out, and their posterior becomes the next rung's
prior. That is why two runs can place the bottom of a dearer rung, and why a single run there can
show that it has learnt something.

Arrays are (scales, bottoms, forms), or a part of that.
"""

import math
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak import forms
from bfo_tune.engine.peak.forms import BLIND, VALLEYS
from bfo_tune.engine.peak.likelihood import SCALE_STEP, Regression
from bfo_tune.engine.peak.prior import TINY, Normal, Prior
from bfo_tune.engine.peak.runs import Rung

# The grid of log scales reaches this far below and above those that the runs suggest.
_BELOW = 3.2
_ABOVE = 2.8
# On the first rung it reaches further down, since runs far apart differ by many scales.
_FIRST_BELOW = 5.6
# A carried role's first grid reaches only this far above, since the main rate's scale is known.
_CARRIED_ABOVE = 1
_MOST_SCALES = 22
# If the last rung was blind with this probability, the grid also covers a valley's new scale.
_MAY_BE_BLIND = 0.01
# A run has learnt something if it is this share of the way from the plateau down to the floor.
_LEARNT = 0.15
# How the log noise changes between two blind rungs.
_NOISE_CHANGE = Normal(0.0, 1.0)
# The log of a blind rung's noise over the scale of the valley before it.
_NOISE_AFTER_VALLEY = Normal(-2.0, 2.0)
# The density of a gain after a rung that showed nothing, and of the unlikeliest gain after any.
_ANY_GAIN = 0.1
_LEAST_DENSITY = 1e-3

# The rest keep the arithmetic sound in single precision. Weights stay above these floors, and so
# clear of denormal numbers, which are slow.
_LEAST_LOG_WEIGHT = -60
_LEAST_PRIOR = 1e-30
_LARGEST_GAIN = 1e6
_LEAST_DEVIATION = 1e-3
# A weight below this share of the largest is left out of the plateau's moments, to save time.
_NEGLIGIBLE = 1e-3
# Rounding the odds of a stall lets the fits of the carried roles be found in their cache.
_ODDS_DECIMALS = 6


class Belief(NamedTuple):
    """The posterior of everything about a rung but its bottom.

    Attributes:
        log_cost: The log of the rung's cost.
        blind: The probability that it has no valley.
        learnt: The probability that one of its runs got off the plateau and into a valley.
        valleys: The probability of each valley's form, if it has one.
        log_scale: The valley's scale, if it has one.
        log_noise: The noise, if it has none.
        plateau: The loss of a run that learns nothing.
        floor: The loss at the bottom.
        stall_odds: How much likelier the floor is if training has stalled since the last rung.
    """

    log_cost: float
    blind: float
    learnt: float
    valleys: Array
    log_scale: Normal
    log_noise: Normal
    plateau: Normal
    floor: float
    stall_odds: float


def read(
    rung: Rung, bottoms: Array, expected: Array, before: Belief | None, prior: Prior
) -> tuple[Array, Belief]:
    """Return the likelihood of each bottom, up to a factor, and the belief about all else.

    The likelihood has two rows: if training has gone on since the last rung, and if it has stalled.

    Args:
        rung: The runs. One at least must not have blown up.
        bottoms: A grid of rates.
        expected: The probability of each being the bottom, before these runs.
        before: The belief about the last rung, if there is one.
        prior: The constants.
    """
    table = forms.sample(prior)
    log_scales = _log_scales(rung, before)
    regression = Regression.of(rung, bottoms, log_scales, prior)
    plateau = regression.mean(table.depth)
    floor = regression.mean(0.0)

    weight = _weights(rung, regression, log_scales, plateau, before)
    going, stalled = (weight * density for density in _gain_densities(rung, floor, before, prior))
    likelihoods = np.array([each.sum(axis=(0, 2), dtype=float) for each in (going, stalled)])
    stall_odds = float(likelihoods[1] @ expected / (likelihoods[0] @ expected))

    # From here on, the weight is the posterior of each scale, bottom and form.
    weight = (1 - prior.stall) * going + prior.stall * stalled
    weight *= expected[:, None].astype(weight.dtype)
    weight /= weight.sum()
    by_scale = weight.sum(axis=1, dtype=float) + TINY
    valleys = by_scale[:, :VALLEYS]
    blind = by_scale[:, VALLEYS:]
    log_noises = log_scales[:, None] + np.log(table.noise)
    noise = math.exp(_moments(log_noises, by_scale).mean)
    to_plateau = _distance(plateau, weight, noise)
    in_valley = regression.least_rise < (1 - _LEARNT) * table.depth
    belief = Belief(
        log_cost=sum(rung.fidelity),
        blind=min(float(blind.sum()), 1.0),
        learnt=min(float(weight.sum(axis=0)[in_valley].sum()), 1.0),
        valleys=valleys.sum(axis=0) / valleys.sum(),
        log_scale=_moments(log_scales, valleys.sum(axis=1)),
        log_noise=_moments(log_noises[:, VALLEYS:], blind),
        plateau=Normal(rung.best + to_plateau.mean, to_plateau.deviation),
        floor=rung.best + float((weight * floor).sum()),
        stall_odds=round(stall_odds, _ODDS_DECIMALS),
    )
    return likelihoods / likelihoods.max(), belief


def _weights(
    rung: Rung, regression: Regression, log_scales: Array, plateau: Array, before: Belief | None
) -> Array:
    """The likelihood of each scale, bottom and form, times the prior of the scale and the form."""
    prior = regression.prior
    log_weight = regression.log_likelihood()
    if before is not None and prior.is_main:
        # All rungs share the plateau. Their miss has Student's t with three degrees of freedom.
        variance = regression.variance(forms.sample(prior).depth) + before.plateau.deviation**2
        miss = plateau - (before.plateau.mean - rung.best)
        log_weight -= 2 * np.log(1 + miss**2 / (3 * variance)) + np.log(variance) / 2
    log_weight += np.log(_prior_weights(rung, log_scales, before, prior))[:, None]
    log_weight -= log_weight.max()
    np.maximum(log_weight, _LEAST_LOG_WEIGHT, out=log_weight)
    return np.asarray(np.exp(log_weight, out=log_weight))


def _log_scales(rung: Rung, before: Belief | None) -> Array:
    """A grid that reaches well beyond the differences that have been seen."""
    spread = math.log(max(run.gap for run in rung.sound_runs) or rung.resolution or 1.0)
    if before is None and rung.main_scale is not None:
        usual = rung.main_scale.mean
        top = max(spread, usual) + _CARRIED_ABOVE
        return np.arange(top, usual - _FIRST_BELOW, -SCALE_STEP)[:_MOST_SCALES]
    if before is None:
        return np.arange(spread + _ABOVE, spread - _FIRST_BELOW, -SCALE_STEP)
    carried = before.log_noise.mean if before.blind > 0.5 else before.log_scale.mean
    suggested = [carried, spread] if len(rung.sound_runs) > 1 else [carried]
    if before.blind > _MAY_BE_BLIND:
        suggested.append(math.log(abs(before.plateau.mean - rung.best) + math.exp(carried)))
    return np.arange(max(suggested) + _ABOVE, min(suggested) - _BELOW, -SCALE_STEP)[:_MOST_SCALES]


def _prior_weights(rung: Rung, log_scales: Array, before: Belief | None, prior: Prior) -> Array:
    """The prior of each scale and form, (scales, forms)."""
    if before is None:
        valleys, blind = _first_prior(rung, log_scales, prior)
    else:
        valleys, blind = _prior_after(before, rung, log_scales, prior)
    blind *= rung.is_controlled
    return np.asarray(np.hstack([valleys, blind / BLIND]) + _LEAST_PRIOR, dtype=np.float32)


def _first_prior(rung: Rung, log_scales: Array, prior: Prior) -> tuple[Array, Array]:
    """The weights of the valleys and the blind forms on a first rung.

    The main rate's are flat in the log scale. A carried role's lie near the main rate's scale.
    """
    valleys = np.full((len(log_scales), VALLEYS), (1 - prior.blind) / VALLEYS)
    blind = np.full((len(log_scales), BLIND), prior.blind)
    if rung.main_scale is not None:
        valleys *= _student(log_scales[:, None], rung.main_scale, prior.relative_scale)
        log_noises = log_scales[:, None] + np.log(forms.sample(prior).noise[VALLEYS:])
        blind *= _student(log_noises, rung.main_scale, prior.noise)
    return valleys, blind


def _prior_after(
    before: Belief, rung: Rung, log_scales: Array, prior: Prior
) -> tuple[Array, Array]:
    """The same weights on a later rung. Either kind of form may follow either kind."""
    table = forms.sample(prior)
    had_valley = 1 - before.blind
    step = sum(rung.fidelity) - before.log_cost
    exponent = prior.scale_exponent
    change = Normal(exponent.mean * step, exponent.deviation * math.sqrt(abs(step)))
    carried = _student(log_scales[:, None], before.log_scale, change)
    carried = carried * (before.valleys @ table.transition)
    emerged = _student(log_scales[:, None], before.log_noise, prior.emerging) * table.emerging
    valleys = had_valley * carried + before.blind * (1 - prior.stays_blind) * emerged

    log_noises = log_scales[:, None] + np.log(table.noise[VALLEYS:])
    stayed = _student(log_noises, before.log_noise, _NOISE_CHANGE)
    faded = _student(log_noises, before.log_scale, _NOISE_AFTER_VALLEY)
    blind = before.blind * prior.stays_blind * stayed + had_valley * prior.goes_blind * faded
    return valleys, blind


def _gain_densities(
    rung: Rung, floor: Array, before: Belief | None, prior: Prior
) -> tuple[Array | float, Array | float]:
    """The prior density of each floor if training goes on, and if it has stalled.

    Both are relative to the density of no gain after a stall.
    """
    if before is None or sum(rung.fidelity) <= before.log_cost:
        return 1.0, 1.0
    if not prior.is_main:
        return 1.0, rung.stall_odds
    unit = prior.no_gain * (sum(rung.fidelity) - before.log_cost) * math.exp(before.log_scale.mean)
    gain = np.clip((before.floor - rung.best - floor) / unit, -_LARGEST_GAIN, _LARGEST_GAIN)
    # A stalled gain has Cauchy's distribution around 0. A real one is about uniform in its log.
    stalled = 1 / (1 + gain**2)
    real = (gain > 0) * (1 - stalled) / (1 + np.abs(gain) / prior.usual_gain)
    going = prior.real_gain * real + prior.flat_gain * stalled
    # Runs that have not begun to learn gain nothing either, so they cannot show a stall.
    known = before.learnt**2
    unknown = (1 - known) * _ANY_GAIN + _LEAST_DENSITY
    return known * going + unknown, known * stalled + unknown


def _distance(distances: Array, weight: Array, noise: float) -> Normal:
    """A distance that is known only up to a factor, from the moments of its log."""
    likely = weight > _NEGLIGIBLE * weight.max()
    log = _moments(np.log(np.maximum(distances[likely], 0) + noise), weight[likely])
    middle = math.exp(log.mean)
    return Normal(middle - noise, middle * math.expm1(log.deviation) + noise)


def _student(x: Array, start: Normal, change: Normal) -> Array:
    """The density of a sum of two unknowns, as Student's t with four degrees of freedom."""
    deviation = math.hypot(start.deviation, change.deviation) + _LEAST_DEVIATION
    z = (x - start.mean - change.mean) / deviation
    return np.asarray((1 + z**2 / 4) ** -2.5 / deviation)


def _moments(x: Array, weights: Array) -> Normal:
    mean = float(np.average(x, weights=weights))
    return Normal(mean, math.sqrt(np.average((x - mean) ** 2, weights=weights)))
