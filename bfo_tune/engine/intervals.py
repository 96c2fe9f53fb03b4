"""Where the best value of each role lies, in the user's own units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Fidelity, Prediction
from bfo_tune._trials.roles import BATCH_SIZE, LEARNING_RATE, peak_or_value
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.strategies import carrying, scaling
from bfo_tune.engine.strategies.context import Context

# A wider interval than this factor says that the runs have not placed the best peak.
_WIDEST = 1000.0
_QUANTILES = [0.05, 0.5, 0.95]


def of(context: Context, params: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Return a 90% interval for each role's best value in a full run like that of `params`.

    There are none without a length or size, or if no run has learnt anything.
    """
    layout = context.layout
    target = context.history.fidelity_space.target
    if not layout.fidelity_variables or not context.has_learnt:
        return {}
    intervals = {}
    for name in layout.roles:
        low, middle, high = best_values(context, params, name, target)
        if name in layout.carried:
            intervals[name] = low, high
        elif high <= _WIDEST * low:
            intervals[name] = _opened(context, low, middle, high)
    return intervals


def best_values(
    context: Context, params: Mapping[str, Any], name: str, fidelity: Fidelity
) -> tuple[float, float, float]:
    """Return the 5%, 50% and 95% quantiles of a role's best number or peak at a fidelity.

    They are for the shapes in `params`. Only the main rate's may lie outside its range, since the
    range of another role is mostly what the user can afford.
    """
    layout = context.layout
    x = layout.encode([Prediction({**params, **fidelity})])
    if name in layout.carried:
        outlook = carrying.outlook(context, x, name)
        own = features.role_values(layout, name, x, context.config)
    else:
        outlook = scaling.outlook(context, x)
        own = scaling.own_rates(context, x)
    best = outlook.quantiles(_QUANTILES)
    if layout.roles[name] == LEARNING_RATE:
        # The best rate depends on the best batch size, which is uncertain too.
        shifts = _of_best_batch(context, x)
        if shifts is not None:
            best = np.quantile(np.add.outer(outlook.sample(), shifts), _QUANTILES)
    values = peak_or_value(params[name]) * np.exp(best - own)
    axis = layout.carried.get(name)
    if axis is not None:
        values = np.clip(values, axis.extent.least_top, axis.extent.top)
    if isinstance(axis, RoleAxis):
        values = axis.nearest(values[:, None])[:, 0]
    low, middle, high = values.tolist()
    return low, middle, high


def _of_best_batch(context: Context, x: Array) -> Array | None:
    """Equally likely amounts by which the best batch size would move the log rates of `x`."""
    layout = context.layout
    config = context.config
    name = next((name for name in layout.carried if layout.roles[name] == BATCH_SIZE), None)
    if name is None:
        return None
    points = carrying.at_values(context, x, name, carrying.outlook(context, x, name).sample())
    return features.coupling(layout, points, config) - features.coupling(layout, x, config)


def _opened(context: Context, low: float, middle: float, high: float) -> tuple[float, float]:
    """Widen the interval if its median lies beyond the range, where no run can bound it."""
    posterior = context.peak.posterior
    if math.log(middle) > posterior.setting.high:
        high = max(high, math.exp(posterior.grid[-1]))
    if math.log(middle) < posterior.setting.low:
        low = min(low, math.exp(posterior.grid[0]))
    return low, high
