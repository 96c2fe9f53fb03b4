"""Find every object that a training run can change, by following references from the trainer.

The walk must run none of the code of the objects that it meets. So it tests `type(item)`, since
`isinstance` may call a proxy's `__class__`, and it reads containers through their builtin bases.
"""

import argparse
import io
import socket
import subprocess
import sys
import threading
from collections import UserDict, UserList, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.process import BaseProcess
from queue import Queue
from types import (
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import torch

from bfo_tune._find.user_code import is_users, names_in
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
_MOST_ITEMS = 100_000
_MOST_ITEMS_IN_DATA = 1_000
# `holds_tensors` looks at no more than this many objects.
_MOST_LOOKS = 5_000
# It follows a chain of references through at most this many of a library's objects.
_MOST_LIBRARY_OBJECTS = 2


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
        # Each entry has an object, whether it is in the data, and whether the walk starts at it.
        waiting = deque((item, False, True) for item in roots)
        waiting.extend((item, True, True) for item in data)
        found = []
        while waiting:
            item, in_data, is_start = waiting.popleft()
            if type(item) in _ATOMS or id(item) in self._seen:
                continue
            self._seen[id(item)] = item
            if not is_start and _mirrors_the_outside(item):
                continue
            self.variables.extend(_variables(item))
            if issubclass(type(item), torch.nn.Module):
                in_data = False
            elif is_a(item, *_DATA_CLASSES):
                in_data = True
            found.append((item, in_data))
            limit = _MOST_ITEMS_IN_DATA if in_data else _MOST_ITEMS
            waiting.extend((child, in_data, False) for child in _children(item, limit))
        return found


def holds_tensors(item: Any) -> bool:
    """Whether `item` is near to a tensor: through any plain objects, but few of a library's."""
    # Each entry has an object, and how many of a library's objects lie on the way to it.
    waiting = deque([(item, 0)])
    seen = {id(item)}
    for _ in range(_MOST_LOOKS):
        if not waiting:
            break
        holder, crossed = waiting.popleft()
        kind = type(holder)
        if issubclass(kind, torch.Tensor | torch.nn.Module | torch.optim.Optimizer):
            return True
        if _is_library_object(holder):
            crossed += 1
        if crossed > _MOST_LIBRARY_OBJECTS or issubclass(kind, type):
            continue
        reached = _children(holder, _MOST_ITEMS)
        reached += [variable.get() for variable in _variables(holder)]
        children = (child for child in reached if type(child) not in _ATOMS)
        new = [child for child in islice(children, _MOST_ITEMS_IN_DATA) if id(child) not in seen]
        seen.update(map(id, new))
        waiting.extend((child, crossed) for child in new)
    return False


def _is_library_object(item: Any) -> bool:
    """Whether `item` has attributes, and its class is neither the user's nor a plain container."""
    kind = type(item)
    if kind is FunctionType or issubclass(kind, _PLAIN_HOLDERS) or is_users(kind.__module__):
        return False
    return attributes(item) is not None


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
    names = dict.fromkeys(name for name in names_in(item.__code__) if name in item.__globals__)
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
    held = attributes(item) or {}
    return any(issubclass(type(value), _HANDLES) for value in held.values())


def _has_open_instances(kind: type) -> bool:
    """Whether the attributes of a class's instances are to be visited and restored."""
    package = str(kind.__module__).partition(".")[0]
    # A class that is made at run time names the module that made it.
    is_standard = package in sys.stdlib_module_names and package not in ("abc", "types")
    return not is_standard or is_users(kind.__module__) or issubclass(kind, _PLAIN_HOLDERS)


def _slot_descriptors(kind: type) -> list[Any]:
    if not hasattr(kind, "__slots__") or not _has_open_instances(kind):
        return []
    bases = [base for base in kind.__mro__ if "__slots__" in vars(base)]
    members = [member for base in bases for member in vars(base).values()]
    return [member for member in members if isinstance(member, MemberDescriptorType)]
