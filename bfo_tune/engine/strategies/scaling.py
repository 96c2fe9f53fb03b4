"""The rates that the main schedule may take at a fidelity, and how to scale a point to one.

`carrying` does the same for the other roles. A *rate* here is as `peak` defines it, and is given as
it would be with the reference's options and the middle batch size.
"""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.features import coupling, main_peaks, main_rates
from bfo_tune.engine.peak.outlook import Outlook
from bfo_tune.engine.strategies.context import Context

# A curve is flat at the schedule's `low` if its peak is at most this many times as high.
_FLAT = 1.01


def own_rates(context: Context, x: Array) -> Array:
    """Return the rates of points, without the effect of their options and batch size."""
    return np.asarray(main_rates(context.layout, x) - slide(context, x))


def slide(context: Context, x: Array) -> Array:
    """Return how much higher the best rate is for the options and the batch size of `x`."""
    of_batch = coupling(context.layout, x, context.config)
    has_options = any(isinstance(axis, ChoiceAxis) for axis in context.layout.searched.values())
    if not has_options or not context.has_cheaper:
        return of_batch
    aligned = context.estimate.aligned
    return of_batch + aligned.slide(x) - aligned.slide(context.peak.reference)


def outlook(context: Context, x: Array) -> Outlook:
    """Return the posterior of the best rate for the shape of `x`, at its fidelity."""
    layout = context.layout
    length, size = layout.log_fidelities(x)[0].tolist()
    lift = float(main_peaks(layout, x)[0] - main_rates(layout, x)[0])
    return context.peak.posterior.outlook((length, size), lift)


def rate_range(context: Context, x: Array) -> tuple[float, float]:
    """Return the lowest and the highest rate to which `x` can be scaled."""
    layout = context.layout
    setting = context.peak.posterior.setting
    highest = max(min(setting.high, _below_blow_ups(context)), setting.low)
    base = _base(context, x)
    peak = np.exp(main_peaks(layout, x))
    factors = np.maximum(np.exp([setting.low, highest]) - base, 0.0) / (peak - base)
    ends = np.vstack([_stretched(context, x, factor) for factor in factors])
    low, high = main_rates(layout, ends) - slide(context, x)
    return float(low), float(high)


def is_too_high(context: Context, x: Array) -> bool:
    """Whether the peak of `x` is near or above one that blew up at this fidelity."""
    return bool(main_peaks(context.layout, x)[0] > _below_blow_ups(context))


def at_rate(context: Context, x: Array, rate: float) -> Array:
    """Return the point `x` with its rate schedules scaled to a rate, as far as the range allows."""
    layout = context.layout
    wanted = np.clip(rate, *rate_range(context, x)) + slide(context, x)
    # A curve's mean is linear in the stretch, so the means at 0 and at 1 give the factor.
    flat, own = np.exp(main_rates(layout, np.vstack([_stretched(context, x, 0.0), x])))
    factor = float((np.exp(wanted[0]) - flat) / (own - flat))
    stretched = _stretched(context, x, factor)
    # Any further rate schedules change their mean in the same ratio.
    result = layout.rescaled(x, np.exp(wanted) / own)
    columns = layout.columns[str(layout.main)]
    result[:, columns] = stretched[:, columns]
    return np.asarray(layout.feasible(result)[0])


def _below_blow_ups(context: Context) -> float:
    """A log peak below those that blew up at this fidelity, with nothing sound above them.

    The model may put such a run down to an accident, but an expensive run is not risked on that.
    Some hosts show divergence as a failure, so until the fidelity has a result, failures count too.
    """
    layout = context.layout
    blown_up = context.peak.blown_up
    own = [trial for trial in context.history.at_fidelity(layout.fixed) if trial.stage != ADDED]
    sound = [t for t in own if t.state == "complete" and t.id not in blown_up]
    lost = [t for t in own if t.id in blown_up or (t.state == "failed" and not sound)]
    lost = [trial for trial in lost if trial.id not in context.observed.harmless]
    if not lost or not context.has_cheaper:
        return math.inf
    highest_sound = main_peaks(layout, layout.encode(sound)).max(initial=-np.inf)
    lost_peaks = main_peaks(layout, layout.encode(lost))
    lowest_lost = lost_peaks[lost_peaks > highest_sound].min(initial=np.inf)
    halfway = (lowest_lost + highest_sound) / 2 if sound else -math.inf
    return float(max(lowest_lost - context.config.retreat, halfway))


def _stretched(context: Context, x: Array, factor: float) -> Array:
    """The point `x` with its main curve stretched, so that one that ends at `low` still does."""
    name = str(context.layout.main)
    base = _base(context, x)
    x = x.copy()
    c = context.layout.rates[name].coefficients(x[:, context.layout.columns[name]])
    c[:] = base + factor * (c - base)  # The coefficients are a view of `x`.
    return x


def _base(context: Context, x: Array) -> float:
    """The value that stretching leaves in place: the schedule's `low`, unless `x` is flat there."""
    low = context.layout.rates[str(context.layout.main)].low
    peak = np.exp(main_peaks(context.layout, x)[0])
    return low if peak > _FLAT * low else 0.0
