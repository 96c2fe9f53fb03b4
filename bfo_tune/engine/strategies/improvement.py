"""The main stage of `auto`: maximise expected improvement within a trust region."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import acquisition
from bfo_tune.engine.encoding.features import log_means
from bfo_tune.engine.strategies.context import Context

# The maximisation starts from this many points near the leading trials, and as many anywhere.
_STARTS = 96


def propose(context: Context) -> Array:
    """Return the point of highest expected improvement on the best posterior mean."""
    layout, rng, config = context.layout, context.rng, context.config
    model, leaders = context.surrogate, context.leaders
    centres = [leaders[:1]]
    if model.constraint is not None:
        # The best feasible trial may have a poor curve, which a trial that broke the constraint
        # can correct. So that trial and its curve are starting points, with a trust region too.
        ratings = model.predict(model.x)[0] + 1e3 * model.problem.diverged
        centres.append(model.aligned.carried(model.x[[np.argmin(ratings)]]))
        leaders = np.vstack([leaders[:2], centres[1], _with_curves(context, *centres)])
    near = np.repeat(leaders, _STARTS // 4, axis=0)
    near = model.aligned.following(
        layout.move(near, rng, 0.5 * 0.05 ** rng.random(len(near))), near
    )
    usual = layout.join([axis.place(rng.random(_STARTS // 2)) for axis in layout.axes.values()])
    starts = np.vstack([near, usual, layout.draw(rng, _STARTS // 2)])

    best = model.predict(leaders[:1])[0][0]
    if layout.fixed:
        # No trial may have the fixed values yet, so the incumbent is the best prediction for them.
        best = model.best_expected(starts, best)
    if context.observed.pending:
        pending = layout.encode(context.observed.pending)
        best, model = model.best_expected(pending, best), model.with_pending(pending)

    radius = config.trust_region * (1 + len(model.trials) / 30)
    log_mean_rates = np.array([log_means(layout, model.aligned(centre)) for centre in centres])

    def score(x: Array) -> Array:
        mean, sd = model.predict(x)
        distances = np.abs(log_means(layout, model.aligned(x)) - log_mean_rates)
        outside = np.maximum(distances - radius, 0.0).sum(axis=1).min(axis=0)
        gain = acquisition.log_expected_improvement(mean, config.exploration_scale * sd, best)
        # Under a constraint a noisy trial is still useful, since it shows where the limit lies.
        if model.constraint is None:
            gain += acquisition.log_noise_discount(sd, model.posterior.hyper.noise)
        return np.asarray(gain + model.log_success(x) - 20 * outside)

    return acquisition.maximise(acquisition.untried(score, context.tried), starts, layout, rng)


def _with_curves(context: Context, x: Array, donor: Array) -> Array:
    """The point `x` with the rate schedules of `donor`, at the mean rate that suits `x`."""
    mixed = x.copy()
    for name in context.layout.rates:
        mixed[:, context.layout.columns[name]] = donor[:, context.layout.columns[name]]
    return context.surrogate.aligned.following(mixed, donor)
