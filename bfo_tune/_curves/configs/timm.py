"""The schedules of `timm.scheduler`, as the flags of its `train.py`. A step is an epoch there."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from bfo_tune._curves.bernstein import Array
from bfo_tune._curves.configs import ramps
from bfo_tune._curves.configs.ramps import Candidate, Decay, Goal, Ramp


def schedules(goal: Goal) -> Iterator[Candidate]:
    """Yield the schedules to try, with the plainest first."""
    for rise, floor in product(goal.warmup_ends(), goal.floors()):
        # These are all named, so that they replace any values in the user's file.
        common = {
            "lr": goal.peak,
            "min_lr": floor * goal.peak,
            "epochs": goal.total_steps,
            "warmup_epochs": rise,
            "warmup_lr": 0.0,
            "warmup_prefix": False,
            "cooldown_epochs": 0,
        }
        # A decay starts after the warm-up only with the prefix, which adds the warm-up to `epochs`.
        prefixed = common | {"epochs": goal.total_steps - rise, "warmup_prefix": rise > 0}
        for flags, decay in _decays():
            yield flags | prefixed, Ramp(rise, rise, decay, floor)
        for start, name in product(goal.decay_starts(rise), ramps.AFTER_A_HOLD):
            flags = {"sched": "wsd", "decay_epochs": goal.total_steps - start, "lr_decay_fn": name}
            yield flags | common, Ramp(rise, start, ramps.AFTER_A_HOLD[name], floor)


def _decays() -> Iterator[tuple[dict[str, Any], Decay]]:
    """Yield the flags and the form of each decay that has no hold."""
    for k in ramps.exponents(per_doubling=4):
        yield {"sched": "cosine", "lr_k_decay": k}, partial(_k_decay, ramps.cosine, k)
        for power in ramps.exponents(per_doubling=4):
            flags = {"sched": "poly", "decay_rate": power, "lr_k_decay": k}
            yield flags, partial(_k_decay, partial(ramps.polynomial, power), k)


def _k_decay(decay: Decay, k: float, progress: Array) -> Array:
    """Delay a decay, or hasten it, by raising its progress to the power `k`."""
    return decay(progress**k)
