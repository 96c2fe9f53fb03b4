"""Change the training arguments of a trainer that has already been built."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from transformers import TrainingArguments
from transformers.trainer_pt_utils import LabelSmoother

# The arguments that give a schedule its shape.
SHAPE = ("lr_scheduler_type", "lr_scheduler_kwargs", "warmup_steps")


def schedule_arguments(args: Any) -> list[Any]:
    """Return the present values of the arguments that make up the schedule."""
    return deepcopy([getattr(args, name) for name in ("learning_rate", *SHAPE)])


def assign(trainer: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a search's values to the arguments' types, and set them as `put` does."""
    converted = {name: _converted(trainer.args, name, value) for name, value in arguments.items()}
    return put(trainer, converted)


def put(trainer: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Set training arguments and the copies that were made of them. Return the earlier values."""
    before = {name: getattr(trainer.args, name) for name in arguments}
    for name, value in arguments.items():
        for keeper in keepers(trainer, name):
            if vars(keeper)[name] is before[name]:
                setattr(keeper, name, value)
        setattr(trainer.args, name, value)
    _update_derived(trainer, before)
    return before


def is_standard(name: str) -> bool:
    """Whether `TrainingArguments` itself has this argument, and not only a subclass of it."""
    return name in TrainingArguments.__dataclass_fields__


def keepers(trainer: Any, name: str) -> list[Any]:
    """Return the objects that may have copied an argument, as DPO's trainer does its `beta`."""
    candidates = [trainer]
    # A callback's `seed` or `max_steps` is more likely its own than the trainer's.
    if not is_standard(name):
        candidates += trainer.callback_handler.callbacks
    return [one for one in candidates if name in getattr(one, "__dict__", ())]


def _converted(args: Any, name: str, value: Any) -> Any:
    """Give a value the type of the present one, as Trainer does."""
    present = getattr(args, name)
    declared_type = getattr(args.__dataclass_fields__.get(name), "type", "")
    # A real argument may hold an int, as in weight_decay=0, which must not round 0.1 to 0.
    if "float" in str(declared_type) or value is None or present is None:
        return value
    return type(present)(value)


def _update_derived(trainer: Any, before: Mapping[str, Any]) -> None:
    """Renew what `Trainer` has built from the arguments whose earlier values are in `before`."""
    args = trainer.args
    trainer._train_batch_size = args.train_batch_size
    if "label_smoothing_factor" in before and args.label_smoothing_factor is not None:
        smoothing = args.label_smoothing_factor
        trainer.label_smoother = LabelSmoother(smoothing) if smoothing else None
    if "data_seed" in before:
        trainer.accelerator.dataloader_config.data_seed = args.data_seed
    if "gradient_accumulation_steps" in before:
        # Some versions of Trainer give the accelerator this number, and others leave it at 1.
        steps = trainer.accelerator.gradient_accumulation_steps
        if steps > 1 and steps == before["gradient_accumulation_steps"]:
            trainer.accelerator.gradient_accumulation_steps = args.gradient_accumulation_steps
