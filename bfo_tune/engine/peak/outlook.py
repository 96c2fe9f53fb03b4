"""The posterior of the best rate at one fidelity, and what each rate stands to lose there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.peak import forms
from bfo_tune.engine.peak.prior import TINY

# A distribution is summarised by this many equally likely values.
_SAMPLE_SIZE = 64
_QUANTILES = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE
# Two rates of the grid are the same if they differ by less than this.
_ROUNDING = 1e-9


def evenly(values: Array, probabilities: Array) -> Array:
    """Return equally likely quantiles of a distribution.

    The sums of all pairs from two such samples are a sample of the sum of two independent unknowns.
    """
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(probabilities[order]), _QUANTILES)
    return np.asarray(values[order][np.minimum(places, len(values) - 1)])


@dataclass(frozen=True)
class Outlook:
    """Where the best rate of one fidelity may lie, for curves of one shape.

    There are two cases for each rate of the grid: it is the bottom of the valley, or the loss
    falls right up to it and any higher rate blows up.

    Attributes:
        rates: The grid.
        in_valley: The probability of the first case at each rate.
        at_edge: That of the second.
        regrets: What a run at each rate loses in each case, in scales: (rates, cases).
        survival: The probability that a run at each rate does not blow up.
    """

    rates: Array
    in_valley: Array
    at_edge: Array
    regrets: Array
    survival: Array

    @classmethod
    def of(cls, rates: Array, joint: Array, lift: int, regret: Array) -> Outlook:
        """Make an outlook.

        Args:
            rates: The grid.
            joint: The probability of each bottom and edge on it. The last edge stands for none.
            lift: The curves' lift, in steps of the grid.
            regret: What a run loses at each of `forms.OFFSETS` from the bottom.
        """
        # An edge is a log peak. From here on, it is the highest rate that stays below that peak.
        count = len(rates)
        highest = np.clip(np.arange(count) - lift - 1, 0, count - 1)
        highest[-1] = count - 1
        joint = joint @ np.eye(count)[highest]
        # Where the edge is at or above the bottom, the best rate is the bottom. Elsewhere it is
        # the edge.
        edge_above = np.triu(joint)
        in_valley = edge_above.sum(axis=1)
        at_edge = (joint - edge_above).sum(axis=0)
        edges = joint.sum(axis=0)

        offsets = rates[:, None] - rates
        worst = regret[-1]
        blows_up = (np.cumsum(edge_above, axis=1) - edge_above).T / (in_valley + TINY)
        of_valley = (1 - blows_up) * regret[forms.index(offsets)] + blows_up * worst
        # Below an edge, the loss rises as it does on a valley's side, from 1 below its bottom.
        side = regret[forms.index(offsets - 1)] - regret[forms.index(-1.0)]
        of_edge = np.where(offsets > _ROUNDING, worst, side)
        survival = 1 - np.cumsum(edges) + edges
        return cls(rates, in_valley, at_edge, np.hstack([of_valley, of_edge]), survival)

    @property
    def cases(self) -> Array:
        """The probability of each case, in the order of the columns of `regrets`."""
        return np.append(self.in_valley, self.at_edge)

    @property
    def best(self) -> Array:
        """The probability of each rate being the best."""
        return self.in_valley + self.at_edge

    def quantiles(self, probabilities: list[float]) -> Array:
        """Return quantiles of the best rate."""
        below = np.cumsum(self.best) - self.best / 2
        return np.asarray(np.interp(probabilities, below, self.rates))

    def sample(self) -> Array:
        """Return equally likely values of the best rate."""
        return evenly(self.rates, self.best)

    def gains(self, rate: float, other: float) -> Array:
        """Return what a rate gains on another in each of the `cases`."""
        ours, theirs = (self.regrets[np.abs(self.rates - x).argmin()] for x in (rate, other))
        return np.asarray(theirs - ours)

    def regret_of_choosing(self, rates: Array) -> float:
        """Return the regret to expect from running `rates[k]` wherever grid point k is the best."""
        rows = np.abs(self.rates[:, None] - np.tile(rates, 2)).argmin(axis=0)
        return float(self.regrets[rows, np.arange(len(rows))] @ self.cases)

    def expected_regret(self, rates: Array) -> Array:
        """Return the loss to expect at these rates above that of the best one, in scales."""
        return np.asarray(np.interp(rates, self.rates, self.regrets @ self.cases))
