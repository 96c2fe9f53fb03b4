"""The values that Tune's configs hold: placeholders, objects, and their forms in JSON."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from bfo_tune._formats import codec

_PLACEHOLDERS = ("__ref_ph", "__fn_ph")


def is_placeholder(value: Any) -> bool:
    """Whether `value` is the token that Tune shows a searcher for an object or a `sample_from`."""
    return (
        type(value) is tuple
        and len(value) == 2
        and isinstance(value[0], str)
        and value[0] in _PLACEHOLDERS
    )


def children(value: Any) -> Iterable[tuple[Any, Any]]:
    """The keys and entries of a dict, list or tuple. Anything else has none."""
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) and not is_placeholder(value) else ()


def parts(value: Any) -> Iterator[Any]:
    """`value` and everything nested in it."""
    yield value
    for _, child in children(value):
        yield from parts(child)


def holds_placeholder(value: Any) -> bool:
    return any(map(is_placeholder, parts(value)))


def storable(value: Any) -> bool:
    """Whether `value` can be stored as JSON."""
    try:
        codec.value_to_json(value)
    except TypeError:
        return False
    return True


def label(value: Any, index: int) -> str:
    """A name for an object among a choice's options that is the same in every process."""
    name = getattr(value, "__qualname__", "<")
    return f"<{type(value).__name__} {index}>" if "<" in name else f"<{value.__module__}.{name}>"


def as_logged(value: Any) -> str:
    """`value` as Tune's JSON logs keep it: a tuple as a list, an object as its text."""
    return json.dumps(value, default=str, skipkeys=True)
