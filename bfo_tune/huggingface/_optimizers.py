"""Let a trainer build its optimizer many times, and keep none that has a tuned rate in it."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakSet

# The trainers that had no optimizer when they were last tuned, and build it from their arguments.
_BUILDERS: WeakSet[Any] = WeakSet()


def list_parameters(trainer: Any) -> None:
    """Turn the generators among an optimizer's arguments into lists, which serve every run."""
    waiting = [_options(trainer)]
    while waiting:
        holder = waiting.pop()
        if isinstance(holder.get("params"), Iterator):
            holder["params"] = list(holder["params"])
        if isinstance(holder.get("params"), list | tuple):
            waiting += [group for group in holder["params"] if isinstance(group, dict)]


def note_optimizer(trainer: Any) -> None:
    """Note whether a trainer that is about to be tuned will build an optimizer from the result."""
    # Groups that are given here take nothing from the arguments, and Trainer can use them once.
    if trainer.optimizer is None and "params" not in _options(trainer):
        _BUILDERS.add(trainer)
    else:
        _BUILDERS.discard(trainer)


def untune_optimizer(trainer: Any, own_rate: float | None, tuned_rate: float | None) -> None:
    """Undo what tuned arguments have put in the optimizer, which Trainer keeps for its next run."""
    has_trained = trainer.optimizer and trainer.optimizer is trainer.callback_handler.optimizer
    if has_trained and trainer in _BUILDERS:
        trainer.optimizer, trainer.lr_scheduler, trainer._created_lr_scheduler = None, None, False
    elif own_rate and tuned_rate:
        replace_rate(trainer, tuned_rate, own_rate)


def replace_rate(trainer: Any, old: float, new: float) -> None:
    """Rescale an optimizer that was built from the rate `old`, for its next scheduler."""
    optimizer = trainer.optimizer
    gets_new_scheduler = trainer.lr_scheduler is None or trainer._created_lr_scheduler
    # A rate that is only equal may be the user's own, if the search has found no better one.
    if gets_new_scheduler and getattr(optimizer, "defaults", {}).get("lr") is old:
        for settings in (optimizer.defaults, *optimizer.param_groups):
            for name in settings.keys() & {"lr", "initial_lr"}:
                settings[name] = new * (settings[name] / old)


def _options(trainer: Any) -> dict[str, Any]:
    return trainer.optimizer_cls_and_kwargs[1] if trainer.optimizer_cls_and_kwargs else {}
