"""Undo a training run, whatever objects it has changed."""

import inspect
import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from bfo_tune._find import undo
from bfo_tune._find.memory import released_memory
from bfo_tune._find.randomness import kept_random_state
from bfo_tune._find.reachable import UNSET, Variable, Walk, attributes, holds_tensors
from bfo_tune._find.undo import Undo
from bfo_tune._find.user_code import is_users
from bfo_tune._frameworks.classes import is_a

# This many bytes of the data's arrays are copied, which covers counters and shuffled indices.
_DATA_BYTES = 2**26
# Frozen weights are copied like any others if they take no more than this many bytes.
_FROZEN_BYTES = 2**28


class Snapshot:
    """The state of a model, and of every object that it or its trainer refers to.

    Each tensor is copied once, to the CPU. Restoring is done in place, so the user's references
    stay valid and the accelerator never holds a second model.

    The user's code may also reach global, enclosed and class variables. Such a variable is restored
    if it holds tensors, as a moving average does. Otherwise it is the script's own record of what
    happened, and so is whatever a trial appends to a list there.

    Args:
        model: The model.
        others: The trainer, and anything else to restore.
        data: Data sets and loaders. Their position is restored, but their examples are not copied.
        skip: Objects that take no part in trials, such as trackers.
        spare_frozen: Whether to leave a large frozen base model uncopied. A weight of it is still
            copied when an optimizer is about to update it.

    Raises:
        ValueError: If a trial could not be undone.
    """

    def __init__(
        self,
        model: torch.nn.Module,
        *others: Any,
        data: Iterable[Any],
        skip: Iterable[Any],
        spare_frozen: bool,
    ) -> None:
        _check_weights(model, spare_frozen)
        walk = Walk(skip)
        data = list(data)
        objects = walk.visit([model, *others], data)
        items = [item for item, _ in objects]
        _check_iterators(data, items)
        spared = _frozen_base(items) if spare_frozen else []
        # The weights that have no copy are checked after each trial instead.
        self._checksums = {weight: undo.checksum(weight) for weight in spared}
        self._data_bytes_left = _DATA_BYTES
        self._undos = self._record(objects)
        while walk.variables:
            self._record_variable(walk, walk.variables.popleft())

    @contextmanager
    def isolated(self) -> Iterator[str]:
        """Undo whatever the block does, and mute its progress messages. Yields a scratch folder."""
        with released_memory(), kept_random_state() as stack:
            stack.callback(self._restore)
            stack.enter_context(register_optimizer_step_pre_hook(self._copy_unfrozen))
            muted = logging.root.manager.disable
            stack.callback(logging.disable, muted)
            logging.disable(max(muted, logging.INFO))
            yield stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))

    def _record(self, objects: list[tuple[Any, bool]]) -> list[Undo]:
        undos: list[Undo] = []
        for item, in_data in objects:
            if is_a(item, "DataLoader") and getattr(item, "persistent_workers", False):
                item._iterator = None  # Workers that are running now could not be rewound.
            undos += undo.of_structure(item)
            if undo.has_values(item) and self._is_to_be_copied(item, in_data):
                undos.append(undo.of_values(item))
        return undos

    def _is_to_be_copied(self, item: Any, in_data: bool) -> bool:
        if not in_data:
            return not (isinstance(item, torch.Tensor) and item in self._checksums)
        if getattr(item, "is_sparse", False) or item.nbytes > self._data_bytes_left:
            return False
        self._data_bytes_left -= item.nbytes
        return True

    def _record_variable(self, walk: Walk, variable: Variable) -> None:
        value = variable.get()
        kind = type(value)
        if value is UNSET or variable.name in ("__dict__", "__weakref__"):
            return
        is_state = holds_tensors(value)
        is_code = callable(value) or kind in (classmethod, property)
        undos: list[Undo] = []
        if is_state and kind is list:
            # Only the present items are put back, so whatever a trial appends is kept.
            undos.append(partial(value.__setitem__, slice(len(value)), list(value)))
            undos += self._record(walk.visit([tuple(value)]))
        elif is_state or is_code or issubclass(kind, dict) or is_users(kind.__module__):
            undos += self._record(walk.visit([value]))
        self._undos.append(partial(_restore_variable, variable, value, is_state, undos))

    def _copy_unfrozen(self, optimizer: torch.optim.Optimizer, *args: Any) -> None:
        """Copy any weight that was spared as frozen, but that an optimizer is about to update."""
        if not self._checksums:
            return
        for group in optimizer.param_groups:
            for weight in group["params"]:
                if weight.grad is not None and weight in self._checksums:
                    del self._checksums[weight]
                    self._undos.append(undo.of_values(weight))

    def _restore(self) -> None:
        for restore in self._undos:
            restore()
        if any(undo.checksum(weight) != before for weight, before in self._checksums.items()):
            raise unrestorable(
                "frozen weights have changed, and have no copy. Load the model again"
            )


def unrestorable(cause: str) -> ValueError:
    """Return the error for a set-up whose trials cannot be undone."""
    remedy = "To build the model anew in each trial, use Search or hyperparameter_search."
    return ValueError(f"The set-up cannot be restored after a trial, because {cause}. {remedy}")


def _restore_variable(variable: Variable, value: Any, was_state: bool, undos: list[Any]) -> None:
    """Restore a variable that held tensors before the trial, or has been given some in it."""
    present = variable.get()
    if present is value and not undos:
        return
    if was_state or holds_tensors(present):
        if present is not value:
            variable.set(value)
        for restore in undos:
            restore()


def _frozen_base(objects: list[Any]) -> list[torch.Tensor]:
    """Return the frozen weights that are too large to copy, and that no run should change.

    One with the shape of a trained weight is not among them, since it may be that weight's average.
    """
    parameters = [item for item in objects if issubclass(type(item), torch.nn.Parameter)]
    weights = [weight for weight in parameters if undo.is_dense(weight)]
    trained_shapes = {weight.shape for weight in weights if weight.requires_grad}
    base = [weight for weight in weights if weight.shape not in trained_shapes]
    size = sum(weight.numel() * weight.element_size() for weight in base)
    return base if size > _FROZEN_BYTES else []


def _check_weights(model: torch.nn.Module, spare_frozen: bool) -> None:
    for name, weight in model.named_parameters():
        is_absent = weight.is_meta or is_a(weight, "UninitializedParameter", "DTensor")
        if is_absent and (weight.requires_grad or not spare_frozen):
            raise unrestorable(f"{name!r} is lazy (run one batch first), sharded or offloaded")


def _check_iterators(data: list[Any], objects: list[Any]) -> None:
    """Refuse a generator or the like, which trials would use up."""
    names = ["the data" for source in data if _runs_out(source)]
    for holder in objects:
        kind = type(holder)
        if is_users(kind.__module__):
            held = attributes(holder) or {}
            names += [f"{kind.__name__}.{name}" for name in held if _runs_out(held[name])]
    if names:
        raise unrestorable(
            f"{names[0]} is an iterator, which cannot be rewound. Keep a list or a loader in its "
            "place, and make the iterator when training starts"
        )


def _runs_out(item: Any) -> bool:
    """Whether `item` is an iterator that cannot be rewound.

    An instance of the user's own class keeps its position in attributes, which are restored.
    """
    kind = type(item)
    if not hasattr(kind, "__next__") or is_users(kind.__module__) or issubclass(kind, io.IOBase):
        return False
    is_used_up = inspect.isgenerator(item) and inspect.getgeneratorstate(item) == inspect.GEN_CLOSED
    return not is_used_up
