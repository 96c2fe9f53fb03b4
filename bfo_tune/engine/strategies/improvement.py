"""The main stage of `auto`: maximise expected improvement within a trust region."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import acquisition
from bfo_tune.engine.encoding.features import log_means
from bfo_tune.engine.strategies.context import LEADERS, Context

# The maximisation starts from this many points near the leading trials, and as many anywhere.
_STARTS = 96
# The starts near a leader are moved by at most this much, and by at least this share of it.
_LARGEST_STEP = 0.5
_SMALLEST_SHARE = 0.05
# The trust region doubles its radius over this many trials. Beyond it, the log of the expected
# improvement is lowered by `_OUTSIDE_PENALTY` for each unit of log mean rate.
_DOUBLING_TRIALS = 30
_OUTSIDE_PENALTY = 20
# This is far above any target, so that adding it ranks a diverged trial last.
_DIVERGED_PENALTY = 1e3


def propose(context: Context) -> Array:
    """Return the point of highest expected improvement on the best posterior mean."""
    layout = context.layout
    config = context.config
    model = context.surrogate
    leaders, centres = _leaders_and_centres(context)
    starts = _starts(context, leaders)

    best = model.predict(leaders[:1])[0][0]
    if layout.fixed:
        # No trial may have the fixed values yet, so the incumbent is the best prediction for them.
        best = model.best_expected(starts, best)
    if context.observed.pending:
        pending = layout.encode(context.observed.pending)
        best = model.best_expected(pending, best)
        model = model.with_pending(pending)

    radius = config.trust_region * (1 + len(model.trials) / _DOUBLING_TRIALS)
    log_mean_rates = np.array([log_means(layout, model.aligned(centre)) for centre in centres])

    def score(x: Array) -> Array:
        mean, sd = model.predict(x)
        distances = np.abs(log_means(layout, model.aligned(x)) - log_mean_rates)
        outside = np.maximum(distances - radius, 0.0).sum(axis=1).min(axis=0)
        gain = acquisition.log_expected_improvement(mean, config.exploration_scale * sd, best)
        # Under a constraint a noisy trial is still useful, since it shows where the limit lies.
        if model.constraint is None:
            gain += acquisition.log_noise_discount(sd, model.posterior.hyper.noise)
        return np.asarray(gain + model.log_success(x) - _OUTSIDE_PENALTY * outside)

    untried = acquisition.untried(score, context.tried)
    return acquisition.maximise(untried, starts, layout, context.rng)


def _leaders_and_centres(context: Context) -> tuple[Array, list[Array]]:
    """The points to start near, with the best first, and the centre of each trust region."""
    model = context.surrogate
    leaders = context.leaders
    best = leaders[:1]
    if model.constraint is None:
        return leaders, [best]
    # The best feasible trial may have a poor curve, which a trial that broke the constraint can
    # correct. So the best of all trials and its curve are starting points, with a trust region too.
    ratings = model.predict(model.x)[0] + _DIVERGED_PENALTY * model.problem.diverged
    unconstrained = model.aligned.carried(model.x[[np.argmin(ratings)]])
    mixed = _with_curves(context, best, unconstrained)
    return np.vstack([leaders[:2], unconstrained, mixed]), [best, unconstrained]


def _starts(context: Context, leaders: Array) -> Array:
    """Points near the leaders, points with the usual curves, and points drawn at random."""
    layout = context.layout
    rng = context.rng
    origins = np.repeat(leaders, _STARTS // LEADERS, axis=0)
    sizes = acquisition.step_sizes(_LARGEST_STEP, len(origins), rng, _SMALLEST_SHARE)
    near = context.surrogate.aligned.following(layout.move(origins, rng, sizes), origins)
    usual = layout.join([axis.place(rng.random(_STARTS // 2)) for axis in layout.axes.values()])
    return np.vstack([near, usual, layout.draw(rng, _STARTS // 2)])


def _with_curves(context: Context, x: Array, donor: Array) -> Array:
    """The point `x` with the rate schedules of `donor`, at the mean rate that suits `x`."""
    mixed = x.copy()
    for name in context.layout.rates:
        mixed[:, context.layout.columns[name]] = donor[:, context.layout.columns[name]]
    return context.surrogate.aligned.following(mixed, donor)
