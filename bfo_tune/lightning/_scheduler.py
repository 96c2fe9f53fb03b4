"""A curve as the scheduler of a `LightningModule`."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import yaml
from torch.optim import Optimizer

from bfo_tune._frameworks.classes import is_a
from bfo_tune.curve import Curve, CurveLike
from bfo_tune.lightning._finetuning import Untuned, is_in_charge, surround_finetuning
from bfo_tune.lightning._package import pl
from bfo_tune.torch import BernsteinLR

# Loggers write hparams.yaml with PyYAML, whose own form of an object Lightning cannot read back.
yaml.add_representer(Curve, lambda dumper, curve: dumper.represent_dict(curve.to_dict()))

# Lightning's callbacks that set learning rates, and what becomes of the curve beside each.
RIVALS = {
    "StochasticWeightAveraging": "replaces the scheduler at swa_epoch_start, so the rest of the "
    "curve goes unused. Pass total_steps to end the curve there, or use WeightAveraging.",
    "BackboneFinetuning": "cannot raise the backbone's rate from epoch to epoch. The backbone "
    "follows the curve at the ratio that it joined with.",
    "LearningRateFinder": "suggests a rate that has no effect, since the curve sets the rate.",
}


def scheduler_config(
    trainer: pl.Trainer, optimizer: Optimizer, curve: CurveLike, total_steps: int | None = None
) -> "pl.utilities.types.LRSchedulerConfigType":
    """Return the "lr_scheduler" entry for `configure_optimizers`, stepped once per update.

    Until the fit ends, the trainer gets a callback that counts the updates again when training
    starts, and warns if they do not follow the curve. With manual optimization, Lightning steps no
    scheduler: call `self.lr_schedulers().step()` after each update.

    Args:
        trainer: The module's `self.trainer`.
        optimizer: The optimizer whose rates are set.
        curve: A `Curve`, or any form of one that `Curve.parse` reads.
        total_steps: The number of optimizer updates. By default, the trainer's own count, which
            allows for gradient accumulation, devices, `max_steps` and `BatchSizeFinder`.

    Returns:
        A dict that holds a `BernsteinLR`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If `total_steps` is needed, because the trainer cannot count the updates.
    """
    return watched_config(trainer, partial(BernsteinLR, optimizer, curve), total_steps)


def watched_config(
    trainer: Any,
    build: Callable[[int], BernsteinLR],
    total_steps: int | None,
    untuned: Untuned = nullcontext,
) -> "pl.utilities.types.LRSchedulerConfigType":
    """Do the work of `scheduler_config`, for a scheduler that is built from the run's length."""
    if total_steps is not None:
        scheduler = build(total_steps)
    elif getattr(trainer, "ckpt_path", None):
        # To count, Lightning would open the data before it has read a resumable loader's place
        # from the checkpoint. The length is set when training starts.
        scheduler = build(1)
    else:
        scheduler = build(_count_updates(trainer))
    # With `total_steps`, the trainer may be a stand-in or None.
    callbacks = getattr(trainer, "callbacks", None)
    if isinstance(callbacks, list):
        callbacks.append(_CurveCheck(scheduler, counted=total_steps is None, untuned=untuned))
    return {"scheduler": scheduler, "interval": "step"}


class _CurveCheck(pl.Callback):
    """Fits a curve to the run that Lightning really makes, or warns that it does not fit.

    Args:
        scheduler: The scheduler to watch.
        counted: Whether its length is the trainer's count, rather than the user's choice.
        untuned: Returns a context in which the module has the user's own hyperparameters.
    """

    # This default serves pickled instances that lack the attribute.
    untuned: Untuned = nullcontext

    def __init__(self, scheduler: BernsteinLR, counted: bool, untuned: Untuned) -> None:
        self.scheduler = scheduler
        self.counted = counted
        self.untuned = untuned
        # The step that the scheduler should be at, given the updates that were made.
        self.updates = 0
        self.started = False
        # Whether a warning has already said why the curve will not be followed to its end.
        self.explained = False
        self.hook: Any = None

    def on_train_start(self, trainer: Any, pl_module: Any) -> None:
        """Tuners and checkpoints have had their turn by now, so the run's length is known."""
        scheduler = self.scheduler
        self.started = True
        surround_finetuning(trainer, scheduler, self.untuned)
        kinds = {kind.__name__ for one in trainer.callbacks for kind in type(one).__mro__}
        for name in sorted(kinds & RIVALS.keys()):
            scheduler._warn_once(f"BernsteinLR is used with {name}, which {RIVALS[name]}")
        if "StochasticWeightAveraging" in kinds:
            self.explained = True
            return
        if self.counted:
            self._recount(trainer, pl_module)
        elif "BatchSizeFinder" in kinds:
            count = trainer.estimated_stepping_batches
            if count > 0 and count != scheduler.total_steps:
                scheduler._warn_once(
                    f"BernsteinLR's curve spans {scheduler.total_steps} updates, but after "
                    f"BatchSizeFinder the run has {count}. Leave total_steps out."
                )
        if scheduler.last_epoch == 0:
            scheduler._set_rates(scheduler.get_lr())
        self.updates = scheduler.last_epoch
        self.hook = scheduler.optimizer.register_step_post_hook(self._count)

    def on_train_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        """With a length of the user's, the scheduler may be stepped as rarely as once an epoch."""
        if self.scheduler.last_epoch == 0 < self.updates:
            self._warn_of_missed_steps()

    def on_train_batch_start(self, trainer: Any, pl_module: Any, *args: Any) -> None:
        """Warn as early as possible, so that little of the run is wasted."""
        if not self.started:
            # The optimizers were rebuilt during the run.
            self.on_train_start(trainer, pl_module)
        scheduler = self.scheduler
        scheduler._warn_if_replaced()
        has_new_group = len(scheduler.optimizer.param_groups) > len(scheduler._rates)
        if has_new_group and is_in_charge(trainer, scheduler):
            # Otherwise the new group would make its first update off the curve.
            scheduler._set_rates(scheduler.get_lr())
        if self.counted and self.updates > scheduler.last_epoch + 1:
            self._warn_of_missed_steps()

    def on_train_end(self, trainer: Any, pl_module: Any) -> None:
        """Warn if a run that was not stopped early left part of the curve unused."""
        self.on_train_epoch_start(trainer, pl_module)
        scheduler = self.scheduler
        has_optimizer = any(optimizer is scheduler.optimizer for optimizer in trainer.optimizers)
        unused = has_optimizer and scheduler.last_epoch < scheduler.total_steps
        seconds = time_left(trainer)
        if unused and seconds is not None and seconds <= 0:
            scheduler._warn_once(
                f"max_time ended the run after {scheduler.last_epoch} of the "
                f"{scheduler.total_steps} updates that BernsteinLR's curve spans, before the rate "
                "had decayed. Resume it from a checkpoint, or give the run fewer steps."
            )
        elif self.counted and unused and not (trainer.should_stop or self.explained):
            scheduler._warn_once(
                f"BernsteinLR's curve spans {scheduler.total_steps} updates, but the run ended "
                f"after {scheduler.last_epoch}. Lightning miscounts when the data loader or the "
                "accumulation changes, and when manual optimization does not make one update per "
                "batch. Pass total_steps."
            )

    def teardown(self, trainer: Any, *args: Any, **kwargs: Any) -> None:
        """Leave the trainer and the optimizer as they were."""
        if self.hook is not None:
            self.hook.remove()
        # A new list, because Lightning is iterating over the old one.
        trainer.callbacks = [other for other in trainer.callbacks if other is not self]

    on_exception = teardown

    def _recount(self, trainer: Any, pl_module: Any) -> None:
        scheduler = self.scheduler
        steps = _count_updates(trainer)
        if pl_module.automatic_optimization:
            # A scheduler built by a second fit(), or during the run, spans the updates left.
            steps -= trainer.global_step - scheduler.last_epoch
        if scheduler.last_epoch == 0:
            scheduler.total_steps = max(steps, 1)
            scheduler._planned = None
        elif scheduler._planned:
            # A resumed run keeps the checkpoint's length. The count only serves to warn of that.
            planned_curve, _ = scheduler._planned
            scheduler._planned = (planned_curve, steps)
            self.explained = steps != scheduler.total_steps

    def _count(self, *args: Any) -> None:
        self.updates += 1

    def _warn_of_missed_steps(self) -> None:
        self.explained = True
        self.scheduler._warn_once(
            "BernsteinLR is not stepped at each update, so they do not follow the curve. Return "
            'the result of scheduler_config, unchanged, as the "lr_scheduler". With manual '
            "optimization or your own lr_scheduler_step, call self.lr_schedulers().step() yourself."
        )


def time_left(trainer: Any) -> float | None:
    """Return the seconds until `max_time` or a `Timer` ends the run, or None without a limit."""
    limits = [one.time_remaining() for one in trainer.callbacks if is_a(one, "Timer")]
    return min((seconds for seconds in limits if seconds is not None), default=None)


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
