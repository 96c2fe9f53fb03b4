"""How the options of choices move the best mean rate of the main schedule.

An option, such as an optimizer, mostly slides the loss along the axis of log mean rates, by a
weight that is inferred from the trials. The surrogate compares *aligned* points, from which the
slide and the fidelity's drift have been removed, so that one valley serves every option and every
fidelity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.roles import LEARNING_RATE
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp import kernel
from bfo_tune.engine.gp.regression import Inputs
from bfo_tune.engine.peak.posterior import Posterior

# The weights are sampled by this many Metropolis chains side by side, for this many steps.
_CHAINS = 12
_STEPS = 14
# A step changes each weight with at least this probability, and has one of these sizes.
_CHANGE_PROBABILITY = 0.35
_STEP_SIZES = (0.3, 1.2)
# So few steps cannot mix, so at this interval the worst chains restart from as many of the best.
_RESTART_INTERVAL = 4
_RESTARTED = 3
# A chain's last state counts as its density to this power, so that chains that are still far from
# the posterior have less weight.
_TEMPERING = 0.3
# The corner of the bordered covariance only has to keep the matrix positive definite.
_CORNER = 1e9


@dataclass(frozen=True)
class Alignment:
    """The shifts for one set of weights, each in units of its prior deviation, or for none."""

    layout: Layout
    config: Config
    drift: Posterior | None
    weights: Array | None = None
    carried_drifts: Mapping[str, Posterior] = field(default_factory=dict)

    def slide(self, x: Array) -> Array:
        """How much higher the best log mean rate is at each point for its options."""
        if self.weights is None:
            return np.zeros(len(x))
        return design(self.layout, x, self.config) @ self.weights

    def shift(self, x: Array) -> Array:
        """How much higher the best log mean rate is for the options, batch size and fidelity."""
        shift = self.slide(x) + features.coupling(self.layout, x, self.config)
        if self.drift is None:
            return shift
        return shift + self.drift.shift(self.layout.log_fidelities(x))

    def carried_shift(self, name: str, x: Array) -> Array:
        """The same for a carried role."""
        layout = self.layout
        shift = self.carried_drifts[name].shift(layout.log_fidelities(x))
        is_rate = layout.roles[name] == LEARNING_RATE
        return shift + features.coupling(layout, x, self.config) if is_rate else shift

    def __call__(self, x: Array) -> Array:
        """The aligned points."""
        if self.drift is None and self.weights is None and not self.layout.carried:
            return x
        aligned = self.layout.rescaled(x, np.exp(-self.shift(x)))
        for name in self.carried_drifts:
            aligned = self.layout.scaled_in(name, aligned, np.exp(-self.carried_shift(name, x)))
        return aligned

    def following(self, x: Array, origin: Array) -> Array:
        """Points that were moved away from `origin`, with their mean rates moved to suit."""
        layout = self.layout
        for name in self.carried_drifts:
            change = self.carried_shift(name, x) - self.carried_shift(name, origin)
            if change.any():
                x = layout.feasible(layout.scaled_in(name, x, np.exp(change)))
        change = self.shift(x) - self.shift(origin)
        return layout.feasible(layout.rescaled(x, np.exp(change))) if change.any() else x

    def carried(self, x: Array) -> Array:
        """Points brought into the space and to its fixed values, at mean rates that suit those."""
        return self.following(self.layout.feasible(x), x)


def design(layout: Layout, x: Array, config: Config) -> Array:
    """The slide's design matrix, (points, weights). Each weight is standard normal a priori."""
    columns = [np.empty((len(x), 0))]
    # A main schedule that spans less than a decade is no learning rate, and would leave its range.
    if layout.main is not None and layout.rates[layout.main].decades >= 1:
        for name, axis in layout.searched.items():
            if isinstance(axis, ChoiceAxis):
                options = features.coordinates(axis, x[:, layout.columns[name]])
                columns.append(config.option_shift * options)
    return np.hstack(columns)


def infer(
    slides: Array, inputs: Inputs, y: Array, noise: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Sample the weights' posterior. Returns the chains' last states and a probability for each.

    `slides` is the `design` of the trials, and `inputs` describes them aligned with zero weights.
    The kernel's hyperparameters stay at their priors' medians meanwhile.
    """
    log_density = _log_density(slides, inputs, y, noise)
    count = slides.shape[1]
    # The chains start at every distance from zero, up to the prior's deviation.
    states = rng.standard_normal((_CHAINS, count)) * np.linspace(0, 1, _CHAINS)[:, None]
    density = log_density(states)
    for step in range(1, _STEPS + 1):
        changed = rng.random(states.shape) < max(_CHANGE_PROBABILITY, 1 / count)
        directions = changed * rng.standard_normal(states.shape)
        moved = states + directions * rng.choice(_STEP_SIZES, (_CHAINS, 1))
        moved_density = log_density(moved)
        accept = np.log(rng.random(_CHAINS)) < moved_density - density
        states = np.where(accept[:, None], moved, states)
        density = np.where(accept, moved_density, density)
        if step % _RESTART_INTERVAL == 0:
            order = np.argsort(density)
            worst = order[:_RESTARTED]
            best = order[-_RESTARTED:]
            states[worst] = states[best]
            density[worst] = density[best]
    return states, softmax(_TEMPERING * density)


def _log_density(slides: Array, inputs: Inputs, y: Array, noise: float) -> Callable[[Array], Array]:
    """Return the log posterior density of each chain's weights, up to a constant.

    The weights move only the first group of features, which is the main schedule's log mean. All
    else in the covariance is worked out once.
    """
    n = len(y)
    scales = np.array([group.lengthscale for group in inputs.groups])
    weights = inputs.membership() / scales**2
    variances = np.array([term.variance for term in inputs.terms])
    other_distances = weights[:, 1:] @ inputs.distances()[1:]
    moving = weights[:, 0] > 0  # These terms compare the first group.
    known = (variances[~moving] @ kernel.matern(other_distances[~moving])).reshape(n, n)
    known += inputs.trend @ inputs.trend.T + noise * np.eye(n)
    residual = y - inputs.mean
    log_mean_rates = inputs.groups[0].z[:, 0]
    # Bordering the covariance with the residual makes the Cholesky factor hold the whitened one.
    bordered = np.block([[known, residual[:, None]], [residual, _CORNER]])
    bordered = np.tile(bordered, (_CHAINS, 1, 1))
    # The factorisation reads the lower triangle alone.
    rows, columns = np.tril_indices(n)
    fixed = other_distances[moving][:, rows * n + columns]

    def log_density(states: Array) -> Array:
        z = (log_mean_rates - states @ slides.T) / scales[0]
        squared = (z[:, rows] - z[:, columns])[:, None] ** 2
        matrix = bordered.copy()
        matrix[:, rows, columns] += variances[moving] @ kernel.matern(fixed + squared)
        factor = np.linalg.cholesky(matrix)
        misfit = (factor[:, n, :n] ** 2).sum(axis=1) + (states**2).sum(axis=1)
        return np.asarray(-misfit / 2 - np.log(factor.diagonal(0, 1, 2)[:, :n]).sum(axis=1))

    return log_density
