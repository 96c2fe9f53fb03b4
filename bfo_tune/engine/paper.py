"""`method="paper"`: Algorithm 1 of Vellanki et al. (AAAI 2019), with GP-UCB-PE for batches."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune._bernstein import Array
from bfo_tune.engine import acquisition, features, warping
from bfo_tune.engine.axes import CurveAxis
from bfo_tune.engine.belief import Belief, Frame, form
from bfo_tune.engine.evidence import gather
from bfo_tune.engine.history import History
from bfo_tune.engine.kernel import Group
from bfo_tune.engine.layout import Layout
from bfo_tune.engine.model import Inputs
from bfo_tune.engine.order import current_orders
from bfo_tune.space import Schedule

# The paper does not say how many random observations it starts from.
STARTUP = 5
DRAWS = 256
# A pending trial covers a point if its result would remove this share of the point's deviation.
COVERED = 0.3


def propose(
    history: History, number: int, fixed: Mapping[str, Any], rng: Generator
) -> dict[str, Any]:
    """Return the params of trial `number`."""
    layout = _layout(history, fixed)
    evidence = gather(history, layout)
    tried = layout.encode(history.recent())
    startup = history.settings.n_startup_trials
    seen = len(evidence.finished) + len(evidence.stopped)
    if seen < (STARTUP if startup is None else startup) or not evidence.finished:
        return layout.decode(acquisition.fresh(layout.draw(rng, 1)[0], tried, layout, rng))

    now = form(layout, evidence, _frame)
    width = math.sqrt(acquisition.paper_beta(seen + 1, layout.width))
    starts = np.vstack([layout.draw(rng, DRAWS), layout.feasible(now.x)])

    def maximise(score: acquisition.Score) -> Array:
        def safe(x: Array) -> Array:
            return score(x) + width * now.log_chance(x)

        return acquisition.maximise(acquisition.untried(safe, tried), starts, layout, rng)[None]

    def confidence_bound(x: Array) -> Array:
        mean, sd = now.predict(x)
        return width * sd - mean

    x = maximise(confidence_bound)
    if evidence.pending:
        later = now.expecting(layout.encode(evidence.pending))
        # One trial of a batch follows the bound and the others explore. Trials that end one by one
        # form no batches, so the test is whether a pending trial follows it already.
        if later.predict(x)[1] < (1 - COVERED) * now.predict(x)[1]:
            x = maximise(_pure_exploration(now, later, width, starts))
    return layout.decode(x[0])


def belief(history: History) -> Belief:
    """The model given every trial so far."""
    history.contenders()
    layout = _layout(history, {})
    return form(layout, gather(history, layout), _frame)


def _frame(layout: Layout, x: Array, losses: Array) -> Frame:
    """A process with zero mean on the coefficients, scaled to [0, 1], and the other variables."""

    def describe(points: Array) -> Inputs:
        groups = [
            Group(axis.unit(part), 1.0)
            if isinstance(axis, CurveAxis)
            else features.plain(axis, part)
            for axis, part in layout.split(points)
        ]
        return Inputs.plain(groups)

    y = warping.standardise(warping.gaps(losses))
    return Frame(describe, y, np.zeros(len(y)), np.isinf(losses))


def _pure_exploration(now: Belief, later: Belief, width: float, starts: Array) -> acquisition.Score:
    """The deviation left after the pending trials, where the optimum may still be."""
    mean, sd = now.predict(starts)
    assured = (mean + width * sd).min()

    def score(x: Array) -> Array:
        mean, sd = now.predict(x)
        beyond = mean - 2 * width * sd - assured
        return np.where(beyond <= 0, later.predict(x)[1], -beyond)

    return score


def _layout(history: History, fixed: Mapping[str, Any]) -> Layout:
    linear = {
        name: replace(variable, log=False) if isinstance(variable, Schedule) else variable
        for name, variable in history.space.items()
    }
    return Layout(linear, current_orders(history), fixed)
