"""The stage of `auto` that repeats the best trial with one number moved to an untried value.

Weight decay and its like have no effect over most of their range. A stationary kernel then
concludes that they have none anywhere, and expected improvement never varies them again.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.axes import NumberAxis
from bfo_tune.engine.encoding.features import log_means
from bfo_tune.engine.strategies.context import Context

# A trial shows what a number does only if its log mean rates are this near to the best trial's.
_NEAR_RATE = 1.0
# Each gap's width is multiplied by a random factor in this range. That breaks ties, and keeps
# workers that ask at the same moment apart.
_JITTER = (0.95, 1.05)


def propose(context: Context) -> Array | None:
    """Return the best point with one number in its widest untried gap, if a probe is due."""
    layout = context.layout
    rng = context.rng
    config = context.config
    is_turn = len(context.history.trials) % config.probe_every == 0
    # A probe is unlikely to pay, so only the cheapest runs are spent on it.
    if not is_turn or not layout.rates or context.has_cheaper:
        return None
    best = context.leaders[0]
    distances = np.abs(log_means(layout, context.tried) - log_means(layout, best[None]))
    tried = context.tried[(distances < _NEAR_RATE).all(axis=0)]
    numbers = {
        name: axis
        for name, axis in layout.axes.items()
        if isinstance(axis, NumberAxis) and name not in layout.fixed
    }
    widest = config.probe_gap * (len(numbers) + len(layout.carried))
    found = None
    for name, axis in numbers.items():
        column = layout.columns[name]
        marks = np.unique([0.0, *np.clip(tried[:, column].ravel(), 0.0, 1.0), 1.0])
        widths = np.diff(marks) * rng.uniform(*_JITTER, len(marks) - 1)
        at = int(np.argmax(widths))
        value = axis.place(marks[at : at + 1] + widths[at] / 2)[0]
        if widths[at] > widest and marks[at] < value[0] < marks[at + 1]:
            widest = widths[at]
            found = best.copy()
            found[column] = value
    if found is None or not context.surrogate.likely(found[None])[0]:
        return None
    return np.asarray(found)
