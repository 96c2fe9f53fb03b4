"""The schedules of `transformers.get_scheduler`, as entries of `TrainingArguments`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bfo_tune._curves.configs import ramps
from bfo_tune._curves.configs.ramps import Candidate, Goal, Ramp


def schedules(goal: Goal) -> Iterator[Candidate]:
    """Yield the schedules to try, with the plainest first."""
    for rise in goal.warmup_ends():
        for kind, options, ramp in _with_warmup(goal, rise):
            settings = {
                "learning_rate": goal.peak,
                "lr_scheduler_type": kind,
                "warmup_steps": rise,
                "lr_scheduler_kwargs": options,
            }
            yield settings, ramp


def _with_warmup(goal: Goal, rise: int) -> Iterator[tuple[str, dict[str, Any], Ramp]]:
    """Yield the type, the options and the rates of each schedule with `rise` steps of warm-up."""
    yield "constant_with_warmup" if rise else "constant", {}, Ramp(rise, rise, np.ones_like)
    yield "linear", {}, Ramp(rise, rise, ramps.linear)
    yield "cosine", {}, Ramp(rise, rise, ramps.cosine)

    floors = [floor for floor in goal.floors() if floor < 1]  # The polynomial refuses to be level.
    for floor in filter(None, floors):
        yield "cosine_with_min_lr", {"min_lr_rate": floor}, Ramp(rise, rise, ramps.cosine, floor)
    for floor in floors:
        for power in ramps.exponents(per_doubling=12):
            options: dict[str, Any] = {"lr_end": floor * goal.peak, "power": power}
            yield "polynomial", options, Ramp(rise, rise, partial(ramps.polynomial, power), floor)
    for floor in floors:
        for start in goal.decay_starts(rise):
            for name, decay in ramps.AFTER_A_HOLD.items():
                options = {"num_decay_steps": goal.total_steps - start, "decay_type": name}
                if floor:
                    options["min_lr_ratio"] = floor
                # This schedule also starts its warm-up at the floor.
                yield "warmup_stable_decay", options, Ramp(rise, start, decay, floor, first=floor)
