"""An ordinary LightningCLI script, which knows nothing of bfo-tune. lightning.sh tunes it."""

import torch
from lightning import LightningModule
from lightning.pytorch.cli import LightningCLI
from sklearn.datasets import load_digits
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, TensorDataset


class Digits(LightningModule):
    def __init__(self):
        super().__init__()
        layers = torch.nn.Linear(64, 64), torch.nn.ReLU(), torch.nn.Linear(64, 10)
        self.network = torch.nn.Sequential(*layers)
        pixels, labels = load_digits(return_X_y=True)
        self.pixels, self.labels = torch.tensor(pixels).float() / 16, torch.tensor(labels)

    def train_dataloader(self):
        return DataLoader(TensorDataset(self.pixels[:1400], self.labels[:1400]), 64, shuffle=True)

    def val_dataloader(self):
        return DataLoader(TensorDataset(self.pixels[1400:], self.labels[1400:]), 400)

    def training_step(self, batch):
        return cross_entropy(self.network(batch[0]), batch[1])

    def validation_step(self, batch):
        self.log("val_loss", cross_entropy(self.network(batch[0]), batch[1]), prog_bar=True)


if __name__ == "__main__":
    LightningCLI(Digits)
