"""One training run of a task."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .tasks import Task


def flatten(model: nn.Module) -> Tensor:
    """One tensor that the trained weights and gradients view, so that a step takes few calls."""
    weights = [weight for weight in model.parameters() if weight.requires_grad]
    flat = nn.utils.parameters_to_vector(weights).detach()
    flat.grad = torch.zeros_like(flat)
    sizes = [weight.numel() for weight in weights]
    values = flat.split(sizes)
    gradients = flat.grad.split(sizes)
    for weight, own_values, gradient in zip(weights, values, gradients, strict=True):
        weight.data = own_values.view_as(weight)
        weight.grad = gradient.view_as(weight)
    return flat


def batches(task: Task, seed: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Training batches without end, in a new order each epoch."""
    x, y = task.data()["train"]
    rng = np.random.default_rng(seed)
    while True:
        order = rng.permutation(len(y))[: len(y) // task.batch * task.batch]
        if task.sorted_by_length:  # Neighbours then share a batch, and need little padding.
            pools = np.array_split(order, max(1, len(order) // (50 * task.batch)))
            order = np.concatenate([np.sort(pool) for pool in pools])
        for rows in torch.from_numpy(rng.permutation(order.reshape(-1, task.batch))):
            yield x[rows], y[rows]


def predict(task: Task, model: nn.Module, x: Tensor) -> Tensor:
    with torch.autocast("cpu", torch.bfloat16, enabled=task.bfloat16):
        return model(x).float()


def cross_entropy(logits: Tensor, y: Tensor) -> Tensor:
    return F.cross_entropy(logits.flatten(0, -2), y.flatten())


def optimizer_of(task: Task, weights: list[Tensor]) -> torch.optim.Optimizer:
    """The task's optimizer. Prodigy did best with its bias correction and no `safeguard_warmup`."""
    decay = {"weight_decay": task.weight_decay}
    if task.optimizer == "sgd":
        return torch.optim.SGD(weights, momentum=0.9, fused=True)
    if task.optimizer == "prodigy":
        from prodigyopt import Prodigy

        return Prodigy(weights, use_bias_correction=True, **decay)
    if task.optimizer == "schedule-free":
        from schedulefree import AdamWScheduleFree

        warmup = round(task.warmup * task.lengths[-1])
        stepper = AdamWScheduleFree(weights, warmup_steps=warmup, **decay)
        stepper.train()
        return stepper
    return torch.optim.AdamW(weights, betas=(0.9, task.beta2), fused=True, **decay)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch for a while, and flush denormal numbers, which slow a processor many times."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        torch.set_flush_denormal(True)
        try:
            yield
        finally:
            torch.set_flush_denormal(False)


def seconds_since(started: float) -> float:
    """The processor time, as it is recorded."""
    return round(time.process_time() - started, 3)


@torch.no_grad()
def evaluate(model: nn.Module, task: Task, split: str) -> dict[str, float]:
    """The loss and the accuracy on a split, as they are recorded."""
    model.eval()
    x, y = task.data()[split]
    logits = torch.cat([predict(task, model, part) for part in x.split(4 * task.batch)])
    loss = cross_entropy(logits, y).item()
    accuracy = (logits.argmax(-1) == y).float().mean().item()
    return {"loss": round(loss, 5), "accuracy": round(accuracy, 4)}


def train(task: Task, rates: Sequence[float], width: int, seed: int) -> dict:
    """Take a step at each rate. Return the validation loss and accuracy, and the processor time.

    The loss is NaN if the run diverged. A full run of a task with a test set is scored on that
    too: any such run may be chosen later, and this spares training it again.
    """
    splits = task.data()
    with seeded(seed):
        model = task.model(width).train()
        started = time.process_time()
        flat = flatten(model)
        stepper = optimizer_of(task, [flat])
        stream = batches(task, seed)
        for rate, (x, y) in zip(rates, stream, strict=False):
            loss = cross_entropy(predict(task, model, x), y)
            if not math.isfinite(loss.item()):
                return {"loss": math.nan, "seconds": seconds_since(started)}
            stepper.param_groups[0]["lr"] = float(rate)
            flat.grad.zero_()
            loss.backward()
            if task.clip:
                flat.grad *= min(1.0, task.clip / (flat.grad.norm().item() + 1e-6))
            stepper.step()
        if task.optimizer == "schedule-free":
            # Schedule-Free evaluates an average of the weights, whose batch statistics differ.
            stepper.eval()
            with torch.no_grad():
                for x, _ in islice(stream, 50):
                    predict(task, model, x)
        result = evaluate(model, task, "validation")
        result["seconds"] = seconds_since(started)
        if "test" in splits and len(rates) == task.lengths[-1]:
            result["test_accuracy"] = evaluate(model, task, "test")["accuracy"]
    return result
