"""What the kernel compares.

`auto` compares curves, not coefficients, so raising the order changes no distance.
"""

import math
from typing import NamedTuple

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.roles import BATCH_SIZE, LEARNING_RATE
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import Axis, CurveAxis, NumberAxis, Scalable
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.gp.kernel import Group

# Earlier results outside the range are clipped to these fractions of it.
_FAR = (-3.0, 4.0)
# A profile's head and tail are its means over these first and last shares of the run.
_HEAD_SHARE = 0.05
_TAIL_SHARE = 0.08
# This is added to the residue's denominator to keep it finite, as if the run had 100 steps.
LAST_STEP = 0.01
# A curve is sampled in the middle of 40 cells that crowd towards both ends.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
_TIMES = (_EDGES[1:] + _EDGES[:-1]) / 2
_WIDTHS = np.diff(_EDGES)
# The weight of each cell in the head and in the tail, (cells, 2).
_ENDS = np.column_stack([_TIMES < _HEAD_SHARE, _TIMES > 1 - _TAIL_SHARE]) * _WIDTHS[:, None]
_ENDS /= _ENDS.sum(axis=0)


class Rate(NamedTuple):
    """A curve whose mean rate spans decades, as the things that matter about a learning rate.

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


def rate(axis: Scalable, x: Array, config: Config) -> Rate:
    """The features of a schedule with `log=True`."""
    mean = axis.positive(axis.mean(x))
    p = axis.values(x, _TIMES) / mean
    remaining = np.cumsum((p * _WIDTHS)[:, ::-1], axis=1)[:, ::-1] - p * _WIDTHS / 2
    residue = (p**2 / (np.abs(remaining) + LAST_STEP)) @ _WIDTHS[:, None]
    ends = p @ _ENDS
    return Rate(
        Group(np.log(mean), config.mean_lengthscale),
        Group(np.log(np.maximum(residue, 1.0)), config.residue_lengthscale),
        Group(p * np.sqrt(_WIDTHS), config.profile_lengthscale),
        Group(ends[:, :1], config.head_lengthscale),
        Group(ends[:, 1:], config.tail_lengthscale),
    )


def coordinates(axis: Axis, x: Array) -> Array:
    """The features of any parameter but a schedule with `log=True`."""
    if isinstance(axis, CurveAxis):
        return np.asarray(np.clip(axis.unit(axis.values(x, _TIMES)), *_FAR) * np.sqrt(_WIDTHS))
    if isinstance(axis, NumberAxis):
        return np.clip(x, *_FAR)
    if isinstance(axis, RoleAxis):
        return np.clip(axis.fraction(x), *_FAR)
    # Any two options are then a distance of 1 apart.
    return np.asarray((x == np.arange(len(axis.variable.options))) / math.sqrt(2))


def plain(axis: Axis, x: Array, config: Config) -> Group:
    """Those features, with the lengthscale for their kind of parameter."""
    if isinstance(axis, CurveAxis):
        lengthscale = config.curve_lengthscale
    elif isinstance(axis, NumberAxis | RoleAxis):
        lengthscale = config.number_lengthscale
    else:
        lengthscale = config.choice_lengthscale
    return Group(coordinates(axis, x), lengthscale)


def scaled(
    layout: Layout, x: Array, config: Config, *, fidelity: bool = True, roles: bool = True
) -> Array:
    """All features divided by their lengthscales, so that a distance of 1 is far.

    Without the `fidelity`, they lack the length and size, and the main mean rate that moves with
    them. Without the `roles`, they lack the mean rates or values of the carried ones.
    """
    groups: list[Group] = []
    axes = layout.axes if fidelity else layout.searched
    for name, axis in axes.items():
        part = x[:, layout.columns[name]]
        has_magnitude = roles if name in layout.carried else fidelity or name != layout.main
        if name in layout.rates:
            mean, *of_shape = rate(layout.rates[name], part, config)
            if has_magnitude:
                groups.append(mean)
            groups += of_shape
        elif has_magnitude:
            groups.append(plain(axis, part, config))
    return np.hstack([np.empty((len(x), 0)), *(group.z / group.lengthscale for group in groups)])


def role_values(layout: Layout, name: str, x: Array, config: Config) -> Array:
    """What a role's model is about, (points,): the log of a number, or of twice a curve's mean.

    A learning rate is given as it would be at the middle of the batch sizes.
    """
    axis = layout.scalable(name)
    values = np.log(2 * axis.positive(axis.mean(x[:, layout.columns[name]])))[:, 0]
    is_rate = layout.roles.get(name) == LEARNING_RATE
    return np.asarray(values - coupling(layout, x, config) if is_rate else values)


def coupling(layout: Layout, x: Array, config: Config) -> Array:
    """How much higher the log of any best rate is at each point for its batch size, (points,)."""
    total = np.zeros(len(x))
    for name, axis in layout.carried.items():
        if layout.roles[name] == BATCH_SIZE:
            middle = (math.log(axis.extent.least_top) + math.log(axis.extent.top)) / 2
            total += config.laws.batch_coupling * (role_log_peaks(layout, name, x) - middle)
    return total


def role_log_peaks(layout: Layout, name: str, x: Array) -> Array:
    """The log of a role's number, or of its curve's peak, (points,)."""
    return log_peak(layout.scalable(name), x[:, layout.columns[name]])[:, 0]


def log_means(layout: Layout, x: Array) -> Array:
    """The log of each rate schedule's mean, (schedules, points)."""
    logs = [
        np.log(axis.positive(axis.mean(x[:, layout.columns[name]])))
        for name, axis in layout.rates.items()
    ]
    return np.reshape(logs, (len(logs), len(x)))


def main_rates(layout: Layout, x: Array) -> Array:
    """The log of twice the main schedule's mean, (points,). For a linear decay it is the peak's."""
    return np.asarray(log_means(layout, x)[layout.main_row] + math.log(2))


def log_peaks(layout: Layout, x: Array) -> Array:
    """The log of each rate schedule's peak, (schedules, points)."""
    logs = [log_peak(axis, x[:, layout.columns[name]]) for name, axis in layout.rates.items()]
    return np.reshape(logs, (len(logs), len(x)))


def main_peaks(layout: Layout, x: Array) -> Array:
    """The log of the main schedule's peak, (points,)."""
    return np.asarray(log_peaks(layout, x)[layout.main_row])


def log_peak(axis: Scalable, c: Array) -> Array:
    """The log of each curve's highest value, (curves, 1)."""
    return np.log(axis.positive(axis.peak(c)))
