"""Everything that the engine is told: the space, the settings and the trials so far."""

from __future__ import annotations

import secrets
from dataclasses import dataclass

from bfo_tune import _checks, _feasible
from bfo_tune._trials.record import Trial
from bfo_tune.space import Space

METHODS = ("auto", "paper")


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

    def ranked(self) -> list[Trial]:
        """The complete trials that meet their constraints, best first; earlier among equals."""
        found = (t for t in self.trials if t.state == "complete" and t.feasible)
        return sorted(found, key=self.loss)

    def best(self) -> Trial:
        """The feasible, complete trial with the best value. Raises ValueError if there is none."""
        found = self.ranked()
        if not found:
            diverged = sum(t.state == "diverged" for t in self.trials)
            raise ValueError(
                f"No trial has a usable result yet ({len(self.trials)} trials, {diverged} "
                "diverged). Tell the search a finite value first."
            )
        return found[0]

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
