"""Walks through configs: dicts, lists and tuples nested to any depth.

A nested entry is named by its path, as in "optimizer/lr". Tune flattens results in the same way.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

# Tune shows a searcher a placeholder, which is a pair (mark, hash), in place of each object and
# each `sample_from`. It puts the true value back for the trial. The marks are not public API.
_OBJECT_MARK = "__ref_ph"
_FUNCTION_MARK = "__fn_ph"


def is_placeholder(value: Any) -> bool:
    """Whether `value` is Tune's placeholder for an object or for a `sample_from`."""
    if type(value) is not tuple or len(value) != 2:
        return False
    return isinstance(value[0], str) and value[0] in (_OBJECT_MARK, _FUNCTION_MARK)


def is_function_placeholder(value: Any) -> bool:
    """Whether `value` is Tune's placeholder for a `sample_from`."""
    return is_placeholder(value) and value[0] == _FUNCTION_MARK


def holds_placeholder(value: Any) -> bool:
    """Whether `value`, or anything nested in it, is a placeholder."""
    return any(is_placeholder(part) for part in parts(value))


def children(value: Any) -> Iterable[tuple[Any, Any]]:
    """Return the keys and entries of a dict, a list or a tuple. Anything else has none."""
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, list | tuple) and not is_placeholder(value):
        return enumerate(value)
    return ()


def parts(value: Any) -> Iterator[Any]:
    """Yield `value` and everything nested in it."""
    yield value
    for _, child in children(value):
        yield from parts(child)


def entries(config: Any, names: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Yield the entries of a nested or flat config, flattened just enough to reach `names`."""
    if not isinstance(config, Mapping):
        raise TypeError(f"A config must be a dict of values by name, got {config!r:.80}.")
    for key, value in config.items():
        name = str(key)
        leads_to_a_name = name not in names and any(x.startswith(f"{name}/") for x in names)
        if leads_to_a_name and isinstance(value, dict | list | tuple):
            inner = {f"{name}/{part}": entry for part, entry in children(value)}
            yield from entries(inner, names)
        else:
            yield name, value


def inside(flat: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return the entries of a flat dict that lie inside the entry `name`, without that prefix."""
    prefix = f"{name}/"
    return {
        key.removeprefix(prefix): value
        for key, value in flat.items()
        if str(key).startswith(prefix)
    }


def unflattened(flat: Mapping[str, Any], name: str) -> Any:
    """Return the entry `name` of a flat dict, and rebuild it if it was a dict itself."""
    if name in flat:
        return flat[name]
    inner = inside(flat, name)
    keys = [path.partition("/")[0] for path in inner]
    return {key: unflattened(inner, key) for key in keys}


def fill(template: Any, value_of: Callable[[str], Any]) -> Any:
    """Return a copy of `template` with a value in place of each name."""
    if isinstance(template, str):
        return value_of(template)
    if isinstance(template, dict):
        return {key: fill(entry, value_of) for key, entry in template.items()}
    return type(template)(fill(entry, value_of) for entry in template)


def plain(value: Any) -> Any:
    """Return `value` with dicts and lists in place of OmegaConf's containers, which Hydra gives."""
    is_omegaconf = type(value).__module__.partition(".")[0] == "omegaconf"
    if type(value) is dict or (is_omegaconf and isinstance(value, Mapping)):
        return {key: plain(entry) for key, entry in value.items()}
    if type(value) is list or (is_omegaconf and isinstance(value, Sequence)):
        return [plain(entry) for entry in value]
    if type(value) is tuple:
        return tuple(plain(entry) for entry in value)
    return value
