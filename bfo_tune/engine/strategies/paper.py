"""`method="paper"`: Algorithm 1 of Vellanki et al. (AAAI 2019), with GP-UCB-PE for batches."""

import math
from dataclasses import replace

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import acquisition
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp.kernel import Group
from bfo_tune.engine.gp.regression import Inputs
from bfo_tune.engine.strategies.context import Context, Stage
from bfo_tune.engine.surrogate import warping
from bfo_tune.engine.surrogate.model import Regression, Surrogate
from bfo_tune.space import Schedule, Space

# The paper does not say how many random observations it starts from.
STARTUP = 5
# The acquisition function's maximisation starts from the trials and from this many random points.
DRAWS = 256
# A pending trial covers a point if its result would remove this share of the point's deviation.
COVERED = 0.3


def _random(context: Context) -> Array | None:
    observed = context.observed
    startup = context.history.settings.n_startup_trials
    seen = len(observed.finished) + len(observed.stopped)
    wanted = STARTUP if startup is None else startup
    if seen < wanted or not observed.finished:
        return np.asarray(context.layout.draw(context.rng, 1)[0])
    return None


def _upper_confidence_bound(context: Context) -> Array:
    layout = context.layout
    rng = context.rng
    observed = context.observed
    now = context.surrogate
    seen = len(observed.finished) + len(observed.stopped)
    tried = context.tried
    starts = np.vstack([layout.draw(rng, DRAWS), layout.feasible(now.x)])
    # A column that cannot vary, such as a fixed warm-up, is no dimension.
    dimensions = sum(np.ptp(starts, axis=0) > 0)
    width = math.sqrt(acquisition.paper_beta(seen + 1, dimensions))

    def maximise(score: acquisition.Score) -> Array:
        def safe(x: Array) -> Array:
            return score(x) + width * now.log_success(x)

        return acquisition.maximise(acquisition.untried(safe, tried), starts, layout, rng)[None]

    def confidence_bound(x: Array) -> Array:
        mean, sd = now.predict(x)
        return width * sd - mean

    x = maximise(confidence_bound)
    if observed.pending:
        later = now.with_pending(layout.encode(observed.pending))
        # One trial of a batch follows the bound and the others explore. Trials that end one by one
        # form no batches, so the test is whether a pending trial follows it already.
        if later.predict(x)[1] < (1 - COVERED) * now.predict(x)[1]:
            x = maximise(_pure_exploration(now, later, width, starts))
    return np.asarray(x[0])


STAGES: list[tuple[str, Stage]] = [
    ("initial design", _random),
    ("upper confidence bound", _upper_confidence_bound),
]


def formulate(layout: Layout, x: Array, losses: Array, config: Config) -> Regression:
    """A zero-mean process on the coefficients, scaled to [0, 1], and the other variables."""

    def describe(points: Array) -> Inputs:
        groups = []
        for axis, part in layout.split(points):
            if isinstance(axis, CurveAxis):
                phases = part[:, axis.order + 1 :]  # These are the warm-up and the hold.
                z = np.hstack([axis.unit(axis.coefficients(part)), phases])
                groups.append(Group(z, lengthscale=1.0))
            else:
                groups.append(features.plain(axis, part, config))
        return Inputs.plain(groups)

    y = warping.standardise(warping.gaps(losses))
    unwarp = warping.inverse(layout.fidelity_keys, x, y, losses)
    return Regression(describe, y, np.zeros(len(y)), np.isinf(losses), unwarp)


def _pure_exploration(
    now: Surrogate, later: Surrogate, width: float, starts: Array
) -> acquisition.Score:
    """The deviation left after the pending trials, where the optimum may still be."""
    mean, sd = now.predict(starts)
    assured = (mean + width * sd).min()

    def score(x: Array) -> Array:
        mean, sd = now.predict(x)
        excess = mean - 2 * width * sd - assured
        return np.where(excess <= 0, later.predict(x)[1], -excess)

    return score


def on_linear_scales(space: Space) -> Space:
    """Return the space as this method models it: with every schedule on a linear scale."""
    return {n: replace(v, log=False) if isinstance(v, Schedule) else v for n, v in space.items()}
