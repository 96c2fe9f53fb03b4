"""One training run with Muon on the blocks' matrices, and AdamW on all the other weights."""

import math
import time
from typing import Any

import torch
from torch import Tensor, nn

from .loop import batches, cross_entropy, evaluate, flatten, predict, seconds_since, seeded
from .models import Block
from .tasks import Task


def orthogonalise(matrices: Tensor) -> Tensor:
    """Bring the singular values of a stack of matrices near 1, by five Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalise(matrices.mT).mT
    x: Tensor = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(5):
        gram = x @ x.mT
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x


class Muon:
    """The update of `torch.optim.Muon` with its default momentum and without weight decay.

    That class computes in bfloat16, which is slow on a processor without it. This one computes in
    single precision, and treats the matrices of one shape together.
    """

    def __init__(self, matrices: list[nn.Parameter]) -> None:
        shapes = sorted({matrix.shape for matrix in matrices})
        self.groups = [[matrix for matrix in matrices if matrix.shape == s] for s in shapes]
        self.momenta = [torch.zeros(len(group), *group[0].shape) for group in self.groups]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for group, momentum in zip(self.groups, self.momenta, strict=True):
            gradient = torch.stack([matrix.grad for matrix in group if matrix.grad is not None])
            momentum.lerp_(gradient, 0.05)
            updates = orthogonalise(gradient.lerp(momentum, 0.95))
            rows, columns = group[0].shape
            for matrix, update in zip(group, updates, strict=True):
                matrix.sub_(update, alpha=rate * math.sqrt(max(1, rows / columns)))


def train(
    task: Task, steps: int, muon_peak: float, adamw_peak: float, width: int, seed: int
) -> dict[str, Any]:
    """Let both rates decay linearly from their peaks. The result is like that of `loop.train`."""
    task.data()  # Loading the data is no part of a run's time.
    with seeded(seed):
        model = task.model(width).train()
        started = time.process_time()
        blocks = nn.ModuleList(part for part in model.modules() if isinstance(part, Block))
        matrices = [weight for weight in blocks.parameters() if weight.ndim == 2]
        others = [w for w in model.parameters() if not any(w is matrix for matrix in matrices)]
        flat = flatten(nn.ParameterList(others))
        muon = Muon(matrices)
        adamw = torch.optim.AdamW([flat], weight_decay=task.weight_decay, fused=True)
        for share, (x, y) in zip(task.linear_decay(1, steps), batches(task, seed), strict=False):
            loss = cross_entropy(predict(task, model, x), y)
            if not math.isfinite(loss.item()):
                return {"loss": math.nan, "seconds": seconds_since(started)}
            model.zero_grad(set_to_none=False)
            loss.backward()
            if task.clip:
                nn.utils.clip_grad_norm_(model.parameters(), task.clip, foreach=True)
            muon.step(float(share * muon_peak))
            adamw.param_groups[0]["lr"] = float(share * adamw_peak)
            adamw.step()
        result = evaluate(model, task, "validation")
    return result | {"seconds": seconds_since(started)}
