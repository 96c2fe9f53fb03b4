"""Change the training arguments of a trainer that has already been built."""

import dis
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from inspect import isfunction, unwrap
from types import CodeType
from typing import Any

from transformers import Trainer, TrainingArguments
from transformers.trainer_pt_utils import LabelSmoother

from bfo_tune._find.reachable import is_users

# How the names of arguments begin that a trial sets, or that `Trainer` reads only when it is built.
_FIXED = (
    *("learning_rate", "lr_scheduler", "warmup", "max_steps", "num_train", "seed", "data_seed"),
    *("eval_", "save_", "logging_", "load_best", "push_to_hub", "metric_for", "greater_is"),
    *("bf16", "fp16", "tf32", "torch_compile", "max_length", "packing", "use_cpu"),
)
# The arguments that give a schedule its shape.
SHAPE = ("lr_scheduler_type", "lr_scheduler_kwargs", "warmup_steps")


def schedule_arguments(args: Any) -> list[Any]:
    """Return the present values of the arguments that make up the schedule."""
    return deepcopy([getattr(args, name) for name in ("learning_rate", *SHAPE)])


def assign(trainer: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Set training arguments from a search's values, as `put` does."""
    converted = {}
    for name, value in arguments.items():
        # Convert a value as Trainer does, but do not round 0.1 to 0 after weight_decay=0.
        present = getattr(trainer.args, name)
        is_real = "float" in str(getattr(trainer.args.__dataclass_fields__.get(name), "type", ""))
        converted[name] = value if is_real or None in (value, present) else type(present)(value)
    return put(trainer, converted)


def put(trainer: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Set training arguments and the copies that were made of them. Return the earlier values."""
    args, before = trainer.args, {name: getattr(trainer.args, name) for name in arguments}
    for name, value in arguments.items():
        for keeper in _keepers(trainer, name):
            if vars(keeper)[name] is before[name]:
                setattr(keeper, name, value)
        setattr(args, name, value)
    trainer._train_batch_size = args.train_batch_size
    if (smoothing := arguments.get("label_smoothing_factor")) is not None:
        trainer.label_smoother = LabelSmoother(smoothing) if smoothing else None
    if "data_seed" in arguments:
        trainer.accelerator.dataloader_config.data_seed = args.data_seed
    if "gradient_accumulation_steps" in arguments:
        accelerator = trainer.accelerator
        if 1 < accelerator.gradient_accumulation_steps == before["gradient_accumulation_steps"]:
            accelerator.gradient_accumulation_steps = args.gradient_accumulation_steps
    return before


def why_fixed(trainer: Any, name: str) -> str | None:
    """Return why a change to this argument would not reach the training, or None if it would.

    A subclass of `Trainer` shows in its code when it reads an argument. If its constructor does
    more with it than keep a copy under the same name, something has been built from the old value.
    """
    if not hasattr(trainer.args, name):
        return "its arguments have no such name"
    if name.startswith(_FIXED):
        return "the search sets it, or the trainer read it when it was built"
    is_standard = name in TrainingArguments.__dataclass_fields__
    subclasses = _added_classes(trainer, Trainer)
    # Libraries read the standard arguments in their constructors only to check them.
    builders = [kind for kind in subclasses if not is_standard or is_users(kind.__module__)]
    has_copy = name in vars(trainer) and vars(trainer)[name] is getattr(trainer.args, name)
    if _reads(_methods(builders, "__init__"), name) > int(has_copy):
        return "the trainer built something from it"
    configs = _added_classes(trainer.args, TrainingArguments)
    if is_standard and _reads(_methods(configs, "__post_init__"), name):
        return "other arguments were derived from it"
    return None if is_standard else _why_unread(trainer, name)


def _why_unread(trainer: Any, name: str) -> str | None:
    """Return why no run would read an argument that a subclass of the arguments has added."""
    for keeper in _keepers(trainer, name):
        if vars(keeper)[name] is not getattr(trainer.args, name):
            return f"{type(keeper).__name__} has a value of its own under that name"
    callbacks = trainer.callback_handler.callbacks
    classes = [*_added_classes(trainer, Trainer), *(x for y in callbacks for x in type(y).__mro__)]
    functions = [one.__code__ for one in vars(trainer).values() if isfunction(one)]
    later = [code for code in _methods(classes) if code.co_name != "__init__"]
    return None if _reads([*later, *functions], name) else "nothing reads it during a run"


def _keepers(trainer: Any, name: str) -> list[Any]:
    """Return the objects that may have copied an argument, as DPO's trainer does its `beta`."""
    # A callback's `seed` or `max_steps` is more likely its own than the trainer's.
    is_standard = name in TrainingArguments.__dataclass_fields__
    callbacks = [] if is_standard else trainer.callback_handler.callbacks
    return [one for one in (trainer, *callbacks) if name in getattr(one, "__dict__", ())]


def _added_classes(item: Any, base: type) -> list[type]:
    return [kind for kind in type(item).__mro__ if kind not in base.__mro__]


def _methods(classes: Iterable[type], only: str | None = None) -> Iterator[CodeType]:
    for kind in classes:
        for name, member in vars(kind).items():
            function = member.fget if isinstance(member, property) else member
            if only in (None, name) and isfunction(function):
                yield unwrap(function).__code__


def _reads(functions: Iterable[CodeType], name: str) -> int:
    """Count the places where these functions read an attribute of this name, from any object."""
    reads = 0
    for code in functions:
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_ATTR", "LOAD_CONST") and instruction.argval == name:
                reads += 1  # As a constant, the name is on its way to `getattr`.
        reads += _reads((x for x in code.co_consts if isinstance(x, CodeType)), name)
    return reads
