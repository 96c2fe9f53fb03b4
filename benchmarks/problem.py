"""The one kind of problem: a space, a noisy result for each trial, and a score for a choice."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import bfo_tune

Array = np.ndarray

# A trial's params hold the curve under "lr", the length under "steps" and the model under "size".
# Without the last two, the run is the full one.
Params = Mapping[str, Any]


class Rates(NamedTuple):
    """A peer's schedule: any function of the progress, used as a `Curve` is."""

    at: Callable[[np.ndarray], np.ndarray]

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return self.at(t)

    def steps(self, count: int) -> np.ndarray:
        return self((np.arange(count) + 0.5) / count)


@dataclass(frozen=True)
class Variable:
    """An ordinary hyperparameter: a choice if it has choices, an integer if its bounds are.

    With `only_if`, a choice's name and one of its options, it exists only under that option.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    choices: tuple = ()
    only_if: tuple[str, str] | None = None

    @property
    def integer(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    def suggest(self, trial: Any) -> Any:
        """Ask an Optuna trial for a value."""
        if self.choices:
            return trial.suggest_categorical(self.name, self.choices)
        ask = trial.suggest_int if self.integer else trial.suggest_float
        return ask(self.name, self.low, self.high, log=self.log)

    def dimension(self) -> Any:
        if self.choices:
            return bfo_tune.Choice(self.choices)
        kind = bfo_tune.Int if self.integer else bfo_tune.Float
        return kind(self.low, self.high, log=self.log)

    def position(self, value: Any) -> Any:
        """Where a number lies in the range, from 0 to 1."""
        scale = np.log if self.log else np.asarray
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A loss that depends on a schedule in [low, high] and on the ordinary `variables`.

    Attributes:
        steps: The length of the full run, or 0 if there is no schedule.
        shortest: The shortest run that a search may make, or 0 if it may shorten none.
        sizes: The cost of a step of each model, the last being the target. Empty with one model.
        warmup: The share of every run, ours or a peer's, over which the rate rises from zero.
        constraint: A function of the params that is above zero where they are infeasible.
    """

    name: str = ""
    low: float = 0.0
    high: float = 1.0
    steps: int
    shape: str = "decreasing"
    log: bool = True
    warmup: float = 0.0
    variables: tuple[Variable, ...] = ()
    shortest: int = 0
    sizes: Mapping[Any, float] = field(default_factory=dict)
    constraint: Callable[[Params], float] | None = None

    untrained = math.inf  # This is the loss of a model that has learnt nothing.
    exact = False  # An exact problem's results are free of noise.
    objectives = 1
    mode = "min"  # Only our search can follow "max".
    baseline = None  # These are the params that the user would otherwise train with.

    @abstractmethod
    def observe(self, params: Params, seed: Any) -> float:
        """The result of one trial. It is NaN or infinite if the run blew up."""

    @abstractmethod
    def score(self, params: Params) -> float:
        """What the params are really worth in the full run, whatever their length and size."""

    def judge(self, params: Params) -> dict[str, Any]:
        """What is recorded of a method's choice."""
        return {"score": self.score(params)}

    def trial_seeds(self, seed: int) -> Iterator[Any]:
        """Each trial of a search trains from its own seed, and every method meets the same ones."""
        return itertools.count(10_000 * seed)

    def space(self, **schedule: Any) -> dict[str, Any]:
        """The space to give `bfo_tune.Search`. The arguments change its `Schedule`."""
        own = {"shape": self.shape, "log": self.log, "warmup": self.warmup}
        space = {"lr": bfo_tune.Schedule(self.low, self.high, **own | schedule)}
        space |= {variable.name: variable.dimension() for variable in self.variables}
        if self.sizes:
            space["size"] = bfo_tune.Size(self.sizes)
        if self.shortest:
            space["steps"] = bfo_tune.Length(self.shortest, self.steps)
        return space

    def suggest(self, trial: Any, family: Callable) -> dict[str, Any]:
        """Ask an Optuna trial for a schedule of this family, and for the variables."""
        params = {"lr": family(trial, self)}
        for variable in self.variables:
            params[variable.name] = variable.suggest(trial)
        return params

    def cost(self, params: Params) -> float:
        """A trial's cost in full runs."""
        cost = params["steps"] / self.steps if "steps" in params else 1.0
        if "size" in params:
            cost *= self.sizes[params["size"]] / max(self.sizes.values())
        return cost

    def rates(self, params: Params) -> np.ndarray:
        """The rate of each step of a trial."""
        return params["lr"].steps(params.get("steps", self.steps))

    def decay(self, peak: float, hold: float = 0.0, exponent: float = 1.0) -> Rates:
        """After the problem's warm-up and a hold, a decay to `low`. By default it is linear."""

        def at(t: np.ndarray) -> np.ndarray:
            left = np.minimum((1 - t) / (1 - self.warmup) / (1 - hold), 1)
            rise = np.minimum(t / self.warmup, 1) if self.warmup else 1
            return (self.low + (peak - self.low) * left**exponent) * rise

        return Rates(at)

    @property
    def peaks(self) -> Variable:
        """The peaks that a peer searches. From a `low` of 0 they span four decades, as ours do."""
        return Variable("peak", self.low or self.high / 1e4, self.high, log=True)

    def in_range(self, peak: float) -> float:
        """The nearest peak that a search can reach."""
        return min(max(peak, self.peaks.low), self.high)

    def plain_baseline(self) -> dict[str, Any] | None:
        """The baseline with its peak in place of each curve, and "lr" clipped into `peaks`."""
        if self.baseline is None:
            return None
        plain = {name: getattr(value, "peak", value) for name, value in self.baseline.items()}
        return plain | {"lr": self.in_range(plain["lr"])}

    def diverged(self, loss: float) -> bool:
        """Whether a full run blew up or learnt little more than how common each class is."""
        return not loss < 0.8 * self.untrained

    def for_peers(self, loss: float) -> float:
        """The logarithm of a loss capped at the untrained one, which peers model far better."""
        # NaN is below nothing, so it is capped too.
        capped = loss if loss < self.untrained else self.untrained
        return math.log(capped)


def finite(loss: float) -> float:
    """The loss, or infinity for NaN, which would spoil a median."""
    return float(loss) if math.isfinite(loss) else math.inf


def full_run(params: Params) -> dict[str, Any]:
    """The params without their length and size."""
    return {name: value for name, value in params.items() if name not in ("steps", "size")}
