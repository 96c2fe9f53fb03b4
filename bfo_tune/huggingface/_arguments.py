"""Change the training arguments of a trainer that has already been built."""

import dis
from collections.abc import Iterable, Iterator, Mapping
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
    """Set training arguments and the trainer's own copies of them. Return their earlier values."""
    args, before = trainer.args, {name: getattr(trainer.args, name) for name in arguments}
    for name, value in arguments.items():
        if _has_copy(trainer, name):
            setattr(trainer, name, value)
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
    allowed_reads = 1 if _has_copy(trainer, name) else 0
    if _reads(_methods(builders, "__init__"), name) > allowed_reads:
        return "the trainer built something from it"
    configs = _added_classes(trainer.args, TrainingArguments)
    if is_standard and _reads(_methods(configs, "__post_init__"), name):
        return "other arguments were derived from it"
    callbacks = trainer.callback_handler.callbacks
    readers = [*subclasses, *(kind for one in callbacks for kind in type(one).__mro__)]
    if not is_standard and _reads(_methods(readers), name) <= allowed_reads:
        return "neither the trainer nor a callback reads it"
    return None


def _has_copy(trainer: Any, name: str) -> bool:
    """Whether the trainer keeps the argument under the same name, as DPO's does its `beta`."""
    return name in vars(trainer) and vars(trainer)[name] is getattr(trainer.args, name)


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
