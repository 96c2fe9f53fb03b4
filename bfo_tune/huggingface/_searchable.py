"""Tell whether changing a training argument would reach the training of a trainer that is built.

A subclass of `Trainer` shows in its code when it reads an argument. If its constructor does more
with it than keep a copy under the same name, something has been built from the old value.
"""

import dis
from collections.abc import Iterable, Iterator
from inspect import isfunction, unwrap
from types import CodeType
from typing import Any

from transformers import Trainer, TrainingArguments

from bfo_tune._find.user_code import is_users
from bfo_tune.huggingface._arguments import is_standard, keepers

# The prefixes of the arguments that the search sets, or that say how a trial is scored.
_SET_BY_THE_SEARCH = (
    "learning_rate",
    "lr_scheduler",
    "warmup",
    "max_steps",
    "num_train",
    "seed",
    "data_seed",
    "eval_",
    "save_",
    "logging_",
    "load_best",
    "push_to_hub",
    "metric_for",
    "greater_is",
)
# The prefixes of the arguments that a trainer reads only when it is built.
_READ_ONCE = ("bf16", "fp16", "tf32", "torch_compile", "max_length", "packing", "use_cpu")


def why_fixed(trainer: Any, name: str) -> str | None:
    """Return why a change to this argument would not reach the training, or None if it would."""
    if not hasattr(trainer.args, name):
        return "its arguments have no such name"
    if name.startswith((*_SET_BY_THE_SEARCH, *_READ_ONCE)):
        return "the search sets it, or the trainer read it when it was built"
    if _is_built_from(trainer, name):
        return "the trainer built something from it"
    if not is_standard(name):
        return _why_unread(trainer, name)
    configs = _added_classes(trainer.args, TrainingArguments)
    if _reads(_methods(configs, "__post_init__"), name):
        return "other arguments were derived from it"
    return None


def _is_built_from(trainer: Any, name: str) -> bool:
    """Whether the constructor of a subclass has done more with an argument than copy it."""
    subclasses = _added_classes(trainer, Trainer)
    if is_standard(name):
        # Libraries read the standard arguments in their constructors only to check them.
        subclasses = [kind for kind in subclasses if is_users(kind.__module__)]
    has_copy = name in vars(trainer) and vars(trainer)[name] is getattr(trainer.args, name)
    reads_for_the_copy = 1 if has_copy else 0
    return _reads(_methods(subclasses, "__init__"), name) > reads_for_the_copy


def _why_unread(trainer: Any, name: str) -> str | None:
    """Return why no run would read an argument that a subclass of the arguments has added."""
    for keeper in keepers(trainer, name):
        if vars(keeper)[name] is not getattr(trainer.args, name):
            return f"{type(keeper).__name__} has a value of its own under that name"
    classes = _added_classes(trainer, Trainer)
    for callback in trainer.callback_handler.callbacks:
        classes += type(callback).__mro__
    run_later = [code for code in _methods(classes) if code.co_name != "__init__"]
    run_later += [one.__code__ for one in vars(trainer).values() if isfunction(one)]
    return None if _reads(run_later, name) else "nothing reads it during a run"


def _added_classes(item: Any, base: type) -> list[type]:
    """Return the classes of an object that are neither `base` nor one of its ancestors."""
    return [kind for kind in type(item).__mro__ if kind not in base.__mro__]


def _methods(classes: Iterable[type], only: str | None = None) -> Iterator[CodeType]:
    """Yield the code of the classes' methods and properties, or of those that are named `only`."""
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
            # A name that is loaded as a constant is on its way to `getattr`.
            if instruction.opname in ("LOAD_ATTR", "LOAD_CONST") and instruction.argval == name:
                reads += 1
        nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        reads += _reads(nested, name)
    return reads
