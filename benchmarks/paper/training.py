"""Train one of the paper's networks with one list of learning rates."""

import hashlib
import math
import time
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from .. import files
from ..training import data
from . import networks
from .protocol import Protocol

MOMENTUM = 0.8
CHECK_EVERY = 20  # Reading the loss makes a GPU wait, so only one step in this many does it.
# The mean and standard deviation of the training pixels, on a scale of 0 to 255.
_PIXELS = {"mnist": (33.3, 78.6), "cifar10": (120.7, 64.2)}


class _Learner:
    """A network in training, with its optimizer and the number of steps that it has taken."""

    def __init__(self, protocol: Protocol, adam: bool) -> None:
        self.protocol = protocol
        self.device = files.setting("device") or "cpu"
        self.network = networks.build(protocol.dataset, protocol.dropout).to(self.device)
        weights = self.network.parameters()
        if adam:
            self.optimizer = torch.optim.Adam(weights, fused=True)
        else:
            self.optimizer = torch.optim.SGD(weights, momentum=MOMENTUM, fused=True)
        self.steps = 0

    def predict(self, images: Tensor) -> Tensor:
        mean, deviation = _PIXELS[self.protocol.dataset]
        pixels = (images.permute(0, 3, 1, 2).float() - mean) / deviation
        with torch.autocast(self.device, torch.bfloat16, enabled=bool(files.setting("bfloat16"))):
            return self.network(pixels).float()

    def train_epoch(self, examples: data.Examples, rates: Sequence[float], total: int) -> bool:
        """Train for an epoch, or up to the step `total`. Return whether the loss stayed finite."""
        images, labels = examples
        size = self.protocol.batch_size
        count = min(len(labels) // size, total - self.steps)
        for batch in torch.randperm(len(labels)).split(size)[:count]:
            self.optimizer.param_groups[0]["lr"] = rates[self.steps * len(rates) // total]
            loss = nn.functional.cross_entropy(self.predict(images[batch]), labels[batch])
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.steps += 1
            if self.steps % CHECK_EVERY == 0 and not loss.isfinite():
                return False
        return True

    @torch.no_grad()
    def evaluate(self, examples: data.Examples) -> dict:
        """The error in per cent, and the loss, which is None if training diverged."""
        self.network.eval()
        images, labels = (tensor.to(self.device) for tensor in examples)
        logits = torch.cat([self.predict(part) for part in images.split(self.protocol.batch_size)])
        loss = nn.functional.cross_entropy(logits, labels).item()
        mistakes = int((logits.argmax(1) != labels).sum())
        return {
            "error": round(100 * mistakes / len(labels), 4),
            "loss": round(loss, 5) if math.isfinite(loss) else None,
        }

    def save(self, checkpoint: Path, seconds: float) -> None:
        state = self.network.state_dict(), self.optimizer.state_dict(), torch.get_rng_state()
        draft = checkpoint.with_suffix(".tmp")
        torch.save((*state, self.steps, seconds), draft)
        draft.replace(checkpoint)

    def load(self, checkpoint: Path) -> float:
        """Go back to a saved state, and return the processor seconds that it had taken."""
        weights, moments, generator, self.steps, seconds = torch.load(checkpoint, weights_only=True)
        self.network.load_state_dict(weights)
        self.optimizer.load_state_dict(moments)
        torch.set_rng_state(generator)
        return seconds


def train(
    protocol: Protocol,
    fit: data.Examples,
    held_out: data.Examples,
    rates: Sequence[float],
    epochs: float,
    seed: int,
    checkpoint: Path,
    adam: bool = False,
) -> dict:
    """Hold each rate for an equal share of the run, then score the network on `held_out`.

    The state is saved in `checkpoint` after each epoch, and a later call goes on from there.
    """
    started = time.process_time()
    torch.manual_seed(seed)
    learner = _Learner(protocol, adam)
    if checkpoint.exists():
        started -= learner.load(checkpoint)

    images, labels = (tensor.to(learner.device) for tensor in fit)
    total = round(epochs * (len(labels) // protocol.batch_size))
    finite = True
    while learner.steps < total and finite:
        finite = learner.train_epoch((images, labels), rates, total)
        learner.save(checkpoint, time.process_time() - started)

    result = learner.evaluate(held_out)
    checkpoint.unlink(missing_ok=True)
    return result | {"cpu_seconds": round(time.process_time() - started, 1)}


def train_run(protocol: Protocol, run: dict) -> dict:
    """A "search" run is scored on the validation images, and a "retrain" run on the test set."""
    examples = data.images(protocol.dataset, "train")
    if run["task"] == "search":
        fit = [part[: protocol.search_images] for part in examples]
        held_out = [part[-protocol.validation_images :] for part in examples]
        epochs = protocol.epochs(run)
        seed = 0
    else:
        fit = [part[: protocol.retrain_images] for part in examples]
        held_out = data.images(protocol.dataset, "test")
        epochs = protocol.retrain_epochs
        seed = run["number"]
    digest = hashlib.sha256(repr((protocol, run)).encode()).hexdigest()[:16]
    checkpoint = files.cache_dir() / f"{digest}.pt"
    adam = run["method"].startswith("adam")
    return train(protocol, fit, held_out, run["rates"], epochs, seed, checkpoint, adam)
