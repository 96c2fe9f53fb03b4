"""Real data sets, each as {split: (inputs, targets)}. What is missing is downloaded."""

import csv
import io
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .. import files
from . import models

Examples = tuple[Tensor, Tensor]
Dataset = dict[str, Examples]

BANKING77 = (
    "https://raw.githubusercontent.com/PolyAI-LDN/task-specific-datasets/master/banking_data"
)


def _split(x: Tensor, y: Tensor, held: int) -> Dataset:
    return {"validation": (x[:held], y[:held]), "train": (x[held:], y[held:])}


def _read_images(dataset: str, part: str) -> Examples:
    from torchvision import datasets

    root = files.data_dir()
    if dataset == "mnist":
        mnist = datasets.MNIST(root, train=part == "train", download=True)
        return mnist.data[..., None], mnist.targets
    if (root / "cifar10" / part).is_dir():
        folder = datasets.ImageFolder(root / "cifar10" / part)
        pixels = np.stack([np.asarray(image) for image, _ in folder])
        labels = folder.targets
    else:
        cifar = datasets.CIFAR10(root, train=part == "train", download=True)
        pixels = cifar.data
        labels = cifar.targets
    return torch.from_numpy(pixels), torch.tensor(labels)


@cache
def images(dataset: str, part: str) -> Examples:
    """MNIST's or CIFAR-10's "train" or "test" part, as bytes (count, height, width, channels).

    The order is shuffled once, so that any slice is a fair sample. The data folder may hold
    MNIST/raw, torchvision's CIFAR-10, or image folders cifar10/{train,test}/CLASS.
    """
    decoded = files.cache_dir() / f"{dataset}_{part}.pt"
    if not decoded.exists():
        pixels, labels = _read_images(dataset, part)
        order = torch.from_numpy(np.random.default_rng(0).permutation(len(labels)))
        torch.save((pixels[order], labels[order]), decoded.with_suffix(".tmp"))
        decoded.with_suffix(".tmp").replace(decoded)
    return torch.load(decoded, weights_only=True)


@cache
def pictures(dataset: str, examples: int, pool: int = 1, wrong: float = 0.0, held=4000) -> Dataset:
    """Standardised pictures, shrunk by `pool`, with a share `wrong` of the labels drawn anew."""
    pixels, labels = (part[: examples + held] for part in images(dataset, "train"))
    x = F.avg_pool2d(pixels.permute(0, 3, 1, 2).float(), pool).contiguous()
    rng = np.random.default_rng(0)
    y = np.where(rng.random(len(x)) < wrong, rng.integers(10, size=len(x)), labels.numpy())
    return _split((x - x.mean()) / x.std(), torch.from_numpy(y), held)


@cache
def resnet_features() -> Dataset:
    """What the pretrained ResNet-18 makes of CIFAR-10 before its last layer."""
    body = models.resnet().eval()
    body.fc = torch.nn.Identity()
    with torch.no_grad():
        return {
            split: (torch.cat([body(part) for part in x.split(250)]), y)
            for split, (x, y) in pictures("cifar10", 8000, held=2000).items()
        }


def _questions(name: str) -> list[dict]:
    return list(csv.DictReader(io.StringIO(files.read(BANKING77, name), newline="")))


@cache
def characters(context: int, last_only: bool = False, held: int = 512) -> Dataset:
    """Banking77's questions as text to predict, in 64 symbols: each next one, or only the last."""
    questions = [row["text"].upper() for row in _questions("train.csv")]
    np.random.default_rng(0).shuffle(questions)
    codes = torch.tensor(list(" ".join(questions).encode("ascii", "ignore")))
    text = (codes - ord(" ")).clamp(0, 63)
    windows = text.unfold(0, context + 1, context + 1)
    targets = windows[:, -1] if last_only else windows[:, 1:]
    return _split(windows[:, :-1], targets, held)


@cache
def banking77(frozen: int, test: bool = False) -> Dataset:
    """Banking77 (Casanueva et al. 2020, PolyAI; CC BY 4.0) after MiniLM's `frozen` first layers.

    Each question is a vector for each of up to 32 tokens, then zeros. A split is sorted by length.
    """
    from sklearn.model_selection import train_test_split
    from transformers import AutoTokenizer

    rows = _questions("train.csv")
    intents = [row["category"] for row in rows]
    train, validation = train_test_split(rows, test_size=0.077, stratify=intents, random_state=0)
    splits = {"train": train, "validation": validation}
    if test:
        splits["test"] = _questions("test.csv")
    labels = {intent: label for label, intent in enumerate(sorted(set(intents)))}
    tokenizer = AutoTokenizer.from_pretrained(models.MINILM)
    body = models.minilm().eval()
    body.encoder.layer = body.encoder.layer[:frozen]

    @torch.no_grad()
    def encode(rows: list[dict]) -> Examples:
        texts = [row["text"] for row in rows]
        tokens = tokenizer(texts, truncation=True, max_length=32, padding=True, return_tensors="pt")
        ids = tokens["input_ids"]
        mask = tokens["attention_mask"]
        order = mask.sum(1).argsort(stable=True)
        x = torch.zeros(*ids.shape, body.config.hidden_size)
        for part in order.split(64):
            used = (part, slice(int(mask[part].sum(1).max())))
            x[used] = body(ids[used], mask[used]).last_hidden_state * mask[used][..., None]
        return x[order], torch.tensor([labels[row["category"]] for row in rows])[order]

    return {split: encode(rows) for split, rows in splits.items()}
