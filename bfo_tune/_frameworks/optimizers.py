"""Recognise the optimizers whose updates would not follow a curve."""

import warnings
from typing import Any

# A parameter group has one of these settings if its optimizer does not step at the group's rate.
_OWN_RATE = {
    "relative_step": "sets its own learning rate. Pass relative_step=False and any lr.",
    "etas": "reads its learning rate at the first update only. Use another optimizer.",
    "warmup_steps": "multiplies its learning rate by a warm-up of its own. Set warmup_steps to 0.",
    "line_search_fn": "sets its own rate.",  # L-BFGS with a line search.
    "weight_lr_power": "sets its own rate.",  # The schedule-free optimizers.
    "growth_rate": "sets its own rate.",  # Prodigy and D-Adaptation.
}


def unwrapped(optimizer: Any) -> Any:
    """Return the optimizer inside the wrappers of Accelerate or Lightning."""
    while hasattr(optimizer, "optimizer"):
        optimizer = optimizer.optimizer
    return optimizer


def check_optimizer(optimizer: Any, strict: bool) -> None:
    """Refuse an optimizer that would not follow a curve.

    Without `strict`, only one that takes no rate at all is refused, and the others cause a warning.
    """
    for setting, fault in _OWN_RATE.items():
        if any(group.get(setting) for group in optimizer.param_groups):
            name = type(unwrapped(optimizer)).__name__
            message = f"BernsteinLR cannot make updates follow a curve, because {name} {fault}"
            if strict or setting == "relative_step":
                raise ValueError(message)
            warnings.warn(message, stacklevel=3)
            return
