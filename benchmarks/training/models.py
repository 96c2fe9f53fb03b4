"""The networks. Those trained from scratch take a width, and may be parametrised by muP."""

import copy
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn import functional as F

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
RESNET = "timm/resnet18.a1_in1k"
BASE_WIDTH = 16


class Scaled(nn.Linear):
    """A layer whose weights Adam moves `scale` times as fast, from the usual initial function.

    With a scale of 1 / width on every layer whose inputs grow with the width, and a readout that
    starts at zero, this is muP (Yang et al. 2022) with one learning rate for all the weights.
    """

    def __init__(self, inputs: int, outputs: int, scale: float) -> None:
        super().__init__(inputs, outputs)
        self.scale = scale
        self.weight.data /= scale

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x if self.scale == 1 else x * self.scale)


def _scale(width: int, mup: bool) -> float:
    return BASE_WIDTH / width if mup else 1


def _readout(width: int, classes: int, mup: bool) -> nn.Module:
    layer = Scaled(width, classes, _scale(width, mup))
    if mup:
        nn.init.zeros_(layer.weight)
    return layer


def mlp(width: int, inputs: int, classes: int = 10, mup: bool = False) -> nn.Module:
    """Two hidden layers."""
    hidden = Scaled(width, width, _scale(width, mup))
    first = nn.Linear(inputs, width)
    last = _readout(width, classes, mup)
    return nn.Sequential(nn.Flatten(), first, nn.ReLU(), hidden, nn.ReLU(), last)


def sigmoid_mlp(width: int, inputs: int, depth: int = 4) -> nn.Module:
    """Hidden layers of sigmoids, whose small gradients keep SGD on a plateau before it learns."""
    layers = [nn.Flatten(), nn.Linear(inputs, width), nn.Sigmoid()]
    for _ in range(depth - 1):
        layers += [nn.Linear(width, width), nn.Sigmoid()]
    return nn.Sequential(*layers, nn.Linear(width, 10))


def text_mlp(width: int) -> nn.Module:
    """Predicts a character from the six before it."""
    return nn.Sequential(nn.Embedding(64, 8), mlp(width, 6 * 8, 64))


class Block(nn.Module):
    """A causal block that normalises before each branch, with heads of 16 dimensions."""

    def __init__(self, width: int, scale: float) -> None:
        super().__init__()
        self.qkv = nn.Sequential(nn.LayerNorm(width), Scaled(width, 3 * width, scale))
        self.out = Scaled(width, width, scale)
        up = Scaled(width, 4 * width, scale)
        down = Scaled(4 * width, width, scale)
        self.mlp = nn.Sequential(nn.LayerNorm(width), up, nn.ReLU(), down)

    def forward(self, x: Tensor) -> Tensor:
        q, k, v = self.qkv(x).view(*x.shape[:2], 3, -1, 16).permute(2, 0, 3, 1, 4)
        mixed = F.scaled_dot_product_attention(q, k, v, is_causal=True)
        x = x + self.out(mixed.transpose(1, 2).flatten(2))
        return x + self.mlp(x)


class GPT(nn.Module):
    """A decoder of two blocks, for 32 characters."""

    def __init__(self, width: int, mup: bool = False) -> None:
        super().__init__()
        self.embedding = nn.Embedding(64, width)
        self.position = nn.Parameter(0.1 * torch.randn(32, width))
        self.embedding.weight.data *= 0.1
        blocks = [Block(width, _scale(width, mup)) for _ in range(2)]
        self.body = nn.Sequential(*blocks, nn.LayerNorm(width), _readout(width, 64, mup))

    def forward(self, text: Tensor) -> Tensor:
        return self.body(self.embedding(text) + self.position)


def resnet() -> nn.Module:
    """ResNet-18 as pretrained on ImageNet by timm, with a new last layer for ten classes."""
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file
    from torchvision.models import resnet18

    network = resnet18()
    network.load_state_dict(load_file(hf_hub_download(RESNET, "model.safetensors")))
    network.fc = nn.Linear(512, 10)
    return network


def short_resnet() -> nn.Module:
    """The same without its fourth stage, which would see one pixel of a small picture."""
    network = resnet()
    network.layer4 = nn.Identity()
    network.fc = nn.Linear(256, 10)
    return network


@cache
def _pretrained_minilm() -> nn.Module:
    from transformers import AutoModel

    with torch.random.fork_rng(devices=[]):  # The first run must draw what later ones do.
        return AutoModel.from_pretrained(MINILM)


def minilm() -> nn.Module:
    return copy.deepcopy(_pretrained_minilm())


class LoRA(nn.Module):
    """A frozen linear layer, plus a trained one of low rank (Hu et al. 2021)."""

    def __init__(self, frozen: nn.Linear, rank: int) -> None:
        super().__init__()
        self.frozen = frozen
        self.down = nn.Linear(frozen.in_features, rank, bias=False)
        self.up = nn.Linear(rank, frozen.out_features, bias=False)
        nn.init.zeros_(self.up.weight)

    def forward(self, x: Tensor) -> Tensor:
        return self.frozen(x) + 2 * self.up(self.down(x))


class IntentClassifier(nn.Module):
    """MiniLM's layers after the `frozen` first, mean pooling and a linear head."""

    def __init__(self, frozen: int = 0, lora_rank: int = 0) -> None:
        super().__init__()
        self.encoder = minilm().encoder
        self.encoder.layer = self.encoder.layer[frozen:]
        if lora_rank:
            self.encoder.requires_grad_(False)
            for layer in self.encoder.layer:
                attention = layer.attention.self
                attention.query = LoRA(attention.query, lora_rank)
                attention.value = LoRA(attention.value, lora_rank)
        self.head = nn.Linear(384, 77)

    def forward(self, x: Tensor) -> Tensor:
        mask = x[..., 0] != 0
        longest = int(mask.sum(1).max())
        x = x[:, :longest]
        mask = mask[:, :longest]
        padding = torch.where(mask, 0.0, -1e9)[:, None, None, :]
        x = self.encoder(x, attention_mask=padding).last_hidden_state
        return self.head((x * mask[..., None]).sum(1) / mask.sum(1, keepdim=True))


def linear_head() -> nn.Module:
    """The last layer of a ResNet-18 whose body is frozen."""
    return nn.Linear(512, 10)
