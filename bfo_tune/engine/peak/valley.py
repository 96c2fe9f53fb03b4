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
from bfo_tune.engine.peak.prior import Normal, Prior
from bfo_tune.engine.peak.runs import Rung

# The grid of log scales reaches this far below and above those that the runs suggest. On the first
# rung it reaches further down, since runs far apart differ by many scales.
_BELOW, _FIRST_BELOW, _ABOVE, _MOST_SCALES = 3.2, 5.6, 2.8, 22
# A run has learnt something if it is this share of the way from the plateau down to the floor.
_LEARNT = 0.15
# How the log noise changes between two blind rungs, and from a valley's scale to a blind rung's.
_NOISE_CHANGE, _NOISE_AFTER_VALLEY = Normal(0.0, 1.0), Normal(-2.0, 2.0)
# The density of a gain after a rung that showed nothing, and of the unlikeliest gain after any.
_ANY_GAIN, _LEAST_DENSITY = 0.1, 1e-3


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
    table, log_scales = forms.sample(prior), _log_scales(rung, before)
    regression = Regression(rung, bottoms, log_scales, prior)
    log_weight, plateau = regression.log_likelihood(), regression.mean(table.depth)
    if before is not None and prior.is_main:
        # All rungs share the plateau. Their miss has Student's t with three degrees of freedom.
        variance = regression.variance(table.depth) + before.plateau.deviation**2
        miss = plateau - (before.plateau.mean - rung.best)
        log_weight -= 2 * np.log(1 + miss**2 / (3 * variance)) + np.log(variance) / 2
    log_weight += np.log(_prior_weights(rung, log_scales, before, prior))[:, None]
    log_weight -= log_weight.max()
    # The limit keeps the weights clear of denormal numbers, which are slow.
    weight = np.exp(np.maximum(log_weight, -60, out=log_weight), out=log_weight)
    floor = regression.mean(0.0)
    going, stalled = (weight * each for each in _gain_densities(rung, floor, before, prior))
    likelihoods = np.array([each.sum(axis=(0, 2), dtype=float) for each in (going, stalled)])
    weight = (1 - prior.stall) * going + prior.stall * stalled
    weight *= expected[:, None].astype(weight.dtype)
    weight /= weight.sum()

    by_scale = weight.sum(axis=1, dtype=float) + 1e-300
    valleys, blind = by_scale[:, :VALLEYS], by_scale[:, VALLEYS:]
    log_noises = log_scales[:, None] + np.log(table.noise)
    noise = math.exp(_moments(log_noises, by_scale).mean)
    distance, deviation = _distance(plateau, weight, noise)
    in_valley = regression.least_rise < (1 - _LEARNT) * table.depth
    belief = Belief(
        log_cost=sum(rung.fidelity),
        blind=min(float(blind.sum()), 1.0),
        learnt=min(float(weight.sum(axis=0)[in_valley].sum()), 1.0),
        valleys=valleys.sum(axis=0) / valleys.sum(),
        log_scale=_moments(log_scales, valleys.sum(axis=1)),
        log_noise=_moments(log_noises[:, VALLEYS:], blind),
        plateau=Normal(rung.best + distance, deviation),
        floor=rung.best + float((weight * floor).sum()),
        stall_odds=round(float(likelihoods[1] @ expected / (likelihoods[0] @ expected)), 6),
    )
    return likelihoods / likelihoods.max(), belief


def _log_scales(rung: Rung, before: Belief | None) -> Array:
    """A grid that reaches well beyond the differences that have been seen."""
    spread = math.log(max(run.gap for run in rung.sound_runs) or rung.resolution or 1.0)
    if before is None and rung.main_scale is not None:
        usual = rung.main_scale.mean
        return np.arange(max(spread, usual) + 1, usual - _FIRST_BELOW, -SCALE_STEP)[:_MOST_SCALES]
    if before is None:
        return np.arange(spread + _ABOVE, spread - _FIRST_BELOW, -SCALE_STEP)
    carried = (before.log_noise if before.blind > 0.5 else before.log_scale).mean
    suggested = [carried, spread] if len(rung.sound_runs) > 1 else [carried]
    if before.blind > 0.01:
        suggested.append(math.log(abs(before.plateau.mean - rung.best) + math.exp(carried)))
    return np.arange(max(suggested) + _ABOVE, min(suggested) - _BELOW, -SCALE_STEP)[:_MOST_SCALES]


def _prior_weights(rung: Rung, log_scales: Array, before: Belief | None, prior: Prior) -> Array:
    """The prior of each scale and form, (scales, forms). The main rate's starts out flat."""
    if before is None:
        valleys = np.full((len(log_scales), VALLEYS), (1 - prior.blind) / VALLEYS)
        blind = np.full((len(log_scales), BLIND), prior.blind)
        if rung.main_scale is not None:
            valleys *= _student(log_scales[:, None], rung.main_scale, prior.relative_scale)
            log_noises = log_scales[:, None] + np.log(forms.sample(prior).noise[VALLEYS:])
            blind *= _student(log_noises, rung.main_scale, prior.noise)
    else:
        table, step = forms.sample(prior), sum(rung.fidelity) - before.log_cost
        exponent, seen = prior.scale_exponent, 1 - before.blind
        change = Normal(exponent.mean * step, exponent.deviation * math.sqrt(abs(step)))
        carried = _student(log_scales[:, None], before.log_scale, change)
        carried = carried * (before.valleys @ table.transition)
        emerged = _student(log_scales[:, None], before.log_noise, prior.emerging) * table.emerging
        valleys = seen * carried + before.blind * (1 - prior.stays_blind) * emerged

        log_noises = log_scales[:, None] + np.log(table.noise[VALLEYS:])
        stayed = _student(log_noises, before.log_noise, _NOISE_CHANGE)
        faded = _student(log_noises, before.log_scale, _NOISE_AFTER_VALLEY)
        blind = before.blind * prior.stays_blind * stayed + seen * prior.goes_blind * faded
    blind *= rung.is_controlled
    return np.asarray(np.hstack([valleys, blind / BLIND]) + 1e-30, dtype=np.float32)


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
    gain = np.clip((before.floor - rung.best - floor) / unit, -1e6, 1e6)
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
    likely = weight > 1e-3 * weight.max()
    log = _moments(np.log(np.maximum(distances[likely], 0) + noise), weight[likely])
    middle = math.exp(log.mean)
    return Normal(middle - noise, middle * math.expm1(log.deviation) + noise)


def _student(x: Array, start: Normal, change: Normal) -> Array:
    """The density of a sum of two unknowns, as Student's t with four degrees of freedom."""
    deviation = math.hypot(start.deviation, change.deviation) + 1e-3
    z = (x - start.mean - change.mean) / deviation
    return np.asarray((1 + z**2 / 4) ** -2.5 / deviation)


def _moments(x: Array, weights: Array) -> Normal:
    mean = float(np.average(x, weights=weights))
    return Normal(mean, math.sqrt(np.average((x - mean) ** 2, weights=weights)))
