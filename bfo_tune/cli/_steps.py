"""Curves for a schedule with a step, whose set-points are rounded to what the equipment can do."""

from dataclasses import replace

import numpy as np

from bfo_tune._trials import Trial
from bfo_tune._trials.feasible import on_step
from bfo_tune._trials.record import BASELINE, CONFIRMING
from bfo_tune.cli import _set_points
from bfo_tune.cli._sheets import columns
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule, Space

_MOST_ROUNDS = 20


def rounded(space: Space, trial: Trial, points: int) -> Trial:
    """Return a new trial with the curves that fit its set-points as a sheet will print them."""
    if trial.stage in (BASELINE, *CONFIRMING):  # They are known by their exact params.
        return trial
    curves = {
        name: _settled(variable, trial.params[name], points)
        for name, variable in space.items()
        if isinstance(variable, Schedule) and variable.step
    }
    return replace(trial, params={**trial.params, **curves})


def _settled(schedule: Schedule, curve: Curve, points: int) -> Curve:
    """Round and fit in turn, until the fitted curve rounds to the set-points that it was fitted to.

    Only the curve is stored, so this is what lets a sheet be printed again and checked.
    """
    shown = columns.columns({"x": schedule}, points)
    times = np.array([column.time(curve.warmup) for column in shown if not column.is_share])
    earlier = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        values = np.array([on_step(schedule, x) for x in curve(times).tolist()])
        if np.array_equal(values, earlier):
            break
        body = _set_points.body(times, values, curve.warmup, curve.hold)
        fitted = _set_points.fit_inside(schedule, *body, [curve.order])
        curve, earlier = Curve(fitted.coefficients, warmup=curve.warmup, hold=curve.hold), values
    return curve
