"""The surrogate: a Gaussian process fitted to a search's observations."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import Trial
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import NumberAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.role_axis import RoleAxis
from bfo_tune.engine.gp import regression
from bfo_tune.engine.gp.regression import Inputs, Posterior
from bfo_tune.engine.surrogate import alignment
from bfo_tune.engine.surrogate.alignment import Alignment
from bfo_tune.engine.surrogate.failures import FailureModel
from bfo_tune.engine.surrogate.observations import MOST_TRIALS, Observations, representative

# The hyperparameters, and the weights of the alignment, are fitted on this many trials. They need
# fewer than the posterior does, and fitting them costs far more.
MOST_FITTED = 64
MOST_ALIGNED = 40
# A probability of success is raised by this much, so that it has a logarithm.
_LEAST_SUCCESS = 1e-9
# A feature with this lengthscale has no effect.
_IGNORED = 1e6
# A constraint's value is clipped to this many times the median size of its values.
_LARGEST_CONSTRAINT = 100.0


@dataclass(frozen=True)
class Regression:
    """How a method turns trials into a regression problem.

    Attributes:
        describe: The process's inputs for any points.
        y: The trials' targets.
        extra: Noise variance that each target has besides the fitted one.
        diverged: Which trials diverged.
        unwarp: The loss that a target stands for at a point.
        divergence: Where trials diverge, if the method models that.
    """

    describe: Callable[[Array], Inputs]
    y: Array
    extra: Array
    diverged: Mask
    unwarp: Callable[[Array, float], float | None]
    divergence: FailureModel | None = None


Formulate = Callable[[Layout, Array, Array, Config], Regression]


@dataclass(frozen=True)
class Surrogate:
    """The posterior over targets. `trials` are the finished ones that it holds, at points `x`.

    Its methods take points as they are, and align them before they reach `problem`. `failures`
    models where trials fail, and `constraint` their constraint values, if there is any need.
    """

    layout: Layout
    problem: Regression
    trials: list[Trial]
    x: Array
    posterior: Posterior
    failures: FailureModel | None
    constraint: Posterior | None
    config: Config
    aligned: Alignment

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The posterior mean and deviation of the target at each point."""
        return self.posterior.predict(self.problem.describe(self.aligned(x)))

    def likely(self, x: Array) -> Mask:
        """Whether a trial at each point would probably give a usable result."""
        return np.exp(self.log_success(x)) > 0.5

    def is_safe(self, x: Array) -> Mask:
        """Whether a trial at each point would probably neither fail nor break a constraint."""
        return replace(self, problem=replace(self.problem, divergence=None)).likely(x)

    def best_expected(self, x: Array, otherwise: float) -> float:
        """The least posterior mean among the likely points, or `otherwise` if that is less."""
        return float(self.predict(x)[0][self.likely(x)].min(initial=otherwise))

    def ranking(self, ratings: Array | None = None) -> list[int]:
        """Positions in `trials` by rating (by default the posterior mean), unusable ones last."""
        unusable = self.problem.diverged | [not trial.feasible for trial in self.trials]
        ratings = self.predict(self.x)[0] if ratings is None else ratings
        return [int(i) for i in np.lexsort((ratings, unusable))]

    def with_pending(self, x: Array) -> Surrogate:
        """Treat pending trials at `x` as observed at their posterior mean (kriging believer)."""
        inputs = self.problem.describe(self.aligned(x))
        posterior = self.posterior.given(inputs, self.posterior.predict(inputs)[0])
        return replace(self, posterior=posterior)

    def log_success(self, x: Array) -> Array:
        """The weighted log probability that a trial gives a result and meets its constraints."""
        total = np.zeros(len(x))
        for model, points in ((self.problem.divergence, self.aligned(x)), (self.failures, x)):
            if model is not None:
                total += self.config.failure_weight * np.log(1 + _LEAST_SUCCESS - model(points))
        if self.constraint is not None:
            inputs = self.problem.describe(self.aligned(x))
            mean, sd = self.constraint.predict(_for_constraint(self.layout, inputs, x, self.config))
            total += self.config.constraint_weight * log_ndtr(-mean / sd)
        return total


def fit(
    prior: Alignment, observed: Observations, formulate: Formulate, rng: np.random.Generator | None
) -> Surrogate:
    """Fit the surrogate, and the weights of its alignment. A trial must have finished."""
    layout = prior.layout
    config = prior.config
    infeasible = np.array([not t.feasible for t in observed.finished])
    ranking = np.lexsort((observed.losses, infeasible, np.isinf(observed.losses)))
    held = representative(ranking, MOST_TRIALS)
    trials = [observed.finished[i] for i in held]
    x = layout.encode(trials)
    losses = observed.losses[held]
    aligned = _align(prior, x, losses, formulate, rng)
    problem = formulate(layout, aligned(x), losses, config)
    inputs = problem.describe(aligned(x))
    posterior = _regress(inputs, problem.y, problem.extra)
    if observed.stopped:
        # Good schedules look bad until they decay, so a stopped trial's standing is a weak hint. It
        # can only raise the prediction, so that the search avoids what would be stopped again.
        stopped = problem.describe(aligned(layout.encode(observed.stopped)))
        by_standing = np.quantile(problem.y, observed.standings)
        guess = np.maximum(posterior.predict(stopped)[0], by_standing)
        posterior = posterior.given(stopped, guess, config.stopped_noise * posterior.hyper.signal)
    constraint = None
    if infeasible[held].any():
        rows = [i for i, trial in enumerate(trials) if trial.constraint is not None]
        values = _compress(np.array([trials[i].constraint for i in rows]))
        known = _for_constraint(layout, inputs, x, config).rows(rows)
        constraint = _regress(known, values, np.zeros(len(rows)))
    return Surrogate(
        layout, problem, trials, x, posterior, observed.failures, constraint, config, aligned
    )


def _align(
    prior: Alignment, x: Array, losses: Array, formulate: Formulate, rng: np.random.Generator | None
) -> Alignment:
    """With `rng`, draw an alignment from its posterior (Thompson sampling). Else take its mean."""
    layout = prior.layout
    config = prior.config
    slides = alignment.design(layout, x, config)
    if not slides.size or (rng is None and not np.ptp(slides, axis=0).any()):
        return prior
    rows = representative(np.argsort(losses, kind="stable"), MOST_ALIGNED)
    # A diverged trial shows where its option's valley is not, so it keeps its full target. The
    # distance to the edge is left out, since it would change with every sample.
    bare = replace(config, diverged_target=math.inf, edge_lengthscale=_IGNORED)
    points = prior(x[rows])
    chains = rng or np.random.default_rng(0)
    problem = formulate(layout, points, losses[rows], bare)
    inputs = problem.describe(points)
    states, probabilities = alignment.infer(
        slides[rows], inputs, problem.y, config.alignment_noise, chains
    )
    if rng is None:
        return replace(prior, weights=probabilities @ states)
    return replace(prior, weights=rng.choice(states, p=probabilities))


def _for_constraint(layout: Layout, inputs: Inputs, x: Array, config: Config) -> Inputs:
    """Constraints such as memory or time mostly grow with a number, so each has a linear trend."""
    numbers = [
        np.clip(features.coordinates(axis, part), 0, 1) - 0.5
        for axis, part in layout.split(x)
        if isinstance(axis, NumberAxis | RoleAxis)
    ]
    trend = config.constraint_trend * np.hstack([np.empty((len(x), 0)), *numbers])
    return replace(inputs, trend=trend, mean=np.zeros(len(x)))


def _regress(inputs: Inputs, y: Array, extra: Array) -> Posterior:
    rows = representative(np.argsort(y, kind="stable"), MOST_FITTED)
    return Posterior(regression.fit(inputs.rows(rows), y[rows], extra[rows]), inputs, y, extra)


def _compress(values: Array) -> Array:
    """Bring constraint values to unit size, keeping their signs and taming outliers."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    unit = np.median(sizes) if len(sizes) else 1.0
    scaled = np.clip(values / unit, -_LARGEST_CONSTRAINT, _LARGEST_CONSTRAINT)
    scaled = np.nan_to_num(scaled, nan=1.0)  # A NaN is infeasible.
    # Exactly 0 is feasible, and a constraint that reports only 0 or 1 needs room below the limit.
    return np.asarray(np.arcsinh(np.where(values == 0, -1.0, scaled)))
