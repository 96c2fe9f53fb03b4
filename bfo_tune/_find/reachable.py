"""Find every object that a training run can change, by following references from the trainer."""

import argparse
import io
import site
import socket
import subprocess
import sys
import sysconfig
import threading
from collections import UserDict, UserList, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from multiprocessing.process import BaseProcess
from queue import Queue
from types import (
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import torch

from bfo_tune._frameworks.classes import is_a

# The value of a variable or slot that has none.
UNSET: Any = object()

_ATOMS = frozenset({str, bytes, int, float, complex, bool, type(None)})
_SEQUENCES = (list, tuple, set, frozenset, deque)
# Other objects of the standard library, such as loggers and locks, hold no state of training.
_PLAIN_HOLDERS = (SimpleNamespace, argparse.Namespace, UserDict, UserList, dict, *_SEQUENCES)
# A library's object that holds one of these mirrors something that no snapshot can rewind.
_HANDLES = (threading.Thread, Queue, socket.socket, io.IOBase, subprocess.Popen, BaseProcess)
# These describe processes that outlive a trial.
_PROCESS_CLASSES = ("_Launcher", "ClusterEnvironment")
_DATA_CLASSES = ("Dataset", "DataLoader", "LightningDataModule", "PreTrainedTokenizerBase")
# A longer container holds examples. It is restored, but its items are not visited.
_MOST_ITEMS, _MOST_ITEMS_IN_DATA = 100_000, 1_000
# A look for tensors ends after this many objects, and crosses this many of a library's in a row.
_MOST_LOOKS, _MOST_LIBRARY_OBJECTS = 5_000, 2
# These are libraries wherever they are installed, as they often are from a checkout.
_LIBRARIES = {"bfo_tune", "torch", "transformers", "accelerate", "trl", "peft", "datasets"}
_LIBRARIES |= {"lightning", "lightning_fabric", "pytorch_lightning"}
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
)


@dataclass(frozen=True)
class Variable:
    """A global, enclosed or class variable of the user's own code, or its default arguments."""

    owner: dict[str, Any] | CellType | FunctionType | type
    name: str

    def get(self) -> Any:
        if isinstance(self.owner, CellType):
            with suppress(ValueError):  # It has not been assigned yet.
                return self.owner.cell_contents
            return UNSET
        if isinstance(self.owner, FunctionType):
            return getattr(self.owner, self.name)
        names = self.owner if isinstance(self.owner, dict) else vars(self.owner)
        return names.get(self.name, UNSET)

    def set(self, value: Any) -> None:
        if isinstance(self.owner, CellType):
            self.owner.cell_contents = value
        elif isinstance(self.owner, dict):
            self.owner[self.name] = value
        else:
            setattr(self.owner, self.name, value)


class Walk:
    """A breadth-first walk over references, which visits each object once.

    Attributes:
        variables: The variables that the user's functions and classes met so far can reach.
            The walk does not enter them by itself.
    """

    def __init__(self, skip: Iterable[Any]) -> None:
        self._seen = {id(item): item for item in skip}
        self.variables: deque[Variable] = deque()

    def visit(self, roots: Iterable[Any], data: Iterable[Any] = ()) -> list[tuple[Any, bool]]:
        """Return the new objects that these lead to, each with whether it is part of the data."""
        starts = [*((item, False) for item in roots), *((item, True) for item in data)]
        waiting = deque((item, in_data, True) for item, in_data in starts)
        found = []
        while waiting:
            item, in_data, is_start = waiting.popleft()
            if type(item) in _ATOMS or id(item) in self._seen:
                continue
            self._seen[id(item)] = item
            if not is_start and _mirrors_the_outside(item):
                continue
            self.variables += _variables(item)
            is_module = issubclass(type(item), torch.nn.Module)
            in_data = not is_module and (in_data or is_a(item, *_DATA_CLASSES))
            found.append((item, in_data))
            limit = _MOST_ITEMS_IN_DATA if in_data else _MOST_ITEMS
            waiting += ((child, in_data, False) for child in _children(item, limit))
        return found


def holds_tensors(item: Any) -> bool:
    """Whether `item` is near to a tensor: through any plain objects, but few of a library's."""
    waiting, seen = deque([(item, 0)]), {id(item)}
    for _ in range(_MOST_LOOKS):
        if not waiting:
            break
        holder, crossed = waiting.popleft()
        kind = type(holder)
        if issubclass(kind, torch.Tensor | torch.nn.Module | torch.optim.Optimizer):
            return True
        is_plain = issubclass(kind, _PLAIN_HOLDERS) or is_users(kind.__module__)
        crossed += not is_plain and attributes(holder) is not None and kind is not FunctionType
        if crossed <= _MOST_LIBRARY_OBJECTS and not issubclass(kind, type):
            reached = [*_children(holder, _MOST_ITEMS), *(x.get() for x in _variables(holder))]
            children = (child for child in reached if type(child) not in _ATOMS)
            new = [x for x in islice(children, _MOST_ITEMS_IN_DATA) if id(x) not in seen]
            seen.update(map(id, new))
            waiting += ((child, crossed) for child in new)
    return False


def attributes(item: Any) -> dict[str, Any] | None:
    """Return an instance's `__dict__`, without running any code of its class."""
    kind: Any = type(item)
    if issubclass(kind, type | ModuleType) or not _has_open_instances(kind):
        return None
    try:
        return object.__getattribute__(item, "__dict__")  # type: ignore[no-any-return]
    except (AttributeError, TypeError):
        return None


def slots(item: Any) -> dict[Any, Any]:
    """Return the values of an instance's `__slots__`, by their descriptors."""
    values = {}
    for descriptor in _slot_descriptors(type(item)):
        try:
            values[descriptor] = descriptor.__get__(item)
        except AttributeError:
            values[descriptor] = UNSET
    return values


@cache
def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own code, and not an installed package or Python's."""
    package = str(module_name).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None)
    if package in _LIBRARIES or (file is None and package in sys.stdlib_module_names):
        return False
    return not str(file).startswith(_LIBRARY_FOLDERS)


def classes_that_name(name: str, items: Iterable[Any]) -> list[str]:
    """Return which of the user's classes, among those of these items, use a name in a method."""
    kinds = (kind for item in items for kind in type(item).__mro__ if is_users(kind.__module__))
    return [
        kind.__name__
        for kind in dict.fromkeys(kinds)
        if any(type(x) is FunctionType and name in _names(x.__code__) for x in vars(kind).values())
    ]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global names and attribute names in a function, and in those defined inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _children(item: Any, limit: int) -> list[Any]:
    """Return what `item` refers to. A container with more than `limit` items gives none of them."""
    kind = type(item)
    if issubclass(kind, type):
        return list(item.__bases__)
    children = [kind, attributes(item), *slots(item).values()]
    if issubclass(kind, dict):
        is_a_modules_globals = dict.__contains__(item, "__builtins__")
        if dict.__len__(item) <= limit and not is_a_modules_globals:
            children += [*dict.values(item), *dict.keys(item)]
    elif issubclass(kind, _SEQUENCES):
        base: Any = next(base for base in _SEQUENCES if issubclass(kind, base))
        if base.__len__(item) <= limit:
            children += base.__iter__(item)
    elif issubclass(kind, partial):
        children += [item.func, item.args, item.keywords]
    elif kind is MethodType:
        children += [item.__func__, item.__self__]
    elif kind is FunctionType:
        children.append(vars(item).get("__wrapped__"))
    elif kind in (staticmethod, classmethod):
        children.append(item.__func__)
    elif kind is property:
        children += [item.fget, item.fset]
    return children


def _variables(item: Any) -> list[Variable]:
    """Return the variables that one of the user's functions or classes can reach."""
    if issubclass(type(item), type) and is_users(item.__module__):
        return [Variable(item, name) for name in vars(item)]
    if type(item) is not FunctionType or not is_users(item.__globals__.get("__name__")):
        return []
    cells = zip(item.__closure__ or (), item.__code__.co_freevars, strict=True)
    names = dict.fromkeys(name for name in _names(item.__code__) if name in item.__globals__)
    return [
        *(Variable(cell, name) for cell, name in cells),
        *(Variable(item.__globals__, name) for name in names),
        *(Variable(item, name) for name in ("__defaults__", "__kwdefaults__")),
    ]


def _mirrors_the_outside(item: Any) -> bool:
    """Whether `item` keeps track of a file, connection, thread or process."""
    kind = type(item)
    if is_a(item, *_PROCESS_CLASSES):
        return True
    if is_users(kind.__module__) or issubclass(kind, (torch.nn.Module, *_PLAIN_HOLDERS)):
        return False
    return any(issubclass(type(value), _HANDLES) for value in (attributes(item) or {}).values())


def _has_open_instances(kind: type) -> bool:
    """Whether the attributes of a class's instances are to be visited and restored."""
    package = str(kind.__module__).partition(".")[0]
    # A class that is made at run time names the module that made it.
    is_standard = package in sys.stdlib_module_names and package not in ("abc", "types")
    return not is_standard or is_users(kind.__module__) or issubclass(kind, _PLAIN_HOLDERS)


def _slot_descriptors(kind: type) -> list[Any]:
    if not hasattr(kind, "__slots__") or not _has_open_instances(kind):
        return []
    members = (x for base in kind.__mro__ if "__slots__" in vars(base) for x in vars(base).values())
    return [member for member in members if isinstance(member, MemberDescriptorType)]
