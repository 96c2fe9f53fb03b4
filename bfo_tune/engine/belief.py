"""The model of one search: a Gaussian process fitted to its evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from bfo_tune._bernstein import Array
from bfo_tune.engine import model
from bfo_tune.engine.evidence import MOST_TRIALS, Evidence, representative
from bfo_tune.engine.hazard import Hazard
from bfo_tune.engine.history import Trial
from bfo_tune.engine.layout import Layout
from bfo_tune.engine.model import Inputs, Posterior

# A handful of lengthscales needs fewer trials than the posterior does, and fitting costs far more.
MOST_FITTED = 64
# The noise variance of a stopped trial's guessed target, as a share of the signal's.
STOPPED_NOISE = 0.1
# A lost trial also teaches less than a sound one, so its chance weighs more than in proportion.
RISK_WEIGHT = 1.5
# A constraint that matters hides the best losses, and far from any trial it has even odds of being
# met. Weighed in proportion, most trials would go to the wrong side of it.
CONSTRAINT_WEIGHT = 6.0


@dataclass(frozen=True)
class Frame:
    """How a method turns trials into a regression problem.

    Attributes:
        describe: The process's inputs for any points.
        y: The trials' targets.
        extra: Noise variance that each target has besides the fitted one.
        blown: Which trials blew up.
        hazard: Where trials blow up, if the method models that.
    """

    describe: Callable[[Array], Inputs]
    y: Array
    extra: Array
    blown: NDArray[np.bool_]
    hazard: Hazard | None = None


@dataclass(frozen=True)
class Belief:
    """The posterior over targets. `trials` are the finished ones that it holds, at points `x`."""

    layout: Layout
    frame: Frame
    trials: list[Trial]
    x: Array
    posterior: Posterior
    hazards: list[Hazard]
    constraint: Posterior | None

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self.posterior.predict(self.frame.describe(x))

    def likely(self, x: Array) -> NDArray[np.bool_]:
        """Whether a trial at each point would probably give a usable result."""
        return np.exp(self.log_chance(x)) > 0.5

    def best_expected(self, x: Array, otherwise: float) -> float:
        """The least posterior mean among the likely points, or `otherwise` if that is less."""
        return float(self.predict(x)[0][self.likely(x)].min(initial=otherwise))

    def ranking(self) -> tuple[list[int], Array]:
        """Positions in `trials` by posterior mean, with unusable ones last; and the means."""
        means = self.predict(self.x)[0]
        broken = [not trial.feasible for trial in self.trials]
        return np.lexsort((means, self.frame.blown | broken)).tolist(), means

    def expecting(self, x: Array) -> Belief:
        """The belief once trials at `x` have reported what it predicts: only the variance falls."""
        inputs = self.frame.describe(x)
        posterior = self.posterior.given(inputs, self.posterior.predict(inputs)[0])
        return replace(self, posterior=posterior)

    def log_chance(self, x: Array) -> Array:
        """The weighted log chance that a trial neither is lost nor breaks a constraint."""
        total = np.zeros(len(x))
        for hazard in self.hazards:
            total += RISK_WEIGHT * np.log(1 + 1e-9 - hazard(x))
        if self.constraint is not None:
            mean, sd = self.constraint.predict(Inputs.plain(self.frame.describe(x).groups))
            total += CONSTRAINT_WEIGHT * log_ndtr(-mean / sd)
        return total


def form(
    layout: Layout, evidence: Evidence, framing: Callable[[Layout, Array, Array], Frame]
) -> Belief:
    """Fit the model. The evidence must hold a finished trial."""
    broken = np.array([not t.feasible for t in evidence.finished])
    held = representative(
        np.lexsort((evidence.losses, broken, np.isinf(evidence.losses))), MOST_TRIALS
    )
    trials = [evidence.finished[i] for i in held]
    x = layout.encode(trials)
    frame = framing(layout, x, evidence.losses[held])
    inputs = frame.describe(x)
    posterior = _regress(inputs, frame.y, frame.extra)
    if evidence.stopped:
        # Good schedules look bad until they decay, so a cut trial's standing is a weak hint. It can
        # only count against a point: what would be cut again is not worth proposing again.
        cut = frame.describe(layout.encode(evidence.stopped))
        guess = np.maximum(posterior.predict(cut)[0], np.quantile(frame.y, evidence.standings))
        posterior = posterior.given(cut, guess, STOPPED_NOISE * posterior.hyper.signal)
    constraint = None
    if broken[held].any():
        rows = [i for i, trial in enumerate(trials) if trial.constraint is not None]
        values = _compress(np.array([trials[i].constraint for i in rows]))
        constraint = _regress(Inputs.plain(inputs.rows(rows).groups), values, np.zeros(len(rows)))
    hazards = [hazard for hazard in (frame.hazard, evidence.hazard) if hazard is not None]
    return Belief(layout, frame, trials, x, posterior, hazards, constraint)


def _regress(inputs: Inputs, y: Array, extra: Array) -> Posterior:
    rows = representative(np.argsort(y, kind="stable"), MOST_FITTED)
    return Posterior(model.fit(inputs.rows(rows), y[rows], extra[rows]), inputs, y, extra)


def _compress(values: Array) -> Array:
    """Bring constraint values to unit size, keeping their signs and taming outliers."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    scaled = np.clip(values / (np.median(sizes) if len(sizes) else 1.0), -100.0, 100.0)
    # Exactly 0 is feasible, and a constraint that reports only 0 or 1 needs room below the limit.
    return np.asarray(np.arcsinh(np.where(values == 0, -1.0, np.nan_to_num(scaled, nan=1.0))))
