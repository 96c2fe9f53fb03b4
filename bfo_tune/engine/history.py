"""Everything that the engine is told: the space, the settings and the trials so far."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from bfo_tune import _checks, _feasible
from bfo_tune.space import Space

State: TypeAlias = Literal["pending", "complete", "diverged", "stopped", "failed", "cancelled"]
METHODS = ("auto", "paper")


@dataclass(frozen=True)
class Trial:
    """One run, as it stood when this record was made.

    Attributes:
        id: Counts from 0 in the order of asking.
        params: A value for each parameter; a `Curve` for a schedule.
        value: The final result. NaN or infinite if the run diverged, None if it has none.
        state: "pending", "complete", "diverged", "stopped" (cut short), "failed" (crashed) or
            "cancelled".
        progress: Intermediate results by step. They let the model learn from a stopped trial.
        constraint: The largest of the trial's constraint values, if any. Above 0 is infeasible.
    """

    id: int
    params: dict[str, Any]
    value: float | None = None
    state: State = "pending"
    progress: Mapping[float, float] = field(default_factory=dict)
    constraint: float | None = None

    @property
    def feasible(self) -> bool:
        """Whether it meets its constraints. As in Optuna, a NaN does not."""
        return self.constraint is None or self.constraint <= 0


@dataclass(frozen=True)
class Settings:
    """The options that `Search`, `BFOSearch` and `BFOSampler` share."""

    seed: int
    n_startup_trials: int | None = None
    method: str = "auto"

    @classmethod
    def checked(cls, seed: int | None, n_startup_trials: int | None, method: str) -> Settings:
        """Check users' options. Without a seed, draw one, so that a saved search still repeats."""
        if method not in METHODS:
            raise ValueError(f"Unknown method {method!r}. Use one of: {', '.join(METHODS)}.")
        if n_startup_trials is not None:
            n_startup_trials = _checks.whole("n_startup_trials", n_startup_trials, 0)
        seed = secrets.randbits(32) if seed is None else _checks.whole("seed", seed, 0)
        return cls(seed, n_startup_trials, method)


@dataclass(frozen=True)
class History:
    """A search at one moment. Trials are sorted by id, and each has every parameter."""

    space: Space
    mode: str
    settings: Settings
    trials: tuple[Trial, ...] = ()

    def __post_init__(self) -> None:
        if self.mode not in ("min", "max"):
            raise ValueError(f"mode must be 'min' or 'max', got {self.mode!r}.")

    @property
    def sign(self) -> float:
        """The factor that turns a value into a loss."""
        return 1.0 if self.mode == "min" else -1.0

    def loss(self, trial: Trial) -> float:
        """The value of a complete trial, with lower being better."""
        assert trial.value is not None
        return self.sign * trial.value

    def recent(self) -> list[Trial]:
        """The latest trials that ran or will run: those that a proposal should not repeat."""
        return [t for t in self.trials[-1000:] if t.state != "cancelled"]

    def sound(self) -> list[Trial]:
        """The complete trials that meet their constraints."""
        return [t for t in self.trials if t.state == "complete" and t.feasible]

    def contenders(self) -> list[Trial]:
        """The sound trials. Raises if there is none."""
        found = self.sound()
        if not found:
            diverged = sum(t.state == "diverged" for t in self.trials)
            raise ValueError(
                f"No trial has a usable result yet ({len(self.trials)} trials, {diverged} "
                "diverged). Tell the search a finite value first."
            )
        return found

    def best(self) -> Trial:
        """The contender with the best value; the earliest among equals."""
        return min(self.contenders(), key=self.loss)

    def in_space(self, trial: Trial) -> bool:
        """Whether the search could have proposed this trial. Earlier results may lie outside."""
        return all(_feasible.contains(v, trial.params[name]) for name, v in self.space.items())


def check_room(trials: int) -> None:
    """Refuse a search that would hold more trials than the limit."""
    if trials > _checks.MAX_TRIALS:
        raise ValueError(
            f"A search is limited to {_checks.MAX_TRIALS} trials, and this makes {trials}. "
            "Start a new search from the best results of this one."
        )
