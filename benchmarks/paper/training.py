"""Train one network with one list of learning rates."""

import math
import time
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from benchmarks.paper import networks
from benchmarks.paper.data import Examples

MOMENTUM = 0.8
# Mean and standard deviation of the training pixels, on a scale of 0 to 255.
_PIXELS = {"mnist": (33.3, 78.6), "cifar10": (120.7, 64.2)}


def _batches(count: int, batch_size: int) -> Iterator[Tensor]:
    while True:
        yield from torch.randperm(count)[: count - count % batch_size].split(batch_size)


def train(
    dataset: str,
    fit: Examples,
    held_out: Examples,
    *,
    optimizer: str,
    rates: Sequence[float],
    epochs: float,
    batch_size: int,
    dropout: float,
    seed: int,
    device: str = "cpu",
    bfloat16: bool = False,
) -> dict[str, float | None]:
    """Hold each rate for an equal share of the run, then score the network on `held_out`.

    Returns the error in percent, the loss (None if training diverged) and the CPU seconds.
    """
    started = time.process_time()
    torch.manual_seed(seed)
    network = networks.build(dataset, dropout).to(device)
    if optimizer == "adam":
        stepper: torch.optim.Optimizer = torch.optim.Adam(network.parameters(), fused=True)
    else:
        stepper = torch.optim.SGD(network.parameters(), momentum=MOMENTUM, fused=True)
    mean, deviation = _PIXELS[dataset]

    def predict(images: Tensor) -> Tensor:
        pixels = (images.permute(0, 3, 1, 2).float() - mean) / deviation
        with torch.autocast(torch.device(device).type, torch.bfloat16, enabled=bfloat16):
            return network(pixels).float()

    images, labels = (tensor.to(device) for tensor in fit)
    total = round(epochs * (len(labels) // batch_size))
    for step, batch in zip(range(total), _batches(len(labels), batch_size), strict=False):
        stepper.param_groups[0]["lr"] = rates[step * len(rates) // total]
        loss = nn.functional.cross_entropy(predict(images[batch]), labels[batch])
        stepper.zero_grad()
        loss.backward()
        stepper.step()
        if step % 20 == 0 and not loss.isfinite():
            break

    network.eval()
    images, labels = (tensor.to(device) for tensor in held_out)
    with torch.no_grad():
        logits = torch.cat([predict(chunk) for chunk in images.split(batch_size)])
    final = nn.functional.cross_entropy(logits, labels).item()
    return {
        "error": round(100 * int((logits.argmax(1) != labels).sum()) / len(labels), 4),
        "loss": round(final, 5) if math.isfinite(final) else None,
        "cpu_seconds": round(time.process_time() - started, 1),
    }
