"""What the stages of a method share while they propose one trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, History, Trial
from bfo_tune.engine import budget
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.surrogate import model, observations
from bfo_tune.engine.surrogate.alignment import Alignment
from bfo_tune.engine.surrogate.drift import Drift

IMPROVEMENT = "expected improvement"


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
        return self.history.fidelity.cost(self.layout.fixed)

    @property
    def is_target(self) -> bool:
        """Whether the proposal is a full run."""
        return self.history.fidelity.is_target(self.layout.fixed)

    @cached_property
    def level(self) -> Array:
        """The proposal's level, as a row of `Layout.log_costs`."""
        return self.layout.log_costs(self.layout.hold(np.zeros((1, self.layout.width))))

    @cached_property
    def at_level(self) -> list[Trial]:
        """The trials that have run or are running at the proposal's level, without crashes."""
        trials = self.history.at_level(self.layout.fixed)
        return [trial for trial in trials if trial.state not in ("failed", "cancelled")]

    @cached_property
    def has_cheaper(self) -> bool:
        """Whether the proposal is past the cheapest rung, and a cheaper run has a result."""
        fidelity = self.history.fidelity
        return self.cost > fidelity.cost(budget.ladder(self.history)[0]) and any(
            t.state == "complete" and fidelity.cost(t.params) < self.cost
            for t in self.history.trials
        )

    @cached_property
    def observed(self) -> observations.Observations:
        return observations.collect(self.history, self.layout, self.config)

    @cached_property
    def tried(self) -> Array:
        """The points that the proposal should not repeat."""
        return self.layout.encode(self.history.recent())

    @cached_property
    def drift(self) -> Drift:
        """How the best height moves with the level. It needs a lead schedule and a proxy."""
        finished, losses = self.observed.finished, self.observed.losses
        x = self.layout.encode(finished)
        # An added result that is alone at its level is the best there, however poor it is.
        _, level, counts = np.unique(self.layout.levels(x), return_inverse=True, return_counts=True)
        stray = (counts[level] == 1) & np.isfinite(losses) & [t.stage == ADDED for t in finished]
        rows = ~stray | stray.all()
        return Drift(self.layout, x[rows], losses[rows], self.config)

    @property
    def prior(self) -> Alignment:
        """The alignment before any weight is fitted. It has the drift if trials differ in level."""
        level = self.history.fidelity.level
        needed = any(level(t.params) != level(self.layout.fixed) for t in self.observed.finished)
        drift = self.drift if needed and self.layout.lead is not None else None
        return Alignment(self.layout, self.config, drift)

    @cached_property
    def surrogate(self) -> model.Surrogate:
        """The model with an alignment drawn at random, which makes proposals explore it."""
        return model.fit(self.prior, self.observed, self.formulate, self.rng)

    @cached_property
    def estimate(self) -> model.Surrogate:
        """The model with the mean alignment, for predictions."""
        return model.fit(self.prior, self.observed, self.formulate, None)

    @cached_property
    def leaders(self) -> Array:
        """The four trials with the best posterior mean, moved into the space and to its level."""
        fitted = self.surrogate
        if not self.layout.proxies:
            return fitted.aligned.carried(fitted.x[fitted.ranking()[:4]])
        moved = fitted.aligned.carried(fitted.x)
        return moved[fitted.ranking(fitted.predict(moved)[0])[:4]]


# A stage returns a point, or None to leave the trial to the next stage.
Stage = Callable[[Context], Array | None]
