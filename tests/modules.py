"""Tiny Lightning set-ups for the tests of `find_schedule`."""

import os

import lightning
import torch
from torch.utils.data import DataLoader, IterableDataset, TensorDataset, random_split

from bfo_tune.lightning import find_schedule
from tests.updates import random_state, weights

POINTS = torch.randn(48, 4, generator=torch.Generator().manual_seed(0))
ROWS = TensorDataset(POINTS, (POINTS[:, 0] > 0).long())


class Steps:
    """The methods of a module, for either of Lightning's two packages."""

    def __init__(self, schedule=None, optimizer=torch.optim.SGD):
        super().__init__()
        torch.manual_seed(0)
        self.schedule, self.kind = schedule, optimizer
        self.first, self.norm = torch.nn.Linear(4, 4), torch.nn.BatchNorm1d(4)
        self.last = torch.nn.Linear(4, 2)

    def training_step(self, batch):
        return torch.nn.functional.cross_entropy(
            self.last(self.norm(self.first(batch[0]))), batch[1]
        )

    def validation_step(self, batch):
        self.log("val_loss", self.training_step(batch), sync_dist=True)
        self.log("updates", float(self.global_step), sync_dist=True)

    def configure_optimizers(self):
        groups = [
            {"params": self.last.parameters()},
            {"params": self.first.parameters(), "lr": 0.01},
        ]
        optimizer = self.kind(groups, lr=0.1)
        if self.schedule is None:
            return optimizer
        return {"optimizer": optimizer, "lr_scheduler": self.schedule(self, optimizer)}


class Module(Steps, lightning.LightningModule):
    pass


class Rated(Module):
    """Takes its rates from its hyperparameters, and decays them along a cosine of 2 epochs."""

    def __init__(self, lr=0.1, backbone_lr=0.01, lr_gamma=0.1):
        super().__init__()
        self.save_hyperparameters()

    def configure_optimizers(self):
        groups = [
            {"params": self.last.parameters(), "weight_decay": self.hparams.lr / 100},
            {"params": self.first.parameters(), "lr": self.hparams.backbone_lr},
        ]
        optimizer = torch.optim.SGD(groups, self.hparams.lr, momentum=0.5)
        return [optimizer], [torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 2)]


class Data(lightning.LightningDataModule):
    def setup(self, stage):
        self.train, self.validation = random_split(ROWS, [32, 16])

    def train_dataloader(self):
        return DataLoader(self.train, 4, shuffle=True)

    def val_dataloader(self):
        return DataLoader(self.validation, 16)


class Stream(IterableDataset):
    def __iter__(self):
        return iter(ROWS)


def loaders(rows=None):
    train = DataLoader(rows or TensorDataset(*ROWS[:32]), 4, shuffle=not rows)
    return {
        "train_dataloaders": train,
        "val_dataloaders": DataLoader(TensorDataset(*ROWS[32:]), 16),
    }


def make(package=lightning, **options):
    """A trainer for 2 epochs, of 8 batches each."""
    quiet = dict.fromkeys(("logger", "enable_progress_bar", "enable_checkpointing"), False)
    return package.Trainer(**{"accelerator": "cpu", "max_epochs": 2, **quiet, **options})


def search(trainer, model, **terms):
    """Run a small search, of a few short trials."""
    data = {} if "datamodule" in terms else loaders()
    return find_schedule(trainer, model, **{"budget": 0.5, "seed": 0, **data, **terms})


def state(trainer, model):
    """All that a search must leave as it was."""
    own = [(one, one.state_dict()) for one in trainer.callbacks]
    limits = (trainer.max_steps, trainer.max_epochs, trainer.check_val_every_n_epoch)
    progress = (trainer.global_step, trainer.current_epoch, dict(trainer.callback_metrics))
    seed = os.environ.get("PL_GLOBAL_SEED")
    return weights(model), own, list(trainer.loggers), limits, progress, random_state(), seed
