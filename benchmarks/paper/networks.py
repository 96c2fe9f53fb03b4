"""The two networks of the paper's supplement.

Pooling comes before ReLU: the two commute, and ReLU then sees a quarter of the values.
"""

import functools

import torch
from torch import Tensor, nn

_POOL_SIZE = 1 << 23


@functools.cache
def _mask_pool(rate: float, dtype: torch.dtype) -> Tensor:
    draws = torch.rand(_POOL_SIZE, generator=torch.Generator().manual_seed(0))
    return ((draws >= rate) / (1 - rate)).to(dtype)


class PooledDropout(nn.Dropout):
    """Dropout whose mask is a random window of one long mask, drawn once.

    On a CPU, drawing fresh masks would cost more than the convolutions do.
    """

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or not x.is_cpu or 2 * x.numel() > _POOL_SIZE:
            return super().forward(x)
        start = int(torch.randint(_POOL_SIZE - x.numel(), ()))
        return x * _mask_pool(self.p, x.dtype).as_strided(x.shape, x.stride(), start)


class Flatten(nn.Module):
    """Flatten in channels-last order, which needs no copy."""

    def forward(self, x: Tensor) -> Tensor:
        return x.permute(0, 2, 3, 1).flatten(1)


def _mnist(dropout: float) -> list[nn.Module]:
    return [
        nn.Conv2d(1, 32, 5),
        nn.MaxPool2d(2),
        nn.ReLU(True),
        PooledDropout(dropout),
        Flatten(),
        nn.Linear(4608, 128),
        nn.ReLU(True),
        nn.Linear(128, 10),
    ]


def _cifar10(dropout: float) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for before, width in (3, 32), (32, 64), (64, 128):
        layers += [nn.Conv2d(before, width, 3, padding=1), nn.ReLU(True), PooledDropout(dropout)]
        layers += [nn.Conv2d(width, width, 3, padding=1), nn.MaxPool2d(2), nn.ReLU(True)]
    layers.append(Flatten())
    for before, width in (2048, 1024), (1024, 512):
        layers += [PooledDropout(dropout), nn.Linear(before, width), nn.ReLU(True)]
    return [*layers, PooledDropout(dropout), nn.Linear(512, 10)]


def build(dataset: str, dropout: float) -> nn.Module:
    """A fresh network for "mnist" or "cifar10", initialised from torch's global generator."""
    layers = _mnist(dropout) if dataset == "mnist" else _cifar10(dropout)
    network = nn.Sequential(*layers)
    for layer in network:
        if isinstance(layer, nn.Conv2d | nn.Linear):
            # The defaults of Keras, whose layer names the paper uses.
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
    return network.to(memory_format=torch.channels_last)
