"""The stage of `auto` that repeats the best trial with one number moved to an untried value.

Weight decay and its like have no effect over most of their range. A stationary kernel then
concludes that they have none anywhere, and expected improvement never varies them again.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.axes import NumberAxis
from bfo_tune.engine.encoding.features import log_means
from bfo_tune.engine.strategies.context import Context


def propose(context: Context) -> Array | None:
    """Return the best point with one number in its widest untried gap, if a probe is due."""
    layout, rng, config = context.layout, context.rng, context.config
    # A probe is a long shot, so only the shortest runs are spent on it.
    if len(context.history.trials) % config.probe_every or not layout.rates or context.has_cheaper:
        return None
    # Only trials at about the best mean rate show what a number does.
    best, tried = context.leaders[0], context.tried
    tried = tried[
        (np.abs(log_means(layout, tried) - log_means(layout, best[None])) < 1).all(axis=0)
    ]
    numbers = {
        name: axis
        for name, axis in layout.axes.items()
        if isinstance(axis, NumberAxis) and name not in layout.fixed
    }
    widest, found = config.probe_gap * (len(numbers) + len(layout.carried)), None
    for name, axis in numbers.items():
        column = layout.columns[name]
        marks = np.unique([0.0, *np.clip(tried[:, column].ravel(), 0.0, 1.0), 1.0])
        # The jitter breaks ties, and keeps workers that ask at the same moment apart.
        widths = np.diff(marks) * rng.uniform(0.95, 1.05, len(marks) - 1)
        at = int(np.argmax(widths))
        value = axis.place(marks[at : at + 1] + widths[at] / 2)[0]
        if widths[at] > widest and marks[at] < value[0] < marks[at + 1]:
            widest, found = widths[at], best.copy()
            found[column] = value
    return found if found is not None and context.surrogate.likely(found[None])[0] else None
