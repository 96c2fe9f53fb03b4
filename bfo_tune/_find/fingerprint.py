"""Short digests of data, weights and settings, which show whether a set-up has changed."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from enum import Enum
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, IterableDataset

from bfo_tune._find import undo
from bfo_tune._find.randomness import seed_generators

# Digests are stored and compared with fresh ones, so the way to compute them never changes.
# A digest covers at most this many examples of a data set, or of a stream, and this many bytes.
_MOST_EXAMPLES = 20_000
_MOST_STREAMED = 256
_MOST_BYTES = 2**26
# It follows the containers and attributes of an example to this depth.
_MOST_LEVELS = 6
# It has this many hexadecimal digits.
_DIGITS = 16
# This many examples are read twice, to see whether the data is the same each time.
_REREAD_EXAMPLES = 8
# Settings with such words in their name say how a run is recorded or hosted, not what it learns.
_HARMLESS = re.compile(
    r"(^|_)(logging|log_(level|on|every|interval|freq|completions|model)|save|report|hub|push"
    r"|resume|seed|local_rank|workers|device|project|tqdm|cache|debug|timeout|ddp|checkpointing"
    r"|compile|multiprocessing|memory|version|trackio|do|(run|exp|experiment|job)_(name|id))(_|$)"
)
# The names of settings that hold a path.
_PLACE = re.compile(r"(^|_)(dirs?|path|file|folder|root|ckpt|checkpoint)$")
# An option in a layer's description, such as "p=0.1" or "stride=(1, 1)".
_OPTION = re.compile(r"(\w+)=(\([^)]*\)|[^,<]+)(?:,|$)")


def of_data(source: Any) -> dict[str, Any]:
    """Return the size of a data set or loader, and a digest of its examples if they repeat.

    It reads examples and seeds the global generators, so call it where both are undone.
    """
    facts: dict[str, Any] = {}
    if isinstance(source, DataLoader):
        facts["batch size"] = source.batch_size
        indices = getattr(source.sampler, "indices", ())
        facts["subset"] = _digest([sorted(map(int, indices))])
        source = source.dataset
    try:
        examples = _digest(_examples(source))
        first_reading = _digest(islice(_examples(source), _REREAD_EXAMPLES))
        second_reading = _digest(islice(_examples(source), _REREAD_EXAMPLES))
        repeats = first_reading == second_reading
    except Exception:  # Some data sets can be read only inside a loader's worker.
        repeats = False
    facts["size"] = len(source) if _is_indexed(source) else None
    facts["examples"] = examples if repeats else None
    return facts


def of_untrained(model: torch.nn.Module) -> dict[str, str]:
    """Return a checksum of each frozen weight and each buffer."""
    tensors = [*model.named_parameters(), *model.named_buffers()]
    return {
        name: undo.checksum(tensor)
        for name, tensor in tensors
        if undo.is_dense(tensor) and not tensor.requires_grad
    }


def of_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that can change a run's result and are plain values or lists of them."""
    plain = {}
    for name, value in settings.items():
        if isinstance(value, Enum):
            value = value.value
        parts = value if isinstance(value, list | tuple) else [value]
        is_plain = all(isinstance(part, str | int | float | None) for part in parts)
        is_place = _PLACE.search(name) and isinstance(value, str | None)
        is_harmless = _HARMLESS.search(name.split(".")[-1])
        if is_plain and not is_place and not is_harmless:
            plain[name] = repr(value) if parts else "None"  # An empty list is as good as none.
    return plain


def of_layers(model: torch.nn.Module) -> dict[str, Any]:
    """Return the options with which each layer describes itself, such as its dropout rate."""
    return {
        f"{name}.{option}": value
        for name, layer in model.named_modules()
        for option, value in _OPTION.findall(layer.extra_repr())
        if not _HARMLESS.search(option)
    }


def _is_indexed(source: Any) -> bool:
    is_stream = isinstance(source, IterableDataset)
    return isinstance(source, Sized) and hasattr(source, "__getitem__") and not is_stream


def _examples(source: Any) -> Iterator[Any]:
    """Yield the start of a stream, or a data set's examples in an order that spreads over it."""
    seed_generators(0)  # Examples may be augmented at random.
    if _is_indexed(source):
        count = min(len(source), _MOST_EXAMPLES)
        indices = np.random.default_rng(0).choice(len(source), count, replace=False)
        yield from (source[index] for index in indices.tolist())
    else:
        yield from islice(source, _MOST_STREAMED)


def _digest(examples: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    size = 0
    for example in examples:
        for part in _as_bytes(example):
            digest.update(part)
            size += len(part)
        if size > _MOST_BYTES:
            break
    return digest.hexdigest()[:_DIGITS]


def _as_bytes(item: Any, levels: int = _MOST_LEVELS) -> Iterator[bytes]:
    if isinstance(item, torch.Tensor):
        dense = item.detach().cpu().to_dense()
        if dense.is_floating_point():
            dense = dense.float()  # NumPy has no bfloat16.
        yield dense.numpy().tobytes()
    elif isinstance(item, str | bytes | int | float | None):
        yield repr(item).encode()
    elif hasattr(item, "tobytes") and getattr(item, "dtype", None) != np.dtype(object):
        yield item.tobytes()  # An array or an image.
    elif isinstance(item, list | tuple) and all(type(part) in (int, float) for part in item):
        yield repr(item).encode()  # Token ids are too many to take one by one.
    elif levels:
        for part in _parts(item):
            yield from _as_bytes(part, levels - 1)


def _parts(item: Any) -> Iterable[Any]:
    """Return a sequence's items, or else the values of a mapping or an object, sorted by name."""
    if isinstance(item, list | tuple | np.ndarray):
        return item
    fields = item if isinstance(item, Mapping) else getattr(item, "__dict__", {})
    return [fields[key] for key in sorted(fields, key=str)]
