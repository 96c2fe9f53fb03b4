"""A curve as the scheduler of a `LightningModule`."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from bfo_tune._extras import needs

with needs("lightning"):
    # Lightning is published under two names, and either will do.
    if find_spec("pytorch_lightning") is None:
        import lightning  # noqa: F401

from bfo_tune.curve import CurveLike
from bfo_tune.torch import BernsteinLR

if TYPE_CHECKING:
    from lightning.pytorch import Trainer
    from lightning.pytorch.utilities.types import LRSchedulerConfigType
    from torch.optim import Optimizer

__all__ = ["scheduler_config"]


def scheduler_config(
    trainer: Trainer, optimizer: Optimizer, curve: CurveLike, total_steps: int | None = None
) -> LRSchedulerConfigType:
    """Return the "lr_scheduler" entry for `configure_optimizers`, stepped once per update.

    Args:
        trainer: The module's `self.trainer`.
        optimizer: The optimizer whose rates are set.
        curve: A `Curve`, or its text. Give `save_hyperparameters` the text, so that checkpoints
            load with `weights_only=True`.
        total_steps: The number of optimizer updates. By default, the trainer's own count, which
            allows for gradient accumulation, devices and `max_steps`.
    """
    if total_steps is None:
        total_steps = _count_updates(trainer)
    return {"scheduler": BernsteinLR(optimizer, curve, total_steps), "interval": "step"}


def _count_updates(trainer: Any) -> int:
    if not hasattr(type(trainer), "estimated_stepping_batches"):
        raise TypeError(f"trainer must be a Lightning Trainer, got {trainer!r:.80}.")
    if any(hasattr(callback, "get_accumulate_grad_batches") for callback in trainer.callbacks):
        raise ValueError(
            "Lightning's count of updates ignores GradientAccumulationScheduler, so the curve "
            "would not fit the run. Pass total_steps."
        )
    count = trainer.estimated_stepping_batches
    if not 0 < count < math.inf:
        raise ValueError(
            "A curve needs the length of the run, but the trainer's estimated_stepping_batches "
            f"is {count}. Set Trainer(max_steps=...), or pass total_steps."
        )
    return int(count)
