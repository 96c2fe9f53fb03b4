"""What the stages of a method share while they propose one trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from numpy.random import Generator

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History
from bfo_tune.engine import budget
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.surrogate import model, observations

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
    rng: Generator
    objectives: list[History]

    @cached_property
    def cost(self) -> float:
        """The proposal's cost, in full runs."""
        return self.history.fidelity.cost(self.layout.fixed)

    @cached_property
    def has_cheaper(self) -> bool:
        """Whether the proposal is past the cheapest rung, and a cheaper run has a result."""
        fidelity = self.history.fidelity
        return self.cost > fidelity.cost(budget.ladder(fidelity, self.config)[0]) and any(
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
    def surrogate(self) -> model.Surrogate:
        """The model with an alignment drawn at random, which makes proposals explore it."""
        return model.fit(self.layout, self.observed, self.formulate, self.config, self.rng)

    @cached_property
    def estimate(self) -> model.Surrogate:
        """The model with the mean alignment, for predictions."""
        return model.fit(self.layout, self.observed, self.formulate, self.config)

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
