"""What the stages of a method share while they propose one trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, History, Trial
from bfo_tune.engine import budget, carried, main_rate, rungs
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak.posterior import Posterior
from bfo_tune.engine.surrogate import model, observations
from bfo_tune.engine.surrogate.alignment import Alignment

IMPROVEMENT = "expected improvement"
# The search for the best point starts near this many of the best trials.
LEADERS = 4


@dataclass(frozen=True)
class Context:
    """The inputs of the proposal for trial `number`. Derived parts are computed on first use.

    With several objectives, `objectives` has a search for each, and `history` is that of their sum.
    """

    history: History
    number: int
    layout: Layout
    formulate: model.Formulate
    config: Config
    rng: np.random.Generator
    objectives: list[History]

    @cached_property
    def cost(self) -> float:
        """The proposal's cost, in full runs."""
        return self.history.fidelity_space.cost(self.layout.fixed)

    @property
    def is_target(self) -> bool:
        """Whether the proposal is a full run."""
        return self.history.fidelity_space.is_target(self.layout.fixed)

    @property
    def chooses_rate(self) -> bool:
        """Whether the proposal is free to choose the peak of a learning rate."""
        return self.layout.has_peak and self.layout.main not in self.layout.fixed

    @cached_property
    def at_fidelity(self) -> list[Trial]:
        """The trials at the proposal's fidelity that have neither failed nor been cancelled."""
        trials = self.history.at_fidelity(self.layout.fixed)
        return [trial for trial in trials if trial.state not in ("failed", "cancelled")]

    @cached_property
    def cheaper(self) -> list[Trial]:
        """The informative trials at those cheaper fidelities where the search itself has one."""
        key = self.history.fidelity_space.key
        own = key(self.layout.fixed)
        trials = [t for t in self.history.trials if key(t.params) < own and self.is_informative(t)]
        # An added result may be alone at its fidelity, and so the best there however poor it is.
        fidelities = {key(trial.params) for trial in trials if trial.stage != ADDED}
        return [trial for trial in trials if key(trial.params) in fidelities]

    @property
    def has_cheaper(self) -> bool:
        """Whether cheaper runs have shown anything that can be carried to this fidelity."""
        return bool(self.layout.fidelity_variables and self.cheaper)

    @property
    def has_learnt(self) -> bool:
        """Whether some rung has shown a valley clearly enough to tell the user of it."""
        return not self.layout.has_peak or self.peak.posterior.learnt >= self.config.shown_learnt

    def is_informative(self, trial: Trial) -> bool:
        """Whether a trial has a result, on a rung that has shown something, and did not blow up."""
        if trial.state != "complete":
            return False
        if not self.layout.has_peak:
            return True
        return self.peak.learnt.get(trial.id, 0.0) >= self.config.least_learnt

    @cached_property
    def blind_fidelities(self) -> budget.Blind:
        """The fidelities at which the search's own runs have shown nothing."""
        return self.peak.blind if self.layout.has_peak else {}

    @cached_property
    def observed(self) -> observations.Observations:
        """The trials, sorted by what a model may conclude from each."""
        return observations.collect(self.history, self.layout, self.config)

    @cached_property
    def tried(self) -> Array:
        """The points that the proposal should not repeat."""
        return self.layout.encode(self.history.recent())

    @cached_property
    def peak(self) -> main_rate.Fitted:
        """The posterior of the best peak. It needs `Layout.has_peak`."""
        return main_rate.fit(self.history, self.layout, self.observed, self.config)

    @cached_property
    def carried(self) -> dict[str, Posterior]:
        """The posterior of each carried role's best value."""
        layout = self.layout
        main = self.peak.posterior if layout.has_peak and layout.carried else None
        return {
            name: carried.fit(name, self.history, layout, self.observed, main, self.config)
            for name in layout.carried
        }

    def scale(self, name: str) -> float:
        """The loss that one unit of a role's regret stands for. All roles share its unit."""
        return (self.carried.get(name) or self.peak.posterior).scale

    @cached_property
    def modelled(self) -> observations.Observations:
        """What the Gaussian process sees. It would take a blind rung's noise for effects."""
        observed = self.observed
        if not self.layout.has_peak:
            return observed
        if not self.layout.fidelity_variables:
            return replace(observed, losses=rungs.screened(self.layout, observed, self.config))
        finished = observed.finished
        losses = np.where([t.id in self.peak.blown_up for t in finished], np.inf, observed.losses)
        here = {trial.id for trial in self.at_fidelity}
        is_kept = [t.id in here or self.is_informative(t) for t in finished]
        kept = np.isinf(losses) | is_kept
        if not np.isfinite(losses[kept]).any():
            return observed
        return replace(observed, finished=list(compress(finished, kept)), losses=losses[kept])

    @property
    def prior(self) -> Alignment:
        """The alignment before any weight is fitted. It has the drift if fidelities differ."""
        fidelity_of = self.history.fidelity_space.fidelity_of
        own = fidelity_of(self.layout.fixed)
        if all(fidelity_of(trial.params) == own for trial in self.observed.finished):
            return Alignment(self.layout, self.config, drift=None)
        drift = self.peak.posterior if self.layout.has_peak else None
        return Alignment(self.layout, self.config, drift, carried_drifts=self.carried)

    @cached_property
    def surrogate(self) -> model.Surrogate:
        """The model with an alignment drawn at random, which makes proposals explore it."""
        return model.fit(self.prior, self.modelled, self.formulate, self.rng)

    @cached_property
    def estimate(self) -> model.Surrogate:
        """The model with the mean alignment, for predictions."""
        return model.fit(self.prior, self.modelled, self.formulate, None)

    @cached_property
    def leaders(self) -> Array:
        """The trials of best posterior mean, moved into the space and to its fidelity."""
        fitted = self.surrogate
        if not self.layout.fidelity_variables:
            return fitted.aligned.carried(fitted.x[fitted.ranking()[:LEADERS]])
        moved = fitted.aligned.carried(fitted.x)
        means, _ = fitted.predict(moved)
        return moved[fitted.ranking(means)[:LEADERS]]


# A stage returns a point, or None to leave the trial to the next stage.
Stage = Callable[[Context], Array | None]
