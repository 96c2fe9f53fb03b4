"""The schedules that Transformers has built in, as settings and as rates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bfo_tune._curves.bernstein import Array

# A longer run is compared with its curve at this many updates.
_MOST_POINTS = 2048
# Gaps that differ by less than this share of the peak are equal, and the plainer schedule wins.
_SAME = 2e-4


def nearest_in_transformers(
    curve: Callable[[Array], Array], peak: float, warmup: float, hold: float, steps: int
) -> tuple[dict[str, Any], float]:
    """Return the training arguments nearest to a curve, and the largest gap as a share of its peak.

    Transformers reads a schedule at the start of each update, so the curve is read there too.
    """
    updates = np.unique(np.linspace(0, steps - 1, _MOST_POINTS).round())
    wanted = curve(updates / steps) / peak
    rise, end = round(warmup * steps), float(curve(np.ones(1))[0] / peak)
    decay_start = round((warmup + hold) * steps)
    candidates = [
        (kind, options, float(np.abs(rates - wanted).max()))
        for kind, options, rates in _schedules(updates, steps, rise, decay_start, peak, end)
    ]
    least = min(gap for _, _, gap in candidates)
    kind, options, gap = next(one for one in candidates if one[2] <= least + _SAME)
    arguments = {"learning_rate": peak, "lr_scheduler_type": kind, "warmup_steps": rise}
    return {**arguments, "lr_scheduler_kwargs": options}, gap


def _schedules(
    updates: Array, steps: int, rise: int, decay_start: int, peak: float, end: float
) -> Iterator[tuple[str, dict[str, Any], Array]]:
    """Yield each schedule's name, options and rates over the peak, with the plainest first."""

    def rates(decay: Callable[[Array], Array], start: int, floor: float = 0.0) -> Array:
        progress = np.clip((updates - start) / max(steps - start, 1), 0, 1)
        decayed = floor + (1 - floor) * decay(progress)
        return np.where(updates < rise, updates / max(rise, 1), decayed)

    yield "constant_with_warmup" if rise else "constant", {}, rates(np.ones_like, rise)
    yield "linear", {}, rates(_linear, rise)
    yield "cosine", {}, rates(_cosine, rise)
    if 0 < end < 1:
        yield "polynomial", {"lr_end": end * peak, "power": 1.0}, rates(_linear, rise, end)
        yield "cosine_with_min_lr", {"min_lr_rate": end}, rates(_cosine, rise, end)
    for name, decay in (("linear", _linear), ("cosine", _cosine)):
        options = {"num_decay_steps": steps - decay_start, "decay_type": name}
        yield "warmup_stable_decay", options, rates(decay, decay_start)


def _linear(progress: Array) -> Array:
    return 1 - progress


def _cosine(progress: Array) -> Array:
    return np.asarray((1 + np.cos(np.pi * progress)) / 2)
