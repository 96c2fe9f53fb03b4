"""Where the best value of each role lies, in the user's own units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bfo_tune._trials import Level, Prediction
from bfo_tune._trials.roles import height
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.strategies import carrying, incumbent
from bfo_tune.engine.strategies.context import Context

# A wider interval than this factor says that the runs have not placed the best peak.
_WIDEST = 1000.0
_QUANTILES = [0.05, 0.5, 0.95]


def of(context: Context, params: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Return a 90% interval for each role's best value in a full run like that of `params`.

    There are none without a proxy, or if no run has learnt anything.
    """
    layout, target = context.layout, context.history.fidelity.target
    if not layout.proxies or not context.has_learnt:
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
    context: Context, params: Mapping[str, Any], name: str, level: Level
) -> tuple[float, float, float]:
    """Return the 5%, 50% and 95% quantiles of a role's best number or peak at a level.

    They are for the shapes and the batch size in `params`. Only the main rate's may lie outside its
    range, since the range of another role is mostly what the user can afford.
    """
    layout, config = context.layout, context.config
    x = layout.encode([Prediction({**params, **level})])
    if name not in layout.carried:
        offsets = incumbent.outlook(context, x).quantiles(_QUANTILES) - incumbent.own_rates(
            context, x
        )
        low, middle, high = (height(params[name]) * np.exp(offsets)).tolist()
        return low, middle, high
    quantiles = carrying.outlook(context, x, name).quantiles(_QUANTILES)
    offsets = quantiles - features.role_values(layout, name, x, config)
    axis = layout.carried[name]
    values = np.exp(features.log_heights(layout, name, x) + offsets)
    values = np.clip(values, axis.extent.least_height, axis.extent.top)
    if isinstance(axis, RoleAxis):  # The best option may be the one just beyond either end.
        nearest = axis.nearest(values[:, None])[:, 0]
        values[[0, 2]] = min(values[0], nearest[0]), max(values[2], nearest[2])
    low, middle, high = values.tolist()
    return low, middle, high


def _opened(context: Context, low: float, middle: float, high: float) -> tuple[float, float]:
    """Nothing ran beyond the range, so the runs cannot bound a best peak that lies there."""
    posterior = context.peak.posterior
    if math.log(middle) > posterior.setting.high:
        high = max(high, math.exp(posterior.grid[-1]))
    if math.log(middle) < posterior.setting.low:
        low = min(low, math.exp(posterior.grid[0]))
    return low, high
