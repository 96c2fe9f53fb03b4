"""The values that a carried role may take at a fidelity, and which of them is expected to be best.

A *value* here is what `features.role_values` gives.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.peak.outlook import Outlook
from bfo_tune.engine.peak.posterior import SPACING
from bfo_tune.engine.strategies.context import Context

# A range is checked for failures at this many values.
_CHECKED = 33
# A value may lie this far outside its bounds, which allows for rounding.
_ROUNDING = 1e-9


def free(context: Context) -> list[str]:
    """Return the carried roles that the proposal may choose, with batch sizes first."""
    return [name for name in context.layout.carried if name not in context.layout.fixed]


def has_been_compared(context: Context, name: str) -> bool:
    """Whether any two runs differ in this role alone."""
    rungs = (each.rung for each in context.carried[name].evidence)
    return any(len(rung.runs) > len({run.line for run in rung.runs}) for rung in rungs)


def outlook(context: Context, x: Array, name: str) -> Outlook:
    """Return the posterior of a role's best value at the fidelity of `x`."""
    length, size = context.layout.log_fidelities(x)[0].tolist()
    return context.carried[name].outlook((length, size), 0.0)


def whole_range(context: Context, x: Array, name: str) -> tuple[float, float]:
    """Return the least and the greatest value to which a role can be scaled in `x`."""
    layout = context.layout
    extent = context.layout.carried[name].extent
    peak = np.exp(features.role_log_peaks(layout, name, x)[0])
    own = features.role_values(layout, name, x, context.config)[0]
    low, high = own + np.log(np.array([extent.least_top, extent.top]) / peak)
    return float(low), float(high)


def bounds(context: Context, x: Array, name: str) -> tuple[float, float]:
    """Return that range without the ends at which runs fail or break a constraint."""
    observed = context.observed
    low, high = whole_range(context, x, name)
    if observed.failures is None and all(trial.feasible for trial in observed.finished):
        return low, high
    values = np.linspace(low, high, _CHECKED)
    safe = values[context.estimate.is_safe(at_values(context, x, name, values))]
    return (float(safe[0]), float(safe[-1])) if len(safe) else (low, high)


def options(context: Context, x: Array, name: str, bounds: tuple[float, float]) -> Array:
    """Return the values within the bounds that a role, or the main rate, can really take."""
    low, high = bounds
    values = np.append(np.arange(low, high, SPACING / 2), high)
    layout = context.layout
    if not isinstance(layout.axes[name], RoleAxis):
        return values
    points = at_values(context, x, name, values)
    real = np.unique(features.role_values(layout, name, points, context.config))
    inside = real[(real > low - _ROUNDING) & (real < high + _ROUNDING)]
    return np.asarray(inside if len(inside) else real)


def at_values(context: Context, x: Array, name: str, values: Array) -> Array:
    """Return a copy of `x` for each of these values of one role, as near as the space allows."""
    layout = context.layout
    factors = np.exp(values - features.role_values(layout, name, x, context.config))
    return layout.feasible(layout.scaled_in(name, np.repeat(x, len(values), axis=0), factors))
