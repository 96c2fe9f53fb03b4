"""Record the state of one object, as a function that puts it back in place."""

import hashlib
import operator
import random
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import torch

from bfo_tune._find.reachable import UNSET, attributes, slots

Undo: TypeAlias = Callable[[], object]

# A tensor's checksum covers about this many of its values, which are evenly spread.
_CHECKED_VALUES = 1024
# It has this many hexadecimal digits. Checksums are stored, so neither number may change.
_DIGITS = 16
# The attributes in which a tensor keeps its hooks.
_HOOKS = ("_backward_hooks", "_post_accumulate_grad_hooks")


def of_structure(item: Any) -> Iterator[Undo]:
    """Yield what undoes any change to `item`, except to the values in a tensor or an array."""
    kind = type(item)
    if issubclass(kind, dict):
        yield _of_dict(item)
    elif issubclass(kind, list | set | deque | bytearray):
        yield _of_collection(item)
    elif issubclass(kind, torch.Generator):
        yield partial(item.set_state, item.get_state())
    elif issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        yield partial(item.setstate, item.getstate())
    elif issubclass(kind, np.random.RandomState):
        yield partial(item.set_state, item.get_state(legacy=False))
    elif issubclass(kind, np.random.Generator):
        yield partial(setattr, item.bit_generator, "state", item.bit_generator.state)
    elif is_dense(item):
        yield _of_tensor(item)
    names = attributes(item)
    if names is not None:
        yield partial(_restore_instance, item, kind, names)
    for descriptor, value in slots(item).items():
        yield partial(_restore_slot, item, descriptor, value)


def of_values(item: torch.Tensor | np.ndarray[Any, Any]) -> Undo:
    """Copy the values of a tensor or an array to the CPU, and return what writes them back."""
    if isinstance(item, np.ndarray):
        return partial(np.copyto, item, item.copy())
    storage = _plain(item)
    if not storage.is_sparse and 0 in storage.stride():
        # An expanded view cannot be written, so each axis that repeats is reduced to one entry.
        index = [slice(1) if stride == 0 else slice(None) for stride in storage.stride()]
        storage = storage[tuple(index)]
    saved = storage.to("cpu", copy=True)

    def restore() -> None:
        # A tensor that has not changed may lie in read-only memory.
        if storage.is_cpu and not storage.is_sparse and torch.equal(storage, saved):
            return
        with torch.inference_mode(storage.is_inference()):
            storage.copy_(saved)

    return restore


def has_values(item: Any) -> bool:
    """Whether `item` is a tensor or an array whose values a run could change."""
    if issubclass(type(item), np.ndarray):
        return bool(item.flags.writeable) and not isinstance(item, np.memmap)
    return is_dense(item)


def is_dense(item: Any) -> bool:
    """Whether `item` is a tensor that has values of its own and is a leaf of the autograd graph."""
    if not issubclass(type(item), torch.Tensor) or torch.nn.parameter.is_lazy(item):
        return False
    # A wrapper, such as a weight that torchao has quantized, has values only if it is trained.
    is_frozen_wrapper = hasattr(item, "__tensor_flatten__") and not item.requires_grad
    is_plain = item.layout in (torch.strided, torch.sparse_coo) and not item.is_nested
    return is_plain and item.is_leaf and not (item.is_meta or is_frozen_wrapper)


def checksum(tensor: torch.Tensor) -> str:
    """Return a short text that changes when the tensor is trained, averaged or replaced."""
    values = _plain(tensor)
    if values.is_sparse:
        values = values.coalesce().values()
    values = values.flatten()
    stride = len(values) // _CHECKED_VALUES
    if stride % 2 == 0:  # Layers mostly have even widths, so it would keep to a few columns.
        stride += 1
    sample = values[::stride]
    text = str(sample) if sample.is_quantized else str(sample.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def _plain(tensor: torch.Tensor) -> torch.Tensor:
    """Return the tensor's storage, without the overrides of a subclass such as `Params4bit`."""
    with torch._C.DisableTorchFunctionSubclass():
        return tensor.data


def _of_tensor(tensor: torch.Tensor) -> Undo:
    """A run may move or quantize a tensor, freeze it, give it a gradient, or add hooks to it."""
    storage = _plain(tensor)
    gradient = tensor.grad
    needs_gradient = tensor.requires_grad
    hooks = {name: dict(getattr(tensor, name) or {}) for name in _HOOKS}

    def restore() -> None:
        # Only a tensor without a gradient accepts a storage of any type and device.
        tensor.grad = None
        tensor.requires_grad = False
        tensor.data = storage
        with torch.inference_mode(tensor.is_inference()):
            tensor.grad = gradient
            tensor.requires_grad = needs_gradient
        for name, own in hooks.items():
            present = getattr(tensor, name)
            if present is not None:
                present.clear()
                present.update(own)

    return restore


def _of_dict(mapping: dict[Any, Any]) -> Undo:
    # The base class's methods are used, because a subclass may refuse to be changed.
    base: Any = OrderedDict if isinstance(mapping, OrderedDict) else dict
    keys = list(base.keys(mapping))
    values = list(base.values(mapping))

    def restore() -> None:
        if not (_identical(keys, base.keys(mapping)) and _identical(values, base.values(mapping))):
            base.clear(mapping)
            for key, value in zip(keys, values, strict=True):
                base.__setitem__(mapping, key, value)

    return restore


def _of_collection(collection: Any) -> Undo:
    base: Any = next(kind for kind in (list, set, deque, bytearray) if isinstance(collection, kind))
    refill = base.update if base is set else base.extend
    items = list(base.__iter__(collection))

    def restore() -> None:
        if not _identical(items, list(base.__iter__(collection))):
            base.clear(collection)
            refill(collection, items)

    return restore


def _identical(first: Any, second: Any) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _restore_instance(item: Any, kind: type, names: dict[str, Any]) -> None:
    """Give an instance its class and its `__dict__` back. That dict has its own undo."""
    if type(item) is not kind:  # As `torch.nn.utils.parametrize` leaves it.
        object.__setattr__(item, "__class__", kind)
    if attributes(item) is not names:
        object.__setattr__(item, "__dict__", names)


def _restore_slot(item: Any, descriptor: Any, value: Any) -> None:
    if value is not UNSET:
        descriptor.__set__(item, value)
    else:
        with suppress(AttributeError):
            descriptor.__delete__(item)
