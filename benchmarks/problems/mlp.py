"""A two-hidden-layer perceptron in numpy: at this size torch's overhead would dominate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..problem import Array, Params
from .data import Dataset
from .network import NetworkProblem

Array32 = NDArray[np.float32]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the perceptron is built and trained. A problem's variables override these by name."""

    optimizer: str = "sgd"  # The other is "adamw". Both follow torch.optim.
    width: int = 64
    batch: int = 32
    activation: str = "relu"  # The other is "tanh".
    damping: float = 0.1  # This is one minus the momentum, which suits a search on a log scale.
    weight_decay: float = 0.0  # Only AdamW has it.
    blend: float = 0.0  # As a regulariser, this much of another example is added to each input.


class Perceptron:
    """The weights and the optimizer's moments, each in one flat array that the layers view."""

    def __init__(self, data: Dataset, classes: int, settings: Settings, seed: int) -> None:
        self.data = data
        self.settings = settings
        self.rng = np.random.default_rng(seed)
        self.sizes = (data["train"][0].shape[1], settings.width, settings.width, classes)
        count = sum((n + 1) * m for n, m in pairwise(self.sizes))
        # The rows are the weights, the first moments and the second moments.
        self.state = np.zeros((3, count), np.float32)
        self.taken = 0
        for weight, _ in self.layers(self.state[0]):
            weight[:] = self.rng.normal(size=weight.shape) / math.sqrt(len(weight))

    def layers(self, flat: Array32) -> list[tuple[Array32, Array32]]:
        """Views of each layer's matrix and bias."""
        views = []
        start = 0
        for n, m in pairwise(self.sizes):
            block = flat[start : start + (n + 1) * m].reshape(n + 1, m)
            views.append((block[:-1], block[-1]))
            start += block.size
        return views

    def batches(self, steps: int) -> tuple[Array32, NDArray[np.int64]]:
        """The inputs and labels of so many steps."""
        x, y = self.data["train"]
        rows = (self.rng.random((steps, self.settings.batch)) * len(y)).astype(int)
        if not self.settings.blend:
            return x[rows], y[rows]
        other = x[np.roll(rows, 1, axis=1)]
        return x[rows] + np.float32(self.settings.blend) * other, y[rows]

    def _forward(self, layers: list[tuple[Array32, Array32]], x: Array32) -> list[Array32]:
        """The input of each layer, then the logits less their maximum."""
        values = [x]
        for weight, bias in layers[:-1]:
            z = values[-1] @ weight + bias
            values.append(np.maximum(z, 0) if self.settings.activation == "relu" else np.tanh(z))
        logits = values[-1] @ layers[-1][0] + layers[-1][1]
        return [*values, logits - logits.max(axis=1, keepdims=True)]

    def _update(self, gradient: Array32, rate: float) -> None:
        weights, first, second = self.state
        damping = self.settings.damping
        self.taken += 1
        first *= 1 - damping
        first += gradient
        if self.settings.optimizer == "sgd":
            weights -= rate * first
            return
        second *= 0.99
        second += gradient * gradient
        # The moments are plain decayed sums; these factors turn them into unbiased means.
        mean = damping / (1 - (1 - damping) ** self.taken)
        root = math.sqrt(0.01 / (1 - 0.99**self.taken))
        weights *= 1 - rate * self.settings.weight_decay
        weights -= (rate * mean / root) * first / (np.sqrt(second) + 1e-8 / root)

    def train(self, rates: Array) -> None:
        gradient = np.empty_like(self.state[0])
        layers = self.layers(self.state[0])
        slopes = self.layers(gradient)
        rows = np.arange(self.settings.batch)
        relu = self.settings.activation == "relu"
        with np.errstate(all="ignore"):
            for rate, x, y in zip(rates.tolist(), *self.batches(len(rates)), strict=True):
                *inputs, logits = self._forward(layers, x)
                if math.isnan(logits[0, 0]):
                    self.state[0] = np.nan
                    return
                error = np.exp(logits)
                error /= error.sum(axis=1, keepdims=True)
                error[rows, y] -= 1
                error /= len(rows)
                for k in reversed(range(len(layers))):
                    np.matmul(inputs[k].T, error, out=slopes[k][0])
                    error.sum(axis=0, out=slopes[k][1])
                    if k:
                        error = error @ layers[k][0].T
                        error *= inputs[k] > 0 if relu else 1 - inputs[k] ** 2
                self._update(gradient, rate)

    def evaluate(self, split: str) -> float:
        x, y = self.data[split]
        with np.errstate(all="ignore"):
            logits = self._forward(self.layers(self.state[0]), x)[-1]
            losses = np.log(np.exp(logits).sum(axis=1)) - logits[np.arange(len(y)), y]
            return float(losses.mean(dtype=np.float64))


@dataclass(frozen=True, kw_only=True)
class MLP(NetworkProblem):
    """Classification by a `Perceptron`."""

    data: Callable[[], Dataset]
    settings: Settings

    def learner(self, variables: Params, seed: int) -> Perceptron:
        settings = replace(self.settings, **variables)
        return Perceptron(self.data(), self.classes, settings, seed)
