"""Tiny networks in JAX, and a compiled loop that trains them for any number of steps."""

import math
import os
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

# Read when JAX starts. The networks are too small to share among threads.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax
import jax.numpy as jnp
import numpy as np

from ..problem import Array
from .data import Dataset
from .mlp import Settings

# Rates and batches are padded to this many steps, so that no length needs a new compilation.
MAX_STEPS = 3200

Weights = list[Any]


def padded(rates: Array) -> Array:
    """The rates of a run, followed by zeros."""
    if len(rates) > MAX_STEPS:
        raise ValueError(f"A run has at most {MAX_STEPS} steps, not {len(rates)}.")
    return np.pad(rates, (0, MAX_STEPS - len(rates))).astype(np.float32)


class Architecture(NamedTuple):
    """The shape of each matrix, and the logits as a function of (matrices, inputs, width)."""

    shapes: tuple[tuple[int, int], ...]
    forward: Callable[[Weights, Any, Any], Any]

    def initial(self, rng: np.random.Generator) -> Weights:
        """Random matrices, each with a last row of zeros for its bias."""
        matrices = [rng.normal(size=(n, m)) / math.sqrt(n) for n, m in self.shapes]
        return [np.pad(matrix, [(0, 1), (0, 0)]).astype(np.float32) for matrix in matrices]


def _dense(x: Any, matrix: Any) -> Any:
    return x @ matrix[:-1] + matrix[-1]


def _perceptron(weights: Weights, x: Any, width: Any) -> Any:
    for matrix in weights[:-1]:
        # Masking the units beyond `width` searches it without a compilation for each value.
        x = jax.nn.relu(_dense(x, matrix)) * (jnp.arange(matrix.shape[1]) < width)
    return _dense(x, weights[-1])


def perceptron(*sizes: int) -> Architecture:
    """Dense layers of these sizes, from the inputs to the classes."""
    return Architecture(tuple(pairwise(sizes)), _perceptron)


def _convolve(x: Any, matrix: Any, size: int, stride: int) -> Any:
    """A convolution as one product of patches, which at this size is the faster way on a CPU."""
    end = x.shape[1] - size + 1
    offsets = np.ndindex(size, size)
    patches = [x[:, i : i + end : stride, j : j + end : stride] for i, j in offsets]
    return jax.nn.relu(_dense(jnp.concatenate(patches, axis=-1), matrix))


def _convnet(weights: Weights, x: Any, width: Any) -> Any:
    x = _convolve(x.reshape(-1, 10, 10, 1), weights[0], size=4, stride=2)
    x = _convolve(x, weights[1], size=2, stride=1)
    return _perceptron(weights[2:], x.reshape(len(x), -1), width)


def convnet(classes: int) -> Architecture:
    """Two convolutions and two dense layers, for flattened 10 x 10 pictures."""
    return Architecture(((16, 8), (32, 16), (144, 32), (32, classes)), _convnet)


def _normalise(x: Any) -> Any:
    x = x - x.mean(axis=-1, keepdims=True)
    return x * jax.lax.rsqrt((x * x).mean(axis=-1, keepdims=True) + 1e-5)


def _transformer(weights: Weights, text: Any, width: Any) -> Any:
    tokens, positions, *blocks, head = weights
    batch, length = text.shape
    x = _dense(jax.nn.one_hot(text.ravel(), len(tokens) - 1), tokens)
    x += jnp.tile(positions[:-1], (batch, 1))
    future = np.triu(np.full((length, length), -1e9, np.float32), 1)
    for start in range(0, len(blocks), 3):
        attention, up, down = blocks[start : start + 3]
        q, k, v = jnp.split(_dense(x, attention).reshape(batch, length, -1), 3, axis=-1)
        odds = jax.nn.softmax(q @ k.mT / math.sqrt(q.shape[-1]) + future)
        x = _normalise(x + (odds @ v).reshape(x.shape))
        x = _normalise(x + _dense(jax.nn.relu(_dense(x, up)), down))
    return _dense(x, head)


def transformer(tokens: int, length: int, width: int, depth: int) -> Architecture:
    """A one-head decoder that normalises after each residual sum, the layout that needs warm-up."""
    block = ((width, 3 * width), (width, 2 * width), (2 * width, width))
    shapes = ((tokens, width), (length, width), *block * depth, (width, tokens))
    return Architecture(shapes, _transformer)


def _cross_entropy(network: Architecture, weights: Weights, x: Any, y: Any, width: Any) -> Any:
    logits = network.forward(weights, x, width)
    truth = jax.nn.one_hot(y.ravel(), logits.shape[-1])
    return -(jax.nn.log_softmax(logits) * truth).sum() / len(truth)


_evaluate = jax.jit(_cross_entropy, static_argnums=0)


@cache
def _loop(network: Architecture, optimizer: str, blended: bool) -> Callable[..., Any]:
    """The compiled training loop. Its optimizers follow torch.optim, as `Perceptron`'s do."""

    def train(state: Any, data: Any, rows: Any, rates: Any, steps: Any, numbers: Any) -> Any:
        damping, decay, blend, width = numbers

        def update(t: Any, weight: Any, first: Any, second: Any, gradient: Any) -> Any:
            first = (1 - damping) * first + gradient
            if optimizer == "sgd":
                return weight - rates[t] * first, first, second
            second = 0.99 * second + gradient**2
            mean = damping / (1 - (1 - damping) ** (t + 1.0))
            root = jnp.sqrt(0.01 / (1 - 0.99 ** (t + 1.0)))
            move = mean * first / (root * jnp.sqrt(second) + 1e-8)
            return weight - rates[t] * (move + decay * weight), first, second

        def step(t: Any, state: Any) -> Any:
            x, y = (array[rows[t]] for array in data)
            if blended:
                x += blend * jnp.roll(x, 1, axis=0)
            weights = [layer[0] for layer in state]
            gradients = jax.grad(_cross_entropy, argnums=1)(network, weights, x, y, width)
            return [update(t, *layer, g) for layer, g in zip(state, gradients, strict=True)]

        return jax.lax.fori_loop(0, steps, step, state)

    return jax.jit(train)


class JaxLearner:
    """Trains a classifier on random batches. `pretrained` replaces its first matrices."""

    def __init__(
        self,
        network: Architecture,
        data: Dataset,
        settings: Settings,
        seed: int,
        pretrained: Weights | None = None,
    ) -> None:
        self.network = network
        self.data = data
        self.settings = settings
        rng = np.random.default_rng(seed)
        weights = network.initial(rng)
        if pretrained:
            weights[: len(pretrained)] = pretrained
        self.state = [(w, np.zeros_like(w), np.zeros_like(w)) for w in weights]
        size = (MAX_STEPS, settings.batch)
        self.rows = rng.integers(len(data["train"][1]), size=size, dtype=np.int32)

    @property
    def weights(self) -> Weights:
        return [np.asarray(layer[0]) for layer in self.state]

    def train(self, rates: Array) -> None:
        """Make the whole run, with a step at each rate."""
        settings = self.settings
        numbers = np.array(
            [settings.damping, settings.weight_decay, settings.blend, settings.width], np.float32
        )
        loop = _loop(self.network, settings.optimizer, settings.blend > 0)
        examples = self.data["train"]
        self.state = loop(self.state, examples, self.rows, padded(rates), len(rates), numbers)

    def evaluate(self, split: str) -> float:
        return float(_evaluate(self.network, self.weights, *self.data[split], self.settings.width))
