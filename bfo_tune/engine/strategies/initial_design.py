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
# Each range fraction is moved at random by up to this much, so that seeds differ.
_JITTER = 0.03
# The design has this many trials. Without a main schedule it has one more for each parameter, of at
# most `_MOST_PARAMETERS`.
_FEWEST_TRIALS = 2
_MOST_PARAMETERS = 8
# The Latin hypercube has as many rows as the design, within these bounds, and is then drawn anew.
_FEWEST_ROWS = 4
_MOST_ROWS = 1024
# This many first trials keep the other numbers to the middle of their ranges.
_NARROW_TRIALS = 4
# Once the rate has had its trials, each further one bends the profile by this much more.
_BEND_PER_TRIAL = 0.05
_MOST_BEND = 0.4
# A curve on a linear scale has no peak to vary, so it is always bent by this much.
_LINEAR_BEND = 0.08
# Such a curve has its mean in the middle half of the range. It spans `_LEAST_SLOPE` of the range,
# and up to `_FURTHER_SLOPE` more.
_LEAST_SLOPE = 0.1
_FURTHER_SLOPE = 0.65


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
    return len(seen.finished) + len(seen.stopped) + len(seen.failed)


def _size(context: Context) -> int:
    """How many trials the design has."""
    layout = context.layout
    given = context.history.settings.n_startup_trials
    if given is not None:
        return given
    if layout.main is not None:
        return _FEWEST_TRIALS
    return _FEWEST_TRIALS + min(len(layout.axes) - len(layout.fixed), _MOST_PARAMETERS)


def fractions(context: Context) -> Array:
    """Return the trial's row of a Latin hypercube, with two columns for each parameter.

    It follows from the trial's number, so parallel workers need not know each other.
    """
    rows = min(max(_size(context), _FEWEST_ROWS), _MOST_ROWS)
    hypercube, row = divmod(context.number, rows)
    # All trials of one hypercube draw the same permutations.
    shared = np.random.default_rng([context.history.settings.seed, hypercube, rows])
    cells = [[shared.permutation(rows)[row] for _ in range(2)] for _ in context.layout.axes]
    return np.asarray((np.array(cells) + context.rng.random((len(cells), 2))) / rows)


def _design(context: Context) -> Array:
    number = context.number
    config = context.config
    row = fractions(context)
    is_listed = number < len(_RANGE_FRACTIONS)
    range_fraction = _RANGE_FRACTIONS[number] if is_listed else number * _GOLDEN % 1
    range_fraction += context.rng.uniform(-_JITTER, _JITTER)
    # With many parallel trials, the later ones also vary the other parameters and the profile.
    so_far = len(context.history.trials)
    is_narrow = context.layout.main is not None and so_far < _NARROW_TRIALS
    width = config.start_width if is_narrow else 1.0
    bend = min(_BEND_PER_TRIAL * max(so_far - config.rate_trials, 0), _MOST_BEND)
    return point(context, range_fraction, row, width, bend)


def point(
    context: Context, range_fraction: float, fractions: Array, width: float, bend: float
) -> Array:
    """Return one point of the design.

    Args:
        context: The inputs of the proposal.
        range_fraction: Where the main schedule's usual curve lies in its range.
        fractions: Two numbers in [0, 1] for each parameter. The first places it, and the second is
            the steepness of a curve on a linear scale.
        width: The middle share of their ranges to which the other numbers and curves keep.
        bend: The size of a random change to each curve.
    """
    layout = context.layout
    rng = context.rng
    parts = []
    for (name, axis), (fraction, second) in zip(layout.axes.items(), fractions, strict=True):
        if not isinstance(axis, ChoiceAxis):
            fraction = range_fraction if name == layout.main else 0.5 + width * (fraction - 0.5)
        if not isinstance(axis, CurveAxis):
            parts.append(axis.place(np.array([fraction])))
        elif axis.decades:
            parts.append(axis.move(axis.place(np.array([fraction])), rng, np.array([bend])))
        else:
            curve = _slope(axis, fraction, second)
            parts.append(axis.move(curve, rng, np.array([_LINEAR_BEND + bend])))
    return np.asarray(layout.join(parts)[0])


def _slope(axis: CurveAxis, fraction: float, steepness: float) -> Array:
    """The usual curve on a linear scale, with a mean and a steepness that stay off the bounds."""
    extent = axis.extent
    x = axis.place(np.ones(1))
    c = axis.coefficients(x)
    middle = extent.bottom + (0.25 + fraction / 2) * (extent.top - extent.bottom)
    c[:] = middle + (_LEAST_SLOPE + _FURTHER_SLOPE * steepness) * (c - c.mean())
    return x
