"""The first trials of `auto`: a space-filling design that depends on no result.

A range fraction is a place in the range of the main schedule (see `Layout.main`), on its log scale.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.axes import ChoiceAxis, CurveAxis
from bfo_tune.engine.strategies.context import Context

# The best rate is usually in the upper half of a user's range, and the lower half rarely diverges.
_RANGE_FRACTIONS = (0.75, 0.25, 0.5, 0.92, 0.63, 0.38, 0.1, 0.84)
# From there, steps of the golden ratio spread any number of trials evenly.
_GOLDEN = (5**0.5 - 1) / 2


def on_request(context: Context) -> Array | None:
    """Return a point of the design until the user's `n_startup_trials` have ended."""
    wanted = context.history.settings.n_startup_trials
    return _design(context) if _ended(context) < (wanted or 0) else None


def while_needed(context: Context) -> Array | None:
    """Return a point of the design while there are too few results, or all are equal, to model."""
    is_ready = _ended(context) >= _size(context) and context.observed.varied
    return None if is_ready else _design(context)


def _ended(context: Context) -> int:
    seen = context.observed
    return len(seen.finished) + len(seen.stopped) + len(seen.crashed)


def _size(context: Context) -> int:
    given, layout = context.history.settings.n_startup_trials, context.layout
    others = 0 if layout.main is not None else min(len(layout.axes) - len(layout.fixed), 8)
    return 2 + others if given is None else given


def fractions(context: Context) -> Array:
    """Return the trial's row of a Latin hypercube, with two columns for each parameter.

    It follows from the trial's number, so parallel workers need not know each other.
    """
    number, block = context.number, min(max(_size(context), 4), 1024)
    shared = np.random.default_rng([context.history.settings.seed, number // block, block])
    cells = [
        [shared.permutation(block)[number % block] for _ in range(2)] for _ in context.layout.axes
    ]
    return np.asarray((np.array(cells) + context.rng.random((len(cells), 2))) / block)


def _design(context: Context) -> Array:
    layout, number, rng, config = context.layout, context.number, context.rng, context.config
    row = fractions(context)
    range_fraction = (
        _RANGE_FRACTIONS[number] if number < len(_RANGE_FRACTIONS) else number * _GOLDEN % 1
    )
    range_fraction += rng.uniform(-0.03, 0.03)
    # With many parallel trials, the later ones also vary the other parameters and the profile.
    so_far = len(context.history.trials)
    width = config.start_width if layout.main is not None and so_far < 4 else 1.0
    bend = min(0.05 * max(so_far - config.rate_trials, 0), 0.4)
    return point(context, range_fraction, row, width, bend)


def point(
    context: Context, range_fraction: float, fractions: Array, width: float, bend: float
) -> Array:
    """The usual main curve at `range_fraction`, the rest at `fractions` of the middle `width`."""
    layout, rng, parts = context.layout, context.rng, []
    for (name, axis), (fraction, second) in zip(layout.axes.items(), fractions, strict=True):
        if not isinstance(axis, ChoiceAxis):
            fraction = range_fraction if name == layout.main else 0.5 + width * (fraction - 0.5)
        if not isinstance(axis, CurveAxis):
            parts.append(axis.place(np.array([fraction])))
        elif axis.decades:
            parts.append(axis.move(axis.place(np.array([fraction])), rng, np.array([bend])))
        else:
            parts.append(axis.move(_slope(axis, fraction, second), rng, np.array([0.08 + bend])))
    return np.asarray(layout.join(parts)[0])


def _slope(axis: CurveAxis, level: float, slant: float) -> Array:
    """The usual curve on a linear scale, at some level and steepness that stay off the bounds."""
    bottom, top = axis.extent.bottom, axis.extent.top
    x = axis.place(np.ones(1))
    c = axis.coefficients(x)
    middle = bottom + (0.25 + level / 2) * (top - bottom)
    c[:] = middle + (0.1 + 0.65 * slant) * (c - c.mean())
    return x
