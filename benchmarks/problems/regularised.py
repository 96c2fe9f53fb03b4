"""Perceptrons that overfit, whose regularisers are searched with the rate.

A short run wants almost none of them, and the full run learns its data by heart without them.
Changing a problem makes its recorded results stale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..problem import Array, Params, Variable
from .data import Dataset, digits, teacher, transfer
from .jax_models import MAX_STEPS, Weights, jax, jnp, padded, perceptron
from .network import NetworkProblem

WIDTH = 48
BATCH = 16
DRAWS = 4096  # Dropout picks among this many rows of random numbers, which is faster than new ones.


class Regularisers(NamedTuple):
    weight_decay: float = 0.0
    dropout: float = 0.0
    label_smoothing: float = 0.0


def _cross_entropy(weights: Weights, x: Any, y: Any, masks: Any, smoothing: Any) -> Any:
    for matrix, mask in zip(weights[:-1], masks, strict=True):
        x = jax.nn.relu(x @ matrix[:-1] + matrix[-1]) * mask
    logits = x @ weights[-1][:-1] + weights[-1][-1]
    classes = logits.shape[-1]
    truth = (1 - smoothing) * jax.nn.one_hot(y, classes) + smoothing / classes
    return -(jax.nn.log_softmax(logits) * truth).sum() / len(y)


_evaluate = jax.jit(partial(_cross_entropy, masks=(1.0, 1.0), smoothing=0.0))


@jax.jit
def _train(state: Any, data: Any, draws: Any, rates: Any, steps: Any, own: Regularisers) -> Any:
    """Take so many steps of torch's AdamW, with betas of 0.9 and 0.99."""
    rows, picks, uniform = draws

    def update(t: Any, weight: Any, first: Any, second: Any, gradient: Any) -> Any:
        first = 0.9 * first + 0.1 * gradient
        second = 0.99 * second + 0.01 * gradient**2
        move = first / (1 - 0.9 ** (t + 1.0)) / (jnp.sqrt(second / (1 - 0.99 ** (t + 1.0))) + 1e-8)
        return weight - rates[t] * (move + own.weight_decay * weight), first, second

    def step(t: Any, state: Any) -> Any:
        x, y = (array[rows[t]] for array in data)
        masks = (uniform[picks[t]] >= own.dropout) / (1 - own.dropout)
        weights = [layer[0] for layer in state]
        gradients = jax.grad(_cross_entropy)(weights, x, y, masks, own.label_smoothing)
        return [update(t, *layer, g) for layer, g in zip(state, gradients, strict=True)]

    return jax.lax.fori_loop(0, steps, step, state)


class Learner:
    """A perceptron with two hidden layers. It is evaluated without dropout or smoothing."""

    def __init__(self, data: Dataset, classes: int, regularisers: Regularisers, seed: int) -> None:
        self.data = data
        self.regularisers = regularisers
        rng = np.random.default_rng(seed)
        examples, inputs = data["train"][0].shape
        weights = perceptron(inputs, WIDTH, WIDTH, classes).initial(rng)
        self.state = [(w, np.zeros_like(w), np.zeros_like(w)) for w in weights]
        self.draws = (
            rng.integers(examples, size=(MAX_STEPS, BATCH), dtype=np.int32),
            rng.integers(DRAWS, size=(MAX_STEPS, 2, BATCH), dtype=np.int32),
            rng.random((DRAWS, WIDTH), dtype=np.float32),
        )

    def train(self, rates: Array) -> None:
        own = Regularisers(*map(float, self.regularisers))
        self.state = _train(
            self.state, self.data["train"], self.draws, padded(rates), len(rates), own
        )

    def evaluate(self, split: str) -> float:
        return float(_evaluate([layer[0] for layer in self.state], *self.data[split]))


@dataclass(frozen=True, kw_only=True)
class Regularised(NetworkProblem):
    """Classification by a `Learner`. The variables are named as the fields of `Regularisers`."""

    data: Callable[[], Dataset]
    high: float = 0.3
    warmup: float = 0.03
    steps: int = MAX_STEPS
    shortest: int = MAX_STEPS // 16

    def learner(self, variables: Params, seed: int) -> Learner:
        return Learner(self.data(), self.classes, Regularisers(**variables), seed)


@cache
def _mislabelled(examples: int, share: float) -> Dataset:
    """The digits, with a random label on this share of the training examples."""
    data = digits(examples)
    rng = np.random.default_rng(0)
    x, y = data["train"]
    labels = np.where(rng.random(len(y)) < share, rng.integers(10, size=len(y)), y)
    return data | {"train": (x, labels)}


_DECAY = Variable("weight_decay", 1e-4, 10.0, log=True)
_DROPOUT = Variable("dropout", 0.0, 0.6)
_SMOOTHING = Variable("label_smoothing", 0.0, 0.3)
PROBLEMS = {
    "teacher": Regularised(data=partial(teacher, 512, 6.0), variables=(_DECAY, _DROPOUT)),
    "few-digits": Regularised(data=partial(digits, 512), variables=(_DECAY, _DROPOUT, _SMOOTHING)),
    "wrong-labels": Regularised(
        data=partial(_mislabelled, 1024, 0.3), variables=(_DECAY, _DROPOUT, _SMOOTHING)
    ),
    "features": Regularised(
        classes=20,
        data=partial(transfer, 1024, task=2, classes=20),
        variables=(_DECAY, _DROPOUT, _SMOOTHING),
    ),
}
