"""What the trainers' schedules have in common: a linear rise, a level stretch and a decay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bfo_tune._curves.bernstein import Array

# Falls from 1 to 0 as the progress of the decay goes from 0 to 1.
Decay: TypeAlias = Callable[[Array], Array]

# The ends of the warm-up to try for a curve that climbs, as shares of the way to its peak.
_RISES = np.linspace(1, 0.3, 15)
# The starts of the decay to try, as shares of the run that follows the warm-up.
_HOLDS = np.linspace(0, 0.975, 40)


@dataclass(frozen=True)
class Ramp:
    """A schedule, in shares of its peak.

    Attributes:
        warmup_end: The step at which the rise ends.
        decay_start: The step from which the decay's progress is counted.
        decay: The form of the decay.
        floor: The rate at which the decay ends.
        first: The rate at which the rise starts.
    """

    warmup_end: int
    decay_start: int
    decay: Decay
    floor: float = 0.0
    first: float = 0.0

    def rates(self, steps: Array, total_steps: int) -> Array:
        """Return the rate of each of these steps."""
        progress = np.maximum(steps - self.decay_start, 0) / (total_steps - self.decay_start)
        falling = self.floor + (1 - self.floor) * self.decay(progress)
        rising = self.first + (1 - self.first) * steps / max(self.warmup_end, 1)
        return np.where(steps < self.warmup_end, rising, falling)


# A trainer's settings, and the rates that they give.
Candidate: TypeAlias = tuple[dict[str, Any], Ramp]


@dataclass(frozen=True)
class Goal:
    """The landmarks of a curve, from which the settings to try are derived.

    Attributes:
        total_steps: The length of the run.
        peak: The curve's largest value.
        warmup_end: The step at which its warm-up ends.
        hold_end: The step at which its hold ends.
        peak_step: The step at which it reaches its peak.
        end: Its last value, as a share of the peak.
    """

    total_steps: int
    peak: float
    warmup_end: int
    hold_end: int
    peak_step: int
    end: float

    def warmup_ends(self) -> list[int]:
        """Return the curve's own end of the warm-up, and later ones if it goes on climbing."""
        later = [round(share * self.peak_step) for share in _RISES]
        return self._distinct([self.warmup_end, *(x for x in later if x > self.warmup_end)])

    def decay_starts(self, warmup_end: int) -> list[int]:
        """Return the curve's own end of the hold, and others from the end of a warm-up on."""
        others = [warmup_end + round(share * (self.total_steps - warmup_end)) for share in _HOLDS]
        return self._distinct([max(self.hold_end, warmup_end), *others])

    def floors(self) -> list[float]:
        """Return the rates to end at: zero, and the curve's own."""
        return [0.0, min(self.end, 1.0)] if self.end > 0 else [0.0]

    def _distinct(self, steps: list[int]) -> list[int]:
        """Drop repeats, and leave at least one step for the decay."""
        return list(dict.fromkeys(min(step, self.total_steps - 1) for step in steps))


def exponents(per_doubling: int) -> list[float]:
    """Return round exponents from 1/8 to 8, with those nearest to 1 first."""
    logs = sorted(range(-3 * per_doubling, 3 * per_doubling + 1), key=abs)
    return [round(2 ** (x / per_doubling), 2) for x in logs]


def linear(progress: Array) -> Array:
    return 1 - progress


def cosine(progress: Array) -> Array:
    return np.asarray((1 + np.cos(np.pi * progress)) / 2)


def square_root(progress: Array) -> Array:
    return np.asarray(1 - np.sqrt(progress))


def polynomial(power: float, progress: Array) -> Array:
    return np.asarray((1 - progress) ** power)


# The decays of a warm-up-stable-decay schedule, by the names that both trainers give them.
AFTER_A_HOLD = {"linear": linear, "cosine": cosine, "1-sqrt": square_root}
