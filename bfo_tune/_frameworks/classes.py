"""Recognise a framework's classes without importing them."""

from typing import Any


def is_a(item: Any, *names: str) -> bool:
    """`isinstance` by class name, for classes that are optional or live in two packages."""
    return any(kind.__name__ in names for kind in type(item).__mro__)
