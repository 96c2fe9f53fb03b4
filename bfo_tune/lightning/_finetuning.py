"""Let a `BaseFinetuning` callback add parameter groups to an optimizer that follows a curve.

Such a callback may take a new group's rate from the first group, from a hyperparameter or from a
constant, and the optimizer does not record which. So while the callback runs, the groups have their
initial rates and the module has its own hyperparameters. All three are then initial rates.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TypeAlias

from bfo_tune._frameworks.classes import is_a
from bfo_tune.lightning._package import pl
from bfo_tune.torch import BernsteinLR

# Returns a context in which a tuned module's hyperparameters have the user's own values.
Untuned: TypeAlias = Callable[[], AbstractContextManager[object]]


def surround_finetuning(trainer: Any, scheduler: BernsteinLR, untuned: Untuned) -> None:
    """Put a callback before and after each of the trainer's fine-tuning callbacks, for one fit."""
    callbacks = []
    for callback in trainer.callbacks:
        if is_a(callback, "BaseFinetuning"):
            stack = ExitStack()
            callbacks += [_Before(stack, scheduler, untuned), callback, _After(stack)]
        else:
            callbacks.append(callback)
    trainer.callbacks = callbacks


def is_in_charge(trainer: Any, scheduler: BernsteinLR) -> bool:
    """Whether the trainer still uses a scheduler. Some callbacks replace it during the run."""
    return any(config.scheduler is scheduler for config in trainer.lr_scheduler_configs)


class _Neighbour(pl.Callback):
    """One of the two callbacks around a fine-tuning callback, which share a stack of contexts."""

    def __init__(self, stack: ExitStack) -> None:
        self.stack = stack

    def teardown(self, trainer: Any, *args: Any, **kwargs: Any) -> None:
        trainer.callbacks = [other for other in trainer.callbacks if other is not self]
        self.stack.close()  # It is still open if the fine-tuning callback has raised an error.

    on_exception = teardown


class _Before(_Neighbour):
    def __init__(self, stack: ExitStack, scheduler: BernsteinLR, untuned: Untuned) -> None:
        super().__init__(stack)
        self.scheduler = scheduler
        self.untuned = untuned

    def on_train_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        if is_in_charge(trainer, self.scheduler):
            self.stack.enter_context(self.untuned())
            self.stack.enter_context(self.scheduler._at_initial_rates())


class _After(_Neighbour):
    def on_train_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        self.stack.close()
