"""Compare the peak memory of `find_schedule` with that of one run: python -m benchmarks.memory

It measures a GPU if there is one. Otherwise it measures the process, whose memory also holds the
search's one copy of the weights. Each case runs in a new process, so that it has its own peak.
"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import lightning
import torch
from transformers import Trainer, TrainingArguments

from bfo_tune import Length, Search, huggingface
from bfo_tune import lightning as bfo_lightning

WIDTH = 4096
LAYERS = 2
STEPS = 8
WEIGHT_BYTES = 4 * LAYERS * WIDTH**2
# Trials cost a half or a whole run, so this buys at least 20 of them.
TERMS: dict[str, Any] = {"budget": 20, "space": {"steps": Length(STEPS // 2, STEPS)}, "seed": 0}


class Network(lightning.LightningModule):
    """A perceptron so wide that its weights, gradients and moments are all of a run's memory."""

    def __init__(self) -> None:
        super().__init__()
        hidden = [torch.nn.Linear(WIDTH, WIDTH) for _ in range(LAYERS)]
        self.layers = torch.nn.Sequential(torch.nn.Linear(4, WIDTH), *hidden)

    def forward(self, x: torch.Tensor, labels: torch.Tensor) -> dict[str, torch.Tensor]:
        return {"loss": (self.layers(x).mean(dim=1) - labels).square().mean()}

    def training_step(self, batch: dict[str, torch.Tensor]) -> torch.Tensor:
        return self(**batch)["loss"]

    def validation_step(self, batch: dict[str, torch.Tensor]) -> None:
        self.log("val_loss", self.training_step(batch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), 1e-5, fused=True)


def _examples() -> list[dict[str, torch.Tensor]]:
    return [{"x": x, "labels": x.sum()} for x in torch.randn(STEPS, 4)]


def _under_trainer(folder: Path, searches: bool) -> None:
    model = Network()
    examples = _examples()
    arguments = TrainingArguments(
        str(folder),
        max_steps=STEPS,
        learning_rate=1e-5,
        save_strategy="no",
        disable_tqdm=True,
        report_to="none",
    )
    trainer = Trainer(model, arguments, train_dataset=examples, eval_dataset=examples)
    if searches:
        huggingface.find_schedule(trainer, path=folder / "search", **TERMS)
    else:
        trainer.train()


def _under_lightning(folder: Path, searches: bool) -> None:
    model = Network()
    loader = torch.utils.data.DataLoader(_examples())
    data = {"train_dataloaders": loader, "val_dataloaders": loader}
    trainer = lightning.Trainer(
        max_steps=STEPS,
        devices=1,
        logger=False,
        enable_progress_bar=False,
        enable_checkpointing=False,
    )
    if searches:
        bfo_lightning.find_schedule(trainer, model, path=folder / "search", **TERMS, **data)
    else:
        trainer.fit(model, **data)


HOSTS = {"Trainer": _under_trainer, "Lightning": _under_lightning}


def peak_bytes() -> int:
    if torch.cuda.is_available():
        return torch.cuda.max_memory_allocated()
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(host: str, searches: bool) -> tuple[float, int]:
    """Return the peak in multiples of the weights' size, and the number of runs."""
    torch.manual_seed(0)
    before = peak_bytes()
    with tempfile.TemporaryDirectory() as folder:
        HOSTS[host](Path(folder), searches)
        runs = len(Search.load(Path(folder, "search", "search.json")).trials) if searches else 1
    return (peak_bytes() - before) / WEIGHT_BYTES, runs


if __name__ == "__main__":
    for name in HOSTS:
        for is_search in (False, True):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                peak, count = pool.submit(measure, name, is_search).result()
            print(f"{name}, {count} runs: {peak:.2f} times the weights")
