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
    # Groups in `optimizer_cls_and_kwargs` take nothing from the arguments. Trainer can use them
    # only once, so the optimizer that it builds from them must be kept.
    if trainer.optimizer is None and "params" not in _options(trainer):
        _BUILDERS.add(trainer)
    else:
        _BUILDERS.discard(trainer)


def untune_optimizer(trainer: Any, own_rate: float | None, tuned_rate: float | None) -> None:
    """Undo what tuned arguments have put in the optimizer, which Trainer keeps for its next run."""
    has_trained = trainer.optimizer and trainer.optimizer is trainer.callback_handler.optimizer
    if has_trained and trainer in _BUILDERS:
        trainer.optimizer = None
        trainer.lr_scheduler = None
        trainer._created_lr_scheduler = False
    elif own_rate and tuned_rate:
        replace_rate(trainer, tuned_rate, own_rate)


def replace_rate(trainer: Any, old: float, new: float) -> None:
    """Rescale an optimizer that was built from the rate `old`, for its next scheduler."""
    optimizer = trainer.optimizer
    gets_new_scheduler = trainer.lr_scheduler is None or trainer._created_lr_scheduler
    # Identity is tested, since the user's own rate is equal if the search has found no better one.
    was_built_from_old = getattr(optimizer, "defaults", {}).get("lr") is old
    if gets_new_scheduler and was_built_from_old:
        for settings in (optimizer.defaults, *optimizer.param_groups):
            for name in settings.keys() & {"lr", "initial_lr"}:
                settings[name] = new * (settings[name] / old)


def _options(trainer: Any) -> dict[str, Any]:
    """Return the keyword arguments in the trainer's `optimizer_cls_and_kwargs`."""
    return trainer.optimizer_cls_and_kwargs[1] if trainer.optimizer_cls_and_kwargs else {}
