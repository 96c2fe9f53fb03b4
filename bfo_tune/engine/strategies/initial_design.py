"""The first trials of `auto`: a space-filling design that depends on no result.

Heights are fractions of the range of the lead schedule (see `Layout.lead`), on its log scale.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.axes import ChoiceAxis, CurveAxis
from bfo_tune.engine.strategies.context import Context

# The best rate is usually in the upper half of a user's range, and the lower half rarely diverges.
_HEIGHTS = (0.75, 0.25, 0.5, 0.92, 0.63, 0.38, 0.1, 0.84)
# From there, steps of the golden ratio spread any number of trials evenly.
_GOLDEN = (5**0.5 - 1) / 2


def at_start(context: Context) -> Array | None:
    """Return a point of the design until enough trials have ended."""
    seen = context.observed
    ended = len(seen.finished) + len(seen.stopped) + len(seen.crashed)
    return _design(context) if ended < _size(context) else None


def while_flat(context: Context) -> Array | None:
    """Return a further point of the design while all results are equal: no model can be fitted."""
    return None if context.observed.varied else _design(context)


def _size(context: Context) -> int:
    given, layout = context.history.settings.n_startup_trials, context.layout
    others = 0 if layout.lead is not None else min(len(layout.axes) - len(layout.fixed), 8)
    return 2 + others if given is None else given


def _design(context: Context) -> Array:
    """The point follows from the trial's number, so parallel workers need not know each other."""
    layout, number, rng, config = context.layout, context.number, context.rng, context.config
    # A Latin hypercube for each block of trials, with two columns for each parameter.
    block = min(max(_size(context), 4), 1024)
    shared = np.random.default_rng([context.history.settings.seed, number // block, block])
    cells = [[shared.permutation(block)[number % block] for _ in range(2)] for _ in layout.axes]
    fractions = (np.array(cells) + rng.random((len(cells), 2))) / block
    height = _HEIGHTS[number] if number < len(_HEIGHTS) else number * _GOLDEN % 1
    height += rng.uniform(-0.03, 0.03)
    # With many parallel trials, the later ones also vary the other parameters and the profile.
    so_far = len(context.history.trials)
    width = config.start_width if layout.lead is not None and so_far < 4 else 1.0
    bend = min(0.05 * max(so_far - config.height_trials, 0), 0.4)
    return point(context, height, fractions, width, bend)


def point(context: Context, height: float, fractions: Array, width: float, bend: float) -> Array:
    """The lead's usual curve at `height`, and the rest at `fractions` of the middle `width`."""
    layout, rng, parts = context.layout, context.rng, []
    for (name, axis), (fraction, second) in zip(layout.axes.items(), fractions, strict=True):
        if not isinstance(axis, ChoiceAxis):
            fraction = height if name == layout.lead else 0.5 + width * (fraction - 0.5)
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
