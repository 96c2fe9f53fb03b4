"""Search a learning-rate curve and the weight decay from Optuna, for the cost of four runs.

Run: python examples/optuna_study.py
"""

import optuna
import torch
from sklearn.datasets import load_digits
from torch import nn

from bfo_tune import Curve
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, summary
from bfo_tune.torch import BernsteinLR

BASELINE = {"lr": Curve.cosine(0.01, warmup=0.03), "wd": 1e-4}
TRAINING_IMAGES = 1280  # The rest are for validation.
BATCH_SIZE = 64

digits = load_digits()
images = torch.tensor(digits.data / digits.data.max(), dtype=torch.float32)
labels = torch.tensor(digits.target)
image_batches = images[:TRAINING_IMAGES].split(BATCH_SIZE)
label_batches = labels[:TRAINING_IMAGES].split(BATCH_SIZE)
batches = list(zip(image_batches, label_batches, strict=True))


def train(lr, wd, epochs, seed):
    """Train a small network along the curve `lr`, and return its validation loss."""
    torch.manual_seed(seed)
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.SGD(model.parameters(), momentum=0.9, weight_decay=wd)
    # The scheduler follows the whole curve, however short the run is.
    scheduler = BernsteinLR(optimizer, lr, total_steps=epochs * len(batches))
    for _ in range(epochs):
        for inputs, targets in batches:
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(inputs), targets).backward()
            optimizer.step()
            scheduler.step()
    with torch.no_grad():
        logits = model(images[TRAINING_IMAGES:])
        return nn.functional.cross_entropy(logits, labels[TRAINING_IMAGES:]).item()


def objective(trial):
    return train(
        lr=suggest_schedule(trial, "lr", 0.0, 1.0, warmup=0.03),
        wd=trial.suggest_float("wd", 1e-6, 1e-2, log=True),
        epochs=suggest_length(trial, "epochs", 4, 16),
        seed=trial.number,  # The verdict needs runs that differ as real repeats do.
    )


if __name__ == "__main__":
    study = optuna.create_study(sampler=BFOSampler(seed=0, budget=4, baseline=BASELINE, confirm=3))
    study.optimize(objective)
    found = summary(study)
    print(found)
    print(f"Train with: {found.params['lr']} and weight_decay={found.params['wd']!r}")
