"""Tell the user's own code from that of libraries, and see which names it uses."""

import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any

# These count as libraries even outside site-packages, since they are often run from a checkout.
_LIBRARIES = {
    "accelerate",
    "bfo_tune",
    "datasets",
    "lightning",
    "lightning_fabric",
    "peft",
    "pytorch_lightning",
    "torch",
    "transformers",
    "trl",
}
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
)


@cache
def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own code, and not an installed package or Python's."""
    package = str(module_name).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None)
    is_built_in = file is None and package in sys.stdlib_module_names
    if is_built_in or package in _LIBRARIES:
        return False
    return not str(file).startswith(_LIBRARY_FOLDERS)


def classes_that_name(name: str, items: Iterable[Any]) -> list[str]:
    """Return which of the user's classes, among those of these items, use a name in a method."""
    kinds = dict.fromkeys(kind for item in items for kind in type(item).__mro__)
    return [kind.__name__ for kind in kinds if is_users(kind.__module__) and _uses(kind, name)]


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and attribute names in a function, and in those defined inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _uses(kind: type, name: str) -> bool:
    methods = [member for member in vars(kind).values() if type(member) is FunctionType]
    return any(name in names_in(method.__code__) for method in methods)
