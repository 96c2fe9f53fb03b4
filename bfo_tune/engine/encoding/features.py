"""What the kernel compares.

`auto` compares curves, not coefficients, so raising the order changes no distance.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array, basis
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import Axis, CurveAxis, NumberAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp.kernel import Group

# Earlier results outside the range are clipped to these fractions of it.
_FAR = (-3.0, 4.0)
_HEAD_SHARE, _TAIL_SHARE = 0.05, 0.08
# Added to the residue's denominator to keep it finite, as if the run had 100 steps.
LAST_STEP = 0.01
# A curve with a warm-up or a hold is sampled in the middle of cells that crowd towards both ends.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
_TIMES, _WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_ENDS = np.column_stack([_TIMES < _HEAD_SHARE, _TIMES > 1 - _TAIL_SHARE]) * _WIDTHS[:, None]
_ENDS /= _ENDS.sum(axis=0)


class Rate(NamedTuple):
    """A curve whose height spans decades, as the things that matter about a learning rate.

    Attributes:
        mean: The log of the mean, which sets how far training gets.
        residue: The log of the integral of p(t)^2 / (the integral of p from t to 1), for the
            profile p. It measures how much gradient noise is left at the end, and is the form of
            the noise term in bounds on SGD's last iterate. A linear decay has about the least.
        profile: The curve divided by its mean, in L2.
        head: The profile's start, where a warm-up shows.
        tail: The profile's end.
    """

    mean: Group
    residue: Group
    profile: Group
    head: Group
    tail: Group


def rate(axis: CurveAxis, x: Array, config: Config) -> Rate:
    """The features of a schedule with `log=True`."""
    mean = axis.positive(axis.mean(x))
    if axis.timed:
        p = axis.values(x, _TIMES) / mean
        remaining = np.cumsum((p * _WIDTHS)[:, ::-1], axis=1)[:, ::-1] - p * _WIDTHS / 2
        weights, profile, ends = _WIDTHS[:, None], p * np.sqrt(_WIDTHS), p @ _ENDS
    else:  # A bare polynomial allows exact rules, with fewer nodes.
        c, order = x / mean, axis.order
        values, integrals, weights = _quadrature(order)
        p, remaining, profile = c @ values, c @ integrals, c @ _l2(order)
        ends = c @ _end_averages(order)
    residue = (p**2 / (np.abs(remaining) + LAST_STEP)) @ weights
    return Rate(
        Group(np.log(mean), config.mean_lengthscale),
        Group(np.log(np.maximum(residue, 1.0)), config.residue_lengthscale),
        Group(profile, config.profile_lengthscale),
        Group(ends[:, :1], config.head_lengthscale),
        Group(ends[:, 1:], config.tail_lengthscale),
    )


def coordinates(axis: Axis, x: Array) -> Array:
    """The features of any parameter but a schedule with `log=True`."""
    if isinstance(axis, CurveAxis) and axis.timed:
        return np.asarray(np.clip(axis.unit(axis.values(x, _TIMES)), *_FAR) * np.sqrt(_WIDTHS))
    if isinstance(axis, CurveAxis):
        return np.clip(axis.unit(x), *_FAR) @ _l2(axis.order)
    if isinstance(axis, NumberAxis):
        return np.clip(x, *_FAR)
    # Any two options are then a distance of 1 apart.
    return np.asarray((x == np.arange(len(axis.variable.options))) / math.sqrt(2))


def plain(axis: Axis, x: Array, config: Config) -> Group:
    """Those features, with the lengthscale for their kind of parameter."""
    kinds = {CurveAxis: config.curve_lengthscale, NumberAxis: config.number_lengthscale}
    return Group(coordinates(axis, x), kinds.get(type(axis), config.choice_lengthscale))


def scaled(layout: Layout, x: Array, config: Config) -> Array:
    """All features divided by their lengthscales, so that a distance of 1 is far."""
    groups: list[Group] = []
    for axis, part in layout.split(x):
        if isinstance(axis, CurveAxis) and axis.variable.log:
            groups += rate(axis, part, config)
        else:
            groups.append(plain(axis, part, config))
    return np.hstack([group.z / group.lengthscale for group in groups])


def apart_from_height(layout: Layout, x: Array, config: Config) -> Array:
    """Those features without the lead schedule's height and without the level."""
    groups: list[Group] = []
    for name, axis in layout.searched.items():
        part = x[:, layout.columns[name]]
        if name in layout.rates:
            groups += rate(layout.rates[name], part, config)[name == layout.lead :]
        else:
            groups.append(plain(axis, part, config))
    return np.hstack([group.z / group.lengthscale for group in groups])


def log_means(layout: Layout, x: Array) -> Array:
    """The log of each rate schedule's mean, (schedules, points)."""
    logs = [
        np.log(a.positive(a.mean(x[:, layout.columns[n]])[:, 0])) for n, a in layout.rates.items()
    ]
    return np.reshape(logs, (len(logs), len(x)))


def lead_heights(layout: Layout, x: Array) -> Array:
    """The log of the lead schedule's mean, (points,)."""
    return np.asarray(log_means(layout, x)[layout.lead_row])


def log_peaks(layout: Layout, x: Array) -> Array:
    """The log of each rate schedule's peak, (schedules, points)."""
    logs = [
        np.log(a.positive(peak(a, x[:, layout.columns[n]])[:, 0])) for n, a in layout.rates.items()
    ]
    return np.reshape(logs, (len(logs), len(x)))


def peak(axis: CurveAxis, c: Array) -> Array:
    """Each curve's highest value, (curves, 1)."""
    return np.asarray((axis.coefficients(c) @ _grid(axis.order)).max(axis=1, keepdims=True))


@cache
def _l2(order: int) -> Array:
    """A matrix after which Euclidean distance is the L2 distance between curves, exactly."""
    nodes, weights = np.polynomial.legendre.leggauss(order + 1)
    return np.asarray(basis(order, (nodes + 1) / 2) * np.sqrt(weights / 2))


@cache
def _grid(order: int) -> Array:
    return basis(order, np.linspace(0.0, 1.0, 41))


@cache
def _end_averages(order: int) -> Array:
    """The basis averaged over the head and over the tail of the run."""
    spans = (0.0, _HEAD_SHARE), (1 - _TAIL_SHARE, 1.0)
    return np.column_stack([basis(order, np.linspace(*x, 17)[1::2]).mean(axis=1) for x in spans])


@cache
def _quadrature(order: int) -> tuple[Array, Array, Array]:
    """The basis, its integral from t to 1, and weights, at nodes t that crowd towards the end."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    u = (nodes + 1) / 2
    t = 1 - u**2
    remaining = np.cumsum(basis(order + 1, t), axis=0)[:-1] / (order + 1)
    return basis(order, t), remaining, (weights * u)[:, None]
