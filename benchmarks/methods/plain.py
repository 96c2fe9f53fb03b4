"""Our search with the rate as a plain number, which is how an existing study declares it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

from bfo_tune import Float

from ..problem import Params, Problem
from . import ours


@dataclass(frozen=True, kw_only=True)
class PlainRate(Problem):
    """A problem whose "lr" is the peak of a linear decay. A second rate is a plain number too."""

    inner: Problem
    mode: str = "min"
    baseline: Any = None

    def space(self, **schedule: Any) -> dict[str, Any]:
        return super().space() | {"lr": Float(self.peaks.low, self.high, log=True)}

    def scheduled(self, params: Params) -> Params:
        """The params as the inner problem takes them."""
        return {**params, "lr": self.decay(params["lr"])}

    def trial_seeds(self, seed: int) -> Iterator[Any]:
        return self.inner.trial_seeds(seed)

    def observe(self, params: Params, seed: Any) -> float:
        return self.inner.observe(self.scheduled(params), seed)

    def score(self, params: Params) -> float:
        return self.inner.score(self.scheduled(params))


def wrapped(problem: Problem) -> PlainRate:
    """The problem with a plain rate, and the same baseline."""
    shared = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    return PlainRate(inner=problem, mode=problem.mode, baseline=problem.plain_baseline(), **shared)


def search(
    problem: Problem, seed: int, budgets: Sequence[float], **options: Any
) -> Iterator[dict[str, Any]]:
    """`ours.search` of a `Float` over the peaks that a schedule spans."""
    plain = wrapped(problem)
    for result in ours.search(plain, seed, budgets, **options):
        yield result | {"params": plain.scheduled(result["params"])}
