"""One of two gloo processes. It trains through each host and writes down the rates it used."""

import gc
import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import lightning
import pytest
import torch
from accelerate import Accelerator
from torch.utils.data import DataLoader
from transformers import TrainingArguments

from bfo_tune import Curve, huggingface
from bfo_tune.huggingface import BernsteinTrainer
from bfo_tune.lightning import find_schedule, scheduler_config
from bfo_tune.optuna import BFOSampler, suggest_schedule
from bfo_tune.torch import BernsteinLR
from tests import troubles
from tests.updates import recorded, weights

# 24 rows on two processes, two batches to an update: every run here has 6 updates.
ROWS = torch.ones(24, 1)


class Network(torch.nn.Linear):
    def __init__(self):
        super().__init__(1, 1)

    def forward(self, labels):
        return {"loss": super().forward(labels).square().mean()}


def with_accelerate(curve, total_steps, prepare):
    accelerator = Accelerator(cpu=True, gradient_accumulation_steps=2)
    model = Network()
    optimizer = torch.optim.SGD(model.parameters())
    scheduler = BernsteinLR(optimizer, curve, total_steps)
    model, optimizer, loader = accelerator.prepare(model, optimizer, DataLoader(ROWS))
    if prepare:
        scheduler = accelerator.prepare(scheduler)
    for batch in loader:
        with accelerator.accumulate(model):
            accelerator.backward(model(batch)["loss"])
            optimizer.step()
            if prepare or accelerator.sync_gradients:
                scheduler.step()
            optimizer.zero_grad()


def make_trainer(folder, curve=None):
    arguments = TrainingArguments(
        str(folder),
        num_train_epochs=1,
        per_device_train_batch_size=1,
        gradient_accumulation_steps=2,
        save_strategy="no",
        report_to="none",
        disable_tqdm=True,
        use_cpu=True,
        ddp_backend="gloo",
    )
    rows = [{"labels": row.tolist()} for row in ROWS]
    return BernsteinTrainer(
        model_init=Network, args=arguments, train_dataset=rows, eval_dataset=rows, curve=curve
    )


def with_trainers_search(folder):
    proposed = {}

    def space(trial):
        proposed[trial.number] = suggest_schedule(trial, "lr", 0.0, 0.1)
        return {"learning_rate": proposed[trial.number]}

    # Trainer would leave the second process waiting for a trial that never comes.
    with pytest.raises(ValueError, match="a budget cannot end the search"):
        make_trainer(folder).hyperparameter_search(space, sampler=BFOSampler(budget=2))
    make_trainer(folder).hyperparameter_search(space, n_trials=2, sampler=BFOSampler(seed=0))
    return [str(curve) for curve in proposed.values()]


def with_lightning(curve):
    class Module(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.network = Network()

        def training_step(self, batch):
            return self.network(batch)["loss"]

        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters())
            config = scheduler_config(self.trainer, optimizer, curve)
            return {"optimizer": optimizer, "lr_scheduler": config}

    options = {"accelerator": "cpu", "strategy": "ddp", "devices": 2, "barebones": True}
    trainer = lightning.Trainer(max_epochs=1, accumulate_grad_batches=2, **options)
    trainer.fit(Module(), DataLoader(ROWS))


def after_finding(find, train, model):
    """Search and then train. Without a seed, two processes that each decided would differ."""
    before = weights(model)
    found = find()
    assert weights(model) == before
    train()
    return {"curve": str(found.params["lr"]), "weights": weights(model)}


def finding_with_trainer(folder):
    from tests.test_huggingface_find import make

    trainer = make(folder, num_train_epochs=4, ddp_backend="gloo")
    trainer.model.norm = torch.nn.Identity()
    find = partial(huggingface.find_schedule, trainer, budget=4, path=folder / "trainer")
    seen = after_finding(find, trainer.train, trainer.model)
    return {**seen, "is Trainer's own": "create_scheduler" not in vars(trainer)}


def finding_with_lightning(folder):
    from tests.test_lightning_find import Module, loaders, make

    trainer, model = make(strategy="ddp", devices=2, max_epochs=4), Module()
    model.norm = torch.nn.Identity()
    find = partial(find_schedule, trainer, model, budget=4, path=folder / "lightning", **loaders())
    return after_finding(find, partial(trainer.fit, model, **loaders()), model)


def main(folder, curve):
    gc.collect = lambda *_: 0  # Trainer's calls would take most of the time.
    rank = int(os.environ["RANK"])
    torch.distributed.init_process_group(
        "gloo", (folder / "rendezvous").as_uri(), rank=rank, world_size=2
    )
    hosts = {
        "accelerate, not prepared": lambda: with_accelerate(curve, 6, False),
        "accelerate, per process": lambda: with_accelerate(curve, 12, True),
        "accelerate, per update": lambda: with_accelerate(curve, 6, True),
        "trainer": lambda: make_trainer(folder, curve).train().global_step,
        "search": lambda: with_trainers_search(folder),
        "lightning": lambda: with_lightning(curve),
        "find trainer": lambda: finding_with_trainer(folder),
        "find lightning": lambda: finding_with_lightning(folder),
        **troubles.cases(folder),
    }
    results = {}
    for name, train in hosts.items():
        with recorded() as runs, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = train()
        told = [str(one.message) for one in caught if "Bernstein" in str(one.message)]
        results[name] = {"runs": runs, "warnings": told, "value": value}
    (folder / f"{rank}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Curve.parse(sys.argv[2]))
