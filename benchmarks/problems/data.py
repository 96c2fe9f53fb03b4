"""Data for the networks, generated from fixed seeds. Each set is {split: (inputs, targets)}."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Dataset = dict[str, tuple[NDArray[Any], NDArray[Any]]]


def _split(x: NDArray[Any], y: NDArray[Any], held: int) -> Dataset:
    parts = {
        "validation": slice(held),
        "test": slice(held, 2 * held),
        "train": slice(2 * held, None),
    }
    return {name: (x[part], y[part]) for name, part in parts.items()}


@cache
def teacher(examples: int, sharpness: float, inputs: int = 24, held: int = 4096) -> Dataset:
    """Gaussian inputs, in ten classes drawn from the softmax of a random tanh network."""
    rng = np.random.default_rng(0)
    first = rng.normal(size=(inputs, 32))
    second = rng.normal(size=(32, 10))
    x = rng.normal(size=(examples + 2 * held, inputs))
    logits = np.tanh(2 * x @ first / inputs**0.5) @ second
    logits *= sharpness / logits.std()
    y = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    return _split(x.astype(np.float32), y, held)


@cache
def digits(examples: int = 16384, held: int = 3072) -> Dataset:
    """scikit-learn's digits (Alpaydin and Kaynak, UCI), turned, scaled, shifted and made noisy.

    The 10 x 10 pictures of different splits come from different originals.
    """
    from scipy.ndimage import map_coordinates
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(0)
    source = load_digits()
    order = rng.permutation(len(source.target))
    pools = [(order[:400], held), (order[400:800], held), (order[800:], examples)]
    chosen = np.concatenate([rng.choice(pool, size) for pool, size in pools])
    n = len(chosen)
    # As complex numbers, a turn and a scaling are one product.
    axis = np.arange(10) - 4.5
    grid = (axis[:, None] + 1j * axis).ravel()
    turn = np.exp(rng.uniform(-0.15, 0.15, (n, 1)) + 1j * rng.uniform(-0.3, 0.3, (n, 1)))
    shift = rng.uniform(-1.2, 1.2, (n, 1)) + 1j * rng.uniform(-1.2, 1.2, (n, 1))
    at = grid * turn + shift + (3.5 + 3.5j)
    where = [np.broadcast_to(chosen[:, None], at.shape), at.real, at.imag]
    x = map_coordinates(source.images / 16, where, order=1, mode="grid-constant")
    x += 0.1 * rng.normal(size=x.shape)
    return _split(((x - x.mean()) / x.std()).astype(np.float32), source.target[chosen], held)


@cache
def sentences(tokens: int, length: int, examples: int = 8192, held: int = 1024) -> Dataset:
    """A language in which each token's odds are set by the three before it; targets are the next.

    Without attention a model sees only the last of the three.
    """
    rng = np.random.default_rng(0)
    tables = 2.0 * rng.normal(size=(3, tokens, tokens))
    text = rng.integers(tokens, size=(examples + 2 * held, length + 1))
    for t in range(1, length + 1):
        logits = sum(tables[lag][text[:, t - 1 - lag]] for lag in range(min(3, t)))
        text[:, t] = np.argmax(logits + rng.gumbel(size=(len(text), tokens)), axis=1)
    return _split(text[:, :-1].copy(), text[:, 1:].copy(), held)


@cache
def transfer(examples: int, task: int, classes: int, inputs: int = 24, held: int = 4096) -> Dataset:
    """One of many tasks whose labels are different readouts of the same hidden features."""
    features = np.random.default_rng(0).normal(size=(inputs, 24))
    rng = np.random.default_rng([1, task])
    x = rng.normal(size=(examples + 2 * held, inputs))
    hidden = np.abs(x @ features / inputs**0.5)
    logits = (hidden - hidden.mean()) @ rng.normal(size=(24, classes))
    logits *= 5.0 / logits.std()
    y = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    return _split(x.astype(np.float32), y, held)
