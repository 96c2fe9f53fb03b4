"""What `method="auto"` expects of a loss, around the best trial, before it fits anything.

All sizes are in the units of `warping.squash`. They were chosen on several hundred random
problems, none of them in the benchmark (see docs/method.md).
"""

from __future__ import annotations

import numpy as np

from bfo_tune._bernstein import Array
from bfo_tune.engine import cliff, features, warping
from bfo_tune.engine.belief import Frame
from bfo_tune.engine.kernel import Group
from bfo_tune.engine.layout import Layout
from bfo_tune.engine.model import Inputs

# The prior mean: an untried point is mediocre, more so if it leaves much noise at the end of the
# run (a linear decay's log residue is about 1.3).
BASE, TILT = 1.5, 0.7
# The deviations of the mean's level and of that tilt, which the trials then correct.
OFFSET, RESIDUE_TREND = 0.2, 0.2
# Trials beyond the cliff are fitted loosely, or they would shorten the lengthscales in the valley.
BEYOND_TARGET, BEYOND_NOISE = 1.2, 1.3
_LINEAR_RESIDUE = 1.3


def frame(layout: Layout, x: Array, losses: Array) -> Frame:
    """Set up the regression for the trials at `x`."""
    gaps = warping.gaps(losses)
    edge = cliff.locate(layout, x, gaps)
    y = warping.squash(gaps, ~edge.beyond)
    y[edge.beyond] = np.minimum(y[edge.beyond], BEYOND_TARGET)
    best = x[[np.argmin(gaps)]]
    centres = {n: features.rate(a, best[:, layout.columns[n]]) for n, a in layout.rates.items()}

    def describe(points: Array) -> Inputs:
        groups: list[Group] = []
        mean, trend = np.full(len(points), BASE), [np.full((len(points), 1), OFFSET)]
        for name, axis in layout.axes.items():
            part = points[:, layout.columns[name]]
            if name not in centres:
                groups.append(features.plain(axis, part))
                continue
            rate, centre = features.rate(layout.rates[name], part), centres[name]
            groups += [*rate, *edge.closeness(name, layout.rates[name], part)]
            trend.append(RESIDUE_TREND * (rate.residue.z - centre.residue.z))
            mean += TILT * (rate.residue.z[:, 0] - _LINEAR_RESIDUE)
        return Inputs(groups, np.hstack(trend), mean)

    return Frame(describe, y, np.where(edge.beyond, BEYOND_NOISE, 0.0), edge.blown, edge.hazard)
