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
# Mean and standard deviation of the training pixels, on a scale of 0 to 255.
_PIXELS = {"mnist": (33.3, 78.6), "cifar10": (120.7, 64.2)}


def train(
    protocol: Protocol,
    fit: data.Examples,
    held_out: data.Examples,
    rates: Sequence[float],
    epochs: float,
    seed: int,
    checkpoint: Path,
) -> dict:
    """Hold each rate for an equal share of the run, then score the network on `held_out`.

    The state is saved in `checkpoint` after each epoch, and a later call goes on from there.
    Returns the error in percent, the loss (None if training diverged) and the CPU seconds.
    """
    started, device, size = (
        time.process_time(),
        files.setting("device") or "cpu",
        protocol.batch_size,
    )
    torch.manual_seed(seed)
    network = networks.build(protocol.dataset, protocol.dropout).to(device)
    if protocol.method.startswith("adam"):
        stepper = torch.optim.Adam(network.parameters(), fused=True)
    else:
        stepper = torch.optim.SGD(network.parameters(), momentum=MOMENTUM, fused=True)
    mean, deviation = _PIXELS[protocol.dataset]

    def predict(images: Tensor) -> Tensor:
        pixels = (images.permute(0, 3, 1, 2).float() - mean) / deviation
        with torch.autocast(device, torch.bfloat16, enabled=bool(files.setting("bfloat16"))):
            return network(pixels).float()

    step, (images, labels) = 0, (tensor.to(device) for tensor in fit)
    if checkpoint.exists():
        weights, moments, generator, step, seconds = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(weights)
        stepper.load_state_dict(moments)
        torch.set_rng_state(generator)
        started -= seconds
    total, finite = round(epochs * (len(labels) // size)), True
    while step < total and finite:
        for batch in torch.randperm(len(labels)).split(size)[
            : min(len(labels) // size, total - step)
        ]:
            stepper.param_groups[0]["lr"] = rates[step * len(rates) // total]
            loss = nn.functional.cross_entropy(predict(images[batch]), labels[batch])
            stepper.zero_grad()
            loss.backward()
            stepper.step()
            step += 1
            if not (finite := step % 20 or loss.isfinite()):
                break
        state = network.state_dict(), stepper.state_dict(), torch.get_rng_state()
        torch.save((*state, step, time.process_time() - started), checkpoint.with_suffix(".tmp"))
        checkpoint.with_suffix(".tmp").replace(checkpoint)

    network.eval()
    images, labels = (tensor.to(device) for tensor in held_out)
    with torch.no_grad():
        logits = torch.cat([predict(chunk) for chunk in images.split(size)])
    final = nn.functional.cross_entropy(logits, labels).item()
    checkpoint.unlink(missing_ok=True)
    return {
        "error": round(100 * int((logits.argmax(1) != labels).sum()) / len(labels), 4),
        "loss": round(final, 5) if math.isfinite(final) else None,
        "cpu_seconds": round(time.process_time() - started, 1),
    }


def train_run(protocol: Protocol, run: dict) -> dict:
    """A "search" run is scored on the validation split, and the other tasks on the test set."""
    count, epochs, seed = {
        "search": (protocol.search_images, protocol.epochs(run), 0),
        "retrain": (protocol.retrain_images, protocol.retrain_epochs, run["number"]),
        "full": (None, protocol.full_epochs, run["number"]),
    }[run["task"]]
    examples = data.images(protocol.dataset, "train")
    if run["task"] == "search":
        held_out = [part[-protocol.validation_images :] for part in examples]
    else:
        held_out = data.images(protocol.dataset, "test")
    digest = hashlib.sha256(repr((protocol, run)).encode()).hexdigest()[:16]
    fit, checkpoint = [part[:count] for part in examples], files.cache_dir() / f"{digest}.pt"
    return train(protocol, fit, held_out, run["rates"], epochs, seed, checkpoint)
