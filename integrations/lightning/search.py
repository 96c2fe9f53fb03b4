"""Search a LightningModule's learning-rate schedule with Optuna, then train with the winner.

python integrations/lightning/search.py --trials 20 --epochs 5
"""

import argparse

import lightning
import optuna
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from bfo_tune.lightning import scheduler_config
from bfo_tune.optuna import BFOSampler, recommended_trial, suggest_schedule


class Classifier(lightning.LightningModule):
    def __init__(self, curve):
        super().__init__()
        self.save_hyperparameters()
        self.network = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))

    def training_step(self, batch):
        return nn.functional.cross_entropy(self.network(batch[0]), batch[1])

    def validation_step(self, batch):
        self.log("loss", nn.functional.cross_entropy(self.network(batch[0]), batch[1]))

    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), momentum=0.9)
        scheduler = scheduler_config(self.trainer, optimizer, self.hparams.curve)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}


def train(curve, epochs):
    x, y = load_digits(return_X_y=True)
    x, x_val, y, y_val = map(torch.tensor, train_test_split(x / 16, y, random_state=0))
    torch.manual_seed(0)
    model = Classifier(curve)
    trainer = lightning.Trainer(
        max_epochs=epochs,
        accumulate_grad_batches=2,
        devices=1,
        logger=False,
        enable_checkpointing=False,
        enable_model_summary=False,
        enable_progress_bar=False,
    )
    trainer.fit(
        model,
        DataLoader(TensorDataset(x.float(), y), batch_size=32, shuffle=True),
        DataLoader(TensorDataset(x_val.float(), y_val), batch_size=512),
    )
    return trainer.callback_metrics["loss"].item()


def suggest(trial):
    return suggest_schedule(trial, "lr", 1e-4, 2.0, shape="decreasing")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--epochs", type=int, default=5)
    args = parser.parse_args()

    study = optuna.create_study(sampler=BFOSampler(seed=0))
    study.optimize(lambda trial: train(suggest(trial), args.epochs), n_trials=args.trials)

    winner = suggest(recommended_trial(study))
    loss = train(winner, args.epochs)
    print(f"Winner: {winner}\nValidation loss: {loss:.4f}")
