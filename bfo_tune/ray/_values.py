"""The values that Tune's configs hold: placeholders, objects, and their forms in JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from bfo_tune._formats import codec

_PLACEHOLDERS = ("__ref_ph", "__fn_ph")


def is_function_placeholder(value: Any) -> bool:
    """Whether `value` stands for a `sample_from`, whose result differs from trial to trial."""
    return is_placeholder(value) and value[0] == _PLACEHOLDERS[1]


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


def flattened(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """A result as searchers get it, with nested dicts opened into names such as "val/loss"."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, f"{name}/") if isinstance(value, dict) else {name: value}
    return flat


def plain(value: Any) -> Any:
    """`value` with dicts and lists in place of OmegaConf's containers."""
    foreign = type(value).__module__.partition(".")[0] == "omegaconf"
    if type(value) is dict or (foreign and isinstance(value, Mapping)):
        return {key: plain(x) for key, x in value.items()}
    if type(value) is list or (foreign and isinstance(value, Sequence)):
        return [plain(x) for x in value]
    return tuple(map(plain, value)) if type(value) is tuple else value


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
