"""The convolutional network and the transformer, and the loop that trains them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..problem import Array
from ..training.loop import flatten
from .data import Dataset


def convnet(classes: int) -> nn.Module:
    """Two convolutions and two dense layers, for flattened 10 x 10 pictures."""
    return nn.Sequential(
        nn.Unflatten(1, (1, 10, 10)),
        nn.Conv2d(1, 16, 4, stride=2, padding=1),
        nn.ReLU(),
        nn.Conv2d(16, 32, 3),
        nn.ReLU(),
        nn.Flatten(),
        nn.Linear(288, 48),
        nn.ReLU(),
        nn.Linear(48, classes),
    )


class Block(nn.Module):
    """A causal block that normalises after each residual sum, the layout that needs warm-up."""

    def __init__(self, width: int, heads: int = 2) -> None:
        super().__init__()
        self.heads = heads
        self.qkv = nn.Linear(width, 3 * width)
        self.out = nn.Linear(width, width)
        self.up = nn.Linear(width, 2 * width)
        self.down = nn.Linear(2 * width, width)
        self.first = nn.LayerNorm(width)
        self.second = nn.LayerNorm(width)

    def forward(self, x: Tensor) -> Any:
        q, k, v = self.qkv(x).view(*x.shape[:2], 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        mixed = F.scaled_dot_product_attention(q, k, v, is_causal=True)
        x = self.first(x + self.out(mixed.transpose(1, 2).flatten(2)))
        return self.second(x + self.down(F.relu(self.up(x))))


class Transformer(nn.Module):
    """A decoder with learnt positions."""

    def __init__(self, tokens: int, length: int, width: int, depth: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(tokens, width)
        self.position = nn.Parameter(torch.randn(length, width))
        self.body = nn.Sequential(*(Block(width) for _ in range(depth)), nn.Linear(width, tokens))

    def forward(self, text: Tensor) -> Any:
        return self.body(self.embedding(text) + self.position)


class TorchLearner:
    """Trains any classifier on random batches."""

    def __init__(
        self,
        build: Callable[[], nn.Module],
        optimizer: Callable[..., torch.optim.Optimizer],
        data: Dataset,
        batch: int,
        seed: int,
    ) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.model = build()
        self.optimizer = optimizer([flatten(self.model)], fused=True)
        self.data = data
        self.batch = batch
        self.rng = np.random.default_rng(seed)
        self.diverged = False

    def _loss(self, split: str, rows: Any) -> Tensor:
        x, y = (torch.from_numpy(array[rows]) for array in self.data[split])
        return F.cross_entropy(self.model(x).flatten(0, -2), y.flatten())

    def train(self, rates: Array) -> None:
        for rate in rates.tolist():
            rows = self.rng.integers(len(self.data["train"][1]), size=self.batch)
            loss = self._loss("train", rows)
            self.diverged = not math.isfinite(loss.item())
            if self.diverged:
                return
            self.optimizer.param_groups[0]["lr"] = rate
            self.optimizer.zero_grad(set_to_none=False)
            loss.backward()
            self.optimizer.step()

    def evaluate(self, split: str) -> float:
        with torch.no_grad():
            return math.nan if self.diverged else self._loss(split, slice(None)).item()
