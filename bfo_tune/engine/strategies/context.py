"""What the stages of a method share while they propose one trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from numpy.random import Generator

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Trial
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
    def share(self) -> float:
        """The proposal's length as a share of a full run."""
        return self.history.share(Trial(self.number, dict(self.layout.fixed)))

    @cached_property
    def has_shorter(self) -> bool:
        """Whether the proposal is past the shortest rung, and a shorter run has a result."""
        length = self.history.length
        if length is None or self.share <= budget.rungs(length, self.config)[0] / length.high:
            return False
        complete = (t for t in self.history.trials if t.state == "complete")
        return self.share > min(map(self.history.share, complete), default=self.share)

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
        """The four trials with the best posterior mean, moved into the space and to its length."""
        fitted = self.surrogate
        if self.layout.length is None:
            return fitted.aligned.carried(fitted.x[fitted.ranking()[:4]])
        moved = fitted.aligned.carried(fitted.x)
        return moved[fitted.ranking(fitted.predict(moved)[0])[:4]]


# A stage returns a point, or None to leave the trial to the next stage.
Stage = Callable[[Context], Array | None]
