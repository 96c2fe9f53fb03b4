"""The schedule nearest to a curve, among those that a trainer has built in.

Each trainer has a module that lists its schedules over a grid of their settings. The nearest is the
one whose largest gap to the curve is least, and then its mean gap. Trainers read a schedule at the
start of each step, so the curve is read there too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._curves.configs import timm, transformers
from bfo_tune._curves.configs.ramps import Goal

TRAINERS = {"transformers": transformers.schedules, "timm": timm.schedules}

# A longer run is compared with its curve at this many evenly spaced steps: first to choose a
# schedule, and then to measure the gap of the one that was chosen.
_POINTS_TO_CHOOSE = 400
_POINTS_TO_MEASURE = 100_000
# Gaps that differ by less than this share of the peak are equal, and the plainer schedule wins.
_SAME = 2e-4


def nearest(
    trainer: str,
    curve: Callable[[Array], Array],
    peak: float,
    phases: tuple[float, float],
    total_steps: int,
) -> tuple[dict[str, Any], float]:
    """Return the settings of the nearest schedule, and its largest gap as a share of the peak.

    Args:
        trainer: A key of `TRAINERS`.
        curve: Gives the rate at each fraction of the run.
        peak: The curve's largest value.
        phases: Its warm-up and hold, as shares of the run.
        total_steps: How many steps the schedule makes.
    """

    def wanted(steps: Array) -> Array:
        return curve(steps / total_steps) / peak

    warmup, hold = phases
    steps = _steps(total_steps, warmup, _POINTS_TO_CHOOSE)
    rates = wanted(steps)
    goal = Goal(
        total_steps=total_steps,
        peak=peak,
        warmup_end=round(warmup * total_steps),
        hold_end=round((warmup + hold) * total_steps),
        peak_step=int(steps[np.argmax(rates >= rates.max() - _SAME)]),
        end=float(curve(np.ones(1))[0] / peak),
    )
    schedules = list(TRAINERS[trainer](goal))
    gaps = np.abs([ramp.rates(steps, total_steps) - rates for _, ramp in schedules])
    largest = gaps.max(axis=1)
    # A warm-up that is rounded to whole steps can give many schedules the same largest gap.
    mean = np.where(largest <= largest.min() + _SAME, gaps.mean(axis=1), np.inf)
    settings, ramp = schedules[np.argmax(mean <= mean.min() + _SAME)]

    steps = _steps(total_steps, warmup, _POINTS_TO_MEASURE)
    return settings, float(np.abs(ramp.rates(steps, total_steps) - wanted(steps)).max())


def _steps(total_steps: int, warmup: float, count: int) -> Array:
    """Return up to `count` evenly spaced steps, and those around the end of the warm-up."""
    even = np.linspace(0, total_steps - 1, count).round()
    corner = round(warmup * total_steps) + np.arange(-1, 2)
    return np.unique(np.clip(np.append(even, corner), 0, total_steps - 1))
