"""Lightning's range test, `Tuner.lr_find`, with its own defaults."""

import tempfile
from itertools import islice

import lightning
import numpy as np
from lightning.pytorch.tuner import Tuner

from .loop import batches, cross_entropy, optimizer_of, predict, seeded
from .tasks import Task

# Lightning's range test takes this many steps, and ignores the losses of the first few.
STEPS = 100
SKIPPED = 10


class _Module(lightning.LightningModule):
    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = task
        self.model = task.model(task.widths[-1]).train()

    def training_step(self, batch: tuple, index: int) -> object:
        return cross_entropy(predict(self.task, self.model, batch[0]), batch[1])

    def configure_optimizers(self) -> object:
        return optimizer_of(self.task, [w for w in self.parameters() if w.requires_grad])


def suggestion(task: Task, seed: int) -> dict:
    """Its steps on the widest model, and the peak by two rules.

    "peak" is Lightning's suggestion, where the loss falls fastest, or else the default rate. Noise
    often misleads that rule, so "tenth" is the other usual one: a tenth of the best loss's rate.
    """
    data = list(islice(batches(task, seed), STEPS))
    with seeded(seed), tempfile.TemporaryDirectory() as folder:
        own = {"gradient_clip_val": task.clip or None, "default_root_dir": folder}
        trainer = lightning.Trainer(accelerator="cpu", barebones=True, max_epochs=1, **own)
        found = Tuner(trainer).lr_find(_Module(task), iter(data), update_attr=False)
    rates = found.results["lr"]
    best = SKIPPED + np.nanargmin(found.results["loss"][SKIPPED:])
    tenth = rates[best] / 10
    return {"peak": found.suggestion() or task.default_rate, "tenth": tenth, "steps": len(rates)}
