"""Search a LightningModule's learning-rate schedule, then train with the recommendation.

python integrations/lightning/search.py                     # One call, on a plain module
python integrations/lightning/search.py --backend optuna    # Your own study
"""

import argparse

import lightning
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from bfo_tune import Curve
from bfo_tune.lightning import find_schedule, scheduler_config

# The constant rate that the module trains with, and so the baseline of the search.
RATE = 0.02


class Classifier(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.network = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))

    def training_step(self, batch):
        images, labels = batch
        return nn.functional.cross_entropy(self.network(images), labels)

    def validation_step(self, batch):
        self.log("val_loss", self.training_step(batch))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=RATE, momentum=0.9)


class ClassifierWithCurve(Classifier):
    """Only your own study needs a module that takes a curve."""

    def __init__(self, curve):
        super().__init__()
        self.curve = curve

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        scheduler = scheduler_config(self.trainer, optimizer, self.curve)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}


def load_data():
    """Return scikit-learn's digits, as keyword arguments of `Trainer.fit`."""
    images, labels = load_digits(return_X_y=True)
    images = (images / 16).astype("float32")  # A pixel's value is at most 16.
    parts = train_test_split(images, labels, random_state=0)
    x, x_val, y, y_val = map(torch.tensor, parts)
    return {
        "train_dataloaders": DataLoader(TensorDataset(x, y), batch_size=64, shuffle=True),
        "val_dataloaders": DataLoader(TensorDataset(x_val, y_val), batch_size=512),
    }


def make_trainer(steps):
    return lightning.Trainer(
        max_steps=steps,
        devices=1,
        logger=False,
        enable_checkpointing=False,
        enable_model_summary=False,
        enable_progress_bar=False,
    )


def train(trainer, model, data):
    trainer.fit(model, **data)
    [metrics] = trainer.validate(model, data["val_dataloaders"], verbose=False)
    return metrics["val_loss"]


def search_with_optuna(steps, data, budget):
    import optuna

    from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, summary

    def objective(trial):
        curve = suggest_schedule(trial, "lr", 0.0, 2.0)
        shortest = max(steps // 16, 2)
        length = suggest_length(trial, "steps", shortest, steps)
        return train(make_trainer(length), ClassifierWithCurve(curve), data)

    sampler = BFOSampler(seed=0, budget=budget, baseline={"lr": Curve([RATE])})
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective)  # It ends with the budget.
    return summary(study)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["optuna"])
    parser.add_argument("--budget", type=float, default=4, help="the search's cost in full runs")
    parser.add_argument("--steps", type=int, default=160, help="the length of a full run")
    args = parser.parse_args()

    torch.manual_seed(0)
    trainer = make_trainer(args.steps)
    data = load_data()
    if args.backend is None:
        model = Classifier()
        found = find_schedule(trainer, model, budget=args.budget, seed=0, **data)
    else:
        found = search_with_optuna(args.steps, data, args.budget)
        model = ClassifierWithCurve(found.params["lr"])
    loss = train(trainer, model, data)
    print(found)
    print(f"Winner: {found.params['lr']}")
    print(f"Validation loss: {loss:.4f}")
